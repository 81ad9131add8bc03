"""Applying an adjuster."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.errors import Errors
from ppframe.contract.learners import Adjuster
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import Block
from ppframe.cubes.cases import NO_TIME, Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import known_by, truth_for
from ppframe.engine.absent_run import warn_of_absent_run
from ppframe.engine.passthrough import UNCALIBRATED, flagged
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.errors import InputError, MissingError, raise_or_warn
from ppframe.execution.blocks import Array
from ppframe.models.inputs import inputs_for
from ppframe.models.lookup import check_coverage, look_up, suited
from ppframe.models.model import Model, check_trained
from ppframe.models.tables import FitTable
from ppframe.models.units import in_model_units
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
        given = inputs_for(method, converted, extras, (), model.extra_units)
        table = look_up(method, model, converted, extras, on_missing)
        if on_missing == "error":
            check_coverage(method, table, converted, on_missing)
        if now is not None:
            warn_of_absent_run(method, converted, model, table, truth, given, now - delay)
        result = back(update(method, converted, table, truth, given, 0 if now is not None else notice + delay))
    except MissingError as error:
        raise_or_warn(error, on_missing, "the forecast stays as it was issued")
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


def update(
    method: Adjuster, forecast: Cases, table: FitTable, truth: Cases, extras: Mapping[str, Array], least_lag: int
) -> Cases:
    """A case that has no fit, no known error or no calibration stays as it was issued."""
    form, lags = forecast.form, table.lags

    def on_block(
        block: Block,
        table: FitTable,
        row: np.ndarray,
        column: np.ndarray,
        valid: np.ndarray,
        earlier: np.ndarray | int = 0,
        **known: np.ndarray,
    ) -> dict[str, np.ndarray]:
        issued, present, lag = block.values.copy(), block.present(), known["lag"][0]
        coefficients, status = table.gather(row, column)
        values = method.update(block, Errors(known["latest"], known["mean"], lag), coefficients)
        check_shape(method, values, issued.shape)
        updated = (lag >= 0) & (status < FIRST_WITHOUT_FORECAST) & form.present(values)
        updated &= np.ravel(earlier) < FIRST_UNCALIBRATED
        values = np.where(updated & ~np.isnan(values), form.confined(values, block.limits), issued)
        results = with_status(values, form, present, updated * status, earlier)
        return {**results, "used": np.where(updated, valid[0] - lags[lag], NO_TIME)}

    errors = errors_of(method, calibrated_only(forecast), truth_for(forecast, truth).values)
    known = known_errors(errors, np.where(lags >= least_lag, earlier_times(method, forecast.times, lags), -1))
    valid = forecast.times.valid[:, None, None]
    results = map_cases(
        on_block,
        forecast,
        extras,
        context=method.needs.context,
        earlier=forecast.status,
        valid=valid,
        **known,
        **table.inputs,
    )
    return replace(after_step(method, forecast, form, results), used=results["used"])
