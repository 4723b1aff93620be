"""Run one section."""

import inspect
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from . import figures, timing


def _measure(section, rows):
    """A section's tables, each with its heading and method."""
    timing.fix_allocator()
    tables = {}
    for table in import_module(f"bench.{section}").TABLES:
        start = time.perf_counter()
        title, _, method = inspect.getdoc(table).partition("\n")
        if not (found := list(table(rows))):
            continue
        tables[table.__name__] = {
            "title": title.removesuffix("."),
            "method": method.strip(),
            "rows": found,
        }
        taken = time.perf_counter() - start
        print(f"\n{section}: {title} ({taken:.0f} s)\n{figures.markdown(found)}", flush=True)
    return tables


def measure(section, rows):
    """In a new process, so that no section inherits another's threads, heap or settings."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, section, rows).result()
