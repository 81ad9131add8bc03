"""A forecast from a stored forest: each tree shares its weight among the past cases in one leaf."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ppframe import InputError
from ppframe.learning import FeatureTable, check_trees, leaf_of
from ppframe.numerics import kernel

#: Cases that go through a tree together, while it is in the cache.
TILE = 64


class StoredForest(NamedTuple):
    """The arrays of a forest, by their names in a model. The first three are as `leaf_of` takes them."""

    splits: np.ndarray
    thresholds: np.ndarray
    roots: np.ndarray
    #: Where each leaf's past cases start in `leaf_bins`, and where the last leaf's end.
    leaf_starts: np.ndarray
    #: The bin of each past case of each leaf.
    leaf_bins: np.ndarray
    #: The value of each bin, in rising order.
    bin_values: np.ndarray


def quantiles(table: FeatureTable, learnt: Mapping[str, np.ndarray], percentiles: Iterable[int]) -> np.ndarray:
    """The forecast of each case, as (percentile, case)."""
    forest = StoredForest(*(np.ascontiguousarray(learnt[name]) for name in StoredForest._fields))
    features = table.for_trees()
    _check(forest, features.shape[1])
    levels = np.array(list(percentiles)) / 100
    values = _weighted_quantiles(*forest, features, levels)
    if learnt["of_truth"]:
        values = table.anomaly(values * table.unit)
    return table.restored(values)


def _check(forest: StoredForest, features: int) -> None:
    """Refuse a damaged model, before the kernel reads outside its arrays."""
    starts = forest.leaf_starts
    bins = forest.leaf_bins
    check_trees(forest.splits, forest.thresholds, forest.roots, features, leaves=len(starts) - 1)
    is_sound = (
        starts[0] == 0
        and (np.diff(starts) > 0).all()
        and starts[-1] == len(bins)
        and bins.min() >= 0
        and bins.max() < len(forest.bin_values)
    )
    if not is_sound:
        raise InputError("the model is damaged: its leaves do not hold together")


@kernel
def _weighted_quantiles(
    splits: np.ndarray,
    thresholds: np.ndarray,
    roots: np.ndarray,
    leaf_starts: np.ndarray,
    leaf_bins: np.ndarray,
    bin_values: np.ndarray,
    features: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    result = np.empty((len(levels), len(features)))
    weights = np.empty((TILE, len(bin_values)))
    last_bin = len(bin_values) - 1
    for first in range(0, len(features), TILE):
        cases = min(TILE, len(features) - first)

        # Add up the weight of each bin.
        weights[:] = 0.0
        for root in roots:
            for case in range(cases):
                leaf = leaf_of(splits, thresholds, root, features[first + case])
                start = leaf_starts[leaf]
                stop = leaf_starts[leaf + 1]
                share = 1 / (len(roots) * (stop - start))
                for past in range(start, stop):
                    weights[case, leaf_bins[past]] += share

        # Walk up the bins until their weight reaches each level.
        for case in range(cases):
            bin_number = 0
            weight_below = 0.0
            for row, level in enumerate(levels):
                while bin_number < last_bin and weight_below + weights[case, bin_number] < level - 1e-9:
                    weight_below += weights[case, bin_number]
                    bin_number += 1
                result[row, first + case] = bin_values[bin_number]
    return result
