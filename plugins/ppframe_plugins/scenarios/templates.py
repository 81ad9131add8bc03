"""The values whose ranks the members get, as (member, case)."""

import numpy as np

from ppframe import Block
from ppframe.numerics import mean_and_variance

#: A member without a date of its own has this share of its variance from a second date.
_SECOND_SHARE = 0.25


def mixed_template(forecast: Block, raw: Block, raw_share: float, coherence: float, seed: int) -> np.ndarray:
    """√(1 − raw_share) · (past score + coherence · its date's mean score) + √raw_share · raw member, standardised."""
    template = forecast.extra("past").stored
    if coherence:
        template = template + np.float32(coherence) * forecast.extra("past mean").stored
    if np.isnan(template.min()):
        template = _without_gaps(template, forecast, raw, seed)
    if not raw_share:
        return template
    # Even at a share of 1, a trace of the past orders the raw members that are tied or used twice.
    past_share = max(1 - raw_share, 1e-6)
    mixed = _standardised(template, past_share)
    mixed += _standardised(raw.stored, raw_share)
    return mixed


def _standardised(values: np.ndarray, variance: float) -> np.ndarray:
    """Each case with the mean 0 and that variance. Gaps, and cases without spread, are 0."""
    own_mean, own_variance = mean_and_variance(values)
    factor = np.where(own_variance > 0, np.sqrt(variance / own_variance), 0.0)
    result = np.subtract(values, own_mean.astype(np.float32), dtype=np.float32)
    result *= factor.astype(np.float32)
    return np.nan_to_num(result, copy=False) if np.isnan(result.min()) else result


def _without_gaps(past: np.ndarray, forecast: Block, raw: Block, seed: int) -> np.ndarray:
    """A member without a date takes a mixture of two that there are. A case with none follows the raw members."""
    is_gap = np.isnan(past)
    filled = past.copy()
    with_gaps = is_gap.any(axis=0)
    has_none = is_gap.all(axis=0)
    for run in np.unique(forecast.run[with_gaps]):
        cases = np.flatnonzero(with_gaps & ~has_none & (forecast.run == run))
        if cases.size:
            random = np.random.default_rng([seed, int(run) % 2**64])
            filled[:, cases] = _with_mixed_dates(past.take(cases, axis=1), random)
    if has_none.any():
        members = raw.stored[:, has_none]
        rising = np.arange(len(past))[:, None]
        filled[:, has_none] = np.where(np.isnan(members).all(axis=0), rising, _standardised(members, 1.0))
    return filled


def _with_mixed_dates(past: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Cases that lack the same dates get the same mixtures, so they still hang together as those dates do.

    One date dominates each mixture, which keeps most of its heavy tails.
    """
    size = len(past)
    mean = mean_and_variance(past)[0].astype(np.float32)
    departures = past - mean
    is_gap = np.isnan(past)
    # In a short archive all cases lack the same dates, so one of them can stand for the rest.
    pattern = is_gap[:, :1] if (is_gap == is_gap[:, :1]).all() else is_gap
    known_first = np.argsort(pattern, axis=0, kind="stable")
    known = size - pattern.sum(axis=0)

    def on_dates(numbers: np.ndarray) -> np.ndarray:
        rows = np.take_along_axis(known_first, numbers % known, axis=0)
        return departures[rows[:, 0]] if rows.shape[1] == 1 else np.take_along_axis(departures, rows, axis=0)

    first = np.arange(size)[:, None]
    second = first + 1 + (random.random((size, 1)) * (known - 1)).astype(int)
    signs = random.choice([-1.0, 1.0], (2, size, 1))
    first_weight = np.float32(signs[0] * np.sqrt(1 - _SECOND_SHARE))
    second_weight = np.float32(signs[1] * np.sqrt(_SECOND_SHARE))
    mixtures = mean + first_weight * on_dates(first) + second_weight * on_dates(second)
    return np.where(is_gap, mixtures, past)
