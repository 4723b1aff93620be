"""The variants of Gaussian splats, and the formats that pack them."""

import gzip
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

import quatgpu as qg
from quatgpu.cloud import _stream
from quatgpu.cloud._formats import compressed_ply, gaussians
from tests import gpu_report
from tests.support import shared

from . import cloud_readers
from .cloud_samples import EULER, POINTS, TURN, fuzz, named, words, write_ply


def _splats(count=6, prefix="", **families):
    rng = np.random.default_rng(0)
    fields = named("x y z", rng.uniform(-2, 2, (count, 3)), "f4")
    fields[f"{prefix}opacity"] = rng.uniform(-2, 2, count).astype("f4")
    for family, size in ({"f_dc": 3, "scale": 3, "rot": 4} | families).items():
        names = " ".join(f"{prefix}{family}_{i}" for i in range(size))
        fields |= named(names, rng.uniform(-0.3, 0.3, (count, size)), "f4")
    return fields


def _family(fields, family):
    names = [name for name in fields if name.removeprefix("scalar_").startswith(f"{family}_")]
    return cloud_readers.triple(fields, *names)


def _turns(quaternions):
    return Rotation.from_quat(quaternions, scalar_first=True)


def _moved(run, fields, options):
    write_ply("in.ply", fields)
    said = run(f"rotate in.ply -o out.ply {options}")
    return cloud_readers.read(Path("out.ply"))[0], said


def _colours(coefficients, directions):
    """By SciPy's harmonics."""
    polar, azimuth = np.arccos(directions[:, 2]), np.arctan2(directions[:, 1], directions[:, 0])
    orders = [(n, m) for n in range(1, 5) for m in range(-n, n + 1)][: coefficients.shape[-1]]
    values = [sph_harm_y(n, abs(m), polar, azimuth) * 2 ** (0.5 * bool(m)) for n, m in orders]
    return coefficients @ [y.imag if m < 0 else y.real for y, (_, m) in zip(values, orders)]


@pytest.mark.parametrize(("count", "prefix"), [(24, ""), (3, "scalar_")])
def test_degree_4_and_cloudcompares_names(count, prefix, run):
    before = _splats(prefix=prefix, f_rest=3 * count)
    after, said = _moved(run, before, f"{EULER} --scale 3")
    directions = Rotation.random(30, rng=0).apply([0, 0, 1])
    old, new = (_family(fields, "f_rest").reshape(6, 3, count) for fields in (before, after))
    assert_allclose(_colours(new, TURN.apply(directions)), _colours(old, directions), atol=1e-6)
    want = (TURN * _turns(_family(before, "rot"))).as_matrix()
    assert_allclose(_turns(_family(after, "rot")).as_matrix(), want, atol=1e-6)
    assert_allclose(_family(after, "scale"), _family(before, "scale") + np.log(3), atol=1e-6)
    assert not said


@pytest.mark.gpu
@pytest.mark.simulated
def test_harmonics_take_at_most_half_of_a_threads_registers():
    q, colours = (qg.to_device(np.ones((64, *row), "f4"), backend="cupy") for row in ([4], [3, 15]))
    code = gpu_report.facts_of(lambda: qg.cloud.rotate_harmonics(q, colours)).code()
    assert (code.registers <= 128, code.spilled_bytes) == (True, 0)


def test_scaffolds_offsets_turn_and_its_features_are_named(run):
    def offsets(fields):
        stored = _family(fields, "f_offset").reshape(6, 3, 5).transpose(0, 2, 1)
        return (stored * np.exp(_family(fields, "scale"))[:, None, :3]).reshape(-1, 3)

    before = _splats(scale=6, f_offset=15, f_anchor_feat=4)
    after, said = _moved(run, before, f"{EULER} --scale 2")
    assert_allclose(offsets(after), 2 * TURN.apply(offsets(before)), atol=1e-6)
    assert ("f_anchor_feat_0 to" in said, "f_offset" in said) == (True, False)


def test_spacetimes_paths_and_mip_splattings_filter(run):
    def at(fields, t=0.7):
        terms = _family(fields, "motion").reshape(6, 3, 3)
        places = cloud_readers.triple(fields, *"xyz") + [t, t**2, t**3] @ terms
        return places, _turns(_family(fields, "rot") + t * _family(fields, "omega"))

    before = _splats(motion=9, omega=4) | {"filter_3D": np.full(6, 0.25, "f4")}
    after, said = _moved(run, before, f"{EULER} --scale 2 --translate 1 1 1")
    assert_allclose(at(after)[0], 2 * TURN.apply(at(before)[0]) + 1, atol=1e-6)
    assert_allclose(at(after)[1].as_matrix(), (TURN * at(before)[1]).as_matrix(), atol=1e-6)
    assert (after["filter_3D"].tolist(), said) == ([0.5] * 6, "")


@pytest.mark.parametrize("digits", [3, 6])
def test_affine_takes_a_rotation_with_one_scale_to_the_digits_given(digits, run):
    before, matrix = _splats(), np.c_[(2.5 * TURN.as_matrix()).round(digits), [1, 2, 3]]
    after, _ = _moved(run, before, f"--affine {words(matrix)}")
    want = (TURN * _turns(_family(before, "rot"))).as_matrix()
    assert_allclose(_turns(_family(after, "rot")).as_matrix(), want, atol=10.0**-digits)
    assert_allclose(_family(after, "scale"), _family(before, "scale") + np.log(2.5), atol=1e-3)


@pytest.mark.parametrize(("z", "message"), [(1.02, "stretches by 1.02"), (-1, "mirrors")])
def test_affine_refuses_any_other_matrix(z, message):
    cloud = qg.cloud.Cloud(POINTS, fields=dict(list(_splats().items())[3:]))
    with pytest.raises(ValueError, match=f"splats take only .*{message}"):
        cloud.affine(np.diag([1, 1, z, 1]))


def _unpacked(path):
    """Positions, rotations, sizes, base colours, opacities and harmonics, by another reader."""
    import gsply

    if str(path).endswith(".splat"):
        rows = np.fromfile(path, "(3,)<f4, (3,)<f4, (4,)u1, (4,)u1")
        colours, opacities = (rows["f2"][:, :3] / 255 - 0.5) / 0.28209479, rows["f2"][:, 3] / 255
        return rows["f0"], _turns(rows["f3"] - 128.0), np.log(rows["f1"]), colours, opacities, None
    data = gsply.read_spz(path) if str(path).endswith(".spz") else gsply.plyread(path)
    opacities = 1 / (1 + np.exp(-data.opacities))
    return data.means, _turns(data.quats), data.scales, data.sh0, opacities, data.shN


def _assert_turned(before, after):
    """To what eight bits hold, and in any order."""
    (points, turns, *rest, harmonics), got = _unpacked(before), _unpacked(after)
    apart, order = KDTree(got[0]).query(TURN.apply(np.array(points, float)))
    assert (apart.max() < 0.005, len(set(order)), len(got[0])) == (True, len(points), len(points))
    assert (got[1][order] * (TURN * turns).inv()).magnitude().max() < 0.03
    for new, old in zip(got[2:], rest):
        assert_allclose(new[order], old, atol=0.032)
    if got[5] is not None and got[5].size:
        want = qg.cloud.rotate_harmonics(TURN.as_quat(scalar_first=True), harmonics.swapaxes(1, 2))
        assert_allclose(got[5][order].swapaxes(1, 2), want, atol=0.07)


def _real(name):
    return shared("data", "clouds_more", name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["train_3.spz", "version_2.spz", "train_3.splat", "supersplat_64.compressed.ply"]
)
def test_real_packed_splats_are_read(name, run):
    run(f"rotate {_real(name)} -o out.ply {EULER}")
    _assert_turned(_real(name), "out.ply")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".spz", ".splat", ".compressed.ply"])
def test_packed_splats_are_written_and_read_in_chunks(suffix, run, monkeypatch):
    monkeypatch.setattr(_stream, "CHUNK_BYTES", 70_000)
    monkeypatch.setattr(compressed_ply, "BATCH", 512)
    fields = _splats(1000, f_rest=45)
    write_ply("in.ply", {name: fields[name] for name in gaussians.splat_type(15).names})
    said = run(f"rotate in.ply -o out{suffix} {EULER}")
    assert ("no harmonics above degree 0" in said) == (suffix == ".splat")
    _assert_turned("in.ply", f"out{suffix}")
    assert_array_equal(qg.cloud.read(f"out{suffix}").points, _unpacked(f"out{suffix}")[0])


def _version_4(path):
    import gsply

    gsply.write_spz(path, gsply.read_spz(_real("train_3.spz")), version=4)
    return path.read_bytes()


@pytest.mark.slow
def test_spz_version_4(tmp_path):
    _version_4(path := tmp_path / "a.spz")
    assert_array_equal(qg.cloud.read(path).points, qg.cloud.read(_real("train_3.spz")).points)


@pytest.mark.slow
def test_what_a_packed_format_cannot_hold_is_reported(run):
    write_ply("in.ply", _splats() | {"label": np.arange(6, dtype="u1")})
    said = run("rotate in.ply -o out.spz --translate 9000 0 0 --scale 1000")
    assert all(part in said for part in ("left out: label", "loses precision", "are clipped"))
    write_ply("points.ply", named("x y z", POINTS))
    assert "only Gaussian splats" in run("rotate points.ply -o out.splat", status=1)


def _spz(count, size):
    return gzip.compress(struct.pack("<4sIIBBBB", b"NGSP", 3, count, 0, 12, 0, 0) + bytes(size), 1)


def _claiming(count):
    content = _real("supersplat_64.compressed.ply").read_bytes()
    return content.replace(b"vertex 64", b"vertex %d" % count)


HOSTILE = {
    "claims.spz": (lambda: _spz(4_000_000_000, 99), "cannot hold 4,000,000,000 splats"),
    "short.spz": (lambda: _spz(1000, 99), "truncated"),
    "inflates.spz": (lambda: _spz(1, 10**7) + gzip.compress(bytes(10**7)) * 999, "more data"),
    "both.spz": (lambda: _spz(10**8, 0) + gzip.compress(bytes(10**7)) * 200, "cannot hold"),
    "claims.ply": (lambda: _claiming(10**12), "truncated"),
    "uneven.ply": (lambda: _claiming(63), "63 compressed splats need"),
    "cut.splat": (lambda: bytes(40), "8 bytes are left"),
    "zeros.splat": (lambda: bytes(64), "all zeros"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*bytes follow")
@pytest.mark.parametrize("name", HOSTILE)
def test_a_false_promise_is_refused_in_little_memory(name, tmp_path):
    import gsply  # noqa: F401  # Loading it is no part of the cost.

    content, message = HOSTILE[name]
    (tmp_path / name).write_bytes(content())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            qg.cloud.read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spz", "within spz", "spz 4", "splat", "ply"])
def test_fuzzed_packed_splats(kind, tmp_path):
    name = {"splat": "train_3.splat", "ply": "supersplat_64.compressed.ply"}.get(
        kind, "train_3.spz"
    )
    content = _version_4(tmp_path / name) if kind == "spz 4" else _real(name).read_bytes()

    def turn(path):
        cloud = qg.cloud.read(path).transformed([1, 2, 3, 4], backend="numpy")
        cloud.write(tmp_path / f"out_{name}")

    if kind == "within spz":
        fuzz(turn, tmp_path / name, gzip.decompress(content), 80, gzip.compress)
    else:
        fuzz(turn, tmp_path / name, content, 80)
