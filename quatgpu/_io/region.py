"""A run of bytes in a file or in memory, and errors that say where in it they are."""

from __future__ import annotations

import codecs
import errno
import io
import os
import stat
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

BLOCK_BYTES = 1 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class TextStyle:
    """How a text file was saved."""

    encoding: str = "utf-8"
    mark: bytes = b""
    newline: str = "\n"

    @property
    def is_recoded(self) -> bool:
        """Whether the file is read through a copy, which binary data would not survive."""
        return self.encoding != "utf-8" or self.newline == "\r"

    def portable(self) -> TextStyle:
        """For PLY and PCD, whose other readers know no marks and no other encodings."""
        return TextStyle(newline="\r\n" if self.newline == "\r\n" else "\n")

    def encode(self, text: str) -> bytes:
        return text.replace("\n", self.newline).encode(self.encoding, "surrogateescape")

    def recode(self, lines: bytes) -> bytes:
        """From UTF-8 with LF."""
        if self.encoding == "utf-8":
            return lines if self.newline == "\n" else lines.replace(b"\n", self.newline.encode())
        return self.encode(decode(lines))


def decode(raw: bytes) -> str:
    """Bytes that are not UTF-8, as from an old code page, survive until they are written again."""
    return raw.decode("utf-8", "surrogateescape").replace("\r\n", "\n")


def _open(name: str) -> BinaryIO:
    return open(name, "rb")


def quoted(text: str) -> str:
    """Some of a file's own text, safe to show in a one-line message."""
    return repr(text[:60]) + "..." * (len(text) > 60)


@dataclass(frozen=True)
class Region:
    name: str
    reopen: Callable[[], BinaryIO]
    start: int
    stop: int

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> Region:
        name, absolute, status = os.fspath(path), os.path.abspath(path), os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise OSError(errno.EINVAL, "is not a regular file", name)
        return cls(name, partial(_open, absolute), 0, status.st_size)

    @classmethod
    def holding(cls, name: str, content: bytes) -> Region:
        return cls(name, partial(io.BytesIO, content), 0, len(content))

    @classmethod
    def spooled(cls, name: str, blocks: Iterable[bytes]) -> Region:
        """In a temporary file, which goes with the last region that needs it."""
        descriptor, path = tempfile.mkstemp(prefix="quatgpu-")
        reopen = partial(_open, path)
        weakref.finalize(reopen, os.unlink, path)
        with open(descriptor, "wb") as file:
            file.writelines(blocks)
            return cls(name, reopen, 0, file.tell())

    def __len__(self) -> int:
        return self.stop - self.start

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.name}{f', line {line}' if line else ''}: {cause}")

    def take(self, size: int, what: str) -> tuple[Region, Region]:
        """The first bytes and the rest. Nothing is read, so a false promise costs no memory."""
        if not 0 <= size <= len(self):
            raise self.error(
                f"truncated: {what} would take {size:,} bytes from byte {self.start:,}, "
                f"but only {len(self):,} are left"
            )
        return replace(self, stop=self.start + size), replace(self, start=self.start + size)

    def part(self, offset: int, size: int) -> Region:
        return replace(self, start=self.start + offset, stop=self.start + offset + size)

    def head(self, size: int) -> bytes:
        return next(self.blocks(size), b"")

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        with self.reopen() if len(self) else io.BytesIO() as file:
            file.seek(self.start)
            for start in range(self.start, self.stop, size):
                block = file.read(wanted := min(size, self.stop - start))
                if len(block) < wanted:
                    raise self.error("it shrank while it was being read")
                yield block

    def read(self) -> bytes:
        return b"".join(self.blocks())

    def copy_to(self, file: BinaryIO) -> None:
        file.writelines(self.blocks())

    def in_memory(self) -> Region:
        """The same bytes, whatever becomes of the file."""
        return self.holding(self.name, self.read())

    def emptied(self) -> Region:
        return replace(self, stop=self.start).in_memory()

    def line_number(self, offset: int = 0) -> int:
        """Of a place in this region. It reads the file up to there, so it is for errors."""
        before = replace(self, start=0, stop=self.start + offset)
        return 1 + sum(block.count(b"\n") for block in before.blocks())

    def line_blocks(self, size: int = BLOCK_BYTES) -> Iterator[tuple[int, bytes]]:
        """Blocks that end where lines do, each with its offset. There is always one."""
        offset = 0
        with self.reopen() if len(self) else io.BytesIO() as file:
            while True:
                # The end is found first, so that the block is read in one piece and not copied.
                end = min(offset + size, len(self))
                file.seek(self.start + end)
                tail = file.readline(min(len(self) - end, BLOCK_BYTES))
                if len(tail) == BLOCK_BYTES:
                    cause = "longer than 1 MB, so not a line of text"
                    raise self.error(cause, self.line_number(end))
                file.seek(self.start + offset)
                if len(block := file.read(end + len(tail) - offset)) < end - offset:
                    raise self.error("it shrank while it was being read")
                yield offset, block
                if (offset := offset + len(block)) >= len(self):
                    return

    def as_text(self) -> tuple[Region, TextStyle]:
        """The same text in UTF-8 with no mark, its lines ending in LF or CRLF."""
        head = self.head(1 << 16)
        mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        encoding = _MARKS.get(mark, "utf-8")
        for zeros, others, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
            if not mark and len(head) > 7 and not any(head[zeros:8:2]) and all(head[others:8:2]):
                encoding = name
        first = head.decode(encoding, "replace").partition("\n")[0]
        newline = "\r" if "\r" in first.rstrip("\r") else "\r\n" if "\r" in first else "\n"
        body = replace(self, start=self.start + len(mark))
        style = TextStyle(encoding, mark, newline)
        return body._recoded(style) if style.is_recoded else body, style

    def _recoded(self, style: TextStyle) -> Region:
        errors = "surrogateescape" if style.encoding == "utf-8" else "strict"
        texts = codecs.iterdecode(self.blocks(), style.encoding, errors)
        lines = (TextStyle().encode(text.replace(style.newline, "\n")) for text in texts)
        try:
            return self.spooled(self.name, lines)
        except UnicodeError as error:
            raise self.error(f"truncated or damaged: it is not valid {style.encoding}") from error
