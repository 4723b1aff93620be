"""Other people's readers. Each gives a file's columns by name, and the rest of it."""

from pathlib import Path

import laspy
import numpy as np
import plyfile
import pypcd4


def _ply(path):
    data = plyfile.PlyData.read(path, mmap=False)
    others = {
        e.name: [[np.asarray(x).tobytes() for x in row] for row in e.data.tolist()]
        for e in data.elements
        if e.name != "vertex"
    }
    vertices = data["vertex"].data
    return {name: vertices[name] for name in vertices.dtype.names}, (data.header, others)


def _pcd(path):
    content = path.read_bytes()
    header, _, body = content.partition(b"\nDATA ")
    if body.startswith(b"ascii"):  # pypcd4 refuses PCL's older headers.
        names = next(line for line in header.decode().split("\n") if "FIELDS" in line).split()[1:]
        rows = np.loadtxt(body.decode().split("\n")[1:], "float32")
        return dict(zip([*names, *range(9)], rows.T)), header
    records = pypcd4.PointCloud.from_path(path).pc_data
    return {name: records[name] for name in records.dtype.names}, (header, body.split()[0])


def _las(path):
    data = laspy.read(path)
    header, names = data.header, ["x", "y", "z", *list(data.point_format.dimension_names)[3:]]
    points = np.transpose([data.x, data.y, data.z])
    np.testing.assert_allclose(
        [header.mins, header.maxs], [points.min(0), points.max(0)], atol=header.scales.max()
    )
    records = [
        (r.user_id, r.record_id, r.description, r.record_data_bytes())
        for r in [*header.vlrs, *(header.evlrs or [])]
    ]
    rest = (path.read_bytes()[:94], header.point_format.id, records)
    return {name: np.array(data[name]) for name in names}, rest


def read(path):
    if path.suffix in (".ply", ".pcd", ".las", ".laz"):
        return {".ply": _ply, ".pcd": _pcd}.get(path.suffix, _las)(path)
    rest = None
    if path.suffix == ".bin":
        rows = np.fromfile(path, "<f4").reshape(-1, 5 if path.name.endswith(".pcd.bin") else 4)
    elif path.suffix == ".npy":
        rows = np.load(path)
        if rows.dtype.names:
            return {name: rows[name] for name in rows.dtype.names}, None
    else:
        has_header = path.suffix != ".xyz"
        rows = np.loadtxt(
            path, delimiter="," if path.suffix == ".csv" else None, skiprows=int(has_header)
        )
        rest = path.read_bytes().split(b"\n")[0] * has_header
    return dict(zip(["x", "y", "z", *range(99)], rows.T)), rest


def triple(columns, *names):
    return np.transpose([columns[name] for name in names]).astype(float)


def table(path, names="x y z"):
    return triple(read(Path(path))[0], *names.split())
