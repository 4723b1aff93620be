"""Draw a small crowd to crowd.png. Run walk.py first: it writes the clip."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import quatgpu as qg

rig, rng = qg.animation.load("walk.bvh"), np.random.default_rng(0)
places = np.mgrid[0:45:15, 0:1, 0:110:11].reshape(3, -1).T + rng.uniform(-2, 2, (30, 3)) * [1, 0, 1]

# Each walks at its own point of the cycle, and blends that with standing still.
walking = rig.sample(rng.uniform(0, 60, len(places)), loop=True)
haste = rng.uniform(0.2, 1, len(places))
pose = qg.animation.blend([walking, rig.sample(0, clip=None)], np.c_[haste, 1 - haste])
pose.translations[:, 0] = places
joints = rig.world_matrices(pose)[..., :3, 3]

seen = qg.rotate(qg.from_euler("yx", [75, 50], degrees=True), joints)
children = np.flatnonzero(rig.parents >= 0)
figure = Figure((9, 3.8), layout="constrained")
axes = figure.subplots()
for points, colour in zip(seen, colormaps["viridis"](0.9 * haste)):
    bones = points[[children, rig.parents[children]]]
    axes.plot(bones[..., 0], bones[..., 1], color=colour, linewidth=2)
    axes.plot(*points[-1, :2], "o", color=colour, markersize=9)
axes.set_aspect("equal")
axes.set_axis_off()
figure.savefig("crowd.png", dpi=90)
