"""EMOS as a mixture of regimes, weighted by the share of members that forecast each (Allen et al. 2019, 17-18)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe import Block, Pairs, Status
from ppframe.numerics import kernel, minimiser
from ppframe_plugins.emos.mixture_crps import Sample, objective
from ppframe_plugins.emos.regression import Regression

#: A regime whose shares add up to fewer pairs keeps the plain fit.
RARE = 24
#: With shrunk pooling, the plain fit is worth this many pairs.
STRENGTH = 30.0

_minimise = minimiser(objective)


class RegimeMixture(Regression):
    """The search starts from plain EMOS. That also serves the last component, of the members in no known regime."""

    def predictors(self, forecast: Block) -> np.ndarray:
        return np.concatenate([super().predictors(forecast), _labels(forecast)])

    def shared_coefficients(self, sample: Pairs) -> dict[str, np.ndarray]:
        return super().shared_coefficients(replace(sample, predictors=sample.predictors[:2]))

    def estimate(self, pairs: Pairs) -> dict[str, np.ndarray]:
        plain = super().estimate(replace(pairs, predictors=pairs.predictors[:2]))
        shares = _shares(pairs.predictors[2:], pairs.regimes)
        pairs_in_regime = np.nansum(shares * np.isfinite(pairs.truth), axis=1)
        common = pairs_in_regime >= (self.options.min_pairs or RARE)
        common[-1] = False
        strength = 0.0 if pairs.pooled is None else STRENGTH
        mean, variance = pairs.predictors[:2]
        start = self.design.stacked(plain)
        lines, converged = _fit_points(mean, variance, shares, pairs.truth, start, common, strength)
        status = np.maximum(plain["status"], np.where(converged, 0, Status.NOT_CONVERGED))
        return {
            **plain,
            **{f"{name}_regime": lines[:, row] for row, name in enumerate("abcd")},
            "common": 1.0 * common,
            "status": status,
        }

    def predict(self, forecast: Block, coefficients: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        common = coefficients["common"]
        all_regimes = dict(coefficients)
        shares = _shares(_labels(forecast), len(common) - 1)
        parameters = []
        status: np.ndarray | int = 0
        for regime, share in enumerate(shares):
            own = {name: all_regimes[f"{name}_regime"][regime] for name in "abcd"}
            values, own_status = super().predict(forecast, all_regimes | own)
            parameters.append(values)
            is_rare = common[regime] == 0
            own_status = np.maximum(own_status, is_rare * Status.POOLED_FIT)
            status = np.maximum(status, np.where(share > 0, own_status, 0))
        return np.concatenate([shares, *np.stack(parameters, axis=1)]), np.asarray(status)


def _labels(forecast: Block) -> np.ndarray:
    """The regimes, with NaN for those of missing members and cases."""
    labels = forecast.extras["regime"]
    is_present = forecast.present()
    if forecast.form.kind == "members" and len(labels) == len(forecast.values):
        is_present = is_present & np.isfinite(forecast.values)
    return np.where(is_present, labels, np.nan)


def _shares(labels: np.ndarray, regimes: int) -> np.ndarray:
    """A case whose members have no labels is wholly of the last, unknown regime."""
    counts = np.stack([(labels == regime).sum(axis=0) for regime in range(regimes + 1)])
    counts[-1] += ~counts.any(axis=0)
    return counts / counts.sum(axis=0)


@kernel
def _fit_points(
    mean: np.ndarray,
    variance: np.ndarray,
    shares: np.ndarray,
    truth: np.ndarray,
    plain: np.ndarray,
    common: np.ndarray,
    strength: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients as (regime, 4, point), and whether each point's search converged."""
    regimes, points = common.shape
    lines = np.empty((regimes, 4, points))
    converged = np.ones(points, np.bool_)
    position = np.empty(4 * regimes)
    bounds = np.empty((2, 4 * regimes))
    lowest_allowed = (-np.inf, -np.inf, 1e-10, 0.0)
    for point in range(points):
        # Gather the point's ensemble means x, variances v and truths y.
        rows = np.flatnonzero(~np.isnan(truth[:, point]))
        x = np.empty(len(rows))
        v = np.empty(len(rows))
        y = np.empty(len(rows))
        own_shares = np.empty((len(rows), regimes))
        for i, row in enumerate(rows):
            x[i] = mean[row, point]
            v[i] = variance[row, point]
            y[i] = truth[row, point]
            for regime in range(regimes):
                own_shares[i, regime] = shares[regime, row, point]

        # Standardise them, the truth by the plain fit.
        a, b, c, d = plain[:4, point]
        has_spread = c + d > 0
        x_mean = x.mean()
        x_unit = x.std() or 1.0
        v_unit = v.mean() or 1.0
        y_unit = np.sqrt(c + d * v_unit) or 1.0
        for i in range(len(rows)):
            x[i] = (x[i] - x_mean) / x_unit
            v[i] = v[i] / v_unit
            y[i] = (y[i] - a - b * x_mean) / y_unit

        # Every regime starts at the plain fit, and only the common ones may leave it.
        start = (0.0, b * x_unit / y_unit, max(c / y_unit**2, 1e-10), d * v_unit / y_unit**2)
        for j in range(position.size):
            regime, which = divmod(j, 4)
            is_free = common[regime, point] and has_spread
            position[j] = start[which]
            bounds[0, j] = lowest_allowed[which] if is_free else start[which]
            bounds[1, j] = np.inf if is_free else start[which]
        sample = Sample(x, v, own_shares, y, position.copy(), strength)
        converged[point] = _minimise(sample, position, bounds)

        for regime in range(regimes):
            own_a, own_b, own_c, own_d = position[4 * regime : 4 * regime + 4]
            slope = own_b * y_unit / x_unit
            lines[regime, 0, point] = a + (b - slope) * x_mean + own_a * y_unit
            lines[regime, 1, point] = slope
            lines[regime, 2, point] = own_c * y_unit**2 if has_spread else 0.0
            lines[regime, 3, point] = own_d * y_unit**2 / v_unit
    return lines, converged
