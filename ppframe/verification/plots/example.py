"""One forecast, beside what happened."""

import logging
import re
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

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

#: The percentiles that are drawn, unless a forecast has no more than `_MOST_LEVELS` of its own.
_LEVELS = (10, 25, 50, 75, 90)
_MOST_LEVELS = 7
#: With a single lead there is no trajectory, so this many successive runs are shown.
_RUNS_SHOWN = 40
_POSITION = re.compile(r" *([-+]?\d+\.?\d*) *, *([-+]?\d+\.?\d*) *")


class _Series(NamedTuple):
    """One forecast at the point that is shown. Times are the last axis."""

    name: str
    cases: Cases
    values: np.ndarray
    percentiles: dict[float, np.ndarray]
    status: np.ndarray | None


class _TimeAxis(NamedTuple):
    #: The times to show, in order.
    times: np.ndarray
    #: Where each goes along the axis.
    x: np.ndarray
    label: str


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
    first = cases[0]
    as_probabilities = not typical and all(isinstance(each.form, Probabilities) for each in cases)
    # Without a truth, the point is chosen by where the forecast has values.
    reference = cases[-1].values if truth is None else truth_for(first, truth).values
    point, place = _point(cases, reference, site)
    statuses = [None if each.status is None else each.status[:, 0, point] for each in cases]
    columns = [each.values[:, :, point] for each in cases]
    observed, statuses, columns = da.compute(reference[:, 0, point], statuses, columns)
    if truth is None:
        observed = np.full(observed.shape, np.nan)
    if np.isnan(columns[-1]).all():
        raise InputError(f"it has no forecast {place}")
    all_series = []
    for name, column, status in zip(forecasts, columns, statuses, strict=True):
        values = np.ascontiguousarray(column.T, np.float64)
        percentiles = {} if as_probabilities else _percentiles(forecasts[name], values)
        all_series.append(_Series(name, forecasts[name], values, percentiles, status))

    gain = _gain(all_series[0], all_series[-1], observed, typical)
    shown, x, xlabel = _time_axis(first, gain, run, typical)
    if truth is not None and np.isnan(observed[shown]).all():
        warn_of_no_truth(first.at_times(shown), truth)

    has_several_leads = bool(np.ptp(first.times.lead))
    figure, axes = panels(len(cases), 3.6, across=3, sharex=True, sharey=True)
    for panel, series in zip(axes, all_series, strict=True):
        own_leads = (leads or {}).get(series.name, first.times.lead)
        is_own = np.isin(first.times.lead[shown], own_leads)
        line = Line(x[is_own], shown[is_own], is_one_run=has_several_leads)
        if np.isnan(series.values[:, shown]).all():
            log.warning("%s has no values %s for that run", series.name, place)
        elif as_probabilities:
            draw_chances(panel, line, series.cases, series.values, observed)
        else:
            members = series.values if series.cases.form.kind == "members" else None
            draw_spread(panel, line, members, series.percentiles, palette[series.name])
        if not as_probabilities and np.isfinite(observed[shown]).any():
            panel.plot(x, observed[shown], "o", color=INK, markersize=3.5, label="truth")
        status = None if series.status is None else series.status[shown]
        panel.set(title=with_passthrough(series.name, status), xlabel=xlabel)
        _mark_times(panel, x)

    axes[0].set_ylabel("Probability" if as_probabilities else units_of(first.quantity))
    _add_shared_legend(figure, axes)
    title = f"{name_of(first.quantity)} {place}".strip()
    if not has_several_leads:
        title += f", at a lead of {first.times.lead[0] / 3600:g} h"
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    return figure


def _gain(first: _Series, last: _Series, observed: np.ndarray, typical: bool) -> np.ndarray:
    """By how much the last forecast's median is nearer the truth than the first's, at each time.

    Unless a `typical` run is wanted and both have medians, it is 0 wherever the last has values.
    """
    if typical and 50 in first.percentiles and 50 in last.percentiles:
        return np.abs(first.percentiles[50] - observed) - np.abs(last.percentiles[50] - observed)
    return np.where(np.isnan(last.values).all(axis=0), np.nan, 0)


def _mark_times(panel: Any, x: np.ndarray) -> None:
    if len(x) == 1:
        panel.set_xlim((x[0] - 1, x[0] + 1), auto=False)
    else:
        panel.set_xlim(None, auto=len(x) > 1)
    is_short = 0 < np.ptp(x) <= 3
    # These steps put the ticks at multiples of 3, 6, 12 or 24 hours.
    panel.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.2, 2.4, 3, 6, 10], integer=not is_short))


def _add_shared_legend(figure: Plot, axes: Any) -> None:
    handle_of_label: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        handle_of_label.update(zip(labels, handles, strict=True))
    columns = min(max(len(handle_of_label), 1), 6)
    figure.legend(handle_of_label.values(), handle_of_label, loc="outside lower center", ncols=columns)


def _percentiles(cases: Cases, values: np.ndarray) -> dict[float, np.ndarray]:
    """By level: its own, if it has only a few. Directions have none."""
    form = cases.form
    quantity = cases.quantity
    if isinstance(form, Percentiles) and form.size <= _MOST_LEVELS:
        return dict(zip(form.levels, values, strict=True))
    if quantity.circle:
        return {}
    with np.errstate(invalid="ignore", divide="ignore"):
        rows = form.quantiles(values, np.array(_LEVELS) / 100, quantity.limits)
    return dict(zip(_LEVELS, rows, strict=True))


def _point(cases: list[Cases], observed: Any, site: str | None) -> tuple[int, str]:
    """The index of the point to show, and words such as "at Kew" for it."""
    groups = groups_of(cases[0], "point")
    names = [groups.labels[group] for group in groups.of_case[0]]
    if site is None:
        point = _best_observed(cases[-1], observed, cases[0].points.axes.shape)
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
    return point, _position_text(cases[0].points, point)


def _best_observed(forecast: Cases, observed: Any, shape: tuple[int, ...]) -> int:
    """Of the points with the most pairs, the one nearest their middle."""
    is_paired = ~np.isnan(observed[:, 0]) & ~np.isnan(forecast.values).all(axis=1)
    (counts,) = da.compute(is_paired.sum(axis=0))
    fullest = np.flatnonzero(counts == counts.max())
    indices = np.array(np.unravel_index(fullest, shape or (1,)))
    from_middle = np.abs(indices - indices.mean(axis=1, keepdims=True)).sum(axis=0)
    return int(fullest[from_middle.argmin()])


def _position_text(points: Points, point: int) -> str:
    axes = points.axes
    parts = []
    for coord, dims, _ in filter(None, map(axes.find, HORIZONTAL)):
        name = coord.name().removeprefix("projection_").removesuffix("_coordinate").replace("_", " ")
        value = spread(coord.points, dims, axes.shape).flat[point]
        parts.append(f"{name} {value:.7g}")
    return f"at {', '.join(parts)}" if parts else ""


def _nearest(points: Points, position: np.ndarray) -> int:
    """A position counts as outside if it is further from its nearest point than that is from three others."""
    positions = points.context[1:3]
    away = distance(positions, position[:, None])
    if np.isnan(away).all():
        raise InputError("its points have no latitudes and longitudes")
    nearest = int(np.nanargmin(away))
    spacing = np.sort(distance(positions, positions[:, [nearest]]))[:4]
    if away[nearest] > max(np.nanmax(spacing), 1):
        raise InputError(
            f"latitude {position[0]:g} and longitude {position[1]:g} are {away[nearest]:.0f} km from its nearest point"
        )
    return nearest


def _time_axis(cases: Cases, gain: np.ndarray, run: str | date | None, typical: bool) -> _TimeAxis:
    """The leads of one run; or, if there is only one lead, the runs around that one."""
    times = cases.times
    runs, run_of_time = np.unique(times.run, return_inverse=True)
    if run is None:
        chosen = _default_run(run_of_time, gain, typical)
    else:
        chosen = int(np.searchsorted(runs, start_of(times, run)))

    if np.ptp(times.lead):
        shown = np.flatnonzero(run_of_time == chosen)
        shown = shown[np.argsort(times.lead[shown])]
        return _TimeAxis(shown, times.lead[shown] / 3600, f"Hours after {minute(times, runs[chosen])}")
    first = min(chosen - _RUNS_SHOWN // 2, len(runs) - _RUNS_SHOWN)
    first = max(first, 0)
    shown = np.argsort(times.run)[first : first + _RUNS_SHOWN]
    start = times.valid[shown[0]]
    return _TimeAxis(shown, (times.valid[shown] - start) / 86_400, f"Days after {minute(times, start)}")


def _default_run(run_of_time: np.ndarray, gain: np.ndarray, typical: bool) -> int:
    """The latest that has values; or, of the most complete, the one with the median gain."""
    is_known = ~np.isnan(gain)
    counts = np.bincount(run_of_time, is_known)
    if not typical:
        return int(np.flatnonzero(counts)[-1])
    fullest = np.flatnonzero(counts == counts.max())
    total_gain = np.bincount(run_of_time, np.where(is_known, gain, 0))
    by_gain = fullest[np.argsort(total_gain[fullest])]
    return int(by_gain[len(by_gain) // 2])
