"""Run the benchmarks. With no names, all that use the CPU. Their figures in docs/ are rewritten."""

import argparse
import json
import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import quatgpu as qg
from quatgpu_kernels.backends import threads

from . import clouds, core, features, gpu, limits, scaling, timing

DOCS = Path(__file__).parent.parent / "docs"
ON_CPU = [
    *(core.core, core.layouts, core.numpy_backend, core.accuracy, scaling.sizes, scaling.startup),
    *(features.toolbox, features.animation, features.integrations, clouds.clouds),
]
SECTIONS = {section.__name__: section for section in [*ON_CPU, gpu.gpu]}
_PACKAGES = (
    "quatgpu numpy llvmlite scipy numpy-quaternion quaternionic "
    "roma torch jaxlie jax warp-lang upc-pymotion plyfile"
)


def _machine():
    cpu, versions = platform.processor(), []
    with suppress(OSError, TypeError):
        cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    for package in _PACKAGES.split():
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    processor = f"{cpu}, {threads.count()} threads, {qg.backends()['simd'].detail}"
    return [
        {
            "machine": processor,
            "versions": ", ".join([f"Python {platform.python_version()}", *versions]),
        }
    ]


def markdown(table):
    """The columns of text. The others are only for the JSON."""
    columns = [key for key, value in table[0].items() if isinstance(value, str)]
    lines = [
        columns,
        ["---"] * len(columns),
        *([row.get(key, "") for key in columns] for row in table),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _publish(results):
    with suppress(FileNotFoundError):
        results = json.loads((DOCS / "benchmark.json").read_text("utf-8")) | results
    (DOCS / "benchmark.json").write_text(
        json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8"
    )
    scaling.plot(results["sizes"], DOCS / "throughput.png")
    page = (DOCS / "performance.md").read_text("utf-8")
    for name, table in results.items():
        page = re.sub(
            rf"(<!-- {name} -->)(\n\|.*)*", lambda m, t=table: f"{m[1]}\n{markdown(t)}", page
        )
    (DOCS / "performance.md").write_text(page, "utf-8")


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SECTIONS))
    parser.add_argument("--rows", type=int, default=4_000_000)
    args = parser.parse_args()
    if unknown := set(args.names) - SECTIONS.keys():
        parser.error(f"there is no benchmark {min(unknown)}")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    timing.fix_allocator()
    results = {}
    for name in ["machine", *(args.names or [section.__name__ for section in ON_CPU])]:
        results[name] = list(SECTIONS[name](args.rows)) if name in SECTIONS else _machine()
        print(f"\n{name}\n{markdown(results[name])}", flush=True)
    if "core" in results:
        results["limits"] = list(limits.table(results["core"]))
        print(f"\nlimits\n{markdown(results['limits'])}")
    if "gpu" not in args.names and args.rows == parser.get_default("rows"):
        _publish(results)


if __name__ == "__main__":
    main()
