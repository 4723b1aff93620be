"""The `cupy`, `numba-cuda` and `nvrtc` back ends: one kernel generator, and a queue for each."""
