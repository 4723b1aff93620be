"""The mathematics, written once, as plain Python on one row."""
