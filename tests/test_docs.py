"""Every example in the docs runs, and each link leads somewhere."""

import glob
import os
import re
import runpy
import shlex
import shutil

import pytest

from .support import ROOT, command

PAGES = sorted(
    path.relative_to(ROOT).as_posix() for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
)
_MARKS = {
    "docs/frameworks.md": pytest.mark.frameworks,
    "docs/fuse.md": pytest.mark.gpu,
    "docs/tutorials/training.md": pytest.mark.frameworks,
}


def _marks(page):
    return _MARKS.get(page, pytest.mark.slow if "tutorials" in page else ())


def _run_commands(block, capsys):
    """Yield what each command writes to standard error."""
    for line in block.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line.removeprefix("$ "), comments=True)
        if program == "python":
            runpy.run_path(str(ROOT / words[0]))
        else:
            assert program == "quatgpu"
            yield command(capsys, *(name for w in words for name in sorted(glob.glob(w)) or [w]))


@pytest.mark.filterwarnings("ignore:Grid size")
@pytest.mark.parametrize("page", [pytest.param(page, marks=_marks(page)) for page in PAGES])
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """In order, in an empty folder. A tutorial must draw the picture that it shows."""
    text, names, warned = (ROOT / page).read_text("utf-8"), {"__name__": "example"}, []
    for module in re.findall(r"^import (torch|jax|dask)", text, re.M):
        pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    for block in re.finditer(r"^```(python|console)\n(.*?)^```", text, re.M | re.S):
        if block[1] == "console":
            warned += _run_commands(block[2], capsys)
        else:
            lines_above = "\n" * text.count("\n", 0, block.start(2))  # For the traceback.
            exec(compile(lines_above + block[2], ROOT / page, "exec"), names)
    if "tutorials" in page:
        assert "".join(warned) == ""
        (picture,) = re.findall(r"^!\[.*\]\((.*)\)", text, re.M)
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
        if os.environ.get("QUATGPU_REDRAW"):
            shutil.copy(picture, (ROOT / page).parent)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`+[^`]*`+", "", (ROOT / page).read_text("utf-8"))
    targets = re.findall(r"\]\(([^)#:]+)[#)]", prose)
    assert [target for target in targets if not ((ROOT / page).parent / target).exists()] == []


@pytest.mark.frameworks
def test_fitting_a_rotation_by_gradient_descent(capsys):
    pytest.importorskip("torch")
    runpy.run_path(str(ROOT / "examples" / "fit_a_rotation.py"))
    assert "radians from the closed-form answer" in capsys.readouterr().out
