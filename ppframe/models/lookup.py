"""Finding in a model the coefficients for each case of a forecast."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.contract.accepting import check_taken
from ppframe.contract.learners import Learner
from ppframe.contract.plugins import OnMissing, Plugin
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import check_same_periods, duration_text
from ppframe.cubes.vectors import folded
from ppframe.errors import InputError, MissingError, counted, error_context, listing, raise_or_warn
from ppframe.execution.blocks import is_lazy, take
from ppframe.execution.findings import Findings, watched
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Form, Members
from ppframe.models.model import History, Model, in_steps
from ppframe.models.pooling import columns_of
from ppframe.models.regimes import at_initialisation
from ppframe.models.sums import runs_in_each_row
from ppframe.models.tables import FitTable
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status

log = logging.getLogger("ppframe")
_UNNAMED_STEP = "a calibration"
Method = TypeVar("Method", bound=Plugin)


def as_fitted(method: Method, model: Model | History | None) -> Method:
    """The method with the options that the model was made with."""
    if model is None:
        return method
    if isinstance(model, tuple):
        raise InputError(f"the models of a chain were given to {method.name} alone; apply them with their pipeline")
    if not isinstance(model, Model | History):
        what = "a forecast" if isinstance(model, Cube) else repr(model)
        raise InputError(f"{what} was given as the model for {method.name}")
    if model.method != method.name:
        raise InputError(f"the model was made by {model.method}, so {method.name} cannot use it")
    options = dict(model.options)
    if isinstance(method, Learner) and method.needs.adds_up and isinstance(model, Model) and model.imported:
        options["min_runs"] = 1  # another program's sums do not say which runs are in them
    with error_context("the model"):
        fitted = type(method)(**options)
    given = {name: value for name, value in method.options.items() if value != method.declared[name].default}
    if not getattr(model, "imported", False):
        for name in (name for name, value in given.items() if value != fitted.options[name]):
            log.warning(
                "%s = %r has no effect, as the model was fitted with %r", name, given[name], fitted.options[name]
            )
    return fitted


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
    trained, given = model.form, forecast.form
    check_taken(method, forecast)
    forecast = _watched_for_lost_systems(forecast, trained)
    if method.suits(trained, given):
        if model.imported and given.kind != trained.kind:
            advice = f"for its own results, first convert the {given.kind} as it would"
            log.warning("another program made the model for %s; %s", trained.kind, advice)
        return forecast
    if isinstance(trained, Members) and isinstance(given, Members) and set(given.labels) <= set(trained.labels):
        return replace(forecast, values=take(forecast.values, given.locate(trained), 1), form=trained)
    both = trained.kind == given.kind
    raise InputError(
        f"the model was trained on {_spelt(trained, both)}, so it cannot be applied to {_spelt(given, both)}"
    )


def _watched_for_lost_systems(forecast: Cases, trained: Form) -> Cases:
    """The systems' biases differ, so a model that corrects their mix is off when one of them has not arrived."""
    if not (isinstance(trained, Members) and isinstance(forecast.form, Members)) or len(trained.systems) < 2:
        return forecast
    given, names = forecast.form.systems, [name for name in trained.systems if name]

    def present(values: np.ndarray) -> list[str]:
        return [name for name, rows in given.items() if np.isfinite(values[:, rows]).any()]

    def describe(notes: list[list[str]]) -> Iterator[str]:
        found = {name for note in notes for name in note}
        if found and (lost := [name for name in names if name not in found]):
            yield (
                f"the forecast has no member of {listing(lost, 3)}, which the model was trained with; "
                "the result may be biased, so keep a model that was fitted without"
            )

    return replace(forecast, values=watched(forecast.values, present, Findings(describe)))


def _spelt(form: Form, in_full: bool) -> str:
    return f"the {form.size} members {listing(form.labels, 3)}" if in_full and isinstance(form, Members) else str(form)


def look_up(
    method: Learner, model: Model, forecast: Cases, extras: Mapping[str, Cases], on_missing: OnMissing
) -> FitTable:
    """For a forecast that is in the model's units."""
    forecast = folded(forecast, method.needs.joint)
    times, fits, strata = forecast.times.nominal, model.fits, len(model.leads)
    if method.regime == "initialisation":
        strata //= 1 + len(model.regimes)
    row_of = {
        key: row for row, key in enumerate(zip(model.run_hours[:strata].tolist(), model.leads.tolist(), strict=False))
    }
    keys = list(zip(*(each.tolist() for each in in_steps(times.run_hour, times.lead, model.time_step)), strict=True))
    if "lead" in method.needs.joint:  # a run is one time, whichever of its leads it has
        keys = [(run_hour, int(model.leads[0])) for run_hour, _ in keys]
    if method.pool_run_hours or method.pool_leads == "all":  # the fit for any hour serves the others
        any_hour = {key[1]: key for key in row_of}
        keys = [key if key in row_of else any_hour.get(key[1], key) for key in keys]
    if absent := sorted(set(keys) - row_of.keys()):
        wanted, held = (listing(map(_describe, each), 3) for each in (absent, row_of))
        error = MissingError(f"the model has nothing for {wanted}; it has {held}", Status.UNKNOWN_LEAD)
        raise_or_warn(error, on_missing if row_of.keys() & set(keys) else "error", "those cases are passed through")
    rows = np.array([row_of.get(key, -1) for key in keys])
    check_same_periods(times.period[rows >= 0], model.periods[rows[rows >= 0]], ("forecast", "model"))
    if model.added_up:
        runs = runs_in_each_row(model)
        if (most := int(runs[rows[rows >= 0]].max())) < method.min_runs:
            raise MissingError(
                f"the model has {counted(most, 'run')} for this run hour and lead, but min_runs is {method.min_runs}; "
                "add more days to it, or fit it with a lower min_runs",
                Status.TOO_FEW_PAIRS,
            )
        if not method.regime:  # those were flagged in the fit, before rare regimes fell back on the others
            fits = fits.with_too_few_runs_flagged(runs, method.min_runs)
    if method.regime == "initialisation":
        rows += (rows >= 0) * strata * at_initialisation(times, extras, model.regimes)
    rows = np.where(rows < 0, -1, model.rows[rows])
    return FitTable(fits, rows, columns_of(method, fits.points, forecast, extras), np.array(model.lags, np.int64))


def check_coverage(
    method: Learner, table: FitTable, forecast: Cases, on_missing: OnMissing, *, is_inner: bool = False
) -> None:
    """Say how many cases the model has no fit for. Refuse if that is all of them, or if any is to be an error."""
    rows, repeats = np.unique(table.rows[table.rows >= 0], return_counts=True)
    status, count = table.fits.status[rows], table.fits.status.shape[1]
    if not is_lazy(status) and rows.size and status.max() < FIRST_WITHOUT_FORECAST:
        return
    points = np.asarray(np.bincount(table.columns % count, minlength=count))
    unfitted = np.asarray(((status >= FIRST_WITHOUT_FORECAST) * points).sum(axis=1)) @ repeats
    if unfitted == (cases := repeats.sum() * len(table.columns)):
        cause, reason = (
            "it had too few pairs for their points and leads",
            np.where(points > 0, status, max(Status)).min(),
        )
        raise MissingError(f"the model has no fit for any of these cases: {cause}", Status(int(reason)))
    if unfitted and on_missing == "error":
        _refuse_unfitted(method, table, forecast)
    elif unfitted:
        fate = "left to the other chains" if is_inner else "passed through" if on_missing else "missing"
        fate += " and flagged" * (not is_inner)
        log.warning("%s has no fit for %d of %d cases; they are %s", method.name, unfitted, cases, fate)


def _refuse_unfitted(method: Learner, table: FitTable, forecast: Cases) -> None:
    """A case that has no forecast, as the sea may not, needs no fit."""

    def on_block(block: Block, table: FitTable, row: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
        return {"status": np.where(block.present(), table.gather(row, column)[1], -1)}

    forecast = folded(forecast, method.needs.joint)
    status = by_times(*stage(map_cases(on_block, forecast, **table.inputs)["status"]))[:, 0]
    if (counts := np.asarray((unfitted := status >= FIRST_WITHOUT_FORECAST).sum(axis=1))).any():
        point = int(unfitted[time := int(counts.nonzero()[0][0])].argmax())
        sites, reason = forecast.points.sites(), Status(int(status[time, point]))
        place = f" at {str(sites.labels[point])!r}" if sites and len(sites.labels) == len(forecast.points) else ""
        raise MissingError(
            f"the model has no fit for {counts.sum()} of {int((status >= 0).sum())} cases; the first is "
            f"{forecast.times.describe(time)}{place}: {reason.word}",
            reason,
        )


def _describe(key: tuple[int, int]) -> str:
    run_hour, lead = key
    return f"lead {duration_text(lead)} of the {run_hour // 3600:02d}:{run_hour // 60 % 60:02d} run"
