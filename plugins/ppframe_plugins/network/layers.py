"""The networks, written once for NumPy and JAX; and what their outputs mean. Arrays start with an axis of networks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import comb, expit, ndtri

from ppframe.learning import AnomalyLoss, FeatureTable
from ppframe_plugins.network import LEVELS

EMBEDDING, DEGREE = 8, 12
#: Cases that go through the networks at once.
TILE = 4096


def first_weights(options: Any, table: FeatureTable, start: np.ndarray) -> dict[str, np.ndarray]:
    """The last layers start at 0, so that every network starts from the ensemble mean and the usual error."""
    random, count, features = np.random.default_rng(options.seed), options.networks, len(table.names)
    wide, narrow = options.width, options.width // 2
    weights = {
        "embedding": 0.1 * random.standard_normal((count, table.points, EMBEDDING)),
        "from_features": random.standard_normal((count, features, wide)) / np.sqrt(2 * features + 1),
        "from_point": random.standard_normal((count, EMBEDDING, wide)) / np.sqrt(EMBEDDING),
        "first_bias": np.zeros((count, 1, wide)),
        "hidden": random.standard_normal((count, wide, narrow)) / np.sqrt(wide),
        "second_bias": np.zeros((count, 1, narrow)),
        "last": np.zeros((count, narrow, len(start))),
        "direct": np.zeros((count, features, len(start))),
        "last_bias": np.tile(start, (count, 1, 1)),
    }
    return {name: each.astype(np.float32) for name, each in weights.items()}


def forward(weights: Mapping[str, Any], x: Any, point: Any) -> Any:
    """From features of (network, case, feature) and points of (network, case), to (network, case, output)."""
    embedded = weights["embedding"][np.arange(len(weights["embedding"]))[:, None], point]
    first = _bent(x @ weights["from_features"] + embedded @ weights["from_point"] + weights["first_bias"])
    second = _bent(first @ weights["hidden"] + weights["second_bias"])
    return second @ weights["last"] + x @ weights["direct"] + weights["last_bias"]


def outputs(weights: Mapping[str, np.ndarray], x: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Of every network for every case. A float32 product would round differently in blocks of another size."""
    tiles = [slice(first, first + TILE) for first in range(0, len(x), TILE)]
    return np.concatenate(
        [forward(weights, x[None, own].astype(np.float64), point[None, own]) for own in tiles], axis=1
    )


def _bent(x: Any) -> Any:
    """A smooth rectifier that needs no exponential."""
    return (x + (x * x + 0.25) ** 0.5) / 2


def head_for(options: Any, table: FeatureTable) -> "Parameters | Quantiles":
    return Quantiles(table) if options.output == "quantiles" else Parameters(options, table)


class Parameters:
    """The outputs are the centre, the log of the spread, and the shape, whose mean over a batch serves all of it."""

    def __init__(self, options: Any, table: FeatureTable) -> None:
        self.loss = AnomalyLoss(options, table)
        self.start = np.array([0.0, -0.2, self.loss.shapes[0]])

    def slopes(self, out: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's loss and its gradient in the outputs, which are (pair, output)."""
        shape = np.clip(out[:, 2].mean(), *self.loss.shapes[1:])
        loss, *slopes = self.loss.slopes(out[:, 0], out[:, 1], shape, pairs)[:4]
        slopes[2] = slopes[2].mean() + (out[:, 2] - shape)
        return loss, np.clip(np.stack(slopes, axis=1), -10, 10)

    def forecast(self, out: np.ndarray) -> np.ndarray:
        centre, log_spread, shape = out.mean(axis=0).T
        return self.loss.parameters(centre, log_spread, np.clip(shape, *self.loss.shapes[1:]))


class Quantiles:
    """The outputs are the middle Bernstein coefficient and, through a softplus, the steps between all of them."""

    def __init__(self, table: FeatureTable) -> None:
        self.table, self.limits = table, [table.anomaly(limit)[:, None] for limit in table.limits]
        steps = np.diff(ndtri(np.linspace(0.01, 0.99, DEGREE + 1)))
        self.start, self.levels = np.r_[0.0, np.log(np.expm1(0.8 * steps))], (np.arange(25) + 0.5) / 25
        self.basis = _basis(self.levels).astype(np.float32)

    def slopes(self, out: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Twice the mean quantile score. Beyond a limit on which the truth lies, a quantile has no error."""
        quantiles, truth = _sized(out) @ self.basis, self.table.truth[pairs, None]
        error = np.clip(quantiles, *(limit[pairs] for limit in self.limits)) - truth
        slope = ((error > 0) - self.levels) * (error != 0) * (2 / len(self.levels))
        gradient = slope @ self.basis.T
        gradient[:, 1:] *= expit(out[:, 1:])
        return (slope * error).sum(axis=1), gradient

    def forecast(self, out: np.ndarray) -> np.ndarray:
        return self.table.restored((_sized(out).mean(axis=0) @ _basis(np.array(LEVELS) / 100)).T)


def _sized(out: np.ndarray) -> np.ndarray:
    return np.concatenate([out[..., :1], np.logaddexp(0, out[..., 1:])], axis=-1)


def _basis(levels: np.ndarray) -> np.ndarray:
    """What the middle coefficient, and each step, adds to the quantile at each level."""
    k = np.arange(DEGREE + 1)[:, None]
    above = np.cumsum((comb(DEGREE, k) * levels**k * (1 - levels) ** (DEGREE - k))[::-1], axis=0)[::-1]
    return above - ((k > 0) & (k <= DEGREE // 2))
