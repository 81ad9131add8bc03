"""Forecasting past runs by a step that is fitted again for each."""

from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.cubes.times import DAY
from ppframe.engine import adjusting, calibrating
from ppframe.engine.learning import Study
from ppframe.engine.lookup import Lookup
from ppframe.interfaces import Adjuster, Calibrator
from ppframe.numerics.blocks import block_size, spans
from ppframe.training.regimes import block_extras

# The fits of this many blocks' worth of cases are in memory at once, or else those of one run.
_BLOCKS_IN_A_BATCH = 2


def refitted(study: Study, wanted: np.ndarray, truth: Cases | None, notice: int, *, hindsight: bool) -> Cases:
    """The wanted times. All windows draw on one archive, and only a few runs' fits are kept at a time."""
    times, like, results = study.forecast.times, None, []
    wanted = wanted[np.lexsort((times.valid[wanted], times.run[wanted]))]
    runs, cases = np.unique(times.run[wanted]), len(wanted) * len(study.forecast.points)
    batches = spans(len(runs), _BLOCKS_IN_A_BATCH * block_size() * len(runs) // cases)
    # The latest first: the earliest may have no history at all, and must then be told what a fit looks like.
    for span in progress.track(batches[::-1], f"Refitting {study.method.name}"):
        own = wanted[np.isin(times.run[wanted], runs[span])]
        lookup = study.fit_each_run(own, hindsight, like)
        result, like = _forecast(study, own, lookup, wanted, truth, notice), lookup.fits
        results.append(result if len(batches) == 1 else result.held(of=len(batches)))
    if len(results) == 1:
        return results[0]
    values, status = (np.concatenate([getattr(each, name) for each in results[::-1]]) for name in ("values", "status"))
    whole = study.forecast.at_times(wanted)
    return replace(results[0], values=values, status=status, times=whole.times, layout=whole.layout)


def _forecast(
    study: Study, own: np.ndarray, lookup: Lookup, wanted: np.ndarray, truth: Cases | None, notice: int
) -> Cases:
    method, runs = study.method, study.forecast.times.run
    if isinstance(method, Calibrator):
        forecast = study.forecast.at_times(own)
        extras = block_extras(method, forecast, study.extras, study.regimes)
        return calibrating.predict(method, forecast, lookup.prepared(method), extras)

    assert isinstance(method, Adjuster) and truth is not None
    # The first leads go by the errors of the day before, whose runs come along without fits.
    before = wanted[(runs[wanted] < runs[own[0]]) & (runs[wanted] >= runs[own[0]] - DAY)]
    forecast = study.forecast.at_times(np.r_[before, own])
    lookup = replace(lookup, rows=np.r_[np.full(len(before), -1), lookup.rows])
    extras = block_extras(method, forecast, study.extras, study.regimes)
    result = adjusting.update(method, forecast, lookup, truth, extras, notice + round(3600 * method.delay))
    return replace(result, used=None).at_times(len(before) + np.arange(len(own)))
