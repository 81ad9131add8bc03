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
        common = np.nansum(shares * np.isfinite(pairs.truth), axis=1) >= (self.options.min_pairs or RARE)
        common[-1] = False
        strength = STRENGTH * (pairs.pooled is not None)
        lines, converged = _fit_points(
            *pairs.predictors[:2], shares, pairs.truth, self.design.stacked(plain), common, strength
        )
        status = np.maximum(plain["status"], np.where(converged, 0, Status.NOT_CONVERGED))
        return {
            **plain,
            **{f"{name}_regime": lines[:, row] for row, name in enumerate("abcd")},
            "common": 1.0 * common,
            "status": status,
        }

    def predict(self, forecast: Block, coefficients: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        common, known = coefficients["common"], dict(coefficients)
        shares, parameters, status = _shares(_labels(forecast), len(common) - 1), [], 0
        for regime, share in enumerate(shares):
            own = {name: known[f"{name}_regime"][regime] for name in "abcd"}
            values, held = super().predict(forecast, {**known, **own})
            parameters.append(values)
            status = np.maximum(status, (share > 0) * np.maximum(held, (common[regime] == 0) * Status.POOLED_FIT))
        return np.concatenate([shares, *np.stack(parameters, axis=1)]), np.asarray(status)


def _labels(forecast: Block) -> np.ndarray:
    labels = forecast.extras["regime"]
    own = (
        np.isfinite(forecast.values)
        if forecast.form.kind == "members" and len(labels) == len(forecast.values)
        else True
    )
    return np.where(own & forecast.present(), labels, np.nan)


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
    lines, converged = np.empty((regimes, 4, points)), np.ones(points, np.bool_)
    position, bounds = np.empty(4 * regimes), np.empty((2, 4 * regimes))
    for point in range(points):
        rows = np.flatnonzero(~np.isnan(truth[:, point]))
        x, v, y, own = np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows)), np.empty((len(rows), regimes))
        for i, row in enumerate(rows):
            x[i], v[i], y[i] = mean[row, point], variance[row, point], truth[row, point]
            for regime in range(regimes):
                own[i, regime] = shares[regime, row, point]
        a, b, c, d = plain[0, point], plain[1, point], plain[2, point], plain[3, point]
        centre, size, usual = x.mean(), x.std() or 1.0, v.mean() or 1.0
        unit = np.sqrt(c + d * usual) or 1.0
        start = (0.0, b * size / unit, max(c / unit**2, 1e-10), d * usual / unit**2)
        for j in range(position.size):
            position[j] = bounds[0, j] = bounds[1, j] = start[j % 4]
            if common[j // 4, point] and c + d > 0:
                bounds[0, j], bounds[1, j] = (-np.inf, -np.inf, 1e-10, 0.0)[j % 4], np.inf
        for i in range(len(rows)):
            x[i], v[i], y[i] = (x[i] - centre) / size, v[i] / usual, (y[i] - a - b * centre) / unit
        converged[point] = _minimise(Sample(x, v, own, y, position.copy(), strength), position, bounds)
        for regime in range(regimes):
            slope = position[4 * regime + 1] * unit / size
            lines[regime, 0, point], lines[regime, 1, point] = (
                a + (b - slope) * centre + position[4 * regime] * unit,
                slope,
            )
            lines[regime, 2, point] = position[4 * regime + 2] * unit**2 if c + d > 0 else 0.0
            lines[regime, 3, point] = position[4 * regime + 3] * unit**2 / usual
    return lines, converged
