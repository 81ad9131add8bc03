"""One model for each fold, fitted without it; a forecast is their mean.

A model has two parts, the centre and the log of the spread. Each is a linear model with trees on top. The spread is
fitted to centres that are out of fold, because errors in sample would make it too narrow.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ppframe.learning import AnomalyLoss, FeatureTable
from ppframe_plugins.boosting import linear, trees
from ppframe_plugins.boosting.linear import Slopes

CENTRE = "centre"
SPREAD = "spread"
#: The Newton steps of the linear models that come before each part's trees.
STEPS_BEFORE_TREES = {
    CENTRE: (SPREAD, CENTRE, SPREAD, CENTRE, SPREAD, CENTRE),
    SPREAD: (SPREAD, SPREAD),
}
#: The rows of `AnomalyLoss.slopes`.
LOSS_ROW = 0
GRADIENT_ROW = {CENTRE: 1, SPREAD: 2, "shape": 3}
CURVATURE_ROW = {CENTRE: 4, SPREAD: 5, "shape": 6}
#: The expected curvature of each score in each part is proportional to this power of the spread.
CURVATURE_POWER = {"crps": {CENTRE: -1, SPREAD: 1}, "log": {CENTRE: -2, SPREAD: 0}}


def fit(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    """Fit the centre and then the spread, and give the arrays that `forecast` needs."""
    models = FoldModels(options, table)
    learnt = {}
    importance = np.zeros(len(table.names))
    for part in (CENTRE, SPREAD):
        for stepped_part in STEPS_BEFORE_TREES[part]:
            models.improve_lines(stepped_part)
        boosted = models.add_trees(part)
        mean_line = models.lines[part].mean(axis=0)
        learnt[f"{part}_line"] = mean_line
        learnt |= boosted.mean_of_folds().to_arrays(part)
        importance += boosted.importance + models.terms.importance(mean_line)
    learnt["shape"] = np.array(models.shape)
    learnt["importance"] = importance
    if table.as_issued is not None:
        learnt["out_of_fold"] = models.forecast_out_of_fold(table.as_issued)
    return learnt


def forecast(options: Any, table: FeatureTable, learnt: Mapping[str, np.ndarray]) -> np.ndarray:
    """The family's parameters, as (value, case)."""
    terms = linear.Terms.of(table)
    features = table.for_trees()
    values = {}
    for part in (CENTRE, SPREAD):
        from_line = learnt[f"{part}_line"] @ terms.values
        from_trees = trees.Trees.from_arrays(learnt, part).predict(features)
        values[part] = from_line + from_trees
    return AnomalyLoss(options, table).parameters(values[CENTRE], values[SPREAD], float(learnt["shape"]))


class FoldModels:
    """The models of all folds, while they are being fitted. They share one shape."""

    def __init__(self, options: Any, table: FeatureTable) -> None:
        self.options = options
        self.table = table
        self.loss = AnomalyLoss(options, table)
        self.fold = table.folds(options.folds)
        self.terms = linear.Terms.of(table)
        self.shape, self.lowest_shape, self.highest_shape = self.loss.shapes
        folds = self.fold.max() + 1
        #: For each part: the linear coefficients, as (fold, term).
        self.lines = {part: np.zeros((folds, len(self.terms.values))) for part in (CENTRE, SPREAD)}
        #: For each part: each pair's value, from the model that was fitted without its fold.
        self.out_of_fold = {part: np.zeros(len(self.fold)) for part in (CENTRE, SPREAD)}
        #: For each part that has them so far: the trees.
        self.boosted: dict[str, trees.Boosted] = {}

    def improve_lines(self, part: str) -> None:
        """Take one Newton step in a part's linear models. The shape moves with the spread."""
        slopes_at = partial(self._slopes_at, part)
        step = linear.newton_step(self.terms.values, self.fold, self.lines[part], slopes_at)
        self.lines[part], self.out_of_fold[part] = step
        if part == SPREAD and self.lowest_shape < self.highest_shape:
            self._improve_shape()

    def add_trees(self, part: str) -> trees.Boosted:
        """Grow trees on top of a part's linear models."""
        starts = self.lines[part] @ self.terms.values
        boosted = trees.boost(self.options, self.table, self.fold, starts, partial(self._slopes_at, part))
        self.out_of_fold[part] = boosted.out_of_fold
        self.boosted[part] = boosted
        return boosted

    def forecast_out_of_fold(self, table: FeatureTable) -> np.ndarray:
        """From a table of the training pairs, the family's parameters by the model that was fitted without each."""
        terms = linear.Terms.of(table)
        features = table.for_trees()
        values = {}
        for part in (CENTRE, SPREAD):
            values[part] = linear.own_fold(self.lines[part] @ terms.values, self.fold)
            for number, model in enumerate(self.boosted[part].models):
                is_in_fold = self.fold == number
                values[part][is_in_fold] += trees.Trees.from_lightgbm([model]).predict(features[is_in_fold])
        return AnomalyLoss(self.options, table).parameters(values[CENTRE], values[SPREAD], float(self.shape))

    def _improve_shape(self) -> None:
        rows = self.loss.slopes(self.out_of_fold[CENTRE], self.out_of_fold[SPREAD], self.shape)
        gradient = rows[GRADIENT_ROW["shape"]].mean()
        curvature = rows[CURVATURE_ROW["shape"]].mean()
        step = np.clip(gradient / max(abs(curvature), 1e-9), -0.5, 0.5)
        self.shape = np.clip(self.shape - step, self.lowest_shape, self.highest_shape)

    def _slopes_at(self, part: str, values: np.ndarray) -> Slopes:
        """The slopes in one part, if it had these values and the other kept its own.

        A pair's own curvature may be 0 or negative, so it is averaged with the one expected for its spread.
        """
        trial = self.out_of_fold | {part: values}
        rows = self.loss.slopes(trial[CENTRE], trial[SPREAD], self.shape)
        own = np.maximum(rows[CURVATURE_ROW[part]], 0)
        power = CURVATURE_POWER[self.options.loss][part]
        relative = np.exp(np.clip(trial[SPREAD], -5, 3) * power)
        expected = relative * (own.sum() + 1e-3) / relative.sum()
        return Slopes(rows[LOSS_ROW], rows[GRADIENT_ROW[part]], curvature=(own + expected) / 2)
