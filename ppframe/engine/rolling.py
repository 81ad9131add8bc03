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

#: The fits of this many blocks' worth of cases are in memory at once, or else those of one run.
_BLOCKS_IN_A_BATCH = 2


def refit_for_each_run(
    problem: TrainingProblem, wanted: np.ndarray, truth: Cases, notice: int, *, outside_fold: bool
) -> Cases:
    """The forecast at the wanted times. With `outside_fold`, later runs are trained on too.

    All the fits draw on one archive, and only a few runs' fits are kept at a time.
    """
    times = problem.forecast.times
    wanted = wanted[np.lexsort((times.valid[wanted], times.run[wanted]))]
    runs = np.unique(times.run[wanted])
    cases = len(wanted) * len(problem.forecast.points)
    batches = spans(len(runs), _BLOCKS_IN_A_BATCH * block_size() * len(runs) // cases)

    results: list[Cases] = []
    later_fits = None
    # The latest first: the earliest may have no history at all, and must then be told what a fit looks like.
    for span in progress.track(batches[::-1], f"Refitting {problem.method.name}"):
        batch = wanted[np.isin(times.run[wanted], runs[span])]
        table = problem.fit_each_run(batch, outside_fold, later_fits)
        later_fits = table.fits
        if isinstance(problem.method, Adjuster):
            result = _adjust_batch(problem, batch, table, wanted, truth, notice)
        else:
            result = _calibrate_batch(problem, batch, table)
        if len(batches) == 1:
            return result
        results.insert(0, result.staged(of=len(batches)))

    whole = problem.forecast.at_times(wanted)
    values = np.concatenate([each.values for each in results])
    status = np.concatenate([each.status for each in results])
    return replace(results[-1], values=values, status=status, times=whole.times, layout=whole.layout)


def _calibrate_batch(problem: TrainingProblem, batch: np.ndarray, table: FitTable) -> Cases:
    method = problem.method
    assert isinstance(method, Calibrator)
    forecast = problem.forecast.at_times(batch)
    return calibrating.predict(method, forecast, table.prepared(method), problem.inputs(forecast))


def _adjust_batch(
    problem: TrainingProblem, batch: np.ndarray, table: FitTable, wanted: np.ndarray, truth: Cases, notice: int
) -> Cases:
    method = problem.method
    assert isinstance(method, Adjuster)
    # The first leads go by the errors of the previous run, which comes along without fits.
    runs = problem.forecast.times.run
    first_run = runs[batch[0]]
    before = wanted[(runs[wanted] < first_run) & (runs[wanted] >= first_run - previous_run(method))]
    forecast = problem.forecast.at_times(np.r_[before, batch])
    table = replace(table, rows=np.r_[np.full(len(before), -1), table.rows])

    least_lag = notice + round(3600 * method.delay)
    result = adjusting.adjust_cases(method, forecast, table, truth, problem.inputs(forecast), least_lag)
    return replace(result, used=None).at_times(len(before) + np.arange(len(batch)))
