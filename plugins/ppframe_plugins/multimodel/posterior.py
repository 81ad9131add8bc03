"""Equations 8 to 14 of Barnes et al. (2019), for many vectors at once. A single case is a vector of one dimension.

Vectors are (..., vector, dimension), and matrices (..., vector, dimension, dimension).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppframe import Block, Pairs
from ppframe.numerics import shrunk_covariance, square_root

# In units of a dimension's variance: a system that lacks it says next to nothing, and no variance is quite zero.
_UNKNOWN, _LEAST = 1e9, 1e-10


def superensemble(forecast: Block, *, joint: bool) -> np.ndarray:
    if not joint:
        mean, variance = forecast.moments()
        return np.stack([mean, np.sqrt(variance)])
    members = _vectors(forecast.values, forecast.dimensions).swapaxes(0, 1)
    return _parameters(_vectors(forecast.mean(), forecast.dimensions), shrunk_covariance(members), joint)


def consensus(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """The systems' means weighted by their precisions, and its uncertainty Σ_D. Unknown dimensions are NaN in both."""
    form: Any = forecast.form
    size, systems = forecast.dimensions, form.systems.values()
    members = [_vectors(forecast.values[rows], size).swapaxes(0, 1) for rows in systems]
    means = np.stack([_vectors(form.mean(forecast.values[rows], forecast.limits), size) for rows in systems], axis=1)
    # The systems are nearly always fewer than the dimensions. That does no harm while each ensemble is of full rank.
    between = shrunk_covariance(means, shrink=min(map(len, systems)) <= size)
    centre, variance = (_vectors(np.nan_to_num(each), size) for each in forecast.moments())
    unit = np.where(variance > 0, variance, 1e-12 * (1 + centre**2))

    precision, weighted = 0.0, 0.0
    for own, mean in zip(members, means.swapaxes(0, 1), strict=True):
        count = np.sqrt(np.maximum((~np.isnan(own)).sum(axis=1), 1))
        within = shrunk_covariance(own) / (count[:, :, None] * count[:, None, :])
        inverse = _inverse(between + within + _diagonal(unit * np.where(np.isnan(mean), _UNKNOWN, _LEAST)))
        precision, weighted = precision + inverse, weighted + _times(inverse, np.nan_to_num(mean - centre))
    uncertainty, absent = _inverse(np.asarray(precision)), np.isnan(means).all(axis=1)
    mean = np.where(absent, np.nan, centre + _times(uncertainty, np.asarray(weighted)))
    return mean, np.where(absent[:, :, None] | absent[:, None, :], np.nan, uncertainty)


def predictors(forecast: Block) -> np.ndarray:
    mean, uncertainty = consensus(forecast)
    return np.vstack([mean.ravel(), _rows(uncertainty)])


def estimate(pairs: Pairs, *, net: bool, climatology: bool) -> dict[str, np.ndarray]:
    """The discrepancy's mean η and covariance Λ, from the errors of the past consensus."""
    errors = pairs.predictors[0] - pairs.truth
    covariance = shrunk_covariance(_vectors(errors, pairs.dimensions).swapaxes(0, 1))
    if net:
        departures = _vectors(errors - _mean(errors, axis=0), pairs.dimensions)
        covariance = _net(
            covariance, departures, np.stack([_matrices(rows) for rows in pairs.predictors[1:].swapaxes(0, 1)])
        )
    fit = {"discrepancy": _mean(errors, axis=0), "discrepancy_covariance": _rows(covariance)}
    if climatology:
        spread = shrunk_covariance(_vectors(pairs.truth, pairs.dimensions).swapaxes(0, 1))
        fit |= {"prior_mean": _mean(pairs.truth, axis=0), "prior_covariance": _rows(spread)}
    return fit


def _net(covariance: np.ndarray, departures: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """The past errors have the covariance Λ + Σ_D, so the usual Σ_D is taken from theirs.

    From few systems Σ_D is noisy, and taking all of it would leave many forecasts too narrow. So only as much goes as
    leaves the training errors of the right size, by their Mahalanobis distance, with an allowance for being in sample.
    """
    variance, known = np.einsum("...ii->...i", covariance), ~np.isnan(departures)
    unit = np.sqrt(np.where(variance > 0, variance, 1))
    scale, size = unit[:, :, None] * unit[:, None, :], departures.shape[-1]
    usual, count = np.nan_to_num(_mean(uncertainty, axis=0)) / scale, known.any(axis=-1).sum(axis=0)
    standard, own = (
        np.nan_to_num(departures) / unit,
        np.nan_to_num(uncertainty) / scale + _diagonal(np.where(known, _LEAST, _UNKNOWN)),
    )

    def less(share: np.ndarray) -> np.ndarray:
        root = square_root(covariance / scale - share[:, None, None] * usual)
        return root @ root

    share, allowed = np.zeros(len(covariance)), known.sum(axis=(0, 2)) * (count - size - 2) / (count + 1)
    for step in 0.5 ** np.arange(1, 6):
        distance = (standard * _times(_inverse(less(share + step) + own), standard)).sum(axis=(0, 2))
        share += step * (distance <= allowed)
    return less(share) * scale


def posterior(forecast: Block, coefficients: Mapping[str, np.ndarray], prior: str | None, *, joint: bool) -> np.ndarray:
    size, (mean, uncertainty) = forecast.dimensions, consensus(forecast)
    mean = mean - _vectors(coefficients["discrepancy"], size)
    covariance = np.nan_to_num(uncertainty + _matrices(coefficients["discrepancy_covariance"]))
    if prior is None:
        return _parameters(mean, covariance, joint)
    if prior == "given":
        centre, spread = (_vectors(forecast.extras[name][0], size) for name in ("prior_mean", "prior_variance"))
        centre, spread = np.where(spread > 0, centre, np.nan), _diagonal(np.nan_to_num(np.abs(spread)))
    else:
        centre, spread = (
            _vectors(coefficients["prior_mean"], size),
            np.nan_to_num(_matrices(coefficients["prior_covariance"])),
        )
    # Equations 12 and 13, rearranged so that neither covariance need be inverted alone.
    total, surprise = covariance + spread, centre - mean
    unit = np.einsum("...ii->...i", total)
    gain = covariance @ _inverse(
        total + _diagonal(np.where(unit > 0, unit, 1) * np.where(np.isnan(surprise), _UNKNOWN, _LEAST))
    )
    return _parameters(mean + _times(gain, np.nan_to_num(surprise)) + 0 * centre, covariance - gain @ covariance, joint)


def _parameters(mean: np.ndarray, covariance: np.ndarray, joint: bool) -> np.ndarray:
    deviation = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0))
    if not joint:
        return np.stack([mean.ravel(), deviation.ravel()])
    unit = np.where(deviation > 0, deviation, np.inf)
    correlation = covariance / (unit[:, :, None] * unit[:, None, :]) + _diagonal(1.0 * (deviation == 0))
    return np.vstack([mean.ravel(), deviation.ravel(), _rows(square_root(correlation))])


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def _vectors(values: np.ndarray, size: int) -> np.ndarray:
    return values.reshape(*values.shape[:-1], -1, size)


def _rows(matrices: np.ndarray) -> np.ndarray:
    """Each case's row of its vector's matrix, as (dimension, case)."""
    return matrices.reshape(-1, matrices.shape[-1]).T


def _matrices(rows: np.ndarray) -> np.ndarray:
    return rows.T.reshape(-1, len(rows), len(rows))


def _diagonal(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
