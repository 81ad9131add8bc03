"""The errors that a run has made at its earlier leads."""

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.numerics.blocks import Array, take


def errors_of(forecast: Cases, truth: Array) -> Array:
    return map_cases(lambda block, truth: {"errors": truth - block.mean()}, forecast, truth=truth)["errors"]


def earlier_errors(errors: Array, times: Times, memory: int, notice: int = 0) -> Array:
    """For each time, the errors at the leads before it, latest first, as (time, earlier lead, point).

    An error is NaN if it was valid less than `notice` seconds earlier.
    """
    leads = np.unique(times.lead)
    position = np.searchsorted(leads, times.lead)
    columns = []
    for back in range(1, memory + 1):
        lead = leads[np.maximum(position - back, 0)]
        index = times.locate(Times(times.run, times.run + lead, times.period, times.calendar), by_run=True)
        columns.append(take(errors, np.where((position >= back) & (times.lead - lead >= notice), index, -1), 0))
    return np.concatenate(columns, axis=1)
