"""The `cupy` and `numba-cuda` back ends. They share all but a dialect and a `Queue` class."""
