"""The reliability part of the mean CRPS (Hersbach 2000, section 4)."""

import numpy as np

import ppframe
from ppframe.forms import Members

#: Forecasts that are not members are represented by this many quantiles.
STAND_INS = 50


def with_stretches(scores: np.ndarray, forecast: ppframe.Block, truth: np.ndarray) -> np.ndarray:
    """The score; whether the truth lies below, or above, every member; and the stretches α and β.

    The members cut the line into M + 1 stretches. Of each, α lies below the truth and β above it.
    """
    members = _ordered(forecast)
    edges = np.vstack([np.minimum(members[0], truth), members, np.maximum(members[-1], truth)])
    cut = np.clip(truth, edges[:-1], edges[1:])
    return np.vstack([scores, truth < members[0], truth > members[-1], cut - edges[:-1], edges[1:] - cut])


def reliability_of(means: np.ndarray) -> np.ndarray:
    """Σ g (o − p)²: the mean width g of each stretch, and how often, o, the truth fell below it, against p = k / M."""
    truth_below_all, truth_above_all = means[:2]
    alpha, beta = np.split(means[2:], 2)
    level = np.linspace(0, 1, len(alpha))[1:-1, None]
    width = (alpha + beta)[1:-1]
    inner = np.where(width > 0, (beta[1:-1] - level * width) ** 2 / width, 0)
    return inner.sum(axis=0) + beta[0] * truth_below_all + alpha[-1] * truth_above_all


def _ordered(forecast: ppframe.Block) -> np.ndarray:
    """The same number of rising values for each case. An ensemble with gaps repeats some of its members."""
    if not isinstance(forecast.form, Members):
        return forecast.stand_ins(STAND_INS)
    size = forecast.form.size
    count = (~np.isnan(forecast.values)).sum(axis=0)
    ranks = (2 * np.arange(size)[:, None] + 1) * count // (2 * size)
    return np.take_along_axis(np.sort(forecast.values, axis=0), ranks, axis=0)
