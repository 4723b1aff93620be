"""Register two views of a scan by iterated closest points, with `fit` and SciPy's k-d tree.

    python examples/register_two_views.py scan.ply

The views are cut from the one scan, so the right answer is known. They overlap in part, share no
point, and the second is moved.
"""

import sys

import numpy as np
from scipy.spatial import KDTree

import quatgpu as qg
from quatgpu import rigid


def register(source, target, rounds=200):
    """The pose that takes the source onto the target, from a start that is roughly right."""
    tree, pose, size = KDTree(target), rigid.identity(), target.std(axis=0).max()
    for _ in range(rounds):
        moved = rigid.apply(pose, source)
        distances, nearest = tree.query(moved)
        # A point that the other view does not see has no true partner, and is far from its nearest.
        pose = rigid.fit(source, target[nearest], weights=distances < 3 * np.median(distances))
        if abs(rigid.apply(pose, source) - moved).max() < 1e-5 * size:
            break
    return pose


points = qg.cloud.read(sys.argv[1]).points.astype(float)
points = np.random.default_rng(0).permutation(points[np.isfinite(points).all(axis=1)])
left, right = np.quantile(points[:, 0], [0.15, 0.85])
few, many = np.split(points, [min(4000, len(points) // 2)])
first, second = many[many[:, 0] < right], few[few[:, 0] > left]

centre, size = points.mean(axis=0), points.std(axis=0).max()
turn = qg.from_euler("ZYX", [8, -3, 2], degrees=True)
truth = rigid.pack(turn, centre - qg.rotate(turn, centre) + size * np.array([0.1, -0.05, 0.02]))
seen = rigid.apply(truth, second, inverse=True)

for name, pose in (("Before", rigid.identity()), ("After", register(seen, first))):
    degrees = np.degrees(qg.angle_between(pose[3:], turn))
    miss = np.linalg.norm(rigid.apply(pose, seen) - second, axis=1).mean()
    print(f"{name}: {degrees:.3f} degrees off, and a point is {miss:.5f} from its place.")
