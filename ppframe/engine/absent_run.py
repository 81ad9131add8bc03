"""Warning that an adjuster lacks the previous run, whose errors a backtest would have had."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.errors import Errors
from ppframe.contract.learners import Adjuster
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
    extras: Mapping[str, Array],
    moment: int,
) -> None:
    """A backtest has the run of the day before, so live use falls short of it if that would have changed a case."""
    times, lags = forecast.times, table.lags
    when = times.valid[:, None] - lags
    absent = absent_times(method, times, lags, np.union1d(model.leads, times.lead)) & (when <= moment)
    # A run that is itself the day before another has come along for its errors.
    absent &= np.isin(when, truth.times.valid) & ~np.isin(times.run + previous_run(method), times.run)[:, None]
    for time in np.flatnonzero(absent.any(axis=1) & (table.rows >= 0)):
        index = np.flatnonzero(np.isin(truth.times.valid, when[time, absent[time]]))
        observed = take(take(truth.values, index, 0), truth.points.locate(forecast.points), 2)
        lag = np.searchsorted(lags, times.valid[time] - truth.times.valid[index])[:, None, None]
        shortest = np.where(np.isfinite(observed), lag, len(lags)).min(axis=0, keepdims=True)
        if _would_change(method, forecast, int(time), table, truth, extras, shortest):
            log.warning(
                "%s would use the errors of the run of %s, which is not in the forecast; give that run too, "
                "or the first leads will not be what a backtest gives",
                method.name,
                times.text(times.run[time] - previous_run(method)),
            )
            return


def _would_change(
    method: Adjuster,
    forecast: Cases,
    time: int,
    table: FitTable,
    truth: Cases,
    extras: Mapping[str, Array],
    further: Array,
) -> bool:
    """Whether the method would heed a further error for that time. Each point has its lag, or one past the last."""

    def on_block(
        block: Block, table: FitTable, row: np.ndarray, column: np.ndarray, further: np.ndarray, **known: np.ndarray
    ) -> dict[str, np.ndarray]:
        coefficients, status = table.gather(row, column)
        exists, lag = further[0] < len(table.lags), known["lag"][0]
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

    this, earlier = np.array([time]), earlier_times(method, forecast.times, table.lags)[time]
    sources = np.union1d(earlier[earlier >= 0], this)
    sources = sources[np.lexsort((forecast.times.valid[sources], forecast.times.run[sources]))]
    part = calibrated_only(forecast.at_times(sources))
    among = np.full((len(sources), len(earlier)), -1)
    among[-1] = np.where(earlier >= 0, (earlier[:, None] == sources).argmax(axis=1), -1)
    known = known_errors(errors_of(method, part, truth_for(part, truth).values), among)
    results = map_cases(
        on_block,
        calibrated_only(forecast.at_times(this)),
        {
            name: replace(each, values=take(each.values, this * (len(each.values) > 1), 0))
            for name, each in extras.items()
        },
        context=method.needs.context,
        further=further,
        **{name: array[-1:] for name, array in known.items()},
        **replace(table, rows=table.rows[this]).inputs,
    )
    return bool(results["heeded"].any())
