"""LightGBM's trees, grown for every fold in step and stopped together; and their sum, from plain arrays."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppframe.learning import FeatureTable, check_trees, leaf_of, library
from ppframe.numerics import kernel, run_blocks
from ppframe_plugins.boosting.linear import Slopes

#: The folds meet after this many rounds, and stop when so many meetings in a row have gained less than that share.
ROUNDS_APART, PATIENCE, LEAST_GAIN = 10, 2, 1e-4
PARTS = ("splits", "thresholds", "roots", "values")


def boost(
    options: Any, table: FeatureTable, fold: np.ndarray, starts: np.ndarray, slopes: Slopes
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """From each fold's `starts` to the trees, each pair's value out of fold, and how far each feature moves that."""
    best = starts[fold, np.arange(len(fold))]
    if not options.rounds or len(starts) < 2 or not table.names:
        return _as_arrays([]), best, np.zeros(len(table.names) + 1)
    lightgbm = library("lightgbm", extra=None)

    settings = {
        **{
            "objective": "none",
            "num_leaves": options.leaves or _leaves_for(table),
            "learning_rate": options.learning_rate,
        },
        **{"min_data_in_leaf": max(20, len(fold) // 1000), "lambda_l2": 10.0, "max_delta_step": 2.0, "max_bin": 63},
        **{"feature_fraction": 0.5, "bagging_fraction": 0.6, "bagging_freq": 1, "feature_pre_filter": False},
        "extra_trees": True,  # random thresholds make a smoother sum, and errors that last for days are few
        # The folds are the threads, so that the result does not depend on the machine.
        **{"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1},
    }
    data = lightgbm.Dataset(table.for_trees(), np.zeros(len(fold)), params=settings).construct()
    boosters = [lightgbm.Booster(settings | {"seed": (options.seed + k) % 2**31}, data) for k in range(len(starts))]
    start, values, first = best.copy(), best.copy(), slopes(best)
    least, unit, rounds, waited = first[0].mean(), first[2].mean(), [0] * len(starts), 0
    # A log score may be near 0, or below it.
    gain = LEAST_GAIN * (abs(least) if options.loss == "crps" else 1.0)

    def grow(k: int) -> int:
        """A fold's own pairs have no weight, so their sums come along for nothing. Returns the trees in those sums."""
        own, counted = fold == k, 0

        def objective(sums: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            nonlocal counted
            at, counted = starts[k] + sums, boosters[k].current_iteration()
            _, gradient, curvature = slopes(at)
            values[own] = at[own]
            return np.where(own, 0, gradient / unit), np.where(own, 0, curvature / unit)

        boosters[k].reset_parameter({"verbosity": -1})  # each thread has its own
        for _ in range(min(ROUNDS_APART, options.rounds + 1 - done)):
            boosters[k].update(fobj=objective)
        return counted

    for done in range(0, options.rounds + 1, ROUNDS_APART):  # noqa: B007
        counts = run_blocks(grow, range(len(starts)))
        waited = 0 if (loss := slopes(values)[0].mean()) < least - gain else waited + 1
        if not waited:
            best, least, rounds = values.copy(), loss, counts
        if waited == PATIENCE:
            break
    kept = [(booster, count) for booster, count in zip(boosters, rounds, strict=True) if count]
    arrays = _as_arrays([booster.model_to_string(num_iteration=count) for booster, count in kept])
    arrays["values"] /= len(starts)
    gains = sum((booster.feature_importance("gain", count) for booster, count in kept), np.zeros(len(table.names) + 1))
    return arrays, best, np.std(best - start) * gains / max(gains.sum(), 1e-30)


def summed(table: FeatureTable, learnt: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    splits, thresholds, roots, values = (np.ascontiguousarray(learnt[f"{name}_{part}"]) for part in PARTS)
    check_trees(splits, thresholds, roots, len(table.names) + 1, len(values))
    return _summed(splits, thresholds, roots, values, table.for_trees())


def _leaves_for(table: FeatureTable) -> int:
    """The leads of one run at one point share their errors, so they count as one pair."""
    leads = len(np.unique(table.features[table.names.index("lead")])) if "lead" in table.names else 1
    return int(np.clip(np.sqrt(len(table.truth) / leads), 24, 64))


def _as_arrays(models: list[str]) -> dict[str, np.ndarray]:
    """From LightGBM's text, which numbers nodes and leaves as `leaf_of` does, but within each tree."""
    splits: list[np.ndarray] = [np.empty((0, 3))]
    thresholds, values, roots = [np.empty(0)], [np.empty(0)], []
    nodes = leaves = 0
    for text in (tree for model in models for tree in model.partition("end of trees")[0].split("\nTree=")[1:]):
        tree = {name: line.split() for name, line in re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)}
        children = np.array([tree["left_child"], tree["right_child"]], np.int64)
        splits.append(
            np.vstack([np.array(tree["split_feature"], np.int64), children + np.where(children < 0, -leaves, nodes)]).T
        )
        thresholds.append(np.array(tree["threshold"], float))
        values.append(np.array(tree["leaf_value"], float))
        roots.append(nodes if children.size else -1 - leaves)
        nodes, leaves = nodes + children.shape[1], leaves + len(values[-1])
    arrays = (
        np.concatenate(splits).astype(np.int32),
        np.concatenate(thresholds),
        np.array(roots, np.int32),
        np.concatenate(values),
    )
    return dict(zip(PARTS, arrays, strict=True))


@kernel
def _summed(
    splits: np.ndarray, thresholds: np.ndarray, roots: np.ndarray, values: np.ndarray, x: np.ndarray
) -> np.ndarray:
    result = np.zeros(len(x))
    # A few cases at a time, so that both they and the tree stay in the cache.
    for first in range(0, len(x), 128):
        for root in roots:
            for case in range(first, min(first + 128, len(x))):
                result[case] += values[leaf_of(splits, thresholds, root, x[case])]
    return result
