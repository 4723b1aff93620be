"""Write walk.bvh, one cycle of a stick figure's walk, to the current folder."""

from pathlib import Path

import numpy as np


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
