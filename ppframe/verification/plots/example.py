"""One forecast, beside what happened."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import dask.array as da
import numpy as np
from iris.cube import Cube

from ppframe.cubes.axes import spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import HORIZONTAL
from ppframe.cubes.reading import read
from ppframe.errors import InputError, unknown
from ppframe.verification.comparison import comparable
from ppframe.verification.groups import groups_of
from ppframe.verification.plots.style import INK, Plot, colours, panels, styled

_LEVELS = np.array([0.1, 0.5, 0.9])
#: With a single lead there is no trajectory, so this many successive runs are shown.
_RUNS_SHOWN = 40


@styled()
def trajectory(
    forecasts: Mapping[str, Cube],
    truth: Cube,
    *,
    run: str | date | None = None,
    site: str | None = None,
    reference: str | None = None,
    shown: tuple[str, ...] | None = None,
) -> Plot:
    """One run at one point, with a panel for each forecast, or for each that is to be `shown`.

    Unless they are given, the point is one of the best observed, and the run is a typical one there: the last
    forecast's gain on the first is the median. The `reference` is drawn in grey.
    """
    palette, names = colours(forecasts, reference), shown or tuple(forecasts)
    first = read(forecasts[names[0]])
    cases = [first, *(comparable(read(forecasts[name]), first) for name in names[1:])]
    observed = truth_for(first, read(truth, "truth")).values
    point, place = _point(cases, observed, site)
    observed, *columns = da.compute(observed[:, 0, point], *(each.values[:, :, point] for each in cases))
    columns = [np.ascontiguousarray(column.T, np.float64) for column in columns]
    with np.errstate(invalid="ignore", divide="ignore"):
        bands = [c.form.quantiles(v, _LEVELS, c.quantity.limits) for c, v in zip(cases, columns, strict=True)]
    when, x, xlabel = _stretch(first, np.abs(bands[0][1] - observed) - np.abs(bands[-1][1] - observed), run)

    figure, axes = panels(len(names), 3.4, across=3, sharex=True, sharey=True)
    for panel, name, each, column, band in zip(axes, names, cases, columns, bands, strict=True):
        low, median, high = band[:, when]
        if each.form.kind == "members" and np.ptp(first.times.lead):
            panel.plot(x, column[:, when].T, color=palette[name], linewidth=0.7, alpha=0.6)
        else:
            panel.fill_between(x, low, high, color=palette[name], alpha=0.25, linewidth=0)
        panel.plot(x, median, color=palette[name], linewidth=2, marker="_" if len(x) == 1 else "", markersize=20)
        panel.plot(x, observed[when], "o", color=INK, markersize=3.5)
        panel.set(title=name, xlabel=xlabel)
    units = "" if first.quantity.units.is_unknown() else str(first.quantity.units)
    axes[0].set_ylabel(units)
    figure.suptitle(place, x=0.0, ha="left", fontsize=10.5)
    return figure


def _point(cases: list[Cases], observed: Any, site: str | None) -> tuple[int, str]:
    """Its place among the points, and its name."""
    groups, axes = groups_of(cases[0], "point"), cases[0].points.axes
    names = [groups.labels[group] for group in groups.of_case[0]]
    if site is None:
        known = ~np.isnan(observed[:, 0]) & ~np.isnan(cases[-1].values).all(axis=1)
        (counts,) = da.compute(known.sum(axis=0))
        fullest = np.flatnonzero(counts == counts.max())
        # Of a whole grid, the cell nearest its middle.
        places = np.array(np.unravel_index(fullest, axes.shape or (1,)))
        point = int(fullest[np.abs(places - places.mean(axis=1, keepdims=True)).sum(axis=0).argmin()])
    elif site in names:
        point = names.index(site)
    else:
        raise unknown("site", site, [name for name in names if isinstance(name, str)])
    if isinstance(names[point], str):
        return point, f"At {names[point]}"
    where = [
        f"{coord.name().removeprefix('projection_').removesuffix('_coordinate').replace('_', ' ')} "
        f"{spread(coord.points, dims, axes.shape).flat[point]:.7g}"
        for coord, dims, _ in filter(None, map(axes.find, HORIZONTAL))
    ]
    return point, f"At {', '.join(where)}" if where else ""


def _stretch(cases: Cases, gain: np.ndarray, run: str | date | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The times to show, in order; where they go along the axis; and its label."""
    times, known = cases.times, ~np.isnan(gain)
    runs, which = np.unique(times.run, return_inverse=True)
    counts = np.bincount(which, known)
    if run is None:
        fullest = np.flatnonzero(counts == counts.max())
        chosen = fullest[np.argsort(np.bincount(which, np.where(known, gain, 0))[fullest])[len(fullest) // 2]]
    elif (start := times.parse(run)) in runs:
        chosen = np.searchsorted(runs, start)
    else:
        raise InputError(f"there is no run of {run}; they go from {times.text(runs[0])} to {times.text(runs[-1])}")
    if np.ptp(times.lead):
        when = np.flatnonzero(which == chosen)
        when = when[np.argsort(times.lead[when])]
        return when, times.lead[when] / 3600, f"Hours after {_minute(cases, runs[chosen])}"
    when = np.argsort(times.run)[max(0, min(chosen - _RUNS_SHOWN // 2, len(runs) - _RUNS_SHOWN)) :][:_RUNS_SHOWN]
    return (
        when,
        (times.valid[when] - times.valid[when[0]]) / 86_400,
        f"Days after {_minute(cases, times.valid[when[0]])}",
    )


def _minute(cases: Cases, seconds: int) -> str:
    return cases.times.text(seconds)[:-4].replace("T", " ") + " UTC"
