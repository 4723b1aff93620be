"""Elementary functions, scaling, and the types that numbers are stored in."""
