"""Sums, means, extremes and changes over periods, from shorter periods or from running totals."""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod
from iris.cube import Cube

from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.energy import as_flux_or_energy
from ppframe.cubes.reading import MEMBER_RUN, with_one_run
from ppframe.cubes.restarts import Restarts
from ppframe.cubes.running_values import watched_for_running
from ppframe.cubes.special_reports import without_special_reports
from ppframe.cubes.times import LEAD, RUN, VALID, Times, duration_text, hours_text
from ppframe.cubes.units import is_energy, is_flux, linear_conversion
from ppframe.cubes.writing import to_cube
from ppframe.derive.held_periods import only_grows, own_statistic, periods_held, pieces_of
from ppframe.derive.local_time import candidate_periods
from ppframe.derive.sorted_members import watched_for_sorting
from ppframe.derive.stated_periods import Mark, with_periods
from ppframe.errors import InputError, listing, unknown
from ppframe.execution.blocks import Array, take
from ppframe.execution.laziness import map_chunks
from ppframe.io.objects import as_either, read
from ppframe.status import Status, graver

log = logging.getLogger("ppframe")

Statistic: TypeAlias = Literal["sum", "mean", "maximum", "minimum"]
_COMBINED = {"sum": np.add, "mean": np.add, "maximum": np.maximum, "minimum": np.minimum}
# Each total is packed by itself, so it may fall a little: by a step of 8 bits, and for water by a trace as well.
_NOISE_SHARE, _NOISE_MILLIMETRES = 0.005, 0.1


def periods(
    cube: Cube,
    hours: float | Literal["month"],
    *,
    statistic: Statistic | Literal["change"] | None = None,
    ending_at: Sequence[float] | None = None,
    times_at: Mark | None = None,
    restarts: str | None = None,
    zone: str | None = None,
) -> Cube:
    """Give the sum, the mean, an extreme or the change over the `hours` up to each time.

    Parameters
    ----------
    cube
        Members or a truth: totals since the start, buckets that are emptied now and then, shorter periods or instants.
    hours
        The length of each period, or "month" for calendar months.
    statistic
        If unset, that of the cube's own cell method, or the sum of an amount. The mean of energy is a flux, and the sum
        of a flux is energy. A "change" is each value less the one `hours` before it: a ramp.
    ending_at
        Keep only the periods that end at these hours of the day, in UTC or in the `zone`.
    times_at
        Each value is over such a period already, and its time marks the "start", "middle" or "end". Nothing is
        gathered: the values only get the bounds that say so.
    restarts
        The values are running totals or means that do not say so. They restart with the "run", "never", every "6h", or
        at times of day in UTC such as "09:00" or "06:00,18:00".
    zone
        Such as "Europe/Berlin" or "UTC+01:00". Periods then count from its midnight, unless `ending_at` is given, and
        a day has 23 or 25 hours when its clocks change.

    Returns
    -------
    A cube with bounds and a cell method. A period is missing if any part of it is, and is left out if a time is absent.

    Examples
    --------
    >>> import ppframe
    >>> forecast, _ = ppframe.samples.ensemble(runs=1, leads=range(6, 49, 6), points=4)
    >>> highest = ppframe.derive.periods(forecast, 24, statistic="maximum", ending_at=[0])
    >>> (highest.coord("forecast_period").bounds // 3600).tolist()
    [[0, 24], [24, 48]]
    """
    if hours != "month" and (isinstance(hours, str) or not 0 < hours < 1e6 or not round(3600 * hours)):
        raise InputError(f"the period must be more than 0 hours, or a month, not {hours!r}")
    if statistic not in (None, "change", *_COMBINED):
        raise unknown("statistic", statistic, [*_COMBINED, "change"])
    cube = as_either(cube)
    length = None if hours == "month" else round(3600 * float(hours))
    if times_at is not None:
        if statistic or restarts or zone or ending_at is not None:
            raise InputError(
                "with times_at nothing is gathered, so it does not go with a statistic, ending_at, restarts or zone"
            )
        return with_periods(cube, length, times_at)
    cases = read(cube, "extra")
    is_forecast = bool(cases.times.lead.any()) and bool(cube.coords(RUN) or cube.coords(LEAD))
    if not is_forecast:
        cases = read(cube, "truth" if cases.form.size == 1 else "forecast")
    if cases.form.kind != "members":
        raise InputError(f"only members can be gathered or subtracted from one another, not {cases.form.kind}")
    cases = watched_for_sorting(cases, "a statistic over time")
    if statistic == "change":
        if restarts:
            raise InputError("turn its running values into periods before taking their change")
        changes = _changes(cases, *candidate_periods(cases.times, length, ending_at, zone), is_forecast)
        return to_cube(changes, with_form=is_forecast or cases.form.size > 1)
    units = cases.quantity.units
    changes_kind = (statistic == "mean" and is_energy(units)) or (statistic == "sum" and is_flux(units))
    if changes_kind:
        statistic = "sum" if is_energy(units) else "mean"
    statistic = _statistic_of(cases, statistic)
    if not is_forecast and not restarts and (statistic == "sum" or cases.quantity.accumulates):
        cases = without_special_reports(cases)
    times = cases.times
    stated = None if restarts is None else Restarts.parse(restarts)
    held = periods_held(cases, statistic, is_forecast, stated)
    if with_one_run(cube).coords(MEMBER_RUN) and statistic == "sum" and not (times.period > 0).any():
        held = held + (held == times.lead)  # some members' totals began before the run
    starts, wanted = candidate_periods(times, length, ending_at, zone)
    ends, index, signs = _plan(times, held, starts, wanted, is_forecast, may_subtract=statistic in ("sum", "mean"))

    lengths = times.valid[ends] - starts[ends]
    weights = signs * held[index] / lengths if statistic == "mean" else signs
    if (times.period > 0).any() and not restarts:
        cases = watched_for_running(cases, "forecast" if is_forecast else "truth")
    values = gathered(cases, index, weights, statistic)
    if statistic == "mean" and (signs < 0).any() and cases.quantity.limits[0] == 0:
        values = np.maximum(values, 0)  # rounding in the two running means
    if statistic in ("maximum", "minimum") and not is_forecast and not (times.period > 0).any():
        values = _with_reports_between(values, cases, starts[ends], times.valid[ends], len(index), statistic)
    if statistic == "sum" and (signs < 0).any() and only_grows(cases):
        values = _without_noise(values, _noise(cases, take(cases.values, ends, 0)))

    def highest(notes: Array, absent: float, higher: Callable[[Array, Array], Array]) -> Array:
        """The highest flag, or the latest time, among the pieces of each period."""
        if notes is None:
            return None
        pieces = (take(notes, row, 0, absent) for row in index)
        return functools.reduce(higher, pieces)

    runs = times.run[ends] if is_forecast else times.valid[ends]
    result = Times(runs, times.valid[ends], lengths, times.calendar)
    kept = [
        each
        for each in cases.quantity.cell_methods
        if VALID not in each.coord_names or each.method not in ("point", statistic)
    ]
    quantity = replace(cases.quantity, cell_methods=(*kept, CellMethod(statistic, VALID)))
    cases = replace(
        cases,
        values=values,
        quantity=quantity.with_history(f"ppframe periods: {duration_text(length) if length else 'months'}"),
        times=result if is_forecast else replace(result, source=result.valid_axes),
        status=highest(cases.status, Status.CALIBRATED, graver),
        used=highest(cases.used, NO_TIME, np.maximum),
        layout=Layout(scalar_form=cases.layout.scalar_form),
    )
    if changes_kind:
        cases = as_flux_or_energy(cases, lengths)
    return to_cube(cases, with_form=is_forecast or cases.form.size > 1)


def _changes(cases: Cases, starts: np.ndarray, wanted: np.ndarray, is_forecast: bool) -> Cases:
    """Each value less that at the start of its period. It is valid at the end, like any value over a period."""
    times = cases.times
    quantity = cases.quantity
    quantity.check_straight("a change")
    if not (times.period > 0).any() and own_statistic(cases) == "sum":
        raise InputError("it is an amount that does not state its periods; take its sum over periods first")
    earlier = times.locate(replace(times, valid=starts, source=None), by_run=is_forecast)
    ends = np.flatnonzero(wanted & (earlier >= 0))
    if not ends.size:
        raise InputError("no two of its times are so far apart, so it has no such change")
    ends = ends[np.lexsort((times.valid[ends], times.run[ends]))]
    earlier = earlier[ends]
    if (times.period[ends] != times.period[earlier]).any():
        raise InputError("its values are over periods of different lengths, so their changes would mean nothing")

    def highest(notes: Array, higher: Callable[[Array, Array], Array]) -> Array:
        return None if notes is None else higher(take(notes, ends, 0), take(notes, earlier, 0))

    valid = times.valid[ends]
    result = Times(times.run[ends] if is_forecast else valid, valid, valid - starts[ends], times.calendar)
    name = f"change_over_time_in_{quantity.standard_name or quantity.name}"
    quantity = replace(quantity, name=name, long_name=None, var_name=None, stated_limits=None)
    return replace(
        cases,
        values=take(cases.values, ends, 0) - take(cases.values, earlier, 0),
        quantity=quantity.with_history("ppframe periods: change"),
        times=result if is_forecast else replace(result, source=result.valid_axes),
        status=highest(cases.status, graver),
        used=highest(cases.used, np.maximum),
        layout=Layout(scalar_form=cases.layout.scalar_form),
    )


def _statistic_of(cases: Cases, asked: Statistic | None) -> Statistic:
    """The one that is asked for, or else the values' own. One that makes no sense for them is refused."""
    quantity = cases.quantity
    own = own_statistic(cases)
    statistic = asked or own
    if statistic not in _COMBINED:
        what = f"it is a {own} over time" if own else f"{quantity.name} is not an amount, and has no cell method"
        raise InputError(f"{what}; say what is wanted with --statistic {'|'.join(_COMBINED)}")
    if statistic == "sum" and own != "sum" and (own or quantity.known or quantity.standard_name):
        what = f"a {own} over time" if own else quantity.name
        raise InputError(f"{what} does not add up; take its mean")
    quantity.check_straight(f"a {statistic} over time")
    return statistic  # type: ignore[return-value]


def _plan(
    times: Times, held: np.ndarray, starts: np.ndarray, wanted: np.ndarray, is_forecast: bool, *, may_subtract: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times that end a whole period, in order; and the pieces of each with their signs, as (piece, period)."""
    if is_forecast:
        run = times.run
        is_early = starts < times.run
    else:  # a truth counts as one run
        run = np.zeros_like(times.run)
        is_early = starts < (times.valid - held).min()
    before_the_run = np.flatnonzero(wanted & is_early & (times.lead > 0) & is_forecast)
    wanted = np.flatnonzero(wanted & ~is_early)
    wanted = wanted[np.lexsort((times.valid[wanted], run[wanted]))]
    index, signs, whole = pieces_of(run, times.valid, held, wanted, starts[wanted], may_subtract=may_subtract)
    if not whole.any():
        leads = f"; its leads are {listing(map(duration_text, np.unique(times.lead)))}" if is_forecast else ""
        lengths = listing(map(duration_text, np.unique(held[held > 0])), 3)
        raise InputError(f"no such period can be made of its values, which are over {lengths or 'no time'}{leads}")
    if before_the_run.size:
        leads = hours_text(times.lead[before_the_run])
        log.warning("periods that would start before the run are left out: those that end at lead %s", leads)
    lost = wanted[~whole]
    if lost.size:
        log.warning(
            "%d periods are left out, as no lead or time marks their start or a part of them; the first ends with %s",
            len(lost),
            times.describe(lost[0], by_run=is_forecast),
        )
    used = signs[:, whole].any(axis=1)
    return wanted[whole], index[used][:, whole], signs[used][:, whole]


def gathered(cases: Cases, index: np.ndarray, weights: np.ndarray, statistic: Statistic) -> Array:
    """The statistic over the pieces of each period. `index` and `weights` are (piece, period), padded with -1 and 0."""
    if statistic in ("maximum", "minimum"):
        pieces = (take(cases.values, np.where(row < 0, index[0], row), 0) for row in index)
    else:
        pieces = (
            take(cases.values, row, 0, 0) * weight[:, None, None].astype(float)
            for row, weight in zip(index, weights, strict=True)
        )
    return functools.reduce(_COMBINED[statistic], pieces).astype(cases.values.dtype)


def _with_reports_between(
    extremes: Array, truth: Cases, starts: np.ndarray, ends: np.ndarray, usual: int, statistic: Statistic
) -> Array:
    """Reports off the usual step count too, though a period is whole without them."""
    order = np.argsort(truth.times.valid)
    first, stop = (np.searchsorted(truth.times.valid[order], each, "right") for each in (starts, ends))
    counts = stop - first
    if counts.sum() == usual * len(ends):
        return extremes
    # A period with fewer reports than another repeats its last one.
    positions = (np.minimum(first + offset, stop - 1) for offset in range(counts.max()))
    reports = (take(truth.values, order[position], 0) for position in positions)
    skipping_gaps = np.fmax if statistic == "maximum" else np.fmin
    return _COMBINED[statistic](extremes, functools.reduce(skipping_gaps, reports))


def _noise(cases: Cases, totals: Array) -> Array:
    """How far a running total may fall through rounding alone."""
    trace = linear_conversion(Unit("mm"), cases.quantity.units, water=True) if cases.quantity.is_water else None
    largest = np.where(np.isnan(totals), 0, totals).max(axis=2, keepdims=True)
    return _NOISE_SHARE * largest + (_NOISE_MILLIMETRES * trace[0] if trace else 0)


def _without_noise(amounts: Array, noise: Array) -> Array:
    return map_chunks(_block_without_noise, amounts, noise, dtype=amounts.dtype)


def _block_without_noise(amounts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    falls = amounts < -noise
    if falls.any():
        raise InputError(
            f"it does not accumulate from the start: its total falls by {-amounts[falls].min():g}; "
            "if each value is over the hours before it, first say so with --times-at end; "
            "if the total restarts, say when with --restarts"
        )
    return np.maximum(amounts, 0)
