"""E57, against pye57's own reading of it."""

import struct

import numpy as np
import pye57
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quatgpu as qg
from quatgpu.cloud import _stream
from tests.support import shared

from .cloud_readers import table, triple
from .cloud_samples import COLOURS, EULER, POINTS, SURVEY, TURN, fuzz, named

CARTESIAN = "cartesianX cartesianY cartesianZ"


def _real(name):
    return shared("data", "clouds_more", name)


@pytest.mark.parametrize("name", ["shifted_scan.e57", "two_scans.e57", "spherical_invalid.e57"])
def test_real_files(name, run):
    with pye57.E57(str(_real(name))) as file:
        scans = [file.read_scan(i, ignore_missing_fields=True) for i in range(file.scan_count)]
    want = np.vstack([triple(scan, *CARTESIAN.split()) for scan in scans])
    run(f"rotate {_real(name)} -o out.ply {EULER}")
    assert_allclose(table("out.ply"), TURN.apply(want), atol=1e-5)


def test_each_scan_is_moved_by_its_own_pose(run, monkeypatch):
    monkeypatch.setattr(_stream, "CHUNK_BYTES", 200)
    poses = [(TURN, SURVEY[0]), (TURN.inv(), SURVEY[1])]
    columns = named(CARTESIAN, POINTS) | named("colorRed colorGreen colorBlue", COLOURS, "u1")
    with pye57.E57("in.e57", mode="w") as file:
        for turn, shift in poses:
            q = turn.as_quat(scalar_first=True)
            file.write_scan_raw(columns, rotation=q, translation=shift)
    assert not run("rotate in.e57 -o out.ply")
    want = np.vstack([turn.apply(POINTS) + shift for turn, shift in poses])
    assert_allclose(table("out.ply"), want, rtol=0, atol=1e-5)
    assert_array_equal(
        table("out.ply", "red green blue scan"), np.c_[np.tile(COLOURS, (2, 1)), [0] * 6 + [1] * 6]
    )
    assert "read, but not written" in run("rotate out.ply -o out.e57", status=1)


def _crc_table():
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0x82F63B78
    return table.tolist()


def _without_checksums(path):
    return np.fromfile(path, "u1").reshape(-1, 1024)[:, :1020].tobytes()


def _with_checksums(content, table=_crc_table()):  # noqa: B008
    """Each page of 1,024 bytes ends in its CRC-32C."""
    pages = []
    for start in range(0, len(content), 1020):
        page, crc = content[start : start + 1020].ljust(1020, b"\0"), 0xFFFFFFFF
        for byte in page:
            crc = table[(crc ^ byte) & 255] ^ crc >> 8
        pages.append(page + struct.pack(">I", crc ^ 0xFFFFFFFF))
    return b"".join(pages)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'recordCount="4"', b'recordCount="999"', "truncated"),
        (b'recordCount="4"', b'recordCount="99999999999999"', "cannot hold the points"),
        (b"<e57Root", b'<!DOCTYPE a [<!ENTITY b "bb">]><e57Root', "not plain XML"),
    ],
)
def test_a_false_description_is_refused(old, new, message, tmp_path):
    content = bytearray(_without_checksums(_real("shifted_scan.e57")).replace(old, new))
    (length,) = struct.unpack_from("<Q", content, 32)
    struct.pack_into("<Q", content, 32, length + len(new) - len(old))
    (path := tmp_path / "a.e57").write_bytes(_with_checksums(bytes(content[:3060])))
    with pytest.raises(ValueError, match=rf"a\.e57: .*{message}"):
        qg.cloud.read(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shifted_scan.e57", "two_scans.e57"])
def test_fuzzed_files(name, tmp_path):
    fuzz(qg.cloud.read, tmp_path / name, _real(name).read_bytes(), 40)
    fuzz(qg.cloud.read, tmp_path / name, _without_checksums(_real(name)), 120, _with_checksums)
