"""Every published figure, measured by ``python -m bench``.

A section is a module with a list `TABLES`, and runs in a process of its own. A table is a function
that takes the number of rows and yields dictionaries, whose values are text or the cells of
`figures`. Its docstring is published above it: the first line as the heading, the rest as the
method. A table that yields nothing, such as one that needs a GPU, is left out.
"""

#: In the order of docs/performance.md.
SECTIONS = (
    "core",
    "scaling",
    "toolbox",
    "along",
    "poses",
    "training",
    "skeletons",
    "crowd",
    "clouds",
    "gpu",
)
