"""What the members' covariance says of a vector."""

import numpy as np

# Data stored as float32 cannot show that a direction has less than this share of the largest variance.
_SINGULAR = 1e-10


def log_volume(members: np.ndarray) -> np.ndarray:
    """log det Σ; NaN where Σ is singular."""
    mean, covariance = _moments(members)
    return np.log(_unless_singular(np.linalg.eigvalsh(covariance), mean)).sum(axis=1)


def volume_and_distance(members: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, and the truth's squared Mahalanobis distance from the mean."""
    mean, covariance = _moments(members)
    variances, directions = np.linalg.eigh(covariance)
    variances = _unless_singular(variances, mean)
    errors = np.einsum("vcd,vc->vd", directions, truth - mean)
    return np.log(variances).sum(axis=1), (errors**2 / variances).sum(axis=1)


def _moments(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = members.mean(axis=2)
    departures = members - mean[..., None]
    return mean, departures @ departures.swapaxes(1, 2) / max(members.shape[2] - 1, 1)


def _unless_singular(variances: np.ndarray, mean: np.ndarray) -> np.ndarray:
    rounding = (1e-12 * np.abs(mean).max(axis=1, keepdims=True)) ** 2
    return np.where(variances > _SINGULAR * variances[:, -1:] + rounding, variances, np.nan)
