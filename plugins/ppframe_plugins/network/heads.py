"""What the networks' outputs mean: a head gives their loss and its gradient, and turns them into a forecast."""

from typing import Any

import numpy as np
from scipy.special import comb, expit, ndtri

from ppframe.learning import AnomalyLoss, FeatureTable
from ppframe_plugins.network import LEVELS

#: The degree of the Bernstein polynomials.
DEGREE = 12
#: The quantile score is trained at this many levels.
TRAINING_LEVELS = 25
#: No pair's gradient is larger than this.
LARGEST_GRADIENT = 10


class ParameterHead:
    """The outputs are the centre, the log of the spread, and the shape."""

    def __init__(self, options: Any, table: FeatureTable) -> None:
        self._loss = AnomalyLoss(options, table)
        first_shape, self._lowest_shape, self._highest_shape = self._loss.shapes
        #: The outputs before any training.
        self.start = np.array([0.0, -0.2, first_shape])

    def slopes(self, outputs: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's loss, and its gradient in the outputs, which are (pair, output)."""
        centre, log_spread, own_shape = outputs.T
        # The loss takes one shape, so the batch's mean serves, and each pair's own is drawn towards that.
        shape = np.clip(own_shape.mean(), self._lowest_shape, self._highest_shape)
        loss, by_centre, by_spread, by_shape = self._loss.slopes(centre, log_spread, shape, pairs)[:4]
        by_own_shape = by_shape.mean() + (own_shape - shape)
        gradient = np.stack([by_centre, by_spread, by_own_shape], axis=1)
        return loss, np.clip(gradient, -LARGEST_GRADIENT, LARGEST_GRADIENT)

    def forecast(self, outputs: np.ndarray) -> np.ndarray:
        """From outputs of (network, case, output), the family's parameters as (value, case)."""
        centre, log_spread, shape = outputs.mean(axis=0).T
        shape = np.clip(shape, self._lowest_shape, self._highest_shape)
        return self._loss.parameters(centre, log_spread, shape)


class QuantileHead:
    """The outputs are the middle Bernstein coefficient and, through a softplus, the steps between all of them."""

    def __init__(self, table: FeatureTable) -> None:
        self._table = table
        self._lower_limit = table.anomaly(table.limits[0])[:, None]
        self._upper_limit = table.anomaly(table.limits[1])[:, None]
        self._levels = (np.arange(TRAINING_LEVELS) + 0.5) / TRAINING_LEVELS
        self._basis = _basis(self._levels).astype(np.float32)
        normal_steps = np.diff(ndtri(np.linspace(0.01, 0.99, DEGREE + 1)))
        before_softplus = np.log(np.expm1(0.8 * normal_steps))
        #: The outputs before any training.
        self.start = np.r_[0.0, before_softplus]

    def slopes(self, outputs: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Twice each pair's mean quantile score, and its gradient in the outputs, which are (pair, output)."""
        quantiles = _middle_and_steps(outputs) @ self._basis
        # Beyond a limit on which the truth lies, a quantile has no error.
        quantiles = np.clip(quantiles, self._lower_limit[pairs], self._upper_limit[pairs])
        error = quantiles - self._table.truth[pairs, None]
        by_quantile = np.where(error > 0, 1 - self._levels, -self._levels)
        by_quantile[error == 0] = 0
        by_quantile *= 2 / TRAINING_LEVELS
        loss = (by_quantile * error).sum(axis=1)
        gradient = by_quantile @ self._basis.T
        gradient[:, 1:] *= expit(outputs[:, 1:])  # the slope of the softplus
        return loss, gradient

    def forecast(self, outputs: np.ndarray) -> np.ndarray:
        """From outputs of (network, case, output), the quantiles as (level, case)."""
        coefficients = _middle_and_steps(outputs).mean(axis=0)
        anomalies = coefficients @ _basis(np.array(LEVELS) / 100)
        return self._table.restored(anomalies.T)


Head = ParameterHead | QuantileHead


def head_for(options: Any, table: FeatureTable) -> Head:
    if options.output == "quantiles":
        return QuantileHead(table)
    return ParameterHead(options, table)


def _middle_and_steps(outputs: np.ndarray) -> np.ndarray:
    middle = outputs[..., :1]
    steps = np.logaddexp(0, outputs[..., 1:])
    return np.concatenate([middle, steps], axis=-1)


def _basis(levels: np.ndarray) -> np.ndarray:
    """What the middle coefficient, and each step, adds to the quantile at each level, as (output, level)."""
    order = np.arange(DEGREE + 1)[:, None]
    polynomials = comb(DEGREE, order) * levels**order * (1 - levels) ** (DEGREE - order)
    # A step raises its own coefficient and all the later ones.
    basis = np.cumsum(polynomials[::-1], axis=0)[::-1].copy()
    # The middle coefficient is given, so a step before it lowers the earlier ones instead.
    basis[1 : DEGREE // 2 + 1] -= 1
    return basis
