"""One forecast, beside what happened."""

import logging
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import dask.array as da
import numpy as np
from iris.cube import Cube
from matplotlib.ticker import MaxNLocator

from ppframe.cubes.axes import spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.grids import distance
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.points import HORIZONTAL, Points
from ppframe.errors import InputError, unknown
from ppframe.forms import Percentiles, Probabilities
from ppframe.io.objects import read
from ppframe.verification.comparison import comparable
from ppframe.verification.groups import groups_of
from ppframe.verification.plots.labels import minute, name_of, start_of, units_of, warn_of_no_truth, with_passthrough
from ppframe.verification.plots.strokes import Line, draw_chances, draw_spread
from ppframe.verification.plots.style import INK, Plot, colours, panels, styled

log = logging.getLogger("ppframe")

_LEVELS, _MOST_LEVELS = (10, 25, 50, 75, 90), 7
#: With a single lead there is no trajectory, so this many successive runs are shown.
_RUNS_SHOWN = 40
_POSITION = re.compile(r" *([-+]?\d+\.?\d*) *, *([-+]?\d+\.?\d*) *")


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
    """Draw one run at one point, beside what happened.

    Parameters
    ----------
    forecasts, truth
        Forecasts by name, each for a panel, and their observations.
    run, site
        Unless they are given, the point is one of the best observed, and the run is a typical one there: the last
        forecast's gain on the first is the median.
    reference
        The name of the one to draw in grey.
    shown
        The names of those that get a panel, if not all.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(leads=(6, 12, 18))
    >>> trajectory({"raw": forecast}, truth, run="2024-01-03", site="synthetic-2").get_suptitle()
    'Air temperature at synthetic-2'
    """
    names = shown or tuple(forecasts)
    first = read(forecasts[names[0]])
    cases = {name: comparable(read(forecasts[name]), first) if name != names[0] else first for name in names}
    return plume(cases, read(truth, "truth"), colours(forecasts, reference), run, site, typical=True)


def plume(
    forecasts: Mapping[str, Cases],
    truth: Cases | None,
    palette: Mapping[str, str],
    run: str | date | None,
    site: str | None,
    *,
    typical: bool = False,
    leads: Mapping[str, np.ndarray] | None = None,
) -> Plot:
    """The forecasts share their cases, though each may have only some `leads` of its own.

    Unless a run is given it is a `typical` one, or else the latest.
    """
    cases = list(forecasts.values())
    first, is_chance = cases[0], not typical and all(isinstance(each.form, Probabilities) for each in cases)
    known = cases[-1].values if truth is None else truth_for(first, truth).values
    point, place = _point(cases, known, site)
    flags = [None if each.status is None else each.status[:, 0, point] for each in cases]
    observed, flags, columns = da.compute(known[:, 0, point], flags, [each.values[:, :, point] for each in cases])
    observed = observed * (np.nan if truth is None else 1)
    columns = [np.ascontiguousarray(column.T, np.float64) for column in columns]
    if np.isnan(columns[-1]).all():
        raise InputError(f"it has no forecast {place}")
    bands = [{} if is_chance else _percentiles(each, own) for each, own in zip(cases, columns, strict=True)]
    gain = np.where(np.isnan(columns[-1]).all(axis=0), np.nan, 0)
    if typical and 50 in bands[0] and 50 in bands[-1]:
        gain = np.abs(bands[0][50] - observed) - np.abs(bands[-1][50] - observed)
    when, x, xlabel = _stretch(first, gain, run, typical)
    if truth is not None and np.isnan(observed[when]).all():
        warn_of_no_truth(first.at_times(when), truth)

    figure, axes = panels(len(cases), 3.6, across=3, sharex=True, sharey=True)
    for panel, (name, each), column, band, flag in zip(axes, forecasts.items(), columns, bands, flags, strict=True):
        own = np.isin(first.times.lead[when], (leads or {}).get(name, first.times.lead))
        line = Line(x[own], when[own], is_one_run=bool(np.ptp(first.times.lead)))
        if np.isnan(column[:, when]).all():
            log.warning("%s has no values %s for that run", name, place)
        elif is_chance:
            draw_chances(panel, line, each, column, observed)
        else:
            draw_spread(panel, line, column if each.form.kind == "members" else None, band, palette[name])
        if not is_chance and np.isfinite(observed[when]).any():
            panel.plot(x, observed[when], "o", color=INK, markersize=3.5, label="truth")
        panel.set(title=with_passthrough(name, None if flag is None else flag[when]), xlabel=xlabel)
        panel.set_xlim((x[0] - 1, x[0] + 1) if len(x) == 1 else None, auto=len(x) > 1)
        panel.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.2, 2.4, 3, 6, 10], integer=not 0 < np.ptp(x) <= 3))
    axes[0].set_ylabel("Probability" if is_chance else units_of(first.quantity))
    keys = {label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=min(max(len(keys), 1), 6))
    lead = "" if np.ptp(first.times.lead) else f", at a lead of {first.times.lead[0] / 3600:g} h"
    figure.suptitle(f"{name_of(first.quantity)} {place}".strip() + lead, x=0.01, ha="left", fontsize=11)
    return figure


def _percentiles(cases: Cases, values: np.ndarray) -> dict[float, np.ndarray]:
    """By level: its own, if it has only a few. Directions have none."""
    form, quantity = cases.form, cases.quantity
    if isinstance(form, Percentiles) and form.size <= _MOST_LEVELS:
        return dict(zip(form.levels, values, strict=True))
    with np.errstate(invalid="ignore", divide="ignore"):
        rows: Any = [] if quantity.circle else form.quantiles(values, np.array(_LEVELS) / 100, quantity.limits)
    return dict(zip(_LEVELS, rows, strict=False))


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
    elif position := _POSITION.fullmatch(site):
        point = _nearest(cases[0].points, np.array(position.groups(), float))
    elif not isinstance(names[0], str):
        raise InputError(f"a grid has no site {site!r}; give a latitude and a longitude, as in 51.5,-0.1")
    else:
        raise unknown("site", site, [name for name in names if isinstance(name, str)])
    if isinstance(names[point], str):
        return point, f"at {names[point]}"
    where = [
        f"{coord.name().removeprefix('projection_').removesuffix('_coordinate').replace('_', ' ')} "
        f"{spread(coord.points, dims, axes.shape).flat[point]:.7g}"
        for coord, dims, _ in filter(None, map(axes.find, HORIZONTAL))
    ]
    return point, f"at {', '.join(where)}" if where else ""


def _nearest(points: Points, position: np.ndarray) -> int:
    """A position counts as outside if it is further from its nearest point than that is from three others."""
    if np.isnan(away := distance(points.context[1:3], position[:, None])).all():
        raise InputError("its points have no latitudes and longitudes")
    nearest = int(np.nanargmin(away))
    spacing = np.sort(distance(points.context[1:3], points.context[1:3, [nearest]]))[:4]
    if away[nearest] > max(np.nanmax(spacing), 1):
        raise InputError(
            f"latitude {position[0]:g} and longitude {position[1]:g} are {away[nearest]:.0f} km from its nearest point"
        )
    return nearest


def _stretch(
    cases: Cases, gain: np.ndarray, run: str | date | None, typical: bool
) -> tuple[np.ndarray, np.ndarray, str]:
    """The times to show, in order; where they go along the axis; and its label."""
    times, known = cases.times, ~np.isnan(gain)
    runs, which = np.unique(times.run, return_inverse=True)
    counts = np.bincount(which, known)
    if run is None and typical:
        fullest = np.flatnonzero(counts == counts.max())
        chosen = fullest[np.argsort(np.bincount(which, np.where(known, gain, 0))[fullest])[len(fullest) // 2]]
    else:
        chosen = np.flatnonzero(counts)[-1] if run is None else np.searchsorted(runs, start_of(times, run))
    if np.ptp(times.lead):
        when = np.flatnonzero(which == chosen)
        when = when[np.argsort(times.lead[when])]
        return when, times.lead[when] / 3600, f"Hours after {minute(times, runs[chosen])}"
    when = np.argsort(times.run)[max(0, min(chosen - _RUNS_SHOWN // 2, len(runs) - _RUNS_SHOWN)) :][:_RUNS_SHOWN]
    return (
        when,
        (times.valid[when] - times.valid[when[0]]) / 86_400,
        f"Days after {minute(times, times.valid[when[0]])}",
    )
