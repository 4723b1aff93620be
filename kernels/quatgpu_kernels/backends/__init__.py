"""What runs a `Program`."""
