"""Measure the published figures, and rewrite them in docs/ and the README."""

import argparse
import os
import sys
import time
import traceback

from . import SECTIONS, machine, publish, sections

ROWS = 4_000_000


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--dry-run", action="store_true", help="only print the tables")
    parser.add_argument("--rows", type=int, default=ROWS, help="another size; implies --dry-run")
    parser.add_argument(
        "--rewrite", action="store_true", help="measure nothing: write the pages from the JSON"
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    if args.rewrite:
        return publish.write(publish.read())
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    here, failed, start = machine.describe(), [], time.perf_counter()
    print(*here.values(), sep="\n")
    for section in args.sections or SECTIONS:
        try:
            tables = sections.measure(section, args.rows)
        except Exception:  # The other sections are still worth having.
            traceback.print_exc()
            failed.append(section)
            continue
        if args.rows == ROWS and not args.dry_run:
            publish.write(publish.read() | {section: {"machine": here, "tables": tables}})
    print(f"\n{time.perf_counter() - start:.0f} s in all")
    return f"these sections failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
