"""Growing the trees with scikit-learn, and listing the past cases in each leaf."""

from typing import Any

import numpy as np

from ppframe.learning import FeatureTable, library
from ppframe.numerics import run_blocks

#: A tree draws this many pairs at most. It is grown on half of them, and its leaves are filled with all.
MOST_PAIRS = 16_000
#: A past case is kept as the nearest of this many quantiles of all.
BINS = 2000


def grow(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    """The trees learn the anomaly; but where the truth is often on a limit, the truth itself, which keeps that mass."""
    regressor, x = library("sklearn.tree", "forest").DecisionTreeRegressor, table.for_trees()
    on_limit = [np.abs(table.truth - table.anomaly(limit)) < 1e-9 for limit in table.limits]
    of_truth = np.mean(on_limit[0] | on_limit[1]) > 0.02
    target = table.truth
    if of_truth:
        target = np.select(on_limit, np.divide(table.limits, table.unit), table.truth + table.mean / table.unit)
    count, values = len(target), np.unique(np.quantile(target, np.linspace(0, 1, BINS), method="nearest"))
    bin_of = np.searchsorted((values[1:] + values[:-1]) / 2, target).astype(np.int16)

    def tree(number: int) -> tuple[Any, np.ndarray, np.ndarray]:
        random = np.random.default_rng([options.seed, number])
        drawn = random.choice(count, min(count, MOST_PAIRS), replace=False)
        own, seed = drawn[: len(drawn) // 2], int(random.integers(2**31))
        grown = regressor(min_samples_leaf=options.leaf_size, max_features=1 / 3, random_state=seed)
        leaf = grown.fit(x[own], target[own]).apply(x[drawn])
        return grown.tree_, leaf, bin_of[drawn[np.argsort(leaf, kind="stable")]]

    splits, thresholds, roots, sizes, cases, importance = [], [], [], [], [], np.zeros(x.shape[1])
    nodes = leaves = 0
    for own, leaf, listed in run_blocks(tree, range(options.trees)):
        is_leaf = own.children_left < 0
        number = np.where(is_leaf, -leaves - is_leaf.cumsum(), nodes + (~is_leaf).cumsum() - 1)
        splits.append(np.c_[own.feature, number[own.children_left], number[own.children_right]][~is_leaf])
        thresholds.append(own.threshold[~is_leaf])
        roots.append(number[0])
        sizes.append(np.bincount(leaf, minlength=len(is_leaf))[is_leaf])
        cases.append(listed)
        importance += own.compute_feature_importances()
        nodes, leaves = nodes + (~is_leaf).sum(), leaves + is_leaf.sum()
    return {
        "splits": np.concatenate(splits).astype(np.int32),
        "thresholds": np.concatenate(thresholds).astype(np.float32),
        "roots": np.array(roots, np.int32),
        "leaf_starts": np.r_[0, np.concatenate(sizes).cumsum()],
        "leaf_bins": np.concatenate(cases),
        "bin_values": values,
        "of_truth": np.array(of_truth),
        "importance": importance[:-1],
    }
