"""The site: ``sphinx-build -W docs build/site``."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import quatgpu
from quatgpu._cli import help_texts

project = "quatgpu"
release = quatgpu.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
myst_heading_anchors = 3
smartquotes = False  # Quoted values and (..., 4) are to be copied as they are.
default_role = "py:obj"

autosummary_ignore_module_all = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give shapes, which say more.
numpydoc_show_class_members = False

_HERE = Path(__file__).parent
_MODULES = [m.name for m in pkgutil.iter_modules(quatgpu.__path__) if m.name[0] != "_"]
_CODE_OR_MARKUP = re.compile(r"``.*?``|`.*?`|(?<!\\)([*|])")


def _escape_mathematics(_app, _what, _name, _object, _options, lines):
    """Docstrings write q* and |q| plainly, for `help`. In reStructuredText they are markup."""
    in_example = False
    for i, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[i] = _CODE_OR_MARKUP.sub(lambda m: rf"\{m[1]}" if m[1] else m[0], line)


def _unlisted(folder):
    """A table of the public names that reference.md has under no topic, or nothing."""
    listed = re.findall(r"^   (\w+)$", (_HERE / "reference.md").read_text("utf-8"), re.M)
    names = "".join(f"   {name}\n" for name in sorted({*quatgpu.__all__, *_MODULES} - {*listed}))
    table = f".. autosummary::\n   :toctree: {folder}\n   :nosignatures:\n\n{names}"
    return names and f".. currentmodule:: quatgpu\n\n{table}"


def _request_unlisted_pages(_app, _config):
    """autosummary writes pages only for the tables that it finds on disk."""
    (_HERE / "api").mkdir(exist_ok=True)
    (_HERE / "api" / "unlisted.rst").write_text(f":orphan:\n\n{_unlisted('.')}")


def _append_unlisted(_app, page, source):
    if page == "reference" and (table := _unlisted("api")):
        source[0] += f"\n## More\n\n```{{eval-rst}}\n{table}```\n"


def _check_completeness(_app, environment):
    for module in (quatgpu, *(import_module(f"quatgpu.{name}") for name in _MODULES)):
        for name in (f"{module.__name__}.{name}" for name in module.__all__):
            if name not in environment.domains["py"].objects:
                logging.getLogger(__name__).warning("the reference has no page for %s", name)


class Commands(SphinxDirective):
    """A section for each command, with its ``--help``."""

    def run(self):
        return [
            nodes.section(
                "",
                nodes.title(text=f"quatgpu {name}"),
                nodes.literal_block(text, text, language="none"),
                ids=[f"quatgpu-{name}"],
            )
            for name, text in help_texts().items()
        ]


def setup(app):
    app.connect("autodoc-process-docstring", _escape_mathematics, priority=100)  # Before numpydoc.
    app.connect("config-inited", _request_unlisted_pages)
    app.connect("source-read", _append_unlisted)
    app.connect("env-check-consistency", _check_completeness)
    app.add_directive("commands", Commands)
