"""The graph of one row's work, and the passes over it."""
