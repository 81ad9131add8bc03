"""One model for each fold, fitted without it; a forecast is their mean.

The spread is fitted to centres that are out of fold, because errors in sample would make it too narrow.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ppframe.learning import AnomalyLoss, FeatureTable
from ppframe_plugins.boosting import linear, trees

CENTRE, SPREAD = range(2)
NAMES = ("centre", "spread")
#: Newton steps of the linear model, before any tree.
STEPS = (SPREAD, CENTRE, SPREAD, CENTRE, SPREAD, CENTRE)


def fit(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    loss, fold, (terms, owners) = AnomalyLoss(options, table), table.folds(options.folds), linear.terms_of(table)
    lines, out_of_fold = np.zeros((2, fold.max() + 1, len(terms))), np.zeros((2, len(fold)))
    shape, *shapes = loss.shapes
    result: dict[str, np.ndarray] = {}

    def slopes(part: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loss, its gradient, and a curvature that is positive: the mean of the pair's own and the usual one."""
        centre, log_spread = (values, out_of_fold[SPREAD]) if part == CENTRE else (out_of_fold[CENTRE], values)
        value, *rest = loss.slopes(centre, log_spread, shape)
        own = np.maximum(rest[3 + part], 0)
        usual = np.exp(np.clip(log_spread, -5, 3) * ((options.loss == "crps") - 2 * (part == CENTRE)))
        return value, rest[part], (own + usual * (own.sum() + 1e-3) / usual.sum()) / 2

    def step(part: int) -> None:
        nonlocal shape
        lines[part], out_of_fold[part] = linear.newton_step(terms, fold, lines[part], partial(slopes, part))
        if part == SPREAD and shapes[0] < shapes[1]:
            gradient, curvature = loss.slopes(out_of_fold[CENTRE], out_of_fold[SPREAD], shape)[[3, 6]].mean(axis=1)
            shape = np.clip(shape - np.clip(gradient / max(abs(curvature), 1e-9), -0.5, 0.5), *shapes)

    importance = np.zeros(len(table.names) + 1)
    for part, steps in ((CENTRE, STEPS), (SPREAD, (SPREAD, SPREAD))):
        for each in steps:
            step(each)
        starts = lines[part] @ terms
        grown, out_of_fold[part], effects = trees.boost(options, table, fold, starts, partial(slopes, part))
        line = lines[part].mean(axis=0)
        result |= {f"{NAMES[part]}_{name}": each for name, each in {"line": line, **grown}.items()}
        importance += effects + np.bincount(owners, np.abs(line[1:]) * terms[1:].std(axis=1), len(importance))
    return result | {"shape": np.array(shape), "importance": importance[:-1]}


def forecast(options: Any, table: FeatureTable, learnt: Mapping[str, np.ndarray]) -> np.ndarray:
    terms, _ = linear.terms_of(table)
    centre, log_spread = (learnt[f"{name}_line"] @ terms + trees.summed(table, learnt, name) for name in NAMES)
    return AnomalyLoss(options, table).parameters(centre, log_spread, float(learnt["shape"]))
