"""Every example in the docs runs, generated pages are current, and the benchmark's code works."""

import pkgutil
import re
import runpy
import shlex

import pytest

import quatgpu as qg
from bench import publish, timing, traffic

from .support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_NEEDS = {"frameworks.md": pytest.mark.frameworks, "fuse.md": pytest.mark.gpu}


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore:Grid size")
@pytest.mark.parametrize(
    "page", [pytest.param(p, marks=_NEEDS.get(p.name, ()), id=p.name) for p in PAGES]
)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    for module in ("torch", "jax", "dask") if page.name == "frameworks.md" else ():
        pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    for line in "".join(_blocks(page, "console")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line.removeprefix("$ "), comments=True)
        if program == "python":
            runpy.run_path(str(ROOT / arguments[0]))
        else:
            command(capsys, *arguments)
    exec("\n".join(_blocks(page, "python")), {"__name__": "example"})
    for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.frameworks
def test_fitting_a_rotation_by_gradient_descent(capsys):
    pytest.importorskip("torch")
    runpy.run_path(str(ROOT / "examples" / "fit_a_rotation.py"))
    assert "radians from the closed-form answer" in capsys.readouterr().out


def test_the_reference_lists_every_public_name_once():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = {m.name for m in pkgutil.iter_modules(qg.__path__) if not m.name.startswith("_")}
    assert sorted(re.findall(r"^   (\w+)$", page, re.M)) == sorted({*qg.__all__, *modules})


@pytest.mark.parametrize("page", publish.PAGES, ids=lambda page: page.name)
def test_published_figures_are_the_measured_ones(page):
    assert publish.filled(page, publish.read()) == page.read_text("utf-8")


def test_the_benchmark_refuses_a_wrong_answer():
    with pytest.raises(AssertionError, match="peer is wrong by 2"):
        timing.check("peer", [[-1, 0]], [[1, 0]], 1e-3)


def test_the_benchmark_s_memory_loop_writes_a_whole_result():
    q = qg.random(64, rng=0)
    for move in traffic.movers([q], qg.to_matrix(q)):
        assert move().nbytes == 64 * 9 * 8
