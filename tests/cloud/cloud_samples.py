"""Small clouds, written by other people's libraries."""

import warnings

import laspy
import numpy as np
import plyfile
from scipy.spatial.transform import Rotation

from tests.support import mutations

TURN, EULER = Rotation.from_euler("ZYX", [40, -25, 70], degrees=True), "--euler ZYX 40 -25 70"
POINTS = np.random.default_rng(0).uniform(-9, 9, (6, 3)).round(3)
SURVEY = POINTS + np.array([400_000, 5_000_000, 100])
NORMALS = Rotation.random(6, rng=1).apply([0, 0, 1])
COLOURS = np.random.default_rng(2).integers(1, 256, (6, 3), "u1")


def words(numbers):
    return " ".join(map(repr, np.ravel(numbers).tolist()))


def named(names, values, dtype="f8"):
    return dict(zip(names.split(), np.asarray(values, dtype).T, strict=True))


def write_ply(path, fields):
    records = np.rec.fromarrays(list(fields.values()), names=list(fields))
    plyfile.PlyData([plyfile.PlyElement.describe(records, "vertex")]).write(path)


def write_las(path, points, extra=(), **fields):
    header = laspy.LasHeader(version="1.2", point_format=3)
    header.scales, header.offsets = [0.001] * 3, points[0].round()
    header.add_extra_dims(list(extra))
    data = laspy.LasData(header)
    data.x, data.y, data.z = points.T
    for name, values in fields.items():
        data[name] = values
    data.write(path)


def fuzz(read, path, content, count, wrap=bytes):
    """Each damaged copy is read, or refused by name. `wrap` gets the damage past a checksum."""
    outcomes = set()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for damaged in (content, *mutations(content, count, 0)):
            path.write_bytes(wrap(damaged))
            try:
                read(path)
                outcomes.add("read")
            except ValueError as error:
                outcomes.add("refused" if path.name in str(error) else repr(error))
    assert outcomes == {"read", "refused"}
