"""The site: ``sphinx-build -W docs build/site``."""

import re

from docutils import nodes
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

_CODE_OR_MARKUP = re.compile(r"``.*?``|`.*?`|(?<!\\)([*|])")


def _escape_mathematics(_app, _what, _name, _object, _options, lines):
    """Docstrings write q* and |q| plainly, for `help`. In reStructuredText they are markup."""
    in_example = False
    for i, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[i] = _CODE_OR_MARKUP.sub(lambda m: rf"\{m[1]}" if m[1] else m[0], line)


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
    app.add_directive("commands", Commands)
