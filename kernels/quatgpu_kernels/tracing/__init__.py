"""From a formula to a `Program`, and from one `Program` to others."""
