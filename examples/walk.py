"""Write a small BVH walk to the current folder, load it, and sample it for a crowd."""

from pathlib import Path

import numpy as np

import quatgpu as qg


def chain(name, *offsets):
    """Joints that bend about x, and an end site."""
    if len(offsets) == 1:
        return f"End Site\n{{ OFFSET {offsets[0]} }}\n"
    rest = chain(f"{name}+", *offsets[1:])
    return f"JOINT {name}\n{{ OFFSET {offsets[0]} CHANNELS 1 Xrotation\n{rest}}}\n"


limbs = [chain(f"leg{x}", f"{x} 0 0", "0 -4 0", "0 -4 0") for x in (-1, 1)]
limbs += [chain(f"arm{x}", f"{x} 5 0", "0 -3 0", "0 -2.5 0") for x in (-1.7, 1.7)]
limbs += [chain("neck", "0 5 0", "0 2 0")]
phase = np.linspace(0, 2 * np.pi, 31)
swing, lift = 30 * np.sin(phase), 30 * np.cos(phase)
channels = [2 * phase, swing, 30 - lift, -swing, 30 + lift, -swing, -30 - swing / 2]
channels += [swing, -30 + swing / 2, 0 * phase]
rows = "\n".join(" ".join(f"{x:.3f}" for x in row) for row in np.transpose(channels))
Path("walk.bvh").write_text(
    f"HIERARCHY\nROOT hips\n{{ OFFSET 0 8 0 CHANNELS 1 Zposition\n{''.join(limbs)}}}\n"
    f"MOTION\nFrames: 31\nFrame Time: 0.04\n{rows}\n"
)

rig = qg.animation.load("walk.bvh")
# 1,000 characters, each at its own point of the cycle, for 120 frames.
times = (np.linspace(0, 1.2, 1000)[:, None] + np.arange(120) / 60) % rig.clips[0].duration
pose = rig.sample(times, dtype=np.float32)
_, positions = qg.animation.forward_kinematics(rig.parents, pose.rotations, pose.translations)

print(rig, positions.shape)
thighs = np.linalg.norm(positions[..., 2, :] - positions[..., 1, :], axis=-1)
assert np.allclose(thighs, 4)
