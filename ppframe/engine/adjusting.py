"""Applying an adjuster."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import DAY
from ppframe.engine.coefficients import Tables
from ppframe.engine.errors_so_far import Errors, absent_times, earlier_times, errors_of, known_errors
from ppframe.engine.lookup import Lookup, check_coverage, look_up, suited
from ppframe.engine.model_units import in_model_units
from ppframe.engine.passthrough import UNCALIBRATED, calibrated_only, check_trained, excuse, flagged
from ppframe.engine.results import after_step, check_shape, settled
from ppframe.errors import InputError, MissingError
from ppframe.interfaces import Adjuster, OnMissing
from ppframe.model import Model
from ppframe.numerics.blocks import Array, take
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status
from ppframe.training.pairing import extras_for, known_by, truth_for

log = logging.getLogger("ppframe")


def adjust(
    method: Adjuster,
    forecast: Cases,
    model: Model | None,
    truth: Cases | None,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    *,
    now: int | None = None,
    notice: int = 0,
) -> Cases:
    """With the truth that has arrived by `now`, and by `notice` seconds before each case is valid."""
    if forecast.used is not None and now is not None:
        raise InputError("the forecast has been adjusted already; an update always starts from the one that was issued")
    try:
        model = check_trained(model)
        if truth is None:
            raise MissingError(f"there is no truth for {method.name} to adjust by")
        if forecast.form != model.form and UNCALIBRATED in str(forecast.quantity.attributes.get("comment")):
            raise MissingError("the forecast was not calibrated")
        converted, back = in_model_units(suited(method, model, forecast), model)
        delay = round(3600 * method.delay)
        if now is not None:
            truth = known_by(truth, now - delay)
            _check_fresh(converted, truth, now - delay, max(model.lags), on_missing)
        given = extras_for(converted, extras, method.extras, model.extra_units)
        lookup = look_up(method, model, converted, extras, on_missing)
        if on_missing == "error":
            check_coverage(method, lookup, converted, on_missing)
        if now is not None:
            _warn_of_absent_run(method, converted, model, lookup, truth, given, now - delay)
        result = back(update(method, converted, lookup, truth, given, 0 if now is not None else notice + delay))
    except MissingError as error:
        excuse(error, on_missing, "the forecast stays as it was issued")
        result = replace(
            flagged(forecast, Status.CALIBRATED),
            quantity=forecast.quantity.with_history(f"ppframe {method.name} changed nothing: {error}"),
            used=np.full((len(forecast.times), 1, len(forecast.points)), NO_TIME),
        )
    return result if now is not None else replace(result, used=None)


def _check_fresh(forecast: Cases, truth: Cases, moment: int, reach: int, on_missing: OnMissing) -> None:
    """A feed of observations that has died must not go unnoticed. Before the first lead, none are due."""
    times = forecast.times
    due = np.flatnonzero((times.valid <= moment) & (times.valid > moment - reach))
    if due.size and not np.isfinite(truth_for(forecast.at_times(due), truth).values).any():
        first, last = times.text(times.valid[due].min()), times.text(times.valid[due].max())
        said = f"the truth has no value from {first} to {last}, so there is nothing new to adjust by"
        if on_missing == "error":
            raise MissingError(said)
        log.warning("%s", said)


def _warn_of_absent_run(
    method: Adjuster,
    forecast: Cases,
    model: Model,
    lookup: Lookup,
    truth: Cases,
    extras: Mapping[str, Array],
    moment: int,
) -> None:
    """A backtest has the run of the day before, so live use falls short of it if that would have changed a case."""
    times, lags = forecast.times, lookup.lags
    when = times.valid[:, None] - lags
    absent = absent_times(times, lags, np.union1d(model.leads, times.lead)) & (when <= moment)
    # A run that is itself the day before another has come along for its errors.
    absent &= np.isin(when, truth.times.valid) & ~np.isin(times.run + DAY, times.run)[:, None]
    for time in np.flatnonzero(absent.any(axis=1) & (lookup.rows >= 0)):
        index = np.flatnonzero(np.isin(truth.times.valid, when[time, absent[time]]))
        observed = take(take(truth.values, index, 0), truth.points.locate(forecast.points), 2)
        lag = np.searchsorted(lags, times.valid[time] - truth.times.valid[index])[:, None, None]
        shortest = np.where(np.isfinite(observed), lag, len(lags)).min(axis=0, keepdims=True)
        if _would_change(method, forecast, int(time), lookup, truth, extras, shortest):
            log.warning(
                "%s would use the errors of the run of %s, which is not in the forecast; give that run too, "
                "or the first leads will not be what a backtest gives",
                method.name,
                times.text(times.run[time] - DAY),
            )
            return


def _would_change(
    method: Adjuster,
    forecast: Cases,
    time: int,
    lookup: Lookup,
    truth: Cases,
    extras: Mapping[str, Array],
    further: Array,
) -> bool:
    """Whether the method would heed a further error for that time. Each point has its lag, or one past the last."""

    def on_block(
        block: Block, tables: Tables, row: np.ndarray, column: np.ndarray, further: np.ndarray, **known: np.ndarray
    ) -> dict[str, np.ndarray]:
        coefficients, status = tables.gather(row, column)
        exists, lag = further[0] < len(lookup.lags), known["lag"][0]
        is_latest = exists & ((lag < 0) | (further[0] < lag))
        latest, mean = (np.nan_to_num(known[name]) for name in ("latest", "mean"))
        first, second = (
            method.update(
                replace(block, values=block.values.copy()),
                Errors(latest + nudge * is_latest, mean + nudge, np.where(is_latest, further[0], lag)),
                coefficients,
            )
            for nudge in (0, 1)
        )
        heeded = exists & (status < FIRST_WITHOUT_FORECAST) & (np.abs(first - second) > 0).any(axis=0)
        return {"heeded": heeded & block.present()}

    this, earlier = np.array([time]), earlier_times(forecast.times, lookup.lags)[time]
    sources = np.union1d(earlier[earlier >= 0], this)
    sources = sources[np.lexsort((forecast.times.valid[sources], forecast.times.run[sources]))]
    part = calibrated_only(forecast.at_times(sources))
    among = np.full((len(sources), len(earlier)), -1)
    among[-1] = np.where(earlier >= 0, (earlier[:, None] == sources).argmax(axis=1), -1)
    known = known_errors(errors_of(method, part, truth_for(part, truth).values), among)
    results = map_cases(
        on_block,
        calibrated_only(forecast.at_times(this)),
        {name: take(array, this, 0) if len(array) > 1 else array for name, array in extras.items()},
        further=further,
        **{name: array[-1:] for name, array in known.items()},
        **replace(lookup, rows=lookup.rows[this]).inputs,
    )
    return bool(results["heeded"].any())


def update(
    method: Adjuster, forecast: Cases, lookup: Lookup, truth: Cases, extras: Mapping[str, Array], least_lag: int
) -> Cases:
    """A case that has no fit, no known error or no calibration stays as it was issued."""
    form, lags = forecast.form, lookup.lags

    def on_block(
        block: Block,
        tables: Tables,
        row: np.ndarray,
        column: np.ndarray,
        valid: np.ndarray,
        earlier: np.ndarray | int = 0,
        **known: np.ndarray,
    ) -> dict[str, np.ndarray]:
        issued, present, lag = block.values.copy(), block.present(), known["lag"][0]
        coefficients, status = tables.gather(row, column)
        values = method.update(block, Errors(known["latest"], known["mean"], lag), coefficients)
        check_shape(method, values, issued.shape)
        updated = (lag >= 0) & (status < FIRST_WITHOUT_FORECAST) & form.present(values)
        updated &= np.ravel(earlier) < FIRST_UNCALIBRATED
        values = np.where(updated & ~np.isnan(values), form.confined(values, block.limits), issued)
        results = settled(values, form, present, updated * status, earlier)
        return {**results, "used": np.where(updated, valid[0] - lags[lag], NO_TIME)}

    errors = errors_of(method, calibrated_only(forecast), truth_for(forecast, truth).values)
    known = known_errors(errors, np.where(lags >= least_lag, earlier_times(forecast.times, lags), -1))
    valid = forecast.times.valid[:, None, None]
    results = map_cases(on_block, forecast, extras, earlier=forecast.status, valid=valid, **known, **lookup.inputs)
    return replace(after_step(method, forecast, form, results), used=results["used"])
