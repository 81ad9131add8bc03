"""A truth that is laid out by run and lead, as a forecast is, and so has most times more than once."""

from dataclasses import replace

import numpy as np

from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.times import check_same_periods
from ppframe.errors import InputError
from ppframe.execution.blocks import take
from ppframe.execution.laziness import map_chunks


def with_each_time_once(truth: Cases) -> Cases:
    """One run may have a gap that another fills. Values that disagree are refused when they are computed."""
    times = truth.times
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    if counts.max() == 1:
        return truth
    check_same_periods(times.period[order], np.repeat(times.period[order[first]], counts), ("one run", "other"))
    layers = [order[first + np.minimum(layer, counts - 1)] for layer in range(counts.max())]
    values = take(truth.values, layers[0], 0)
    for index in layers[1:]:
        values = map_chunks(_merged, values, take(truth.values, index, 0))
    once = times.take(layers[0])
    layout = Layout(scalar_form=truth.layout.scalar_form)
    return replace(truth, values=values, times=replace(once, source=once.valid_axes), layout=layout, status=None)


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first, with its gaps filled from the second. Where both have a value, they must agree."""
    tolerance = 1e-4 * np.abs(first) + 1e-5 * np.fmax.reduce(abs(first), axis=None)
    differ = np.abs(first - second) > tolerance
    if differ.any():
        raise InputError(
            f"the truth has both {first[differ][0]:g} and {second[differ][0]:g} for one time and point, from different "
            "runs; a forecast cannot serve as the truth"
        )
    return np.where(np.isnan(first), second, first)
