"""Fit the rotation between two clouds by gradient descent, starting from exactly zero."""

import numpy as np
import torch

import quatgpu as qg


@qg.fuse(rotvec=3, source=3, target=3)
def squared_distance(rotvec, source, target):
    miss = qg.rotate(qg.from_rotvec(rotvec), source) - target
    return miss @ miss


rng = np.random.default_rng(0)
source = rng.normal(size=(10_000, 3))
target = qg.rotate(qg.random(rng=rng), source) + 0.05 * rng.normal(size=source.shape)

rotvec = torch.zeros(3, dtype=torch.float64, requires_grad=True)
optimizer = torch.optim.SGD([rotvec], lr=0.2)
for _ in range(200):
    optimizer.zero_grad()
    squared_distance(rotvec, source, target).mean().backward()
    optimizer.step()

error = qg.angle_between(qg.from_rotvec(rotvec.detach()), qg.align(source, target)).item()
print(f"The fit is {error:.1e} radians from the closed-form answer.")
assert error < 1e-8
