"""A measured figure with its spread, and how a table shows it."""

import math
from dataclasses import dataclass, field

import numpy as np

#: The column that holds a `lead`.
LEAD = "against the fastest"


@dataclass(frozen=True, order=True)
class Figure:
    """The median of several runs. `spread` is half their interquartile range, over the median.

    A single value has no spread.
    """

    value: float
    spread: float | None = field(default=None, compare=False)

    @classmethod
    def of(cls, runs):
        low, median, high = map(float, np.percentile(runs, [25, 50, 75]))
        return cls(median, (high - low) / 2 / median if median and len(runs) > 1 else None)

    def __mul__(self, factor):
        return Figure(self.value * factor, self.spread)

    __rmul__ = __mul__

    def __truediv__(self, other):
        other = other if isinstance(other, Figure) else Figure(other)
        spreads = [figure.spread for figure in (self, other) if figure.spread is not None]
        return Figure(self.value / other.value, math.hypot(*spreads) if spreads else None)

    def __rtruediv__(self, number):
        return Figure(number) / self


def cell(figure, unit, beside=""):
    """What a table holds, and the JSON keeps. `beside` names the peer that it is compared with."""
    kept = {"value": float(f"{figure.value:.4g}"), "unit": unit}
    if figure.spread is not None:
        kept["spread"] = round(figure.spread, 3)
    return kept | ({"beside": beside} if beside else {})


def duration(seconds):
    return cell(seconds, "s")


def ratio(figure, beside=""):
    return cell(figure, "×", beside)


def share(figure):
    return cell(100 * figure, "%")


def lead(times, ours="quatgpu"):
    """How many times faster `ours` is than the fastest other entry of a race, which it names."""
    rival = min(times.keys() - {ours}, key=times.get)
    return ratio(times[rival] / times[ours], rival)


def amount(value, unit):
    """With two or three significant digits, and a time in the unit that suits it."""
    if unit == "s" and value < 1:
        value, unit = (1e3 * value, "ms") if value >= 1e-3 else (1e6 * value, "µs")
    digits = f"{value:,.{0 if value >= 20 else 1 if value >= 2 else 2}f}"
    return digits + (unit if unit in "×%" else f" {unit}")


def text(entry):
    if isinstance(entry, str):
        return entry
    shown = amount(entry["value"], entry["unit"])
    if "spread" in entry:
        shown += f" ±{entry['spread']:.0%}"
    return f"{shown} ({entry['beside']})" if "beside" in entry else shown


def markdown(rows):
    columns = list(dict.fromkeys(key for row in rows for key in row))
    body = ([text(row.get(key, "")) for key in columns] for row in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in [columns, ["---"] * len(columns), *body])
