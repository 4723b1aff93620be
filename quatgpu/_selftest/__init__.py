"""The table that every back end is held to. Both pytest and `quatgpu selftest` run it."""
