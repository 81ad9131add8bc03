"""Forecasting past runs by a step that is fitted again for each."""

from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.contract.learners import Adjuster, Calibrator
from ppframe.cubes.cases import Cases
from ppframe.engine import adjusting, calibrating
from ppframe.execution.blocks import block_size, spans
from ppframe.models.tables import FitTable
from ppframe.training.earlier_errors import previous_run
from ppframe.training.problem import TrainingProblem

# The fits of this many blocks' worth of cases are in memory at once, or else those of one run.
_BLOCKS_IN_A_BATCH = 2


def refitted(
    problem: TrainingProblem, wanted: np.ndarray, truth: Cases | None, notice: int, *, hindsight: bool
) -> Cases:
    """The wanted times. All windows draw on one archive, and only a few runs' fits are kept at a time."""
    times, like, results = problem.forecast.times, None, []
    wanted = wanted[np.lexsort((times.valid[wanted], times.run[wanted]))]
    runs, cases = np.unique(times.run[wanted]), len(wanted) * len(problem.forecast.points)
    batches = spans(len(runs), _BLOCKS_IN_A_BATCH * block_size() * len(runs) // cases)
    # The latest first: the earliest may have no history at all, and must then be told what a fit looks like.
    for span in progress.track(batches[::-1], f"Refitting {problem.method.name}"):
        own = wanted[np.isin(times.run[wanted], runs[span])]
        table = problem.fit_each_run(own, hindsight, like)
        result, like = _forecast(problem, own, table, wanted, truth, notice), table.fits
        results.append(result if len(batches) == 1 else result.staged(of=len(batches)))
    if len(results) == 1:
        return results[0]
    values, status = (np.concatenate([getattr(each, name) for each in results[::-1]]) for name in ("values", "status"))
    whole = problem.forecast.at_times(wanted)
    return replace(results[0], values=values, status=status, times=whole.times, layout=whole.layout)


def _forecast(
    problem: TrainingProblem, own: np.ndarray, table: FitTable, wanted: np.ndarray, truth: Cases | None, notice: int
) -> Cases:
    method, runs = problem.method, problem.forecast.times.run
    if isinstance(method, Calibrator):
        forecast = problem.forecast.at_times(own)
        extras = problem.inputs(forecast)
        return calibrating.predict(method, forecast, table.prepared(method), extras)

    assert isinstance(method, Adjuster) and truth is not None
    # The first leads go by the errors of the previous run, which comes along without fits.
    before = wanted[(runs[wanted] < runs[own[0]]) & (runs[wanted] >= runs[own[0]] - previous_run(method))]
    forecast = problem.forecast.at_times(np.r_[before, own])
    table = replace(table, rows=np.r_[np.full(len(before), -1), table.rows])
    extras = problem.inputs(forecast)
    result = adjusting.update(method, forecast, table, truth, extras, notice + round(3600 * method.delay))
    return replace(result, used=None).at_times(len(before) + np.arange(len(own)))
