"""Point clouds: read, move and write them without losing a field."""

from ._cloud import Cloud, read
from ._deskew import deskew
from ._files import affine_file, transform_file
from ._harmonics import rotate_harmonics

__all__ = ["Cloud", "affine_file", "deskew", "read", "rotate_harmonics", "transform_file"]
