"""Warning that an adjuster lacks the previous run, whose errors a backtest would have had."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Adjuster, Errors
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.execution.blocks import Array, take
from ppframe.models.model import Model
from ppframe.models.tables import FitTable
from ppframe.status import FIRST_WITHOUT_FORECAST
from ppframe.training.earlier_errors import absent_times, earlier_times, errors_of, known_errors, previous_run

log = logging.getLogger("ppframe")


def warn_of_absent_run(
    method: Adjuster,
    forecast: Cases,
    model: Model,
    table: FitTable,
    truth: Cases,
    inputs: Mapping[str, Array],
    moment: int,
) -> None:
    """Warn if an error of the previous run was known by that moment, and would have changed a case."""
    times = forecast.times
    lags = table.lags
    earlier_valid = times.valid[:, None] - lags  # (time, lag)
    is_lacking = absent_times(method, times, lags, np.union1d(model.leads, times.lead))
    is_lacking &= (earlier_valid <= moment) & np.isin(earlier_valid, truth.times.valid)
    # A run that comes just before another was given only for its errors.
    is_lacking[np.isin(times.run + previous_run(method), times.run)] = False

    for time in np.flatnonzero(is_lacking.any(axis=1) & (table.rows >= 0)):
        lacking_lag = _shortest_observed_lag(forecast, int(time), earlier_valid[time, is_lacking[time]], truth, lags)
        if _would_change(method, forecast, int(time), table, truth, inputs, lacking_lag):
            log.warning(
                "%s would use the errors of the run of %s, which is not in the forecast; give that run too, "
                "or the first leads will not be what a backtest gives",
                method.name,
                times.text(times.run[time] - previous_run(method)),
            )
            return


def _shortest_observed_lag(forecast: Cases, time: int, valid: np.ndarray, truth: Cases, lags: np.ndarray) -> Array:
    """The index of the shortest lag to a truth at those validity times, as (1, 1, point); `len(lags)` if none."""
    when = np.flatnonzero(np.isin(truth.times.valid, valid))
    observed = take(take(truth.values, when, 0), truth.points.locate(forecast.points), 2)
    lag = np.searchsorted(lags, forecast.times.valid[time] - truth.times.valid[when])
    return np.where(np.isfinite(observed), lag[:, None, None], len(lags)).min(axis=0, keepdims=True)


def _would_change(
    method: Adjuster,
    forecast: Cases,
    time: int,
    table: FitTable,
    truth: Cases,
    inputs: Mapping[str, Array],
    lacking_lag: Array,
) -> bool:
    """Whether the method's result at that time depends on the error that is lacking. It is tried with two values."""

    def on_block(
        block: Block,
        table: FitTable,
        row: np.ndarray,
        column: np.ndarray,
        lacking_lag: np.ndarray,
        latest: np.ndarray,
        mean: np.ndarray,
        lag: np.ndarray,
    ) -> dict[str, np.ndarray]:
        coefficients, status = table.gather(row, column)
        is_lacking = lacking_lag[0] < len(table.lags)
        would_be_latest = is_lacking & ((lag[0] < 0) | (lacking_lag[0] < lag[0]))

        def adjusted(nudge: float) -> np.ndarray:
            errors = Errors(
                np.nan_to_num(latest) + np.where(would_be_latest, nudge, 0),
                np.nan_to_num(mean) + nudge,
                np.where(would_be_latest, lacking_lag[0], lag[0]),
            )
            return method.update(replace(block, values=block.values.copy()), errors, coefficients)

        differs = (np.abs(adjusted(0) - adjusted(1)) > 0).any(axis=0)
        return {"changes": differs & is_lacking & (status < FIRST_WITHOUT_FORECAST) & block.present()}

    def at_this_time(each: Cases) -> Cases:
        has_times = len(each.values) > 1
        return replace(each, values=take(each.values, np.array([time if has_times else 0]), 0))

    results = map_cases(
        on_block,
        calibrated_only(forecast.at_times(np.array([time]))),
        {name: at_this_time(each) for name, each in inputs.items()},
        context=method.needs.context,
        lacking_lag=lacking_lag,
        **_errors_known_before(method, forecast, time, table.lags, truth),
        **replace(table, rows=table.rows[[time]]).inputs,
    )
    return bool(results["changes"].any())


def _errors_known_before(
    method: Adjuster, forecast: Cases, time: int, lags: np.ndarray, truth: Cases
) -> dict[str, Array]:
    """As `known_errors`, for one time. Only the times that it looks back to are read."""
    earlier = earlier_times(method, forecast.times, lags)[time]
    needed = np.union1d(earlier[earlier >= 0], [time])
    needed = needed[np.lexsort((forecast.times.valid[needed], forecast.times.run[needed]))]
    part = calibrated_only(forecast.at_times(needed))

    # The wanted time is the last of the part, and the only one that looks back.
    earlier_in_part = np.full((len(needed), len(earlier)), -1)
    earlier_in_part[-1] = np.where(earlier >= 0, (earlier[:, None] == needed).argmax(axis=1), -1)
    errors = errors_of(method, part, truth_for(part, truth).values)
    return {name: array[-1:] for name, array in known_errors(errors, earlier_in_part).items()}
