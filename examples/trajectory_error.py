"""Align an estimated track to the true one, and print its error.

    python examples/trajectory_error.py groundtruth.txt

The file is in the TUM RGB-D benchmark's form: t x y z qx qy qz qw. The estimate is made from it, as
monocular SLAM would give it: at the camera's times, in another frame and scale, and with noise.
"""

import sys

import numpy as np

import quatgpu as qg
from quatgpu import rigid

table = np.loadtxt(sys.argv[1])
table = table[np.argsort(table[:, 0], kind="stable")]
times, recorded = table[:, 0], table[:, [1, 2, 3, 7, 4, 5, 6]]
truth = rigid.resample(recorded, times, np.arange(times[0], times[-1], 1 / 30))

rng = np.random.default_rng(0)
noise = rng.normal(size=(len(truth), 6)) * np.repeat([np.radians(0.2), 0.005], 3)
elsewhere = rigid.pack(qg.random(rng=rng), [40, -7, 3])
estimate = rigid.compose(elsewhere, rigid.compose(truth, rigid.exp(noise)))
estimate[:, :3] /= 2.5

alignment, scale = rigid.fit(estimate[:, :3], truth[:, :3], scale=True)
estimate[:, :3] *= scale
shift, turn = np.split(rigid.between(truth, rigid.compose(alignment, estimate)), [3], axis=1)

metres = np.sqrt(np.mean(np.sum(shift**2, axis=1)))
degrees = np.degrees(np.sqrt(np.mean(qg.angle_between(turn, qg.identity()) ** 2)))
print(f"{len(truth)} poses, aligned with a scale of {scale:.3f}.")
print(f"The absolute trajectory error is {1000 * metres:.1f} mm and {degrees:.2f} degrees (RMS).")
