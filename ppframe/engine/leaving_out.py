"""Backtests that forecast each year by fits to all the others."""

from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.engine.chaining import Walk
from ppframe.errors import InputError, blaming
from ppframe.io.joining import join


def year_by_year(walk: Walk, tested: np.ndarray) -> list[Cases]:
    """After each step, the tested times of the raw forecast. A run belongs to the year in which it starts."""
    times, truth, years = walk.raw.times, walk.truth, []
    assert truth is not None
    if len(np.unique(times.year_of_run)) < 2:
        raise InputError(f"no year can be left out, as all the runs are of {times.year_of_run[0]}")
    for year in progress.track(np.unique(times.year_of_run[tested]).tolist(), "Leaving out each year"):
        own = times.year_of_run == year
        # Runs of the years on either side may share a validity time with this one's, and so must do without it.
        apart = (truth.times.valid < times.run[own].min()) | (truth.times.valid > times.valid[own].max())
        with blaming(f"without {year}"):
            if not apart.any():
                raise InputError("no truth is left")
            trial = replace(walk, hindsight=truth.at_times(np.flatnonzero(apart)))
            years.append([(str(year), stage) for stage in trial.backtest(times.run[tested[own[tested]]])])
    return [join(stage, by_run=True) for stage in zip(*years, strict=True)]
