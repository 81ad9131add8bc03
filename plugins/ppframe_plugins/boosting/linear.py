"""An elastic net, whose penalties are chosen on blocks of time. A line is the coefficients of one linear model."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ppframe.learning import FeatureTable
from ppframe.numerics import kernel

#: The penalties to try, in units of one pair's mean curvature. The strongest come first, and so win a tie.
LASSOS = (10.0, *(0.2 * 0.5 ** np.arange(9)))
RIDGES = (3.0, 0.3, 0.03, 0.002)
#: The effect of features whose names start so may change with the season, as that of cloud on temperature does.
SEASONAL = ("predictor ", "spread", "departure from recent forecasts", "last error")


class Slopes(NamedTuple):
    """Each pair's loss, with its first and second derivative in the value that is being fitted."""

    loss: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


#: Gives the slopes at a value for each pair.
SlopesAt = Callable[[np.ndarray], Slopes]


class Terms(NamedTuple):
    """What a line multiplies: a constant, the features, and some products of two features."""

    #: As (term, case).
    values: np.ndarray
    #: For each term after the constant, the feature that its importance counts for.
    owners: np.ndarray

    @classmethod
    def of(cls, table: FeatureTable) -> Self:
        features = table.features
        rows = [np.ones(features.shape[1]), *features]
        owners = list(range(len(features)))
        for first, second in itertools.product(range(len(features)), repeat=2):
            factor = _factor_of_product(table.names[first], table.names[second])
            if factor:
                rows.append(factor * features[first] * features[second])
                owners.append(first)
        return cls(np.vstack(rows), np.array(owners, np.int64))

    def importance(self, line: np.ndarray) -> np.ndarray:
        """How far each feature moves the line's value."""
        effects = np.abs(line[1:]) * self.values[1:].std(axis=1)
        return np.bincount(self.owners, effects)


def _factor_of_product(first: str, second: str) -> float:
    """What the product of two features is scaled by, or 0 to leave it out. A smaller term bears a heavier penalty."""
    if second in ("season cos 1", "season sin 1"):
        if first == "mean":
            return 1.0
        if first.startswith(SEASONAL):
            return 0.5
    if second == "lead" and first.startswith("mean error"):
        return 1.0
    return 0.0


def own_fold(values: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """From values of (fold, pair), pick for each pair that of the model which was fitted without it."""
    return values[fold, np.arange(len(fold))]


def newton_step(
    terms: np.ndarray, fold: np.ndarray, lines: np.ndarray, slopes_at: SlopesAt
) -> tuple[np.ndarray, np.ndarray]:
    """Better lines, as (fold, term), each fitted without its fold; and each pair's value out of fold.

    Near the present lines the loss is a quadratic for each fold, so no pair is looked at again to try a penalty.
    """
    values = own_fold(lines @ terms, fold)
    slopes = slopes_at(values)
    weighted_terms = terms * np.sqrt(slopes.curvature)
    weighted_target = slopes.curvature * values - slopes.gradient

    # The normal equations of each fold's own pairs.
    matrices = []
    right_sides = []
    for number in range(len(lines)):
        is_in_fold = fold == number
        fold_terms = weighted_terms.take(np.flatnonzero(is_in_fold), axis=1)
        matrices.append(fold_terms @ fold_terms.T)
        right_sides.append(terms @ np.where(is_in_fold, weighted_target, 0.0))
    total_curvature = slopes.curvature.sum()
    proposed = _best_lines(np.array(matrices) / total_curvature, np.array(right_sides) / total_curvature)

    # The quadratic is only near the true loss, so shorten a step that makes that clearly worse.
    mean_loss = slopes.loss.mean()
    tolerated_loss = mean_loss + 0.02 * abs(mean_loss)
    for share in (1.0, 0.5, 0.25):
        trial_lines = lines + share * (proposed - lines)
        trial_values = own_fold(trial_lines @ terms, fold)
        if slopes_at(trial_values).loss.mean() <= tolerated_loss:
            return trial_lines, trial_values
    return lines, values


def _best_lines(matrices: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
    """From each fold's normal equations, the lines of the penalties that do best on the folds left out."""
    training_matrices = _sums_of_other_folds(matrices)
    training_sides = _sums_of_other_folds(right_sides)
    best_lines = np.zeros(right_sides.shape)
    best_loss = np.inf
    for ridge in RIDGES:
        lines = np.zeros(right_sides.shape)
        for lasso in LASSOS:  # each starts from the lines of the one before
            for line, matrix, right_side in zip(lines, training_matrices, training_sides, strict=True):
                _descend(matrix, right_side - matrix @ line, lasso, ridge, line)
            products = np.einsum("fjk,fk->fj", matrices, lines)
            loss = (lines * (products / 2 - right_sides)).sum()
            if loss < best_loss - 1e-7:
                best_lines = lines.copy()
                best_loss = loss
    return best_lines


def _sums_of_other_folds(by_fold: np.ndarray) -> np.ndarray:
    if len(by_fold) == 1:  # there are no others, so the fold is fitted to itself
        return by_fold
    return by_fold.sum(axis=0) - by_fold


@kernel
def _descend(matrix: np.ndarray, residual: np.ndarray, lasso: float, ridge: float, line: np.ndarray) -> None:
    """Improve the line in place by coordinate descent (Friedman, Hastie and Tibshirani 2010)."""
    for _ in range(300):
        largest_change = 0.0
        for term in range(len(line)):
            # The constant, which comes first, has no penalty.
            own_lasso = lasso if term > 0 else 0.0
            own_ridge = ridge if term > 0 else 0.0
            pull = residual[term] + matrix[term, term] * line[term]
            shrunk_pull = np.sign(pull) * max(abs(pull) - own_lasso, 0.0)
            coefficient = shrunk_pull / (matrix[term, term] + own_ridge + 1e-30)
            change = coefficient - line[term]
            if change != 0:
                line[term] = coefficient
                largest_change = max(largest_change, abs(change))
                for other in range(len(line)):
                    residual[other] -= matrix[term, other] * change
        if largest_change < 1e-5:
            break
