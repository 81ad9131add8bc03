"""Noticing that a predictor has changed its scale since the fit, as from per cent to a fraction, without saying so.

Small values are within the training's range, so the range cannot show it. How long they last can show it: a model
records how small each predictor ever stayed over 1, 2, 4... runs in a row.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import dask
import numpy as np

from ppframe.cubes.block import PREDICTOR
from ppframe.cubes.cases import Cases
from ppframe.cubes.times import Times

log = logging.getLogger("ppframe")

#: A predictor is flagged if it is this many times smaller than it ever was for as long.
_SMALLER = 3.0
#: It is also flagged if it is typically this many times larger than it ever was.
_LARGER = 3.0
#: Fewer values than these, apart from zeros, may be small by chance.
_FEWEST_VALUES = 4


class PredictorScale(NamedTuple):
    """The sizes of one predictor in training. A size is the largest absolute value at any point."""

    #: The least size, other than 0, that 1, 2, 4... successive runs had at one run hour and lead.
    least: tuple[float, ...]
    greatest: float
    #: How many points there were. At far fewer, the size may well be less.
    points: int


class _Sizes(NamedTuple):
    #: For each run hour and lead: the size in each run that has the predictor, in order.
    series: list[np.ndarray]
    nonzero_values: int
    #: Their geometric mean, which one wild value hardly moves.
    typical: float
    points: int


def scales_of(inputs: Mapping[str, Cases], times: Times) -> dict[str, PredictorScale]:
    """Of the predictors among a method's inputs, which lie at those times."""
    scales = {}
    for name, sizes in _sizes_of(inputs, times).items():
        if sizes.nonzero_values:
            greatest = max(series.max() for series in sizes.series)
            scales[name] = PredictorScale(_least_sizes(sizes.series), float(greatest), sizes.points)
    return scales


def has_changed_scale(inputs: Mapping[str, Cases], times: Times, trained: Mapping[str, PredictorScale]) -> bool:
    """Warn of each predictor that is on another scale than in training, and say whether there is one."""
    known = {name: each for name, each in inputs.items() if name in trained}
    has_changed = False
    for name, sizes in _sizes_of(known, times).items():
        if change := _change(sizes, trained[name]):
            log.warning(
                "the predictor %r %s, so the forecast is flagged as extrapolated; has its scale or its unit changed?",
                name.removeprefix(PREDICTOR),
                change,
            )
            has_changed = True
    return has_changed


def _change(sizes: _Sizes, trained: PredictorScale) -> str:
    """How the sizes differ from those of the training; empty if they do not."""
    if sizes.nonzero_values < _FEWEST_VALUES:
        return ""
    greatest = max(series.max() for series in sizes.series)
    if sizes.typical > _LARGER * trained.greatest:
        return f"is typically {sizes.typical:.3g}, where it never passed {trained.greatest:.3g} in training"
    if 2 * sizes.points < trained.points:
        return ""
    runs = max(len(series) for series in sizes.series)
    doublings = min(int(np.log2(runs)), len(trained.least) - 1)
    least = trained.least[doublings]
    if _SMALLER * greatest < least:
        return f"stays within {greatest:.3g}, where it always reached {least:.3g} in training"
    return ""


def _sizes_of(inputs: Mapping[str, Cases], times: Times) -> dict[str, _Sizes]:
    reductions = {}
    for name, predictor in inputs.items():
        if name.startswith(PREDICTOR):
            values = np.abs(predictor.values[:, 0])
            largest = np.where(np.isfinite(values), values, -1).max(axis=1)
            sum_of_logs = np.log(np.where(values > 0, values, 1)).sum(dtype=np.float64)
            reductions[name] = largest, (values > 0).sum(), sum_of_logs, values.shape[1]
    (reductions,) = dask.compute(reductions)

    order = np.argsort(times.run, kind="stable")
    _, stratum = np.unique(np.c_[times.run_hour, times.nominal.lead][order], axis=0, return_inverse=True)
    strata = [order[stratum == each] for each in np.unique(stratum)]
    sizes = {}
    for name, (largest, nonzero_values, sum_of_logs, points) in reductions.items():
        has_times = len(largest) == len(times)
        series = [largest[own] for own in strata] if has_times else [largest]
        series = [each[each >= 0] for each in series if (each >= 0).any()]
        typical = float(np.exp(sum_of_logs / max(nonzero_values, 1)))
        sizes[name] = _Sizes(series, int(nonzero_values), typical, points)
    return sizes


def _least_sizes(series: list[np.ndarray]) -> tuple[float, ...]:
    least = []
    runs = 1
    while series:
        sizes = np.concatenate(series)
        if not (sizes > 0).any():
            break
        least.append(float(sizes[sizes > 0].min()))
        # Two windows side by side make one of twice the length.
        series = [np.maximum(each[:-runs], each[runs:]) for each in series if len(each) > runs]
        runs *= 2
    return tuple(least)
