"""Write the results to docs/benchmark.json, and from there into the pages and charts.

A page marks each place with ``<!-- bench: NAME -->`` and ``<!-- end -->``.
"""

import json
import re
from pathlib import Path

from . import SECTIONS, charts, figures, headline

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "docs" / "benchmark.json"
PAGES = (ROOT / "README.md", ROOT / "docs" / "performance.md")
_PLACE = re.compile(r"(<!-- bench: (\w+) -->\n).*?(<!-- end -->)", re.S)


def read():
    return json.loads(RESULTS.read_text("utf-8"))


def _machines(results):
    """One row, unless some sections were measured again elsewhere."""
    sections = {}
    for name, section in results.items():
        sections.setdefault(tuple(section["machine"].items()), []).append(name)
    return figures.markdown(
        [
            dict(machine) | ({"sections": ", ".join(names)} if len(sections) > 1 else {})
            for machine, names in sections.items()
        ]
    )


def _tables(section):
    parts = (
        part
        for table in section["tables"].values()
        for part in (f"### {table['title']}", table["method"], figures.markdown(table["rows"]))
    )
    return "\n\n".join(filter(None, parts))


def filled(page, results):
    """The page's text, with each marked place written from the results."""

    def content(name):
        if not results:
            return "Not measured."
        if name == "machine":
            return _machines(results)
        if name == "headline":
            machines = dict.fromkeys(each["machine"]["machine"] for each in results.values())
            table = figures.markdown(list(headline.table(results)))
            return f"{table}\n\nMeasured on {'; '.join(machines)}."
        return _tables(results[name]) if name in results else "Not measured."

    return _PLACE.sub(lambda m: f"{m[1]}\n{content(m[2])}\n\n{m[3]}", page.read_text("utf-8"))


def write(results):
    results = {name: results[name] for name in SECTIONS if name in results}
    pages = {page: filled(page, results) for page in PAGES}
    pages[RESULTS] = json.dumps(results, indent=1, ensure_ascii=False) + "\n"
    for path, text in pages.items():
        path.write_text(text, "utf-8", newline="\n")
    charts.draw(results, RESULTS.parent)
