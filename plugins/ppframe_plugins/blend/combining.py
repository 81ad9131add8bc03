"""The quantiles of a weighted blend. Where a chain has no forecast, the others share its weight."""

import numpy as np

from ppframe import Block
from ppframe.numerics import kernel

#: In a pool, each chain stands as this many quantiles.
STAND_INS = 400


def averaged(chains: list[Block], weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    weights = _shares(chains, weights)
    parts = (weight * np.nan_to_num(chain.quantiles(levels)) for chain, weight in zip(chains, weights, strict=True))
    return np.asarray(sum(parts))


def pooled(chains: list[Block], weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    values = np.stack([chain.stand_ins(STAND_INS).T for chain in chains], axis=1)
    return _merged(np.ascontiguousarray(values), _shares(chains, weights), levels)


def with_masses(
    values: np.ndarray,
    plain: np.ndarray,
    chains: list[Block],
    weights: np.ndarray,
    levels: np.ndarray,
    limits: tuple[float, float],
) -> np.ndarray:
    """The probability on each limit is the chains' weighted mean; `plain` are the `values` before any stretch.

    Otherwise one chain's drizzle would make every day wet, and a stretch could make a wet one dry.
    """
    (lowest, highest), shares = limits, _shares(chains, weights)

    def pooled_cdf(at: float) -> np.ndarray:
        return np.nansum(shares * [chain.cdf(np.full((1, 1), at))[0] for chain in chains], axis=0)

    if np.isfinite(lowest):
        values = np.where(
            levels[:, None] <= pooled_cdf(lowest), lowest, np.maximum(values, lowest + (plain - lowest) / 4)
        )
    if np.isfinite(highest):
        is_on_it = levels[:, None] > pooled_cdf(highest - 1e-6 * max(abs(highest), 1e-9))
        values = np.where(is_on_it, highest, np.minimum(values, highest - (highest - plain) / 4))
    return np.where(np.isnan(plain), np.nan, values)


def _shares(chains: list[Block], weights: np.ndarray) -> np.ndarray:
    weights = (weights + 1e-12) * [chain.present() for chain in chains]
    return weights / weights.sum(axis=0)


@kernel
def _merged(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Merge each case's values, given as (case, chain, rank). Each stands in the middle of its share."""
    cases, chains, count = values.shape
    result, ranks = np.full((len(levels), cases), np.nan), np.empty(chains, np.int64)
    for case in range(cases):
        for chain in range(chains):
            ranks[chain] = 0 if weights[chain, case] > 1e-9 else count
        level, total, before, at = 0, 0.0, np.nan, 0.0
        while level < len(levels):
            lowest, value = -1, np.inf
            for chain in range(chains):
                if ranks[chain] < count and values[case, chain, ranks[chain]] < value:
                    lowest, value = chain, values[case, chain, ranks[chain]]
            if lowest < 0:
                break
            share = weights[lowest, case] / count
            middle, before = total + share / 2, before if total else value
            while level < len(levels) and levels[level] <= middle:
                result[level, case], level = before + (value - before) * (levels[level] - at) / (middle - at), level + 1
            ranks[lowest], total, before, at = ranks[lowest] + 1, total + share, value, middle
    return result
