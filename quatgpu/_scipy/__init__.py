"""What `quatgpu.scipy` is made of."""
