"""LightGBM's trees, grown for every fold in step and stopped together; and their sum, from plain arrays."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.learning import FeatureTable, check_trees, leaf_of, library
from ppframe.numerics import kernel, run_blocks
from ppframe_plugins.boosting.linear import SlopesAt, own_fold

#: The loss out of fold is checked after every so many rounds.
ROUNDS_BETWEEN_CHECKS = 10
#: Growing stops when so many checks in a row have gained less than this share of the loss.
PATIENCE = 2
LEAST_GAIN = 1e-4
#: Cases that go through a tree together, so that both they and the tree stay in the cache.
TILE = 128


class Trees(NamedTuple):
    """Trees whose values are summed, in the arrays that `leaf_of` takes."""

    splits: np.ndarray
    thresholds: np.ndarray
    roots: np.ndarray
    #: The value of each leaf.
    values: np.ndarray

    @classmethod
    def from_lightgbm(cls, models: Sequence[str]) -> Self:
        """From LightGBM's text, which numbers nodes and leaves as `leaf_of` does, but within each tree."""
        splits: list[np.ndarray] = [np.empty((0, 3))]
        thresholds: list[str] = []
        roots = []
        values: list[str] = []
        for model in models:
            for tree in _parse_trees(model):
                first_node = len(thresholds)
                first_leaf = len(values)
                children = np.array([tree["left_child"], tree["right_child"]], np.int64)
                children += np.where(children < 0, -first_leaf, first_node)
                features = np.array(tree["split_feature"], np.int64)
                splits.append(np.vstack([features, children]).T)
                roots.append(first_node if children.size else -1 - first_leaf)
                thresholds += tree["threshold"]
                values += tree["leaf_value"]
        return cls(
            splits=np.concatenate(splits).astype(np.int32),
            thresholds=np.array(thresholds, float),
            roots=np.array(roots, np.int32),
            values=np.array(values, float),
        )

    def to_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        """As a model stores them."""
        return {f"{prefix}_{name}": array for name, array in self._asdict().items()}

    @classmethod
    def from_arrays(cls, learnt: Mapping[str, np.ndarray], prefix: str) -> Self:
        """From what `to_arrays` gave."""
        return cls(*(np.ascontiguousarray(learnt[f"{prefix}_{name}"]) for name in cls._fields))

    def predict(self, features: np.ndarray) -> np.ndarray:
        """The sum of the trees, for features of (case, feature)."""
        check_trees(self.splits, self.thresholds, self.roots, features.shape[1], len(self.values))
        return _sum_trees(self.splits, self.thresholds, self.roots, self.values, features)


def _parse_trees(model: str) -> list[dict[str, list[str]]]:
    """For each tree in LightGBM's text, the words of each line `name=word word ...`."""
    body = model.partition("end of trees")[0]
    trees = []
    for text in body.split("\nTree=")[1:]:
        lines = re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)
        trees.append({name: words.split() for name, words in lines})
    return trees


@kernel
def _sum_trees(
    splits: np.ndarray, thresholds: np.ndarray, roots: np.ndarray, values: np.ndarray, features: np.ndarray
) -> np.ndarray:
    cases = len(features)
    result = np.zeros(cases)
    for first in range(0, cases, TILE):
        for root in roots:
            for case in range(first, min(first + TILE, cases)):
                result[case] += values[leaf_of(splits, thresholds, root, features[case])]
    return result


class Boosted(NamedTuple):
    """What `boost` gives."""

    #: LightGBM's text for each fold; empty for one that has no trees.
    models: list[str]
    #: Each pair's start plus the trees that were grown without its fold.
    out_of_fold: np.ndarray
    #: How far each feature moves that.
    importance: np.ndarray

    def mean_of_folds(self) -> Trees:
        trees = Trees.from_lightgbm(self.models)
        return trees._replace(values=trees.values / len(self.models))


def boost(options: Any, table: FeatureTable, fold: np.ndarray, starts: np.ndarray, slopes_at: SlopesAt) -> Boosted:
    """Grow each fold's trees on top of its `starts`, which are (fold, pair), while the loss out of fold falls."""
    folds = len(starts)
    start = own_fold(starts, fold)
    if not options.rounds or folds < 2 or not table.names:
        return Boosted([""] * folds, start, np.zeros(len(table.names)))

    first_slopes = slopes_at(start)
    usual_curvature = first_slopes.curvature.mean()
    growers = []
    for number, booster in enumerate(_new_boosters(options, table, folds)):
        growers.append(_Grower(booster, fold == number, starts[number], slopes_at, usual_curvature))

    best_values = start
    best_loss = first_slopes.loss.mean()
    best_counts = [0] * folds
    # A log score may be near 0, or below it, so its gain is not a share.
    least_gain = LEAST_GAIN * abs(best_loss) if options.loss == "crps" else LEAST_GAIN
    checks_without_gain = 0
    all_rounds = options.rounds + 1  # a tree's values are seen only in the round after it
    for done in range(0, all_rounds, ROUNDS_BETWEEN_CHECKS):
        rounds = min(ROUNDS_BETWEEN_CHECKS, all_rounds - done)
        run_blocks(partial(_Grower.grow, rounds=rounds), growers)
        values = np.empty(len(fold))
        for grower in growers:
            values[grower.is_left_out] = grower.left_out_values
        loss = slopes_at(values).loss.mean()
        if loss < best_loss - least_gain:
            best_values = values
            best_loss = loss
            best_counts = [grower.trees_in_values for grower in growers]
            checks_without_gain = 0
        else:
            checks_without_gain += 1
        if checks_without_gain == PATIENCE:
            break

    models = [""] * folds
    gains = np.zeros(len(table.names) + 1)  # the last is the point's
    for number, count in enumerate(best_counts):
        if count:
            booster = growers[number].booster
            models[number] = booster.model_to_string(num_iteration=count)
            gains += booster.feature_importance("gain", count)
    importance = np.std(best_values - start) * gains / max(gains.sum(), 1e-30)
    return Boosted(models, best_values, importance[:-1])


class _Grower:
    """Grows one fold's trees. The pairs left out stay in with no weight, so LightGBM sums the trees for them too."""

    def __init__(
        self, booster: Any, is_left_out: np.ndarray, start: np.ndarray, slopes_at: SlopesAt, usual_curvature: float
    ) -> None:
        self.booster = booster
        self.is_left_out = is_left_out
        #: The latest values of the pairs left out, and how many trees are in those.
        self.left_out_values = start[is_left_out]
        self.trees_in_values = 0
        self._start = start
        self._slopes_at = slopes_at
        self._usual_curvature = usual_curvature

    def grow(self, rounds: int) -> None:
        self.booster.reset_parameter({"verbosity": -1})  # each thread has a verbosity of its own
        for _ in range(rounds):
            self.booster.update(fobj=self._objective)

    def _objective(self, sums_of_trees: np.ndarray, _dataset: Any) -> tuple[np.ndarray, np.ndarray]:
        values = self._start + sums_of_trees
        self.left_out_values = values[self.is_left_out]
        self.trees_in_values = self.booster.current_iteration()
        slopes = self._slopes_at(values)
        gradient = np.where(self.is_left_out, 0, slopes.gradient / self._usual_curvature)
        curvature = np.where(self.is_left_out, 0, slopes.curvature / self._usual_curvature)
        return gradient, curvature


def _new_boosters(options: Any, table: FeatureTable, count: int) -> list[Any]:
    """Boosters without trees, which share one data set and differ in their seeds."""
    lightgbm = library("lightgbm", extra=None)
    pairs = len(table.truth)
    settings = {
        "objective": "none",
        "num_leaves": options.leaves or _leaves_for(table),
        "learning_rate": options.learning_rate,
        "min_data_in_leaf": max(20, pairs // 1000),
        "lambda_l2": 10.0,
        "max_delta_step": 2.0,
        "max_bin": 63,
        "feature_fraction": 0.5,
        "bagging_fraction": 0.6,
        "bagging_freq": 1,
        "feature_pre_filter": False,
        # Random thresholds make a smoother sum. That matters since errors last for days, so few are independent.
        "extra_trees": True,
        # Each fold has one thread, so that the result does not depend on the machine.
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }
    dataset = lightgbm.Dataset(table.for_trees(), np.zeros(pairs), params=settings).construct()
    seeds = [(options.seed + number) % 2**31 for number in range(count)]
    return [lightgbm.Booster(settings | {"seed": seed}, dataset) for seed in seeds]


def _leaves_for(table: FeatureTable) -> int:
    """The leads of one run at one point share their errors, so they count as one pair."""
    leads = 1
    if "lead" in table.names:
        leads = len(np.unique(table.features[table.names.index("lead")]))
    independent_pairs = len(table.truth) / leads
    return int(np.clip(np.sqrt(independent_pairs), 24, 64))
