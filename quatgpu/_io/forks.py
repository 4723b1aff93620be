"""A library's own threads do not survive a fork, and a call that waited for them would hang."""

from __future__ import annotations

import os
import sys

_inherited: set[str] = set()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        after_in_child=lambda: _inherited.update({"polars", "lazrs"} & set(sys.modules))
    )


def threads_survive(library: str) -> bool:
    return library not in _inherited
