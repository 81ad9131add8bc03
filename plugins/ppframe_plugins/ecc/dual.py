"""Dual ensemble copula coupling (Ben Bouallègue et al. 2016)."""

import numpy as np

from ppframe import Block
from ppframe.numerics import shrunk_covariance, square_root


def adjusted_template(
    members: np.ndarray, raw: Block, errors: np.ndarray | None, autocorrelation: float | None
) -> np.ndarray:
    """raw + √R · (ECC's members − raw), along the leads, where R is the correlation of the errors."""
    leads = raw.dimensions
    if errors is None:
        lags = np.abs(np.arange(leads) - np.arange(leads)[:, None])
        correlation = (autocorrelation or 0.0) ** lags
    else:
        correlation = _correlation(_as_trajectories(errors, leads))
    corrections = _as_trajectories(np.nan_to_num(members - raw.values), leads)
    correlated = corrections @ square_root(correlation)
    return raw.values + correlated.swapaxes(0, 1).reshape(members.shape)


def _as_trajectories(values: np.ndarray, leads: int) -> np.ndarray:
    """From (member or date, case) to (point, member or date, lead)."""
    return values.reshape(len(values), -1, leads).swapaxes(0, 1)


def _correlation(errors: np.ndarray) -> np.ndarray:
    """Between the leads at each point. A lead whose errors do not vary is correlated only with itself."""
    covariance = shrunk_covariance(errors)
    deviation = np.sqrt(np.einsum("...ii->...i", covariance))
    correlation = covariance / (deviation[:, :, None] * deviation[:, None, :])
    return np.where(np.eye(errors.shape[-1]), 1.0, np.nan_to_num(correlation))
