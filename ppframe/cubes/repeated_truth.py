"""A truth that is laid out by run and lead, as a forecast is, and so has most times more than once."""

import functools
from dataclasses import replace

import numpy as np

from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.times import check_same_periods
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, is_lazy, take


def with_each_time_once(truth: Cases) -> Cases:
    """One run may have a gap that another fills. Values that disagree are refused when they are computed."""
    times = truth.times
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    if counts.max() == 1:
        return truth
    check_same_periods(times.period[order], np.repeat(times.period[order[first]], counts), ("one run", "other"))
    layers = [order[first + np.minimum(layer, counts - 1)] for layer in range(counts.max())]
    values = functools.reduce(_merged, (take(truth.values, index, 0) for index in layers))
    once = times.take(layers[0])
    layout = Layout(scalar_form=truth.layout.scalar_form)
    return replace(truth, values=values, times=replace(once, source=once.valid_axes), layout=layout, status=None)


def _merged(first: Array, second: Array) -> Array:
    if is_lazy(first):
        return first.map_blocks(_merged, second.rechunk(first.chunks), meta=first)
    if (differ := np.abs(first - second) > 1e-4 * np.abs(first) + 1e-5 * np.fmax.reduce(abs(first), axis=None)).any():
        raise InputError(
            f"the truth has both {first[differ][0]:g} and {second[differ][0]:g} for one time and point, from different "
            "runs; a forecast cannot serve as the truth"
        )
    return np.where(np.isnan(first), second, first)
