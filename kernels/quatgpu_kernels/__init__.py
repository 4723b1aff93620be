"""What quatgpu runs: the formulas, their graph and the back ends. Private; import `quatgpu`."""
