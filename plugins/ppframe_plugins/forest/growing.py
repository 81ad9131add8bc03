"""Growing the trees with scikit-learn, and listing the past cases in each leaf."""

from typing import Any, NamedTuple

import numpy as np

from ppframe.learning import FeatureTable, library
from ppframe.numerics import run_blocks

#: A tree draws this many pairs at most. It is grown on half of them, and its leaves are filled with all.
MOST_PAIRS = 16_000
#: A past case is kept as a bin: the nearest of this many quantiles of all past cases.
BINS = 2000
#: With more than this share of the truth on a limit, the trees learn the truth itself, which keeps that mass.
SHARE_ON_A_LIMIT = 0.02


class FilledTree(NamedTuple):
    """One tree, and the past cases in its leaves."""

    #: scikit-learn's arrays, which number splits and leaves together, as nodes.
    structure: Any
    #: How many past cases end in each node.
    node_sizes: np.ndarray
    #: The bin of each past case, in the order of their nodes.
    bins: np.ndarray


def grow(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    """Grow a forest, and give the arrays that `weighting.quantiles` needs."""
    regressor = library("sklearn.tree", "forest").DecisionTreeRegressor
    features = table.for_trees()
    target, is_of_truth = _target(table)
    bin_values = np.unique(np.quantile(target, np.linspace(0, 1, BINS), method="nearest"))
    bin_edges = (bin_values[1:] + bin_values[:-1]) / 2
    bin_of_pair = np.searchsorted(bin_edges, target).astype(np.int16)

    def grow_tree(number: int) -> FilledTree:
        random = np.random.default_rng([options.seed, number])
        drawn = random.choice(len(target), min(len(target), MOST_PAIRS), replace=False)
        half = drawn[: len(drawn) // 2]
        seed = int(random.integers(2**31))
        tree = regressor(min_samples_leaf=options.leaf_size, max_features=1 / 3, random_state=seed)
        tree.fit(features[half], target[half])
        node = tree.apply(features[drawn])
        node_sizes = np.bincount(node, minlength=tree.tree_.node_count)
        by_node = drawn[np.argsort(node, kind="stable")]
        return FilledTree(tree.tree_, node_sizes, bin_of_pair[by_node])

    trees = run_blocks(grow_tree, range(options.trees))
    importance = np.zeros(features.shape[1])
    for tree in trees:
        importance += tree.structure.compute_feature_importances()
    learnt = _as_arrays(trees)
    learnt["bin_values"] = bin_values
    learnt["of_truth"] = np.array(is_of_truth)
    learnt["importance"] = importance[:-1]  # the last is the point's
    return learnt


def _target(table: FeatureTable) -> tuple[np.ndarray, bool]:
    """What the trees learn, in usual errors; and whether that is the truth itself, rather than its anomaly."""
    is_on_lower = np.abs(table.truth - table.anomaly(table.limits[0])) < 1e-9
    is_on_upper = np.abs(table.truth - table.anomaly(table.limits[1])) < 1e-9
    if np.mean(is_on_lower | is_on_upper) <= SHARE_ON_A_LIMIT:
        return table.truth, False
    truth = table.truth + table.mean / table.unit
    exact_limits = np.divide(table.limits, table.unit)
    return np.select([is_on_lower, is_on_upper], exact_limits, truth), True


def _as_arrays(trees: list[FilledTree]) -> dict[str, np.ndarray]:
    """All the trees, with their splits and leaves numbered as `leaf_of` wants them."""
    splits = []
    thresholds = []
    roots = []
    leaf_sizes = []
    earlier_splits = 0
    earlier_leaves = 0
    for tree in trees:
        structure = tree.structure
        is_leaf = structure.children_left < 0
        is_split = ~is_leaf
        number = np.where(is_leaf, -earlier_leaves - is_leaf.cumsum(), earlier_splits + is_split.cumsum() - 1)
        rows = np.c_[structure.feature, number[structure.children_left], number[structure.children_right]]
        splits.append(rows[is_split])
        thresholds.append(structure.threshold[is_split])
        roots.append(number[0])
        leaf_sizes.append(tree.node_sizes[is_leaf])
        earlier_splits += is_split.sum()
        earlier_leaves += is_leaf.sum()
    return {
        "splits": np.concatenate(splits).astype(np.int32),
        "thresholds": np.concatenate(thresholds).astype(np.float32),
        "roots": np.array(roots, np.int32),
        "leaf_starts": np.r_[0, np.concatenate(leaf_sizes).cumsum()],
        "leaf_bins": np.concatenate([tree.bins for tree in trees]),
    }
