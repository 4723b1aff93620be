"""The public calls: a signature, a docstring and a line or two for each."""
