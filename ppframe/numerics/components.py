"""Covariances and their roots."""

import numpy as np

from ppframe.numerics.ensembles import mean_and_variance


def square_root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric root of each symmetric matrix in the last two axes. Negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def shrunk_covariance(samples: np.ndarray, *, shrink: bool = True) -> np.ndarray:
    """The covariance of samples given as (..., sample, dimension), with NaN for gaps.

    Where there are too few samples for it to be of full rank, its correlations are drawn towards 0
    by the rule of Schäfer and Strimmer (2005). The variances are kept.
    """
    if samples.shape[-1] == 1:
        variance = mean_and_variance(np.ascontiguousarray(samples.reshape(-1, samples.shape[-2]).T))[1]
        return np.nan_to_num(variance).reshape(*samples.shape[:-2], 1, 1)
    known = ~np.isnan(samples)
    count = known.sum(axis=-2, keepdims=True)
    centred = np.where(known, samples - np.nansum(samples, axis=-2, keepdims=True) / np.maximum(count, 1), 0)
    centred /= np.sqrt(np.maximum(count - 1, 1))
    covariance, dimensions = centred.mT @ centred, samples.shape[-1]
    size = np.maximum(known.any(axis=-1).sum(axis=-1), 2)
    if not shrink or (size > dimensions).all():
        return covariance
    deviation = np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :]
    standard = centred / np.where(deviation > 0, deviation, 1)
    apart = 1 - np.eye(dimensions)
    squares = ((standard.mT @ standard) ** 2 * apart).sum(axis=(-2, -1))
    noise = size / (size - 1) * (((standard**2).mT @ standard**2 * apart).sum(axis=(-2, -1)) - squares / size)
    # Two samples always correlate perfectly, and the rule sees no noise in that.
    intensity = np.where(size > dimensions, 0, np.clip(noise / np.maximum(squares, 1e-300), 1 / size, 1))
    return covariance * (1 - intensity[..., None, None] * apart)
