"""The quantiles of a weighted blend. Where a chain has no forecast, the others share its weight."""

import numpy as np
from scipy.special import ndtri

from ppframe import Block
from ppframe.numerics import kernel

#: In a pool, each chain stands as this many quantiles.
POOLED_QUANTILES = 400
#: Where each stretch factor holds, in a normal distribution's standard deviations. An older model lacks the outer two.
STRETCH_PLACES = (-2.33, -1.7, -0.76, 0.76, 1.7, 2.33)


def average_quantiles(chains: list[Block], weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The weighted mean of the chains' quantiles, as (level, case)."""
    total = np.zeros((len(levels), weights.shape[1]))
    for chain, share in zip(chains, _shares(chains, weights), strict=True):
        total += share * np.nan_to_num(chain.quantiles(levels))
    return total


def pool_quantiles(chains: list[Block], weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles of the weighted mean of the chains' probabilities, as (level, case)."""
    values = np.stack([chain.stand_ins(POOLED_QUANTILES).T for chain in chains], axis=1)
    return _merge(np.ascontiguousarray(values), _shares(chains, weights), levels)


def stretch(quantiles: np.ndarray, levels: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Stretch quantiles (level, case) about the median, which is their middle row, by factors (place, case)."""
    median = quantiles[len(levels) // 2]
    places = STRETCH_PLACES if len(factors) == len(STRETCH_PLACES) else STRETCH_PLACES[1:-1]
    share_of_each_factor = np.array([np.interp(ndtri(levels), places, row) for row in np.eye(len(places))])
    factor = share_of_each_factor.T @ factors
    return np.sort(median + factor * (quantiles - median), axis=0)


def with_masses_on_limits(
    quantiles: np.ndarray,
    unstretched: np.ndarray,
    chains: list[Block],
    weights: np.ndarray,
    levels: np.ndarray,
    limits: tuple[float, float],
) -> np.ndarray:
    """Make the probability on each limit the weighted mean of the chains' probabilities there.

    Otherwise one chain's drizzle would make every day wet, and a stretch could make a wet one dry.
    """
    lowest, highest = limits
    shares = _shares(chains, weights)

    def mean_cdf(value: float) -> np.ndarray:
        at = np.full((1, 1), value)
        return np.nansum(shares * [chain.cdf(at)[0] for chain in chains], axis=0)

    # A stretch may take a quantile three quarters of the way to a limit, and no further.
    if np.isfinite(lowest):
        quantiles = np.maximum(quantiles, lowest + (unstretched - lowest) / 4)
        is_on_limit = levels[:, None] <= mean_cdf(lowest)
        quantiles = np.where(is_on_limit, lowest, quantiles)
    if np.isfinite(highest):
        quantiles = np.minimum(quantiles, highest - (highest - unstretched) / 4)
        just_below = highest - 1e-6 * max(abs(highest), 1e-9)
        is_on_limit = levels[:, None] > mean_cdf(just_below)
        quantiles = np.where(is_on_limit, highest, quantiles)
    return np.where(np.isnan(unstretched), np.nan, quantiles)


def _shares(chains: list[Block], weights: np.ndarray) -> np.ndarray:
    """The weights of the chains that have a forecast, summing to 1. One of no weight serves if it is the only one."""
    is_present = np.array([chain.present() for chain in chains])
    weights = np.where(is_present, weights + 1e-12, 0.0)
    return weights / weights.sum(axis=0)


@kernel
def _merge(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Merge each case's sorted values, given as (case, chain, rank). Each stands in the middle of its share."""
    cases, chains, count = values.shape
    result = np.full((len(levels), cases), np.nan)
    next_rank = np.empty(chains, np.int64)
    for case in range(cases):
        for chain in range(chains):
            next_rank[chain] = 0 if weights[chain, case] > 1e-9 else count
        level = 0
        cumulative = 0.0
        last_value = np.nan
        last_level = 0.0
        while level < len(levels):
            lowest_chain = -1
            value = np.inf
            for chain in range(chains):
                if next_rank[chain] < count and values[case, chain, next_rank[chain]] < value:
                    lowest_chain = chain
                    value = values[case, chain, next_rank[chain]]
            if lowest_chain < 0:
                break
            share = weights[lowest_chain, case] / count
            own_level = cumulative + share / 2
            if cumulative == 0:
                last_value = value
            while level < len(levels) and levels[level] <= own_level:
                result[level, case] = last_value + (value - last_value) * (levels[level] - last_level) / (
                    own_level - last_level
                )
                level += 1
            next_rank[lowest_chain] += 1
            cumulative += share
            last_value = value
            last_level = own_level
    return result
