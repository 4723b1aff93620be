"""The covariance of Gaussian splats as one kernel, and a fit of their shapes through it."""

import torch

import quatgpu as qg
from quatgpu import ops


@qg.fuse(q=4, log_scale=3)
def covariance(q, log_scale):
    """R S Sᵀ Rᵀ, from the numbers that a splat file stores."""
    axes = qg.to_matrix(q) @ ops.diag(ops.exp(log_scale))
    return axes @ ops.transpose(axes)


rng, count = torch.Generator().manual_seed(0), 1000
wanted = covariance(qg.random(count, rng=rng), torch.rand(count, 3, generator=rng) - 0.5)

# The quaternions need no normalising, since only their direction matters.
q = qg.random(count, rng=rng).requires_grad_()
log_scale = torch.zeros(count, 3, requires_grad=True)
optimizer = torch.optim.Adam([q, log_scale], lr=0.05)
for _ in range(300):
    optimizer.zero_grad()
    loss = (covariance(q, log_scale) - wanted).square().mean()
    loss.backward()
    optimizer.step()

print(f"{count} splats fit their covariances to {loss.sqrt().item():.1e}.")
assert loss < 1e-4
