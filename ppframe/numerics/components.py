"""Covariances and their roots."""

import numpy as np

from ppframe.numerics.ensembles import mean_and_variance


def square_root(matrices: np.ndarray) -> np.ndarray:
    """Give the symmetric root of symmetric matrices. Negative eigenvalues count as 0.

    Parameters
    ----------
    matrices
        Each lies in the last two axes.

    Returns
    -------
    The roots, in the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import square_root
    >>> square_root(np.array([[5.0, 4.0], [4.0, 5.0]])).round(2).tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def shrunk_covariance(samples: np.ndarray, *, shrink: bool = True) -> np.ndarray:
    """Estimate a covariance, from however few samples.

    Parameters
    ----------
    samples
        As (..., sample, dimension), with NaN for gaps.
    shrink
        Where there are too few samples for it to be of full rank, draw its correlations towards 0 by the rule of
        Schäfer and Strimmer (2005). The variances are kept.

    Returns
    -------
    An array of (..., dimension, dimension).

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import shrunk_covariance
    >>> samples = np.array([[0.0, 0.0], [2.0, 2.0]])
    >>> shrunk_covariance(samples, shrink=False).round(2).tolist(), shrunk_covariance(samples).round(2).tolist()
    ([[2.0, 2.0], [2.0, 2.0]], [[2.0, 1.0], [1.0, 2.0]])
    """
    dimensions = samples.shape[-1]
    if dimensions == 1:
        by_sample = np.ascontiguousarray(samples.reshape(-1, samples.shape[-2]).T)
        _, variance = mean_and_variance(by_sample)
        return np.nan_to_num(variance).reshape(*samples.shape[:-2], 1, 1)
    known = ~np.isnan(samples)
    count = known.sum(axis=-2, keepdims=True)
    mean = np.nansum(samples, axis=-2, keepdims=True) / np.maximum(count, 1)
    centred = np.where(known, samples - mean, 0)
    centred /= np.sqrt(np.maximum(count - 1, 1))
    covariance = centred.mT @ centred
    size = np.maximum(known.any(axis=-1).sum(axis=-1), 2)
    if not shrink or (size > dimensions).all():
        return covariance
    deviation = np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :]
    standard = centred / np.where(deviation > 0, deviation, 1)
    intensity = np.where(size > dimensions, 0, _shrinkage_intensity(standard, size))
    off_diagonal = 1 - np.eye(dimensions)
    return covariance * (1 - intensity[..., None, None] * off_diagonal)


def _shrinkage_intensity(standard: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The sampling variance of the correlations, as a share of their squares. The samples are standardised."""
    off_diagonal = 1 - np.eye(standard.shape[-1])
    correlation = standard.mT @ standard
    squares = (correlation**2 * off_diagonal).sum(axis=(-2, -1))
    fourth_moments = ((standard**2).mT @ standard**2 * off_diagonal).sum(axis=(-2, -1))
    noise = size / (size - 1) * (fourth_moments - squares / size)
    # The floor is for two samples: they always correlate perfectly, and the rule sees no noise in that.
    return np.clip(noise / np.maximum(squares, 1e-300), 1 / size, 1)
