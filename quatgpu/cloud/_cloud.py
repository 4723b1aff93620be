"""A whole cloud in memory."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._functions.transfer import to_host
from .._io.cells import Spelling, to_numbers
from .._typing import AnyArray, Precision
from . import _formats
from ._fields import NORMALS, gather, normal_names, positions_of
from ._files import Fields, checked
from ._formats import PathLike
from ._motion import Affine, Similarity
from ._moving import moved
from ._resolution import measured
from ._stream import Chunk, Origin, Stream, chunk_rows


def _vectors(name: str, given: AnyArray) -> NDArray[Any]:
    array = to_host(given, copy=False)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"Cloud: {name} must hold real numbers, got {array.dtype}")
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"Cloud: {name} must have shape (N, 3), got {array.shape}")
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def _joined(columns: Sequence[Spelling]) -> str:
    """A field's cells, point by point."""
    if len(columns) == 1:
        return columns[0].joined()
    return "\n".join(np.stack([column.strings() for column in columns], axis=1).ravel())


class Cloud:
    """Points, their normals and their other fields, as NumPy arrays.

    A cloud that was read remembers the rest of its file, such as faces, comments and LAS records,
    and writes it again in the same format.

    Parameters
    ----------
    points : (N, 3)
    normals : (N, 3) or None
    fields
        The other columns by name, each (N,) or (N, k).

    Examples
    --------
    >>> cloud = qg.cloud.Cloud([[1, 0, 0]], normals=[[0, 1, 0]], fields={"label": [7]})
    >>> turned = cloud.transformed([0.5, 0.5, 0.5, 0.5], translation=[0, 0, 10])
    >>> turned.points, turned.normals, turned.fields
    (array([[ 0.,  1., 10.]]), array([[0., 0., 1.]]), {'label': array([7])})
    """

    #: The step to which its file gave the points, and a checksum that tells if they still hold.
    _step: tuple[float, int] | None = None

    def __init__(
        self,
        points: AnyArray,
        normals: AnyArray | None = None,
        fields: Mapping[str, AnyArray] | None = None,
    ) -> None:
        self.points = _vectors("points", points)
        self.normals = None if normals is None else _vectors("normals", normals)
        self.fields = {name: to_host(x, copy=False) for name, x in (fields or {}).items()}
        self._name, self._origin = "the cloud", Origin()
        #: The file's fields, in its order, and the text of those that came from text.
        self._layout: np.dtype[Any] = np.dtype([])
        self._spellings: dict[str, str] = {}
        self._columns()

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        normals = "" if self.normals is None else " with normals"
        return f"<Cloud of {len(self):,} points{normals}, fields {list(self.fields)}>"

    @classmethod
    def _of(cls, stream: Stream) -> Cloud:
        records, start = np.empty(stream.count, stream.dtype), 0
        spelled: dict[str, list[str]] = {}
        for chunk in stream.chunks():
            records[start : (start := start + len(chunk.records))] = chunk.records
            for name, cells in chunk.spellings.items() if len(chunk.records) else ():
                spelled.setdefault(name, []).append(_joined(cells))
        positions, normals = positions_of(stream.names), normal_names(stream.names)
        fields = {
            name: records[name].astype(records[name].dtype.newbyteorder("="))
            for name in stream.names
            if name not in (*positions, *(normals or ()))
        }
        cloud = cls(gather(records, positions), normals and gather(records, normals), fields)
        cloud._name, cloud._origin = stream.name, stream.origin.in_memory()
        cloud._layout = stream.dtype
        cloud._spellings = {name: "\n".join(parts) for name, parts in spelled.items()}
        cloud._step = (stream.step(), cloud._checksum()) if stream.step else None
        return cloud

    def _checksum(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.points).view(np.uint8).data)

    def _columns(self) -> dict[str, NDArray[Any]]:
        """Every field, checked, since the attributes may have been changed."""
        order = list(self._layout.names or ())
        columns = dict(zip(positions_of(order), _vectors("points", self.points).T))
        if self.normals is not None:
            columns |= zip(normal_names(order) or NORMALS, _vectors("normals", self.normals).T)
        for name, values in self.fields.items():
            if not isinstance(name, str) or not name or name in columns:
                raise ValueError(f"Cloud: a field cannot be named {name!r}")
            values = np.asarray(values)
            if values.dtype.kind not in "biufUOT":
                raise TypeError(
                    f"Cloud: field {name!r} must hold numbers or text, not {values.dtype}"
                )
            columns[name] = values if values.dtype.kind in "biuf" else values.astype(object)
        for name, values in columns.items():
            if values.shape[:1] != (len(self.points),):
                what = "normals" if name not in self.fields else f"field {name!r}"
                raise ValueError(
                    f"Cloud: {what} must have {len(self)} rows, got {values.shape[:1]}"
                )
        return {name: columns[name] for name in (*order, *columns) if name in columns}

    def _unchanged_cells(self, name: str, values: NDArray[Any]) -> NDArray[Any] | None:
        cells = np.array(self._spellings[name].split("\n"), object)
        if cells.size != values.size:
            return None
        cells = cells.reshape(values.shape)
        if values.dtype == object:
            is_same = np.array_equal(cells, values) or all(
                cell.strip(" ") == value for cell, value in zip(cells.flat, values.flat)
            )
            return cells if is_same else None
        try:
            spelled = to_numbers(cells, values.dtype, "," if "," in self._spellings[name] else ".")
        except (ValueError, OverflowError):
            return None
        return cells if np.array_equal(spelled, values, equal_nan=True) else None

    def _stream(self) -> Stream:
        columns = self._columns()
        dtype = np.dtype([(name, x.dtype, x.shape[1:]) for name, x in columns.items()])
        found = {k: self._unchanged_cells(k, columns[k]) for k in self._spellings if k in columns}
        spellings = {name: cells for name, cells in found.items() if cells is not None}

        def chunks() -> Iterator[Chunk]:
            for start in range(0, len(self), step := chunk_rows(dtype)):
                records = np.empty(min(step, len(self) - start), dtype)
                for name, values in columns.items():
                    records[name] = values[start : start + step]
                cells = {
                    k: x[start : start + step].reshape(len(records), -1)
                    for k, x in spellings.items()
                }
                yield Chunk(records, {k: list(map(Spelling, x.T)) for k, x in cells.items()})

        known = self._step if self._step and self._step[1] == self._checksum() else None
        return Stream(
            self._name, dtype, len(self), chunks, self._origin, known and (lambda: known[0])
        )

    def transformed(
        self,
        q: AnyArray,
        *,
        translation: AnyArray | None = None,
        center: AnyArray | None = None,
        scale: float | None = None,
        inverse: bool = False,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> Cloud:
        """Return a new cloud, moved by one rotation as `quatgpu.transform` would move its points.

        Normals, LAS waveform vectors and Gaussian splats turn with them. The arithmetic is always
        float64, and `dtype` is the type in which the points are kept. NaN points stay as they are,
        or with `check` are an error. The scale must be above zero.
        """
        motion = Similarity.of(q, translation, center, scale, inverse, scalar_first, backend)
        return self._of(moved(checked(self._stream(), check), motion, dtype))

    def affine(
        self,
        matrix: AnyArray,
        *,
        dtype: Precision = None,
        backend: str | None = None,
        check: bool = False,
    ) -> Cloud:
        """Return a new cloud, moved by a matrix that is applied exactly as it is given.

        Parameters
        ----------
        matrix : (3, 4) or (4, 4)
            It may scale, shear and mirror. Normals go by its inverse transpose, and keep their
            length. Gaussian splats take a rotation with one scale, to the digits given, and
            refuse any other matrix.
        dtype, check
            As in `transformed`.

        Examples
        --------
        >>> cloud = qg.cloud.Cloud([[1, 1, 1]], normals=[[0.6, 0.8, 0]])
        >>> wide = cloud.affine([[4, 0, 0, 10], [0, 3, 0, 0], [0, 0, 1, 0]])
        >>> wide.points, wide.normals.round(3)
        (array([[14.,  3.,  1.]]), array([[0.49 , 0.872, 0.   ]]))
        """
        return self._of(moved(checked(self._stream(), check), Affine.of(matrix, backend), dtype))

    def write(self, path: PathLike, format: str | None = None, *, fields: Fields = "keep") -> None:
        """Write the cloud, atomically. What the format cannot hold is reported in a warning.

        Parameters
        ----------
        path, format
            As in `read`. E57 is not written.
        fields
            "keep" keeps each field's name and values, and warns where other tools would misread
            them. "native" writes what the format's own tools expect: colours packed or scaled
            its way, its standard fields filled, and float32 in PCD.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "red.pcd"
        >>> colours = {"red": [255], "green": [0], "blue": [0]}
        >>> qg.cloud.Cloud([[1, 2, 3]], fields=colours).write(path, fields="native")
        >>> qg.cloud.read(path)
        <Cloud of 1 points, fields ['rgb']>
        """
        _formats.write(self._stream(), path, format, fields)


def read(
    path: PathLike, format: str | None = None, *, columns: Sequence[str] | None = None
) -> Cloud:
    """Read a whole point cloud.

    Parameters
    ----------
    path
        The file. Its extension gives the format.
    format
        Or else one of "ply", "pcd", "las", "laz", "e57", "kitti", "nuscenes", "npy", "xyz", "csv",
        "pts", "spz", "splat" and "compressed.ply".
    columns
        The names of all the columns of text, .npy or .bin, in order. They replace a header's.
        "nx", "ny" and "nz" are normals.

    Raises
    ------
    ValueError
        With the file, the place and the cause, if it is damaged or ambiguous.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "marks.txt"
    >>> _ = path.write_text("101 0.5 1.5 2.5")
    >>> cloud = qg.cloud.read(path, columns=["id", "x", "y", "z"])
    >>> cloud.points, cloud.fields
    (array([[0.5, 1.5, 2.5]]), {'id': array([101])})
    """
    return Cloud._of(measured(_formats.open_stream(path, format, columns)))
