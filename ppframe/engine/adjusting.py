"""Applying an adjuster: finding the errors that are known before each case, and calling the method's `update`."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Adjuster, Errors
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import Block
from ppframe.cubes.cases import NO_TIME, Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import known_by, truth_for
from ppframe.engine.absent_run import warn_of_absent_run
from ppframe.engine.passthrough import UNCALIBRATED, with_flag
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.errors import InputError, MissingError, raise_or_warn
from ppframe.execution.blocks import Array
from ppframe.models.inputs import inputs_for
from ppframe.models.lookup import check_coverage, in_model_units, look_up, suited
from ppframe.models.model import Model, check_trained
from ppframe.models.tables import FitTable
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status
from ppframe.training.earlier_errors import earlier_times, errors_of, known_errors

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
    """In live use, by the truth that has arrived by `now`. Without that, by what was valid `notice` seconds before."""
    is_live = now is not None
    if is_live and forecast.used is not None:
        raise InputError("the forecast has been adjusted already; an update always starts from the one that was issued")
    try:
        result = _adjust(method, forecast, check_trained(model), truth, extras, on_missing, now, notice)
    except MissingError as error:
        raise_or_warn(error, on_missing, "the forecast stays as it was issued")
        result = replace(
            with_flag(forecast, Status.CALIBRATED),
            quantity=forecast.quantity.with_history(f"ppframe {method.name} changed nothing: {error}"),
            used=np.full((len(forecast.times), 1, len(forecast.points)), NO_TIME),
        )
    return result if is_live else replace(result, used=None)


def _adjust(
    method: Adjuster,
    forecast: Cases,
    model: Model,
    truth: Cases | None,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    now: int | None,
    notice: int,
) -> Cases:
    if truth is None:
        raise MissingError(f"there is no truth for {method.name} to adjust by")
    if forecast.form != model.form and UNCALIBRATED in str(forecast.quantity.attributes.get("comment")):
        raise MissingError("the forecast was not calibrated")
    forecast = suited(method, model, forecast)
    forecast, to_forecast_units = in_model_units(forecast, model)

    delay = round(3600 * method.delay)
    if now is not None:
        truth = known_by(truth, now - delay)
        _check_truth_is_fresh(forecast, truth, now - delay, max(model.lags), on_missing)
    inputs = inputs_for(method, forecast, extras, (), model.extra_units)
    table = look_up(method, model, forecast, extras, on_missing)
    if on_missing == "error":
        check_coverage(method, table, forecast, on_missing)
    if now is not None:
        warn_of_absent_run(method, forecast, model, table, truth, inputs, now - delay)
    least_lag = notice + delay if now is None else 0
    return to_forecast_units(adjust_cases(method, forecast, table, truth, inputs, least_lag))


def _check_truth_is_fresh(forecast: Cases, truth: Cases, moment: int, longest_lag: int, on_missing: OnMissing) -> None:
    """A feed of observations that has died must not go unnoticed. Before the first lead, none are due."""
    times = forecast.times
    due = np.flatnonzero((times.valid <= moment) & (times.valid > moment - longest_lag))
    if not due.size or np.isfinite(truth_for(forecast.at_times(due), truth).values).any():
        return
    first = times.text(times.valid[due].min())
    last = times.text(times.valid[due].max())
    message = f"the truth has no value from {first} to {last}, so there is nothing new to adjust by"
    if on_missing == "error":
        raise MissingError(message)
    log.warning("%s", message)


def adjust_cases(
    method: Adjuster, forecast: Cases, table: FitTable, truth: Cases, inputs: Mapping[str, Array], least_lag: int
) -> Cases:
    """A case that has no fit, no known error or no calibration stays as it was issued."""
    form = forecast.form
    lags = table.lags

    def on_block(
        block: Block,
        table: FitTable,
        row: np.ndarray,
        column: np.ndarray,
        valid: np.ndarray,
        latest: np.ndarray,
        mean: np.ndarray,
        lag: np.ndarray,
        earlier: np.ndarray | int = Status.CALIBRATED,
    ) -> dict[str, np.ndarray]:
        as_issued = block.values.copy()
        present = block.present()
        coefficients, status = table.gather(row, column)
        values = method.update(block, Errors(latest, mean, lag[0]), coefficients)
        check_shape(method, values, as_issued.shape)

        is_adjusted = (lag[0] >= 0) & (status < FIRST_WITHOUT_FORECAST) & form.present(values)
        is_adjusted &= np.ravel(earlier) < FIRST_UNCALIBRATED
        values = np.where(is_adjusted & ~np.isnan(values), form.confined(values, block.limits), as_issued)
        status[~is_adjusted] = Status.CALIBRATED
        used = np.where(is_adjusted, valid[0] - lags[lag[0]], NO_TIME)
        return {**with_status(values, form, present, status, earlier), "used": used}

    errors = errors_of(method, calibrated_only(forecast), truth_for(forecast, truth).values)
    usable_times = np.where(lags >= least_lag, earlier_times(method, forecast.times, lags), -1)
    results = map_cases(
        on_block,
        forecast,
        inputs,
        context=method.needs.context,
        earlier=forecast.status,
        valid=forecast.times.valid[:, None, None],
        **known_errors(errors, usable_times),
        **table.inputs,
    )
    return replace(after_step(method, forecast, form, results), used=results["used"])
