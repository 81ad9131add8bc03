"""The size of a step at a known date, in daily series that also have weather, a slow drift and an annual cycle.

It is found by generalised least squares. So the days next to the date count most, and where the series is long enough,
the same season of other years says how much of the difference is usual.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

#: The noise is the likeliest combination of these: the share of the weather's variance that lasts for days, and the
#: variances of the drift and of the annual cycle, in units of the weather's.
_LASTING_SHARES = (0.2, 0.7)
_DRIFTS = (0.03, 0.3)
_CYCLES = (0.1, 1.5)
#: The days in which the correlation of the weather, and of the drift, falls to 1/e.
_WEATHER_DAYS = 2.5
_DRIFT_DAYS = 45.0
#: How the variance of the annual cycle is shared among its harmonics.
_HARMONICS = (0.7, 0.25, 0.05)


class StepSizes(NamedTuple):
    """For each series: the level since the date, less the level before. NaN if it lacks either side."""

    size: np.ndarray
    standard_error: np.ndarray


class Contrast(NamedTuple):
    """The weighted sum of days that gives the size of a step."""

    is_since: np.ndarray
    weights: np.ndarray
    #: The standard error for a series whose days have a standard deviation of 1.
    relative_error: float

    def of(self, series: np.ndarray) -> StepSizes:
        """For series of (day, series), with NaN for gaps."""
        filled = _without_gaps(series, self.is_since)
        is_known = np.isfinite(series)
        known_share = np.minimum(is_known[self.is_since].mean(axis=0), is_known[~self.is_since].mean(axis=0))
        with np.errstate(invalid="ignore", divide="ignore"):
            error = self.relative_error * _deviation(series, self.is_since) / np.sqrt(known_share)
        return StepSizes(self.weights @ filled, error)


class StepAtDate:
    """What all series on the same days share. `days` are whole numbers, and negative before the date."""

    def __init__(self, days: np.ndarray) -> None:
        self._is_since = days >= 0
        self._design = np.stack([np.ones(len(days)), self._is_since], axis=1)
        apart = np.abs(days[:, None] - days)
        lags = np.arange(apart.max() + 1)
        self._roots = []
        for lasting, drift, cycle in itertools.product(_LASTING_SHARES, _DRIFTS, _CYCLES):
            covariance = _covariance(lags, lasting, drift, cycle)[apart]
            self._roots.append(linalg.cholesky(covariance, lower=True, check_finite=False))

    def contrast_for(self, series: np.ndarray) -> Contrast:
        """The best for the noise that these series of (day, series) have in common."""
        filled = _without_gaps(series, self._is_since)
        filled = filled[:, _deviation(filled, self._is_since) > 0]
        _, contrast = min((self._fit(root, filled) for root in self._roots), key=lambda fit: fit[0])
        return contrast

    def _fit(self, root: np.ndarray, series: np.ndarray) -> tuple[float, Contrast]:
        """The deviance of the restricted likelihood, and the contrast, for the Cholesky factor of one covariance."""
        whitened = linalg.solve_triangular(root, np.hstack([self._design, series]), lower=True, check_finite=False)
        design, values = np.hsplit(whitened, [2])
        inverse = np.linalg.inv(design.T @ design)
        residuals = values - design @ (inverse @ (design.T @ values))
        freedom = len(series) - 2
        variances = (residuals**2).sum(axis=0) / freedom
        log_determinant = 2 * np.log(root.diagonal()).sum() - np.log(np.linalg.det(inverse))
        deviance = freedom * np.log(variances).sum() + len(variances) * log_determinant

        weights = linalg.solve_triangular(root, design @ inverse[1], lower=True, trans="T", check_finite=False)
        relative_errors = np.sqrt(variances * inverse[1, 1]) / _deviation(series, self._is_since)
        relative_error = float(np.median(relative_errors)) if relative_errors.size else 1.0
        return float(deviance), Contrast(self._is_since, weights, relative_error)


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the values that are not NaN; NaN, without a warning, where there are none."""
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, 0.0).sum(axis=axis) / is_known.sum(axis=axis)


def _covariance(lags: np.ndarray, lasting: float, drift: float, cycle: float) -> np.ndarray:
    covariance = (1 - lasting) * (lags == 0) + lasting * np.exp(-lags / _WEATHER_DAYS)
    covariance += drift * np.exp(-lags / _DRIFT_DAYS)
    for number, share in enumerate(_HARMONICS, 1):
        covariance += cycle * share * np.cos(2 * np.pi * number * lags / 365.25)
    return covariance


def _mean_of_own_side(series: np.ndarray, is_since: np.ndarray) -> np.ndarray:
    return np.where(is_since[:, None], known_mean(series[is_since], 0), known_mean(series[~is_since], 0))


def _without_gaps(series: np.ndarray, is_since: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(series), series, _mean_of_own_side(series, is_since))


def _deviation(series: np.ndarray, is_since: np.ndarray) -> np.ndarray:
    return np.sqrt(known_mean((series - _mean_of_own_side(series, is_since)) ** 2, 0))
