"""Finding the truth and the extras that belong to each case of a forecast."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import CHAIN, PREDICTOR, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.energy import in_kind_of
from ppframe.cubes.mapping import in_units_of, map_cases, rescaled
from ppframe.cubes.special_reports import has_amounts, without_special_reports
from ppframe.cubes.times import DAY, LEAD, RUN, UNSTATED, VALID, check_same_periods
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError, MissingError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.forms import Members
from ppframe.forms.base import NO_LIMITS


def truth_for(forecast: Cases, truth: Cases) -> Cases:
    """The truth of each case, in the forecast's units; NaN where there is none."""
    if has_amounts(forecast, truth):
        truth = without_special_reports(truth)
    with error_context("the truth"):
        when = truth.times.locate(forecast.times, by_run=False)
        where = truth.points.locate(forecast.points)
    found = when >= 0
    _check_periods(forecast.times.period[found], truth.times.period[when[found]])
    paired = replace(truth, status=None).aligned(forecast, when, where)
    paired = in_kind_of(forecast, paired, truth, when)
    paired = in_units_of(paired, forecast.quantity, ("truth", "forecast"))
    if forecast.quantity.natural_limits == NO_LIMITS:
        return paired
    # `map_cases` refuses values that lie beyond the quantity's limits.
    with_limits = replace(paired, quantity=forecast.quantity)
    checked = map_cases(lambda block: {"values": block.values}, with_limits, role="truth")
    return replace(paired, values=checked["values"])


def _check_periods(forecast_periods: np.ndarray, truth_periods: np.ndarray) -> None:
    """Refuse periods that differ, and warn if months are paired with times that state no period."""
    check_same_periods(forecast_periods, truth_periods, ("forecast", "truth"))
    one_is_unstated = np.minimum(forecast_periods, truth_periods) == UNSTATED
    one_is_a_month = np.maximum(forecast_periods, truth_periods) >= 28 * DAY
    if (one_is_unstated & one_is_a_month).any():
        logging.getLogger("ppframe").warning(
            "a table's dates are taken for the ends of months; if they stand for the months, write them like 2024-01"
        )


def known_by(truth: Cases, moment: int) -> Cases:
    """The truth as it stood at a moment."""
    index = np.where(truth.times.valid <= moment, np.arange(len(truth.times)), -1)
    return replace(truth, values=take(truth.values, index, 0), cut_at=moment)


def of_issued_runs(paired: Cases) -> Cases:
    """The truth of each case, without that of a run which starts at the moment when the truth was cut."""
    times = paired.times
    if paired.cut_at is None:
        return paired
    is_too_early = (times.valid <= paired.cut_at) & ~times.verified_by(paired.cut_at)
    if not is_too_early.any():
        return paired
    index = np.where(is_too_early, -1, np.arange(len(times)))
    return replace(paired, values=take(paired.values, index, 0))


def extras_for(
    forecast: Cases, extras: Mapping[str, Cases], names: Iterable[str], units: Mapping[str, str] | None = None
) -> dict[str, Cases]:
    """The named extras with their values at each case of the forecast, converted to `units` where those are given."""
    aligned = {}
    for name in names:
        extra = named_extra(extras, name)
        with error_context(input_label(name)):
            aligned[name] = _extra_for(forecast, name, extra, (units or {}).get(name))
    return aligned


def input_label(name: str) -> str:
    """How a message names a predictor or an extra."""
    if name.startswith(PREDICTOR):
        return f"the predictor {name.removeprefix(PREDICTOR)!r}"
    return f"the extra {name!r}"


def named_extra(extras: Mapping[str, Cases], name: str) -> Cases:
    if name not in extras:
        raise MissingError(f"{input_label(name)} is needed, but was not given")
    return extras[name]


def extra_times(extra: Cases, forecast: Cases) -> np.ndarray:
    """Where each time of the forecast is in the extra: by run and lead if it is a forecast, or else by validity."""
    by_run = bool(extra.times.lead.any())
    when = extra.times.locate(forecast.times, by_run=by_run)
    if (when < 0).all():
        first_time = forecast.times.describe(0, by_run=by_run)
        raise MissingError(f"it does not have {first_time}, nor any other of the forecast's")
    return when


def has_times(extra: Cases) -> bool:
    return any(map(extra.times.axes.find, (RUN, LEAD, VALID)))


def at_every_time(extra: Cases, forecast: Cases) -> Cases:
    """The extra at the forecast's times, with gaps at those that it lacks. One without times is unchanged."""
    if not has_times(extra):
        return extra
    when = extra.times.locate(forecast.times, by_run=bool(extra.times.lead.any()))
    return replace(extra, values=take(extra.values, when, 0), times=forecast.times, status=None)


def at_points(forecast: Cases, extra: Cases, values: Array) -> Array:
    """Values that lie on the extra's points, taken at the forecast's points."""
    if not extra.points.axes.coords or extra.points is forecast.points:
        return values
    return take(values, extra.points.locate(forecast.points), 2)


def _extra_for(forecast: Cases, name: str, extra: Cases, units: str | None) -> Cases:
    """One extra at the forecast's cases. Without times it holds at every time, and without points at every point."""
    wanted = None if units is None else replace(extra.quantity, units=parse_units(units))
    if name.startswith(CHAIN):
        if wanted:
            extra = in_units_of(extra, wanted, ("forecast", "model"))
        when = extra_times(extra, forecast)
        where = extra.points.locate(forecast.points)
        return extra.aligned(forecast, when, where)

    if wanted:
        conversion = wanted.conversion_from(extra.quantity.units)
        if conversion is None:
            raise InputError(f"it is in {extra.quantity.units_text}, but the model was trained with it in {units}")
        extra = rescaled(extra, *conversion, like=wanted, role="extra")
    values = extra.values
    form = extra.form
    if (
        isinstance(form, Members)
        and form.size > 1
        and not name.startswith(STATE)
        and isinstance(forecast.form, Members)
    ):
        rows = form.locate(forecast.form)
        if (rows >= 0).any():  # it shares members with the forecast, so put them in the same order
            values = take(values, rows, 1)
            form = forecast.form
    if has_times(extra):
        values = take(values, extra_times(extra, forecast), 0)
    return replace(extra, values=at_points(forecast, extra, values), form=form)
