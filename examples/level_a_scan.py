"""Make a tilted scan, find its ground, and level it. It writes to the current folder."""

import numpy as np

import quatgpu as qg

# Ground, a wall and a tower, seen by a scanner that was not level.
rng = np.random.default_rng(0)
u, v = rng.random((2, 3, 8000))
ground = np.c_[20 * u[0] - 10, 20 * v[0] - 10, 0 * u[0]]
wall = np.c_[12 * u[1] - 8, 0 * u[1] + 6, 3 * v[1]]
tower = np.c_[np.cos(7 * u[2]) + 5, np.sin(7 * u[2]) - 3, 9 * v[2]]
points = np.concatenate([ground, wall, tower]).astype(np.float32)
labels = np.repeat(np.uint8([0, 1, 2]), 8000)
tilt = qg.from_euler("ZYX", [25, 14, -6], degrees=True)
qg.cloud.Cloud(qg.rotate(tilt, points), fields={"label": labels}).write("tilted.ply")

# The ground's normal is the direction in which it is thinnest.
scan = qg.cloud.read("tilted.ply")
floor = scan.points[scan.fields["label"] == 0]
normal = np.linalg.eigh(np.cov(floor.T)).eigenvectors[:, 0]
level = qg.from_two_vectors(normal * np.sign(normal[2]), [0, 0, 1])
qg.cloud.transform_file("tilted.ply", "level.ply", level)

heights = qg.cloud.read("level.ply").points[labels == 0, 2]
print(f"The ground's height varied by {np.ptp(floor[:, 2]):.2f}, and now by {np.ptp(heights):.5f}.")
assert np.ptp(heights) < 1e-4
