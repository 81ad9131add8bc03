"""A forecast from a stored forest: each tree shares its weight among the past cases in one leaf."""

from collections.abc import Iterable, Mapping

import numpy as np

from ppframe import InputError
from ppframe.learning import FeatureTable, check_trees, leaf_of
from ppframe.numerics import kernel

#: Cases that go through a tree together, while it is in the cache.
TILE = 64


def quantiles(table: FeatureTable, learnt: Mapping[str, np.ndarray], percentiles: Iterable[int]) -> np.ndarray:
    names = ("splits", "thresholds", "roots", "leaf_starts", "leaf_bins", "bin_values")
    splits, thresholds, roots, starts, bins, binned = arrays = [np.ascontiguousarray(learnt[name]) for name in names]
    check_trees(splits, thresholds, roots, len(table.names) + 1, len(starts) - 1)
    if (
        starts[0]
        or (np.diff(starts) <= 0).any()
        or starts[-1] != len(bins)
        or not 0 <= bins.min() <= bins.max() < len(binned)
    ):
        raise InputError("the model is damaged: its leaves do not hold together")
    values = _quantiles(*arrays, table.for_trees(), np.array(list(percentiles)) / 100)
    return table.restored(table.anomaly(values * table.unit) if learnt["of_truth"] else values)


@kernel
def _quantiles(
    splits: np.ndarray,
    thresholds: np.ndarray,
    roots: np.ndarray,
    starts: np.ndarray,
    bins: np.ndarray,
    binned: np.ndarray,
    x: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    result, weights = np.empty((len(levels), len(x))), np.empty((TILE, len(binned)))
    for first in range(0, len(x), TILE):
        weights[:] = 0.0
        for root in roots:
            for case in range(min(TILE, len(x) - first)):
                leaf = leaf_of(splits, thresholds, root, x[first + case])
                share = 1 / (len(roots) * (starts[leaf + 1] - starts[leaf]))
                for past in range(starts[leaf], starts[leaf + 1]):
                    weights[case, bins[past]] += share
        for case in range(min(TILE, len(x) - first)):
            own, k, total = weights[case], 0, 0.0
            for row, level in enumerate(levels):
                while k < len(own) - 1 and total + own[k] < level - 1e-9:
                    total, k = total + own[k], k + 1
                result[row, first + case] = binned[k]
    return result
