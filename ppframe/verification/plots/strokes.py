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
        breaks: Any = []
        if steps.size and not is_one_run:
            breaks = 1 + np.flatnonzero(steps > 1.5 * np.median(steps))
        self.x = np.insert(x, breaks, np.nan)
        self._when = np.insert(when, breaks, -1)
        self.is_one_run = is_one_run

    def along(self, values: np.ndarray) -> np.ndarray:
        """The values at the line's times, with NaN at its breaks."""
        return np.where(self._when < 0, np.nan, values[..., self._when])

    def lone(self, values: np.ndarray) -> np.ndarray:
        """Which have no neighbour to be joined to, and so need a mark of their own."""
        known = np.pad(np.isfinite(self.along(values)), 1)
        return known[1:-1] & ~known[:-2] & ~known[2:]


def draw_spread(
    panel: Any, line: Line, members: np.ndarray | None, percentiles: dict[float, np.ndarray], colour: str
) -> None:
    """A band joins each two percentiles that lie evenly about the median, and any other is a line."""
    bands = [(low, 100 - low) for low in percentiles if low < 50 and 100 - low in percentiles]
    if members is not None and not percentiles:  # a line of directions would leap where it passes north
        dots = panel.plot(line.x, line.along(members).T, ".", color=colour, alpha=0.6)
        dots[0].set_label("members")
    elif members is not None and line.is_one_run:
        for number, member in enumerate(members):
            _draw_line(panel, line, member, color=colour, alpha=0.6, linewidth=0.7, label="" if number else "members")
    else:
        for number, (low, high) in enumerate(bands):
            style = {"color": colour, "alpha": 0.18 + 0.1 * number}
            _draw_band(panel, line, percentiles[low], percentiles[high], f"{low:g} to {high:g}%", style)

    in_bands = {level for band in bands for level in band}
    others = [level for level in percentiles if level not in in_bands]
    others.sort(key=lambda level: level != 50)  # the median gets the solid line
    for level, dashes in zip(others, ["-", "--", ":", "-."] * 2, strict=False):
        label = "median" if level == 50 else f"percentile {level:g}"
        values = percentiles[level]
        _draw_line(panel, line, values, color=colour, linewidth=2, markersize=10, linestyle=dashes, label=label)


def _draw_line(panel: Any, line: Line, values: np.ndarray, **style: Any) -> None:
    panel.plot(line.x, line.along(values), marker="_", markevery=line.lone(values), **style)


def _draw_band(panel: Any, line: Line, lower: np.ndarray, upper: np.ndarray, label: str, style: dict[str, Any]) -> None:
    bottom = line.along(lower)
    top = line.along(upper)
    panel.fill_between(line.x, bottom, top, linewidth=0, label=label, **style)
    lone = line.lone(lower)
    panel.vlines(line.x[lone], bottom[lone], top[lone], linewidth=8, **style)


def draw_chances(panel: Any, line: Line, cases: Cases, chances: np.ndarray, observed: np.ndarray) -> None:
    """A cross at 0 or 100% says whether each event happened."""
    evenly_spaced = np.linspace(0, len(chances) - 1, _MOST_EVENTS)
    shown = np.unique(evenly_spaced.round().astype(int))
    names = value_names(cases)
    for row, colour in zip(shown, colours(map(str, shown), None).values(), strict=True):
        panel.plot(line.x, line.along(chances[row]), "o-", color=colour, markersize=4, label=names[row])
        panel.plot(line.x, line.along(outcomes(cases.form, observed)[row]), "x", color=colour, markersize=6)
    if np.isfinite(line.along(observed)).any():
        panel.plot([], [], "x", color=INK, label="outcome")
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
