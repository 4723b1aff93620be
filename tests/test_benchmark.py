"""The benchmark's frame: its checks, its statistics, and the pages that it writes."""

from importlib import import_module

import pytest

import quatgpu as qg
from bench import SECTIONS, figures, publish, timing, traffic


@pytest.mark.parametrize("page", publish.PAGES, ids=lambda page: page.name)
def test_published_figures_are_the_measured_ones(page):
    assert publish.filled(page, publish.read()) == page.read_text("utf-8")


def test_a_wrong_answer_is_refused():
    with pytest.raises(AssertionError, match="peer is wrong by 2"):
        timing.check("peer", [[-1, 0]], [[1, 0]], 1e-3)


def test_the_memory_loop_writes_a_whole_result():
    q = qg.random(64, rng=0)
    for move in traffic.movers([q], qg.to_matrix(q)):
        assert move().nbytes == 64 * 9 * 8


def test_a_figure_is_the_median_with_half_the_interquartile_range():
    ours, peer = figures.Figure.of([9, 1.94, 2, 2.06, 1]), figures.Figure.of([9.6, 10, 10.4])
    assert figures.text(figures.duration(ours / 1000)) == "2.0 ms ±3%"
    assert figures.text(figures.duration(peer)) == "10.0 s ±2%"
    assert figures.text(figures.cell(figures.Figure.of([112]), "MB")) == "112 MB"
    times = {"quatgpu": ours, "slow": peer * 2, "fast": peer}
    assert figures.text(figures.lead(times)) == "5.0× ±4% (fast)"


def test_every_section_has_a_place_and_the_readme_gets_the_range():
    rows = [{figures.LEAD: figures.ratio(figures.Figure(x), "SciPy")} for x in (30, 2.5, 7)]
    results = {
        name: {
            "machine": {"machine": "a CPU"},
            "tables": {"first": {"title": f"Of {name}", "method": "", "rows": rows}},
        }
        for name in SECTIONS
    }
    readme, performance = (publish.filled(page, results) for page in publish.PAGES)
    assert "| Rigid transforms | 2.5× to 30× | SciPy |" in readme
    assert "Measured on a CPU." in readme
    assert [name for name in SECTIONS if f"### Of {name}\n" not in performance] == []


@pytest.mark.parametrize("section", SECTIONS)
def test_every_section_loads_and_gives_its_tables_a_heading(section):
    tables = import_module(f"bench.{section}").TABLES
    assert tables
    assert [table.__name__ for table in tables if not table.__doc__] == []
