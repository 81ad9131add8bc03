"""Applying a model: making the method and the forecast agree with it, and finding the fit for each case."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.contract.accepting import check_taken
from ppframe.contract.learners import Learner
from ppframe.contract.plugins import OnMissing, Plugin
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases, rescaled
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.running_values import watched_for_running
from ppframe.cubes.times import Times, check_same_periods, duration_text
from ppframe.cubes.vectors import folded
from ppframe.errors import InputError, MissingError, error_context, listing, raise_or_warn
from ppframe.execution.blocks import take
from ppframe.execution.staging import by_times, peek, stage
from ppframe.forms import Form, Members
from ppframe.models import sums
from ppframe.models.model import History, Model, in_steps
from ppframe.models.pooling import columns_of
from ppframe.models.regimes import at_initialisation
from ppframe.models.tables import FitTable
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status

log = logging.getLogger("ppframe")
_UNNAMED_STEP = "a calibration"
Method = TypeVar("Method", bound=Plugin)


# Making the method and the forecast agree with the model


def as_fitted(method: Method, model: Model | History | None) -> Method:
    """The method with the options that the model was made with."""
    if model is None:
        return method
    _check_made_by(method, model)
    options = dict(model.options)
    if isinstance(method, Learner) and isinstance(model, Model):
        options = sums.rules_for(method).options_to_apply(model)
    with error_context("the model"):
        fitted = type(method)(**options)
    is_imported = isinstance(model, Model) and model.imported
    if not is_imported:
        _warn_of_overridden_options(method, fitted)
    return fitted


def _check_made_by(method: Plugin, model: object) -> None:
    if isinstance(model, tuple):
        raise InputError(f"the models of a chain were given to {method.name} alone; apply them with their pipeline")
    if not isinstance(model, Model | History):
        what = "a forecast" if isinstance(model, Cube) else repr(model)
        raise InputError(f"{what} was given as the model for {method.name}")
    if model.method != method.name:
        raise InputError(f"the model was made by {model.method}, so {method.name} cannot use it")


def _warn_of_overridden_options(given: Plugin, fitted: Plugin) -> None:
    for name, value in given.options.items():
        was_set = value != given.declared[name].default
        if was_set and value != fitted.options[name]:
            log.warning("%s = %r has no effect, as the model was fitted with %r", name, value, fitted.options[name])


def in_model_units(forecast: Cases, model: Model) -> tuple[Cases, Callable[[Cases], Cases]]:
    """The forecast in the units that the model was trained in, and the function that converts a result back."""
    factor, offset = forecast.quantity.conversion_to(model.quantity, ("forecast", "model"))
    # A name or a unit that one of them lacks is taken from the other.
    own = forecast.quantity
    if own.name == UNNAMED:
        own = replace(own, name=model.quantity.name)
    if own.units.is_unknown():
        own = replace(own, units=model.quantity.units)
    trained = replace(model.quantity, name=own.name)
    if trained.units.is_unknown():
        trained = replace(trained, units=own.units)

    converted = rescaled(forecast, factor, offset, like=trained)
    converted = watched_for_running(converted, "forecast")
    converted = replace(converted, quantity=converted.quantity.limited_to(trained.stated_limits))

    def convert_back(result: Cases) -> Cases:
        restored = rescaled(result, 1 / factor, -offset / factor, like=own)
        # Converting thresholds there and back need not give the very same numbers.
        return replace(restored, form=forecast.form) if result.form == converted.form else restored

    return converted, convert_back


def steps_applied_to(forecast: Cases) -> tuple[str, ...]:
    """The methods that a forecast has been through, by its history. A table has none, and only its flags tell."""
    history = str(forecast.quantity.attributes.get("history", ""))
    if steps := re.findall(r"ppframe ([^\s(]+)\(", history):
        return tuple(steps)
    if forecast.status is not None and "ppframe" not in history and (forecast.status < FIRST_UNCALIBRATED).any():
        return (_UNNAMED_STEP,)
    return ()


def steps_unlike_training(forecast: Cases, model: Model) -> list[str]:
    """The methods that the forecast has been through, and that the model's training forecasts had not."""
    applied = steps_applied_to(forecast)
    if model.earlier_steps is None:  # an older model does not record them
        return [name for name in applied if name == model.method]
    if model.earlier_steps and _UNNAMED_STEP in (*applied, *model.earlier_steps):
        return [name for name in applied if name == model.method and name not in model.earlier_steps]
    return list(Counter(applied) - Counter(model.earlier_steps))


def suited(method: Learner, model: Model, forecast: Cases) -> Cases:
    """The forecast, if the model holds for its form. Members that the model expects, and it lacks, count as missing."""
    trained = model.form
    given = forecast.form
    check_taken(method, forecast)
    if method.suits(trained, given):
        if model.imported and given.kind != trained.kind:
            advice = f"for its own results, first convert the {given.kind} as it would"
            log.warning("another program made the model for %s; %s", trained.kind, advice)
        return forecast
    if isinstance(trained, Members) and isinstance(given, Members) and set(given.labels) <= set(trained.labels):
        values = take(forecast.values, given.locate(trained), 1)
        return replace(forecast, values=values, form=trained)
    raise InputError(
        f"the model was trained on {_form_text(trained, given)}, "
        f"so it cannot be applied to {_form_text(given, trained)}"
    )


def _form_text(form: Form, other: Form) -> str:
    """Words for a form that tell it from the other."""
    if isinstance(form, Members) and other.kind == form.kind:
        return f"the {form.size} members {listing(form.labels, 3)}"
    return str(form)


# Finding the fit for each case


class _Stratum(NamedTuple):
    """A run hour and a lead, in seconds."""

    run_hour: int
    lead: int

    def __str__(self) -> str:
        hour, minute = divmod(self.run_hour // 60, 60)
        return f"lead {duration_text(self.lead)} of the {hour:02d}:{minute:02d} run"


def look_up(
    method: Learner, model: Model, forecast: Cases, extras: Mapping[str, Cases], on_missing: OnMissing
) -> FitTable:
    """The row of the fits for each time, and the column for each point, of a forecast in the model's units."""
    forecast = folded(forecast, method.needs.joint)
    times = forecast.times.nominal
    by_regime = method.regime == "initialisation"
    strata_count = len(model.leads)
    if by_regime:  # the run hours and leads come once for all regimes, and then once for each
        strata_count //= 1 + len(model.regimes)

    strata = _find_strata(method, model, strata_count, times, on_missing)
    is_found = strata >= 0
    check_same_periods(times.period[is_found], model.periods[strata[is_found]], ("forecast", "model"))
    fits = sums.usable_fits(method, model, strata[is_found])
    if by_regime:
        strata = strata + strata_count * at_initialisation(times, extras, model.regimes)
    rows = np.where(is_found, model.rows[strata], -1)
    columns = columns_of(method, fits.points, forecast, extras)
    return FitTable(fits, rows, columns, np.array(model.lags, np.int64))


def _find_strata(method: Learner, model: Model, count: int, times: Times, on_missing: OnMissing) -> np.ndarray:
    """For each time, its place among the model's first `count` run hours and leads, or -1."""
    held = _strata_of(model.run_hours[:count], model.leads[:count])
    place_of = {stratum: place for place, stratum in enumerate(held)}
    run_hours, leads = in_steps(times.run_hour, times.lead, model.time_step)
    if "lead" in method.needs.joint:  # a run is one time, whichever of its leads it has
        leads = np.full(len(leads), model.leads[0])
    wanted = _strata_of(run_hours, leads)
    if method.pool_run_hours or method.pool_leads == "all":  # the fit for any hour serves the others
        at_any_hour = {stratum.lead: stratum for stratum in place_of}
        wanted = [each if each in place_of else at_any_hour.get(each.lead, each) for each in wanted]

    places = np.array([place_of.get(stratum, -1) for stratum in wanted])
    if absent := sorted(set(wanted) - place_of.keys()):
        message = f"the model has nothing for {listing(map(str, absent), 3)}; it has {listing(map(str, place_of), 3)}"
        reaction = on_missing if (places >= 0).any() else "error"
        raise_or_warn(MissingError(message, Status.UNKNOWN_LEAD), reaction, "those cases are passed through")
    return places


def _strata_of(run_hours: np.ndarray, leads: np.ndarray) -> list[_Stratum]:
    return list(map(_Stratum, run_hours.tolist(), leads.tolist()))


def check_coverage(
    method: Learner, table: FitTable, forecast: Cases, on_missing: OnMissing, *, is_inner: bool = False
) -> None:
    """Say how many cases the model has no fit for. Refuse if that is all of them, or if any is to be an error."""
    rows, times_in_row = np.unique(table.rows[table.rows >= 0], return_counts=True)
    status = table.fits.status[rows]
    at_hand = peek(status)
    if at_hand is not None and rows.size and at_hand.max() < FIRST_WITHOUT_FORECAST:
        return

    column_count = status.shape[1]
    points_in_column = np.asarray(np.bincount(table.columns % column_count, minlength=column_count))
    unfitted_points = (status >= FIRST_WITHOUT_FORECAST) * points_in_column
    unfitted = np.asarray(unfitted_points.sum(axis=1)) @ times_in_row
    cases = times_in_row.sum() * len(table.columns)
    if unfitted == cases:
        reason = np.where(points_in_column > 0, status, max(Status)).min()
        raise MissingError(
            "the model has no fit for any of these cases: it had too few pairs for their points and leads",
            Status(int(reason)),
        )
    if not unfitted:
        return
    if on_missing == "error":
        _refuse_unfitted(method, table, forecast)
        return
    if is_inner:
        fate = "left to the other chains"
    else:
        fate = "passed through and flagged" if on_missing else "missing and flagged"
    log.warning("%s has no fit for %d of %d cases; they are %s", method.name, unfitted, cases, fate)


def _refuse_unfitted(method: Learner, table: FitTable, forecast: Cases) -> None:
    """Raise an error for the first case without a fit. One that has no forecast, as at sea, needs none."""

    def on_block(block: Block, table: FitTable, row: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
        _, status = table.gather(row, column)
        return {"status": np.where(block.present(), status, -1)}

    forecast = folded(forecast, method.needs.joint)
    (staged,) = stage(map_cases(on_block, forecast, **table.inputs)["status"])
    status = by_times(staged)[:, 0]
    is_unfitted = status >= FIRST_WITHOUT_FORECAST
    counts = np.asarray(is_unfitted.sum(axis=1))
    if not counts.any():
        return
    time = int(np.flatnonzero(counts)[0])
    point = int(is_unfitted[time].argmax())
    reason = Status(int(status[time, point]))
    sites = forecast.points.sites()
    place = ""
    if sites and len(sites.labels) == len(forecast.points):
        place = f" at {str(sites.labels[point])!r}"
    raise MissingError(
        f"the model has no fit for {counts.sum()} of {int((status >= 0).sum())} cases; the first is "
        f"{forecast.times.describe(time)}{place}: {reason.word}",
        reason,
    )
