"""Intervals and tests for a series of runs, whose errors persist from one to the next.

The cases of one run always stay together, so dependence between leads and between points needs no model. Dependence
between runs is allowed for by taking them in blocks. A factor, `wider`, allows for the dependence between blocks.
"""

import functools
import math

import numpy as np
from scipy import fft, special

from ppframe.cubes.times import Times

CONFIDENCE = 0.95
RESAMPLES = 2000
#: With fewer blocks than this there are no intervals and no tests.
FEWEST_BLOCKS = 5


def overlap(times: Times) -> int:
    """How many successive runs forecast the same weather: the k of Diebold and Mariano's k-step-ahead errors."""
    runs = np.unique(times.run)
    if runs.size < 2:
        return 1
    step = np.median(np.diff(runs))
    return max(1, math.ceil(times.lead.max() / step))


def persistence(series: np.ndarray) -> np.ndarray:
    """The correlation ρ of successive runs in each (series, run), if that is positive."""
    centred = series - series.mean(axis=1, keepdims=True)
    lagged_products = centred[:, 1:] * centred[:, :-1]
    correlations = lagged_products.sum(axis=1) / (centred**2).sum(axis=1)
    return np.clip(np.nan_to_num(correlations), 0, 0.99)


def block_length(rho: float, runs: int, at_least: int) -> int:
    """Long enough to miss under a tenth of the variance (see `widening`), as far as that leaves ten blocks."""
    wanted = math.ceil(20 * rho / (1 - rho**2))
    return max(at_least, min(wanted, runs // 10))


def widening(rho: np.ndarray, block: int) -> np.ndarray:
    """How much larger the standard error of an AR(1) mean is than blocks of this length make it seem."""
    variance_missed = 2 * rho * (1 - rho**block) / (block * (1 - rho**2))
    return (1 - variance_missed) ** -0.5


@functools.lru_cache(maxsize=32)
def resampled_counts(runs: int, block: int, seed: int) -> np.ndarray:
    """How often each run is drawn, as (run, resample), in a circular block bootstrap (Politis and Romano 1992)."""
    blocks = math.ceil(runs / block)
    starts = np.random.default_rng(seed).integers(runs, size=(RESAMPLES, blocks, 1))
    drawn = (starts + np.arange(block)).reshape(RESAMPLES, -1)
    drawn = drawn[:, :runs] % runs
    cells = drawn * RESAMPLES + np.arange(RESAMPLES)[:, None]
    counts = np.bincount(cells.ravel(), minlength=runs * RESAMPLES)
    return counts.reshape(runs, RESAMPLES).astype(float)


def interval(resampled: np.ndarray, blocks: float, wider: float) -> tuple[np.ndarray, np.ndarray]:
    """Percentiles along the last axis, widened for the few blocks that they rest on (Hesterberg 2015).

    There is none if the figure is undefined in more than a tenth of the resamples.
    """
    t_quantile = special.stdtrit(blocks - 1, (1 - CONFIDENCE) / 2)
    tail = special.ndtr(wider * math.sqrt(blocks / (blocks - 1)) * t_quantile)
    ordered = np.sort(resampled)
    defined = (~np.isnan(resampled)).sum(axis=-1, keepdims=True)
    in_each_tail = (tail * defined).astype(int)
    low = np.take_along_axis(ordered, in_each_tail, -1)[..., 0]
    high = np.take_along_axis(ordered, defined - 1 - in_each_tail, -1)[..., 0]
    has_enough = defined[..., 0] >= 0.9 * RESAMPLES
    return np.where(has_enough, low, np.nan), np.where(has_enough, high, np.nan)


def diebold_mariano(differences: np.ndarray, block: int, wider: float) -> float:
    """The two-sided p-value for a mean of 0.

    The long-run variance is the mean square of the slowest cosine waves, one for each block, and the statistic follows
    Student's t (Lazarus, Lewis, Stock and Watson 2018). Unlike a truncated sum of autocovariances, that is never
    negative; with blocks of one run it is the paired t test.
    """
    if not differences.any():
        return 1.0
    waves = min(len(differences) // block, len(differences) - 1)
    variance = np.mean(fft.dct(differences, norm="ortho")[1 : waves + 1] ** 2)
    standard_error = np.sqrt(variance / len(differences))
    t_statistic = abs(differences.mean()) / wider / standard_error
    return 2 * special.stdtr(waves, -t_statistic)


def permutation(differences: np.ndarray, block: int, wider: float, seed: int) -> float:
    """The two-sided p-value from swapping the two forecasts in whole blocks (Heinrich et al. 2021)."""
    blocks = len(differences) // block
    sums = np.add.reduceat(differences, np.arange(blocks) * len(differences) // blocks)
    if not np.isfinite(sums).all():
        return np.nan
    # Swaps are ordered by the t statistic, t² ∝ total² / (most − total²), so that widening cannot drown a large gain.
    swapped = (_signs(blocks, seed) @ sums) ** 2
    seen = sums.sum() ** 2
    most = blocks * (sums @ sums)
    as_large = wider**2 * swapped * (most - seen) >= seen * (most - swapped) - 1e-12 * most**2
    return (as_large.sum() + 1) / (RESAMPLES + 1)


@functools.lru_cache(maxsize=32)
def _signs(blocks: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (RESAMPLES, blocks))
