"""The lines and the bands of a plume."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from ppframe.cubes.cases import Cases
from ppframe.verification.plots.labels import outcomes, value_names
from ppframe.verification.plots.style import INK, colours

_MOST_EVENTS = 5


class Line:
    """Where some times go along the axis. It breaks where runs are absent."""

    def __init__(self, x: np.ndarray, when: np.ndarray, *, is_one_run: bool) -> None:
        steps = np.diff(x)
        breaks: Any = 1 + np.flatnonzero(steps > 1.5 * np.median(steps)) if steps.size and not is_one_run else []
        self.x, self._when = np.insert(x, breaks, np.nan), np.insert(when, breaks, -1)
        self.is_one_run = is_one_run

    def along(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._when < 0, np.nan, values[..., self._when])

    def lone(self, values: np.ndarray) -> np.ndarray:
        """Which have no neighbour to be joined to, and so need a mark of their own."""
        known = np.pad(np.isfinite(self.along(values)), 1)
        return known[1:-1] & ~known[:-2] & ~known[2:]


def draw_spread(
    panel: Any, line: Line, members: np.ndarray | None, percentiles: dict[float, np.ndarray], colour: str
) -> None:
    """A band joins each two percentiles that lie evenly about the median, and any other is a line."""
    style: dict[str, Any]
    x, pairs = line.x, [(low, 100 - low) for low in percentiles if low < 50 and 100 - low in percentiles]
    if members is not None and not percentiles:  # a line of directions would leap where it passes north
        panel.plot(x, line.along(members).T, ".", color=colour, alpha=0.6)[0].set_label("members")
    elif members is not None and line.is_one_run:
        for number, member in enumerate(members):
            style = {"marker": "_", "markevery": line.lone(member), "label": "members" * (number == 0)}
            panel.plot(x, line.along(member), color=colour, alpha=0.6, linewidth=0.7, **style)
    else:
        for number, (low, high) in enumerate(pairs):
            ends, lone = [line.along(percentiles[each]) for each in (low, high)], line.lone(percentiles[low])
            style = {"color": colour, "alpha": 0.18 + 0.1 * number}
            panel.fill_between(x, *ends, linewidth=0, label=f"{low:g} to {high:g}%", **style)
            panel.vlines(x[lone], ends[0][lone], ends[1][lone], linewidth=8, **style)
    single = (level for level in percentiles if not any(level in pair for pair in pairs))
    for level, dashes in zip(sorted(single, key=lambda level: level != 50), ["-", "--", ":", "-."] * 2, strict=False):
        style = {"marker": "_", "markevery": line.lone(percentiles[level]), "markersize": 10, "linestyle": dashes}
        label = "median" if level == 50 else f"percentile {level:g}"
        panel.plot(x, line.along(percentiles[level]), color=colour, linewidth=2, label=label, **style)


def draw_chances(panel: Any, line: Line, cases: Cases, chances: np.ndarray, observed: np.ndarray) -> None:
    """A cross at 0 or 100% says whether each event happened."""
    shown, names = np.unique(np.linspace(0, len(chances) - 1, _MOST_EVENTS).round().astype(int)), value_names(cases)
    for row, colour in zip(shown, colours(map(str, shown), None).values(), strict=True):
        panel.plot(line.x, line.along(chances[row]), "o-", color=colour, markersize=4, label=names[row])
        panel.plot(line.x, line.along(outcomes(cases.form, observed)[row]), "x", color=colour, markersize=6)
    if np.isfinite(line.along(observed)).any():
        panel.plot([], [], "x", color=INK, label="outcome")
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
