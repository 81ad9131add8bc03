"""Equations 8 to 14 of Barnes et al. (2019), for many vectors at once. A single case is a vector of one dimension.

Vectors are (..., vector, dimension), and matrices (..., vector, dimension, dimension).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppframe import Block, Pairs
from ppframe.numerics import shrunk_covariance, square_root

# These are added to a variance, in units of it. The first leaves a missing dimension with next to no influence, and the
# second keeps a matrix invertible.
_UNKNOWN = 1e9
_LEAST = 1e-10


def superensemble(forecast: Block, *, joint: bool) -> np.ndarray:
    """The parameters of the normal distribution with the mean and covariance of all members."""
    if not joint:
        mean, variance = forecast.moments()
        return np.stack([mean, np.sqrt(variance)])
    mean = _vectors(forecast.mean(), forecast.dimensions)
    covariance = shrunk_covariance(_samples(forecast.values, forecast.dimensions))
    return _parameters(mean, covariance, joint)


def consensus(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """The systems' means weighted by their precisions, and its uncertainty Σ_D. Unknown dimensions are NaN in both."""
    form: Any = forecast.form
    size = forecast.dimensions
    systems = [forecast.values[rows] for rows in form.systems.values()]
    means = [_vectors(form.mean(members, forecast.limits), size) for members in systems]
    stacked_means = np.stack(means, axis=1)
    # The systems are nearly always fewer than the dimensions. That does no harm while each ensemble is of full rank.
    smallest_ensemble = min(len(members) for members in systems)
    between = shrunk_covariance(stacked_means, shrink=smallest_ensemble <= size)
    centre, variance = (_vectors(np.nan_to_num(moment), size) for moment in forecast.moments())
    unit = np.where(variance > 0, variance, 1e-12 * (1 + centre**2))

    total_precision = np.zeros(between.shape)
    weighted_departures = np.zeros(centre.shape)
    for members, mean in zip(systems, means, strict=True):
        samples = _samples(members, size)
        count = np.maximum((~np.isnan(samples)).sum(axis=1), 1)
        within = shrunk_covariance(samples) / _outer(np.sqrt(count))
        precision = _inverse(between + within + _padding(unit, np.isnan(mean)))
        total_precision += precision
        weighted_departures += _times(precision, np.nan_to_num(mean - centre))

    uncertainty = _inverse(total_precision)
    mean = centre + _times(uncertainty, weighted_departures)
    is_absent = np.isnan(stacked_means).all(axis=1)
    either_is_absent = is_absent[:, :, None] | is_absent[:, None, :]
    return np.where(is_absent, np.nan, mean), np.where(either_is_absent, np.nan, uncertainty)


def predictors(forecast: Block) -> np.ndarray:
    """The consensus, and then the rows of its uncertainty."""
    mean, uncertainty = consensus(forecast)
    return np.vstack([mean.ravel(), _rows(uncertainty)])


def estimate(pairs: Pairs, *, net: bool, climatology: bool) -> dict[str, np.ndarray]:
    """The discrepancy's mean η and covariance Λ, from the errors of the past consensus."""
    errors = pairs.predictors[0] - pairs.truth
    mean_error = _mean(errors, axis=0)
    covariance = shrunk_covariance(_samples(errors, pairs.dimensions))
    if net:
        departures = _vectors(errors - mean_error, pairs.dimensions)
        rows_by_pair = pairs.predictors[1:].swapaxes(0, 1)
        uncertainty = np.stack([_matrices(rows) for rows in rows_by_pair])
        covariance = _net_covariance(covariance, departures, uncertainty)
    fit = {"discrepancy": mean_error, "discrepancy_covariance": _rows(covariance)}
    if climatology:
        fit["prior_mean"] = _mean(pairs.truth, axis=0)
        fit["prior_covariance"] = _rows(shrunk_covariance(_samples(pairs.truth, pairs.dimensions)))
    return fit


def _net_covariance(covariance: np.ndarray, departures: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """The past errors have the covariance Λ + Σ_D, so the mean Σ_D is taken from theirs.

    From few systems Σ_D is noisy, and taking all of it would leave many forecasts too narrow. So only as much goes as
    leaves the training errors of the right size, by their Mahalanobis distance, with an allowance for being in sample.
    """
    is_known = ~np.isnan(departures)
    variance = _variances(covariance)
    deviation = np.sqrt(np.where(variance > 0, variance, 1))
    scale = _outer(deviation)
    standard_errors = np.nan_to_num(departures) / deviation
    mean_uncertainty = np.nan_to_num(_mean(uncertainty, axis=0)) / scale
    pair_uncertainty = np.nan_to_num(uncertainty) / scale + _padding(1.0, ~is_known)

    def reduced_by(share: np.ndarray) -> np.ndarray:
        # Squaring the root removes any negative eigenvalues.
        root = square_root(covariance / scale - share[:, None, None] * mean_uncertainty)
        return root @ root

    size = departures.shape[-1]
    pairs = is_known.any(axis=-1).sum(axis=0)
    allowed_distance = is_known.sum(axis=(0, 2)) * (pairs - size - 2) / (pairs + 1)
    # Find the largest share that is allowed, by bisection.
    share = np.zeros(len(covariance))
    for step in 0.5 ** np.arange(1, 6):
        precision = _inverse(reduced_by(share + step) + pair_uncertainty)
        distance = (standard_errors * _times(precision, standard_errors)).sum(axis=(0, 2))
        share[distance <= allowed_distance] += step
    return reduced_by(share) * scale


def posterior(forecast: Block, coefficients: Mapping[str, np.ndarray], prior: str | None, *, joint: bool) -> np.ndarray:
    """The parameters of the truth's distribution, given the systems and any prior."""
    mean, uncertainty = consensus(forecast)
    mean = mean - _vectors(coefficients["discrepancy"], forecast.dimensions)
    covariance = np.nan_to_num(uncertainty + _matrices(coefficients["discrepancy_covariance"]))
    if prior is None:
        return _parameters(mean, covariance, joint)

    # Equations 12 and 13, rearranged so that neither covariance need be inverted alone.
    prior_mean, prior_covariance = _prior(forecast, coefficients, prior)
    innovation = prior_mean - mean
    total = covariance + prior_covariance
    variance = _variances(total)
    unit = np.where(variance > 0, variance, 1)
    gain = covariance @ _inverse(total + _padding(unit, np.isnan(innovation)))
    mean = mean + _times(gain, np.nan_to_num(innovation))
    mean = np.where(np.isfinite(prior_mean), mean, np.nan)
    return _parameters(mean, covariance - gain @ covariance, joint)


def _prior(forecast: Block, coefficients: Mapping[str, np.ndarray], prior: str) -> tuple[np.ndarray, np.ndarray]:
    """The prior's mean and covariance."""
    size = forecast.dimensions
    if prior != "given":
        covariance = _matrices(coefficients["prior_covariance"])
        return _vectors(coefficients["prior_mean"], size), np.nan_to_num(covariance)
    mean = _vectors(forecast.extras["prior_mean"][0], size)
    variance = _vectors(forecast.extras["prior_variance"][0], size)
    return np.where(variance > 0, mean, np.nan), _diagonal(np.nan_to_num(np.abs(variance)))


def _parameters(mean: np.ndarray, covariance: np.ndarray, joint: bool) -> np.ndarray:
    """The location and the scale; and for a joint distribution, the loadings."""
    deviation = np.sqrt(np.maximum(_variances(covariance), 0))
    if not joint:
        return np.stack([mean.ravel(), deviation.ravel()])
    # A dimension without spread is correlated only with itself.
    unit = np.where(deviation > 0, deviation, np.inf)
    correlation = covariance / _outer(unit) + _diagonal(1.0 * (deviation == 0))
    loadings = _rows(square_root(correlation))
    return np.vstack([mean.ravel(), deviation.ravel(), loadings])


def _padding(unit: np.ndarray | float, is_missing: np.ndarray) -> np.ndarray:
    """What to add to a covariance before it is inverted."""
    return _diagonal(unit * np.where(is_missing, _UNKNOWN, _LEAST))


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def _vectors(values: np.ndarray, size: int) -> np.ndarray:
    return values.reshape(*values.shape[:-1], -1, size)


def _samples(values: np.ndarray, size: int) -> np.ndarray:
    """From (member or pair, case) to (vector, member or pair, dimension)."""
    return _vectors(values, size).swapaxes(0, 1)


def _rows(matrices: np.ndarray) -> np.ndarray:
    """Each case's row of its vector's matrix, as (dimension, case)."""
    return matrices.reshape(-1, matrices.shape[-1]).T


def _matrices(rows: np.ndarray) -> np.ndarray:
    """The inverse of `_rows`."""
    return rows.T.reshape(-1, len(rows), len(rows))


def _variances(covariances: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", covariances)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None, :]


def _diagonal(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
