"""Point clouds: read, move and write them without losing a field."""

from ._cloud import Cloud, read, transform_file
from ._deskew import deskew
from ._harmonics import rotate_harmonics

__all__ = ["Cloud", "deskew", "read", "rotate_harmonics", "transform_file"]
