"""Print docs/reference.md, from the signatures and the docstrings."""

import inspect

import quatgpu as qg

_COMMON = {"out": "o", "dtype": "d", "scalar_first": "s", "backend": "b", "check": "c"}
_TOPICS = {
    "Core": ["_core"],
    "Algebra": ["_algebra", "_analytic"],
    "Conversions": ["_angles", "_conversions"],
    "Geometry": ["_geometry", "_averages", "_creation"],
    "Motion": ["_rates", "_tracks", "_interpolation"],
    "Back ends and fusing": ["_backends", "_transfer", "_fuse"],
}
_HEAD = """# API reference

`help()` of each name gives its shapes, its edge cases and an example. The rules that all share are
in [conventions](conventions.md). Arguments after `*` are keywords only. The last column lists which
of `out` (o), `dtype` (d), `scalar_first` (s), `backend` (b) and `check` (c) a call takes.

This page is written by `python tools/write_reference.py > docs/reference.md`."""


def _row(name, item):
    parameters = inspect.signature(item).parameters.values() if inspect.isfunction(item) else []
    own = [p.replace(annotation=p.empty) for p in parameters if p.name not in (*_COMMON, "self")]
    common = "".join(_COMMON[p.name] for p in parameters if p.name in _COMMON)
    call = f"{name}{inspect.Signature(own)}" if inspect.isfunction(item) else name
    summary = " ".join(inspect.getdoc(item).split("\n\n")[0].split())
    summary = summary.replace("``", "`").replace("|", r"\|").replace("*", r"\*")
    return f"| `{call}` | {summary} | {common} |"


def _rows(name, item):
    yield _row(name, item)
    if inspect.isclass(item) and item.__module__ != "quatgpu.scipy":
        methods = {k: v for k, v in vars(item).items() if inspect.isfunction(v) and k[0] != "_"}
        yield from (_row(f"{name}.{key}", method) for key, method in methods.items())


def page():
    public = {name: getattr(qg, name) for name in qg.__all__ if callable(getattr(qg, name))}
    sections = {
        title: {k: v for m in modules for k, v in public.items() if v.__module__ == f"quatgpu.{m}"}
        for title, modules in _TOPICS.items()
    }
    for module in (qg.generalized, qg.cloud, qg.animation, qg.inline, qg.scipy):
        sections[f"`{module.__name__}`"] = {name: getattr(module, name) for name in module.__all__}
    lines = [_HEAD]
    for title, items in sections.items():
        lines += [
            "",
            f"## {title}",
            "",
            "| call | what it does | keywords |",
            "| --- | --- | --- |",
        ]
        lines += [row for name, item in items.items() for row in _rows(name, item)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
