"""A glTF file's JSON, read with errors that give the place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._io.region import Region, quoted


@dataclass(frozen=True)
class Item:
    """A JSON value and its place. One that is absent is None, and false."""

    file: Region
    place: str
    value: Any

    def error(self, cause: str) -> ValueError:
        return self.file.error(f"{self.place.lstrip('.') or 'its JSON'} {cause}")

    def _must_be(self, wanted: str, valid: bool) -> Any:
        if not valid:
            found = "missing" if self.value is None else quoted(str(self.value))
            raise self.error(f"must be {wanted}, but is {found}")
        return self.value

    def __bool__(self) -> bool:
        return self.value is not None

    def keys(self) -> list[str]:
        return list(self._must_be("an object", isinstance(self.value, dict | None)) or ())

    def __getitem__(self, key: str) -> Item:
        members = self._must_be("an object", isinstance(self.value, dict | None)) or {}
        return Item(self.file, f"{self.place}.{key}", members.get(key))

    def __len__(self) -> int:
        return len(self._must_be("a list", isinstance(self.value, list | None)) or ())

    def __iter__(self) -> Iterator[Item]:
        return map(self.at, range(len(self)))

    def at(self, i: int) -> Item:
        return Item(self.file, f"{self.place}[{i}]", self.value[i])

    def whole(self, default: int | None = None, least: int = 0) -> int:
        if self.value is None and default is not None:
            return default
        valid = (
            type(self.value) in (int, float) and least <= self.value < 2**53 and self.value % 1 == 0
        )
        return int(self._must_be(f"a whole number from {least} up", valid))

    def index_in(self, items: Item) -> int:
        if self.whole() >= len(items):
            raise self.error(
                f"is {self.whole()}, out of range: there are {len(items)} {items.place.lstrip('.')}"
            )
        return self.whole()

    def among(self, items: Item) -> Item:
        return items.at(self.index_in(items))

    def text(self, default: str | None = None) -> str:
        if self.value is None and default is not None:
            return default
        return str(self._must_be("text", isinstance(self.value, str)))

    def one_of(self, choices: Any, default: Any = None) -> Any:
        value = default if self.value is None else self.value
        self._must_be(" or ".join(map(str, choices)), any(value == choice for choice in choices))
        return value

    def numbers(self, default: list[float]) -> NDArray[Any]:
        values = default if self.value is None else self.value
        valid = isinstance(values, list) and len(values) == len(default)
        valid = valid and all(type(x) in (int, float) and abs(x) < 1e100 for x in values)
        self._must_be(f"{len(default)} finite numbers", valid)
        return np.array(values, float)
