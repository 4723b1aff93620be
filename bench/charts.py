"""The charts of the README and of docs/performance.md."""


def _throughput(figure, tables):
    axes, rows = figure.subplots(), tables["sizes"]["rows"]
    counts = [int(row["rows"].replace(",", "")) for row in rows]
    for way, line in (("a quaternion each", "o-"), ("one quaternion", "o--")):
        ours = [count / row[way]["value"] for count, row in zip(counts, rows)]
        scipy = [rate / row[f"{way}, against SciPy"]["value"] for rate, row in zip(ours, rows)]
        axes.loglog(counts, ours, f"C0{line}", label=f"quatgpu, {way}", markersize=3)
        axes.loglog(counts, scipy, f"C1{line}", label=f"SciPy, {way}", markersize=3)
    axes.set(xlabel="rows", ylabel="rows a second", title="rotate on the CPU, float64")
    axes.grid(alpha=0.3)
    axes.legend()


def draw(results, folder):
    from matplotlib.figure import Figure

    if "scaling" in results:
        figure = Figure((7, 4), layout="constrained")
        _throughput(figure, results["scaling"]["tables"])
        figure.savefig(folder / "throughput.png", dpi=100)
