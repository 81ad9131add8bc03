"""What the members' covariance says of a vector."""

import numpy as np

# Data stored as float32 cannot show that a direction has less than this share of the largest variance.
_SINGULAR = 1e-10


def volume_and_distance(members: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log det Σ, and the truth's squared Mahalanobis distance from the mean; NaN where Σ is singular."""
    mean = members.mean(axis=2)
    departures = members - mean[..., None]
    variances, directions = np.linalg.eigh(departures @ departures.swapaxes(1, 2) / max(members.shape[2] - 1, 1))
    rounding = (1e-12 * np.abs(mean).max(axis=1, keepdims=True)) ** 2
    variances = np.where(variances > _SINGULAR * variances[:, -1:] + rounding, variances, np.nan)
    errors = np.einsum("vcd,vc->vd", directions, truth - mean)
    return np.log(variances).sum(axis=1), (errors**2 / variances).sum(axis=1)
