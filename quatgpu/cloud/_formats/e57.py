"""Reading E57, through pye57: every scan, each moved by its own pose."""

from __future__ import annotations

import os
import struct
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, DType

from ..._io.notices import optional_module, warn
from ..._io.progress import with_progress
from ..._io.region import Region
from .._fields import COLOURS, NORMALS, XYZ, scatter, unique
from .._motion import Similarity
from .._stream import Chunk, Origin, Stream, chunk_rows
from .._vectors import Role
from .options import Reading

_PAGE, _CHECKSUM, _MOST_XML_BYTES = 1024, 4, 32 << 20
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_NORMALS = ("nor:normalX", "nor:normalY", "nor:normalZ")
_STATES = ("cartesianInvalidState", "sphericalInvalidState")
_NAMES = {
    **dict(zip(("colorRed", "colorGreen", "colorBlue", *_NORMALS), (*COLOURS, *NORMALS))),
    "timeStamp": "timestamp",
    "rowIndex": "row",
    "columnIndex": "column",
    "returnIndex": "return_index",
    "returnCount": "return_count",
}


@dataclass(frozen=True)
class E57Origin(Origin):
    has_images: bool
    has_crs: bool

    def contents(self) -> list[str]:
        return ["images"] * self.has_images + ["the coordinate system"] * self.has_crs


class _Scan(NamedTuple):
    records: int
    #: The names of its coordinates, and of the field that marks those that are invalid.
    position: tuple[str, ...]
    state: str | None
    others: dict[str, DType]
    pose: Similarity
    step: float | None


def _check_xml(file: Region) -> None:
    """The library would expand entities, which can make gigabytes of a few lines."""
    header = file.take(48, "the header")[0].read()
    if header[:8] != b"ASTM-E57":
        raise file.error("it is not an E57 file, which starts with 'ASTM-E57'")
    size, start, length = struct.unpack_from("<QQQ", header, 16)
    file.take(size, "the whole file")
    if length > _MOST_XML_BYTES:
        raise file.error(f"its description takes {length:,} bytes, and the limit is 32 MB")
    rest = file.take(start - start % _PAGE, "the points")[1]
    rest.take(length, "its description")
    pages = rest.head(_PAGE * (length // (_PAGE - _CHECKSUM) + 2))
    text = b"".join(pages[at : at + _PAGE - _CHECKSUM] for at in range(0, len(pages), _PAGE))
    xml = text[start % _PAGE :][:length].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf")
    if (
        not xml.startswith(b"<")
        or b"<!DOCTYPE" in xml.partition(b"<e57Root")[0]
        or b"<!ENTITY" in xml
    ):
        raise file.error("damaged: its description is not plain XML")


@contextmanager
def _opened(file: Region, path: str) -> Iterator[Any]:
    library, image = optional_module("pye57", "E57", "e57").libe57, None
    try:
        yield (image := library.ImageFile(path, "r"))
    except (library.E57Exception, AttributeError, IndexError, TypeError, UnicodeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise file.error(f"truncated or damaged: {cause}") from error
    finally:
        if image is not None:
            image.close()


def _number(node: Any, path: str, default: float) -> float:
    if not node.isDefined(path):
        return default
    leaf = node[path]
    return float(leaf.scaledValue() if hasattr(leaf, "scaledValue") else leaf.value())


def _field_type(node: Any) -> DType | None:
    kind = type(node).__name__
    if kind == "IntegerNode":
        low, high = node.minimum(), node.maximum()
        fits = (
            np.dtype(code)
            for code in ("u1", "u2", "i4", "u4")
            if np.iinfo(code).min <= low and high <= np.iinfo(code).max
        )
        return next(fits, FLOAT64)
    if kind == "FloatNode":
        return FLOAT32 if node.precision().name == "E57_SINGLE" else FLOAT64
    return FLOAT64 if kind == "ScaledIntegerNode" else None


def _describe(file: Region, node: Any, number: int) -> _Scan:
    library = optional_module("pye57", "E57", "e57").libe57
    prototype = library.StructureNode(node["points"].prototype())
    names = [prototype.get(i).elementName() for i in range(prototype.childCount())]
    types = {name: _field_type(prototype[name]) for name in names}
    is_cartesian = all(types.get(name) is not None for name in _CARTESIAN)
    position, state = (_CARTESIAN, _STATES[0]) if is_cartesian else (_SPHERICAL, _STATES[1])
    if any(types.get(name) is None for name in position):
        raise file.error(f"scan {number} has neither Cartesian nor spherical coordinates")
    if dropped := [name for name in names if types[name] is None]:
        warn(f"{file.name}: these fields hold no numbers, and are left out: {', '.join(dropped)}")
    q = np.array([_number(node, f"pose/rotation/{axis}", axis == "w") for axis in "wxyz"], float)
    shift = np.array([_number(node, f"pose/translation/{axis}", 0) for axis in XYZ], float)
    if not np.isfinite([*q, *shift]).all():
        raise file.error(f"damaged: the pose of scan {number} is not finite")
    q[0] += not q.any()  # Some writers leave an unknown pose as zeros.
    geometry = (*_CARTESIAN, *_SPHERICAL, *_STATES)
    others = {n: dtype for n, dtype in types.items() if dtype is not None and n not in geometry}
    first = prototype[position[0]]
    step = abs(first.scale()) if hasattr(first, "scale") else None
    records, marked = node["points"].childCount(), state if state in names else None
    return _Scan(records, position, marked, others, Similarity(q, shift), step)


def _blocks(
    file: Region, image: Any, index: int, scan: _Scan, names: Sequence[str]
) -> Generator[dict[str, NDArray[Any]]]:
    """The valid points' columns, as float64. Each is overwritten by the next."""
    if not scan.records:
        return
    library = optional_module("pye57", "E57", "e57").libe57
    names = [*names, *[scan.state or ""] * bool(scan.state)]
    size = min(scan.records, chunk_rows(np.dtype((FLOAT64, len(names)))))
    columns, buffers = {name: np.empty(size) for name in names}, library.VectorSourceDestBuffer()
    for name, column in columns.items():
        buffers.append(library.SourceDestBuffer(image, name, column, size, True, True))
    reader, left = image.root()["data3D"][index]["points"].reader(buffers), scan.records
    try:
        while left and (count := min(left, reader.read())):
            rows = np.flatnonzero(columns[scan.state][:count] == 0) if scan.state else slice(count)
            left -= count
            yield {name: column[rows] for name, column in columns.items()}
    finally:
        reader.close()
    if left:
        raise file.error(
            f"truncated: scan {index + 1} lacks {left:,} of its {scan.records:,} points"
        )


def _cartesian(scan: _Scan, columns: dict[str, NDArray[Any]]) -> NDArray[Any]:
    if scan.position == _CARTESIAN:
        return np.stack([columns[name] for name in _CARTESIAN], axis=1)
    distance, azimuth, elevation = (columns[name] for name in _SPHERICAL)
    with np.errstate(invalid="ignore"):
        level = distance * np.cos(elevation)
        return np.stack(
            [level * np.cos(azimuth), level * np.sin(azimuth), distance * np.sin(elevation)], axis=1
        )


def read(file: Region, _: Reading) -> Stream:
    """A first pass counts the valid points, and so finds out if the file holds what it claims."""
    _check_xml(file)
    path = os.path.abspath(file.name)
    with _opened(file, path) as image:
        root = image.root()
        scans = [_describe(file, root["data3D"][i], i + 1) for i in range(len(root["data3D"]))]
        # A field that never changes takes no bits at all, so a count need not be backed by data.
        total = sum(scan.records for scan in scans)
        if total > 8 * len(file) or any(scan.records < 0 for scan in scans):
            raise file.error(f"damaged: {len(file):,} bytes cannot hold the points that it counts")
        sizes = (
            len(block[scan.position[0]])
            for i, scan in enumerate(scans)
            for block in _blocks(file, image, i, scan, scan.position[:1])
        )
        count = sum(with_progress(sizes, int, total, os.path.basename(path)))
        has_images = root.isDefined("images2D") and len(root["images2D"]) > 0
        has_crs = root.isDefined("coordinateMetadata") and bool(root["coordinateMetadata"].value())

    types: dict[str, DType] = {}
    for name, own in (pair for scan in scans for pair in scan.others.items()):
        types[name] = np.result_type(types.get(name, own), own)
    if partly := [name for name in types if any(name not in scan.others for scan in scans)]:
        warn(f"{file.name}: some of its scans lack {', '.join(partly)}, and get zeros")
    fixed = [*XYZ, *["scan"] * (len(scans) > 1)]
    names = dict(zip(types, unique([*fixed, *(_NAMES.get(n, n) for n in types)])[len(fixed) :]))
    fields = [(name, FLOAT64 if name in XYZ else np.dtype("u4")) for name in fixed]
    dtype = np.dtype([*fields, *((names[name], each) for name, each in types.items())])

    def chunks() -> Iterator[Chunk]:
        with _opened(file, path) as image:
            for index, scan in enumerate(scans):
                with closing(
                    _blocks(file, image, index, scan, [*scan.position, *scan.others])
                ) as blocks:
                    for columns in blocks:
                        records = np.zeros(len(points := _cartesian(scan, columns)), dtype)
                        scan.pose.move(Role.POSITION, points)
                        scatter(records, XYZ, points)
                        if columns.keys() >= set(_NORMALS):
                            normals = np.stack([columns[name] for name in _NORMALS], axis=1)
                            scan.pose.move(Role.NORMAL, normals)
                            columns = columns | dict(zip(_NORMALS, normals.T))
                        with np.errstate(invalid="ignore", over="ignore"):
                            for name in scan.others:
                                records[names[name]] = columns[name]
                        if len(scans) > 1:
                            records["scan"] = index
                        yield Chunk(records)

    steps = [scan.step or 0 for scan in scans]
    step = (lambda: min(steps)) if steps and all(steps) else None
    return Stream(file.name, dtype, count, chunks, E57Origin(has_images, has_crs), step)
