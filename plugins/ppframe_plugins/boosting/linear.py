"""An elastic net, whose penalties are chosen on blocks of time."""

import itertools
from collections.abc import Callable

import numpy as np

from ppframe.learning import FeatureTable
from ppframe.numerics import kernel

#: Of values for all pairs: each one's loss, gradient and curvature.
Slopes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
#: In units of one pair's mean curvature. The strongest come first, and so win a tie.
LASSOS, RIDGES = (10.0, *(0.2 * 0.5 ** np.arange(9))), (3.0, 0.3, 0.03, 0.002)
#: The effect of these may change with the season, as that of cloud on temperature does.
SEASONAL = ("predictor ", "spread", "departure from recent forecasts", "last error")


def terms_of(table: FeatureTable) -> tuple[np.ndarray, np.ndarray]:
    """A constant, the features, and some of their products; and the feature that each term but the first belongs to."""
    x, rows = table.features, list(enumerate(table.names))
    products = [
        (first, second, size)
        for (first, one), (second, other) in itertools.product(rows, rows)
        if (size := _size_of_product(one, other))
    ]
    terms = np.vstack([np.ones(x.shape[1]), x, *(size * x[first] * x[second] for first, second, size in products)])
    return terms, np.array([*range(len(x)), *(first for first, _, _ in products)], np.int64)


def _size_of_product(one: str, other: str) -> float:
    """A smaller term bears a heavier penalty."""
    if other in ("season cos 1", "season sin 1"):
        return 1.0 if one == "mean" else 0.5 * one.startswith(SEASONAL)
    return float(one.startswith("mean error") and other == "lead")


def newton_step(
    terms: np.ndarray, fold: np.ndarray, lines: np.ndarray, slopes: Slopes
) -> tuple[np.ndarray, np.ndarray]:
    """Better lines, as (fold, term), each fitted without its fold; and each pair's value out of fold.

    Near the present lines the loss is a quadratic for each fold, so no pair is looked at again to try a penalty.
    """
    parts = [np.flatnonzero(fold == k) for k in range(len(lines))]

    def out_of_fold(lines: np.ndarray) -> np.ndarray:
        return (lines @ terms)[fold, np.arange(len(fold))]

    values = out_of_fold(lines)
    loss, gradient, curvature = slopes(values)
    weighted, unit = terms * np.sqrt(curvature), curvature.sum()
    squares = np.array([own @ own.T for own in (weighted.take(part, axis=1) for part in parts)]) / unit
    sums = np.array([terms @ ((curvature * values - gradient) * (fold == k)) for k in range(len(lines))]) / unit
    better = _best_lines(squares, sums)
    for share in (1.0, 0.5, 0.25):
        trial = lines + share * (better - lines)
        if slopes(moved := out_of_fold(trial))[0].mean() <= loss.mean() + 0.02 * abs(loss.mean()):
            return trial, moved
    return lines, values


def _best_lines(squares: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Those of the penalties that do best on the folds left out."""
    others = [each.sum(axis=0) - each * (len(sums) > 1) for each in (squares, sums)]
    best, least = np.zeros(sums.shape), np.inf
    for ridge in RIDGES:
        lines = np.zeros(sums.shape)
        for lasso in LASSOS:
            for line, square, total in zip(lines, *others, strict=True):
                _descend(square, total - square @ line, lasso, ridge, line)
            if (loss := (lines * (np.einsum("fjk,fk->fj", squares, lines) / 2 - sums)).sum()) < least - 1e-7:
                best, least = lines.copy(), loss
    return best


@kernel
def _descend(squares: np.ndarray, residual: np.ndarray, lasso: float, ridge: float, line: np.ndarray) -> None:
    """Coordinate descent (Friedman, Hastie and Tibshirani 2010). The constant has no penalty."""
    for _ in range(300):
        largest = 0.0
        for j in range(len(line)):
            pull, is_penalised = residual[j] + squares[j, j] * line[j], j > 0
            new = (
                np.sign(pull)
                * max(abs(pull) - lasso * is_penalised, 0.0)
                / (squares[j, j] + ridge * is_penalised + 1e-30)
            )
            change = new - line[j]
            if change != 0:
                line[j] = new
                largest = max(largest, abs(change))
                for k in range(len(line)):
                    residual[k] -= squares[j, k] * change
        if largest < 1e-5:
            break
