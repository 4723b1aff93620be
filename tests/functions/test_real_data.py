"""Real scans and tracks, against SciPy."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from tests.support import assert_within, both_dtypes, on_all, shared

TURN = Rotation.from_euler("ZYX", [40, -10, 5], degrees=True)


def _kitti_scan():
    return np.fromfile(shared("data", "clouds", "kitti_000008.bin"), "<f4").reshape(-1, 4)


@on_all
def test_kitti_scan_from_its_strided_view(backend):
    scan = _kitti_scan()
    view = qg.to_device(scan, backend=backend)[:, :3]
    got = qg.to_host(qg.rotate(TURN.as_quat(), view, scalar_first=False, backend=backend))
    assert got.dtype == "float32"
    assert_within(4, got, TURN.apply(scan[:, :3].astype(float)))


def test_kitti_scan_is_not_copied():
    scan, q = _kitti_scan(), TURN.as_quat(scalar_first=True)
    before = scan.copy()
    qg.rotate(q, before[:, :3], out=before[:, :3])  # This compiles the kernel.
    tracemalloc.start()
    qg.rotate(q, scan[:, :3], out=scan[:, :3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scan.nbytes / 10
    assert np.array_equal(scan, before)
    assert np.array_equal(scan[:, 3], _kitti_scan()[:, 3])


@on_all
def test_kitti_poses_to_quaternions_and_back(backend):
    m = np.loadtxt(shared("data", "trajectories", "kitti_00_poses.txt")).reshape(4541, 3, 4)[
        ..., :3
    ]
    u, _, vt = np.linalg.svd(m)
    nearest = Rotation.from_matrix(u @ vt)
    q = qg.from_matrix(m, backend=backend)
    assert_within(16, q, nearest.as_quat(canonical=True, scalar_first=True))
    np.testing.assert_allclose(qg.to_matrix(q, backend=backend), m, rtol=0, atol=3e-7)


@on_all
@pytest.mark.parametrize(("track", "flips"), [("fr1_xyz", 0), ("fr2_desk", 29)])
def test_slerp_between_neighbouring_tum_poses(track, flips, backend):
    q = np.loadtxt(shared("data", "trajectories", f"tum_{track}_groundtruth.txt"))[:, 4:]
    assert ((q[:-1] * q[1:]).sum(1) < 0).sum() == flips
    a, b = Rotation.from_quat(q[:-1]), Rotation.from_quat(q[1:])
    t = np.random.default_rng(0).random(len(a))
    want = a * Rotation.from_rotvec((a.inv() * b).as_rotvec() * t[:, None])
    assert_within(
        8, qg.slerp(q[:-1], q[1:], t, scalar_first=False, backend=backend), want.as_quat()
    )


@on_all
def test_a_scan_follows_a_track_without_leaving_its_device(backend):
    """Poses as matrices, then as quaternions, interpolated, and applied to a scan."""
    scan = _kitti_scan()[:4540, :3]
    m = np.loadtxt(shared("data", "trajectories", "kitti_00_poses.txt")).reshape(-1, 3, 4)[..., :3]
    tum = np.loadtxt(shared("data", "trajectories", "tum_fr2_desk_groundtruth.txt"))[:4541, 4:]
    poses, track, points = (qg.to_device(x, backend=backend) for x in (m, tum, scan))
    with qg.use_backend(backend):
        between = qg.slerp(track[:-1], track[1:], 0.25, scalar_first=False)
        turns = qg.multiply(
            qg.from_matrix(poses[1:], scalar_first=False), between, scalar_first=False
        )
        got = qg.rotate(turns, points, scalar_first=False)
    assert type(got) is type(points)
    steps = np.arange(4541)
    want = Rotation.from_matrix(m[1:]) * Slerp(steps, Rotation.from_quat(tum))(steps[:-1] + 0.25)
    assert_within(4, qg.to_host(got), want.apply(scan.astype(float)))


def _euroc(name):
    path = shared("data", "trajectories", f"euroc_v1_01_{name}.csv")
    stamps = np.loadtxt(path, "int64", delimiter=",", usecols=0)
    return stamps, np.loadtxt(path, delimiter=",")


@on_all
@both_dtypes
def test_euroc_gyro_integrates_to_the_ground_truth(dtype, backend):
    (stamps, imu), (truth_stamps, truth) = _euroc("imu_first60s"), _euroc("groundtruth")
    imu, stamps = imu[stamps >= truth_stamps[0]], stamps[stamps >= truth_stamps[0]]
    bias = np.transpose([np.interp(imu[:, 0], truth[:, 0], truth[:, i]) for i in (11, 12, 13)])
    rates, clock = (imu[:, 1:4] - bias).astype(dtype), stamps.astype("datetime64[ns]")
    track = qg.integrate(truth[0, 4:8].astype(dtype), rates, clock, backend=backend)
    degrees = np.degrees(qg.angle_between(track, qg.resample(truth[:, 4:8], truth_stamps, stamps)))
    assert len(degrees) > 11_900
    assert max(degrees[2000], degrees[-1]) < 0.5
    assert degrees.max() < 1


@on_all
@pytest.mark.parametrize("track", ["fr1_xyz", "fr2_desk"])
def test_tum_tracks_resample_as_scipy_does(track, backend):
    poses = np.loadtxt(shared("data", "trajectories", f"tum_{track}_groundtruth.txt"))
    for run in np.split(poses, np.flatnonzero(np.diff(poses[:, 0]) <= 0) + 1):
        times, keys = run[:, 0], run[:, 4:].astype("float32")
        at = np.random.default_rng(0).uniform(times[0], times[-1], 3000)
        got = qg.resample(keys, times, at, scalar_first=False, backend=backend)
        assert got.dtype == "float32"
        want = Slerp(times, Rotation.from_quat(keys.astype(float)))(at).as_quat()
        assert_within(4, got, want, either_sign=True)
