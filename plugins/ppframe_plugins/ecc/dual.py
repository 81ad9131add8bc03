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
        correlation = (autocorrelation or 0.0) ** np.abs(np.arange(leads) - np.arange(leads)[:, None])
    else:
        covariance = shrunk_covariance(errors.reshape(len(errors), -1, leads).swapaxes(0, 1))
        deviation = np.sqrt(np.einsum("...ii->...i", covariance))
        correlation = np.nan_to_num(covariance / (deviation[:, :, None] * deviation[:, None, :]))
        correlation = np.where(np.eye(leads), 1.0, correlation)
    corrections = np.nan_to_num(members - raw.values).reshape(len(members), -1, leads).swapaxes(0, 1)
    return raw.values + (corrections @ square_root(correlation)).swapaxes(0, 1).reshape(members.shape)
