"""Recorded trajectories, and the two examples on real files."""

import re
import runpy

import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation, Slerp

import quatgpu as qg
from quatgpu import rigid

from ..support import CPU, ROOT, shared


@pytest.fixture(scope="module")
def kitti():
    return np.loadtxt(shared("data", "trajectories", "kitti_00_poses.txt")).reshape(-1, 3, 4)


@pytest.mark.parametrize("backend", [*CPU, pytest.param("cupy", marks=pytest.mark.gpu)])
def test_kitti_goes_to_odometry_and_back(kitti, backend):
    poses = rigid.from_matrix(kitti, backend=backend)
    motions = np.vstack([poses[:1], rigid.between(poses[:-1], poses[1:], backend=backend)])
    again = rigid.cumulative_product(motions, backend=backend)
    assert again.shape == (4541, 7)
    assert np.linalg.norm(again[:, :3] - kitti[:, :, 3], axis=1).max() < 1e-9
    assert qg.angle_between(again[:, 3:], poses[:, 3:]).max() < 1e-12
    np.testing.assert_allclose(rigid.to_matrix(again)[:, :3], kitti, rtol=0, atol=3e-7)


def test_kittis_motions_are_scipys(kitti):
    theirs = RigidTransform.from_components(kitti[:, :, 3], Rotation.from_matrix(kitti[:, :, :3]))
    poses = rigid.from_matrix(kitti)
    twists = rigid.log(rigid.between(poses[:-1], poses[1:]))
    np.testing.assert_allclose(twists, (theirs[:-1].inv() * theirs[1:]).as_exp_coords(), atol=1e-11)


def test_tum_is_resampled_at_unix_times_as_scipy_does_it():
    table = np.loadtxt(shared("data", "trajectories", "tum_fr1_xyz_groundtruth.txt"))
    times, poses = table[:, 0], table[:, 1:]
    at = np.random.default_rng(0).uniform(times[0], times[-1], 500)
    got = rigid.resample(poses, times, at, scalar_first=False)
    shifts = np.column_stack([np.interp(at, times, column) for column in poses.T[:3]])
    turns = Slerp(times, Rotation.from_quat(poses[:, 3:]))(at)
    np.testing.assert_allclose(got[:, :3], shifts, rtol=0, atol=1e-14)
    assert (Rotation.from_quat(got[:, 3:]).inv() * turns).magnitude().max() < 1e-14


def _numbers_printed_by(example, path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [example, str(shared("data", *path))])
    runpy.run_path(str(ROOT / "examples" / example))
    return [float(number) for number in re.findall(r"\d+\.\d+", capsys.readouterr().out)]


@pytest.mark.slow
def test_the_trajectory_error_is_the_noise_that_was_added(monkeypatch, capsys):
    path = ("trajectories", "tum_fr2_desk_groundtruth.txt")
    printed = _numbers_printed_by("trajectory_error.py", path, monkeypatch, capsys)
    assert printed[0] == pytest.approx(2.5, abs=0.002)
    assert printed[1:] == pytest.approx([5 * 3**0.5, 0.2 * 3**0.5], rel=0.05)


@pytest.mark.slow
def test_two_views_of_a_lidar_scan_are_registered(monkeypatch, capsys):
    path = ("clouds", "lidar_cloudcompare.ply")
    before, _, degrees, metres = _numbers_printed_by(
        "register_two_views.py", path, monkeypatch, capsys
    )
    assert before > 8
    # No point has an exact partner, so the spacing of the scan's points is the limit.
    assert degrees < 0.25
    assert metres < 0.02
