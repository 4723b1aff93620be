"""Compressed PCD with no LZF library, against liblzf."""

import lzf as liblzf
import numpy as np
import pypcd4
import pytest

from quatgpu.cloud import read, transform_file
from quatgpu.cloud._formats import lzf

from ..support import mutations

RNG = np.random.default_rng(0)
SAMPLES = {
    "one byte": b"a",
    "zeros": bytes(3000),
    "noise": RNG.bytes(3000),
    "a far repeat": (RNG.bytes(8192) * 2 + RNG.bytes(8193) * 2),
    "few values": RNG.integers(0, 3, 5000, "u1").tobytes(),
}


@pytest.fixture(autouse=True, params=[1 << 30, pytest.param(0, marks=pytest.mark.slow)])
def _interpreted_and_compiled(request, monkeypatch):
    monkeypatch.setattr(lzf, "_library", lambda: None)
    monkeypatch.setattr(lzf, "_WORTH_COMPILING", request.param)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_reads_what_the_other_wrote(name):
    raw = SAMPLES[name]
    ours, theirs = lzf.compress(raw), liblzf.compress(raw, 2 * len(raw) + 64)
    assert liblzf.decompress(ours, len(raw)) == lzf.decompress(theirs, len(raw)) == raw
    assert len(ours) <= 1.1 * len(theirs)


def test_damage_is_refused_as_liblzf_refuses_it():
    raw = SAMPLES["few values"][:600]
    for damaged in mutations(lzf.compress(raw), 200, 0):
        try:
            want = liblzf.decompress(damaged, len(raw)) if damaged else None
        except ValueError:
            want = None
        assert lzf.decompress(damaged, len(raw)) == (want if want and len(want) == 600 else None)


def test_a_compressed_pcd_stays_compressed(tmp_path):
    points = RNG.integers(0, 9, (500, 3)).astype("f4")
    source, target = tmp_path / "in.pcd", tmp_path / "out.pcd"
    pypcd4.PointCloud.from_xyz_points(points).save(source, pypcd4.Encoding.BINARY_COMPRESSED)
    np.testing.assert_array_equal(read(source).points, points)
    transform_file(source, target, [1, 1, 1, 1])
    assert b"binary_compressed" in target.read_bytes()
    np.testing.assert_array_equal(pypcd4.PointCloud.from_path(target).numpy(), points[:, [2, 0, 1]])
