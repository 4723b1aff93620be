"""Real clouds, moved and read back by other people's readers."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu.cloud import _stream
from tests.oracles.scenes import harmonics
from tests.support import command, on_all, shared

from . import cloud_readers
from .cloud_readers import triple

TURN = Rotation.from_euler("ZYX", [40, -25, 70], degrees=True)
Q, SHIFT = TURN.as_quat(scalar_first=True), np.array([3.0, -2.0, 0.5])
FILES = """bunny_ascii.ply pond_normals.ply lidar_cloudcompare.ply ripple_colour_normals.ply
fuze_face_lists.ply shelf_big_endian.ply shelf_faces_first.ply voxelgrid_crlf.ply
splat_train_1000.ply bunny_normals_ascii.pcd bunny_v05.pcd coloured_normals_binary.pcd
kinect_organised_nan.pcd logo_viewpoint.pcd template_padding.pcd lidar_sweep_ring_time.pcd
terrain_utm.pcd simple_1_2.las autzen_1_2.laz evlr_1_4.las extrabytes_1_4.las fullwave_1_4.laz
kitti_000008.bin nuscenes_lidar_top.pcd.bin agisoft_utm.xyz autzen.pts utm_crlf.csv"""
DIRECTIONS = {
    ("nx", "ny", "nz"): 1,
    ("normal_x", "normal_y", "normal_z"): 1,
    ("x_t", "y_t", "z_t"): 2,
}
WARNINGS = {
    "kinect_organised_nan.pcd": "VIEWPOINT",
    "logo_viewpoint.pcd": "VIEWPOINT",
    "terrain_utm.pcd": "lose precision",
    **dict.fromkeys(["autzen_1_2.laz", "fullwave_1_4.laz", "evlr_1_4.las"], "coordinate system"),
}


@pytest.fixture(autouse=True)
def _several_chunks(monkeypatch):
    monkeypatch.setattr(_stream, "CHUNK_BYTES", 100_000)


def test_every_file_is_listed():
    assert {path.name for path in shared("data", "clouds").iterdir()} == set(FILES.split())


@pytest.mark.parametrize("name", FILES.split())
def test_geometry_moves_and_nothing_else_changes(name, tmp_path, capsys):
    source, target = shared("data", "clouds", name), tmp_path / name
    motion = ["--quat-wxyz", *Q, "--translate", *SHIFT, "--scale", 2]
    said = command(capsys, "rotate", source, "-o", target, *motion)
    assert WARNINGS[name] in said if name in WARNINGS else not said
    (before, rest_before), (after, rest_after) = map(cloud_readers.read, (source, target))
    assert rest_after == rest_before
    assert [(k, v.dtype) for k, v in after.items()] == [(k, v.dtype) for k, v in before.items()]

    want = TURN.apply(2 * triple(before, *"xyz")) + SHIFT
    tolerance = 2 * np.finfo(after["x"].dtype).eps * np.nanmax(abs(want))
    if ".la" in name:
        tolerance = 0.501 * cloud_readers.laspy.read(target).header.scales.max()
        assert tolerance < 6 * cloud_readers.laspy.read(source).header.scales.min()
    np.testing.assert_allclose(triple(after, *"xyz"), want, rtol=0, atol=tolerance)
    moved = {"x", "y", "z"}
    for names, growth in DIRECTIONS.items():
        if names[0] in before:
            want, moved = growth * TURN.apply(triple(before, *names)), moved | set(names)
            np.testing.assert_allclose(
                triple(after, *names), want, atol=2e-7 * np.nanmax(abs(want))
            )
    for key in before.keys() - moved:
        if not str(key).startswith(("rot_", "scale_", "f_rest_")):
            assert after[key].tobytes() == before[key].tobytes(), key

    with warnings.catch_warnings(action="ignore"):
        cloud = qg.cloud.read(source).transformed(Q, translation=SHIFT, scale=2, backend="numpy")
    cloud.write(whole := tmp_path / f"whole_{name}")
    assert whole.read_bytes() == target.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES.split())
def test_reading_and_writing_changes_nothing(name, tmp_path):
    source, target = shared("data", "clouds", name), tmp_path / name
    target.write_bytes(source.read_bytes())
    cloud = pickle.loads(pickle.dumps(qg.cloud.read(target)))
    target.unlink()
    cloud.write(target)
    (before, rest_before), (after, rest_after) = map(cloud_readers.read, (source, target))
    assert rest_after == rest_before
    assert {k: v.tobytes() for k, v in after.items()} == {k: v.tobytes() for k, v in before.items()}
    np.testing.assert_array_equal(cloud.points, triple(before, *"xyz"))


@pytest.mark.parametrize(
    "suffix", [".ply", ".pcd", ".las", ".laz", ".bin", ".pcd.bin", ".npy", ".xyz", ".csv", ".pts"]
)
@pytest.mark.parametrize(
    "name",
    [
        "fuze_face_lists.ply",
        "coloured_normals_binary.pcd",
        "extrabytes_1_4.las",
        "kitti_000008.bin",
        "autzen.pts",
    ],
)
def test_in_another_format_a_field_is_kept_or_reported(name, suffix, tmp_path, capsys):
    source, target = shared("data", "clouds", name), tmp_path / f"other{suffix}"
    said = command(capsys, "rotate", source, "-o", target, "--quat-wxyz", *Q, "--about-centroid")
    before, after = qg.cloud.read(source), qg.cloud.read(target)
    middle = before.points.mean(0, float)
    want = TURN.apply(before.points - middle) + middle
    points = triple(cloud_readers.read(target)[0], *"xyz")
    assert ("precision" in said) == (".bin" in suffix and middle.max() > 1e5)
    same_grid = ".la" in name and ".la" in suffix
    np.testing.assert_allclose(points, want, rtol=1e-7, atol=0.00501 if same_grid else 1e-5)
    assert ("face" in said) == ("fuze" in name and suffix != ".ply")
    if before.normals is not None and "nx" not in said:
        np.testing.assert_allclose(after.normals, TURN.apply(before.normals), atol=1e-6)
    for key, values in before.fields.items():
        if values.ndim > 1 and f"{key}_0" in after.fields:
            after.fields[key] = np.transpose(
                [after.fields[f"{key}_{i}"] for i in range(values.shape[1])]
            )
        assert key in said or np.array_equal(after.fields[key].astype(values.dtype), values), key


@on_all
@pytest.mark.parametrize("inverse", [False, True])
def test_a_splat_looks_the_same_from_the_rotated_direction(inverse, backend):
    before = qg.cloud.read(shared("data", "clouds", "splat_train_1000.ply"))
    after = before.transformed(Q * 3, scale=2, inverse=inverse, backend=backend)
    turn, growth = (TURN.inv(), 0.5) if inverse else (TURN, 2)

    def columns(cloud, prefix, count):
        return triple(cloud.fields, *(f"{prefix}_{i}" for i in range(count)))

    def colours(cloud, directions):
        return columns(cloud, "f_rest", 45).reshape(-1, 3, 15) @ harmonics(*directions.T)

    def shapes(cloud):
        axes = Rotation.from_quat(columns(cloud, "rot", 4), scalar_first=True).as_matrix()
        return axes * np.exp(columns(cloud, "scale", 3))[:, None]

    directions = Rotation.random(40, rng=0).apply([0, 0, 1])
    assert abs(colours(after, directions) - colours(before, directions)).max() > 0.1
    np.testing.assert_allclose(
        colours(after, turn.apply(directions)), colours(before, directions), atol=1e-6
    )
    np.testing.assert_allclose(shapes(after), growth * turn.as_matrix() @ shapes(before), atol=1e-6)
    np.testing.assert_allclose(
        *(qg.norm(columns(cloud, "rot", 4)) for cloud in (before, after)), 1e-6
    )


def test_lower_degrees_turn_as_the_first_bands_do():
    coefficients = np.random.default_rng(0).normal(size=(5, 3, 15))
    for k in (3, 8):
        whole = qg.cloud.rotate_harmonics(Q, coefficients)
        np.testing.assert_array_equal(
            qg.cloud.rotate_harmonics(Q, coefficients[..., :k]), whole[..., :k]
        )
    with pytest.raises(ValueError, match="k = 3, 8, 15 or 24"):
        qg.cloud.rotate_harmonics(Q, np.zeros((3, 16)))
