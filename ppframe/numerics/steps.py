"""Finding a step in the mean of a daily series, such as a forecast's errors when the weather model is upgraded."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

#: With fewer values than this, their variance and persistence cannot be estimated.
FEWEST_VALUES = 20
_WEEK = 7
_FEWEST_WEEKS = 12
_HIGHEST_CORRELATION = 0.95


class Step(NamedTuple):
    """A change in the mean of a series."""

    #: The time of the first value after the change.
    time: Any
    #: The mean from then on, minus the mean before.
    size: float
    #: The chance of so clear a step, at any time, in a series that is as persistent but has none.
    p_value: float


def find_step(values: np.ndarray, times: np.ndarray, shortest: int = 3) -> Step | None:
    """The most likely step that has `shortest` values or more on each side; None if the series is too short.

    The times may be of any type and in any order. Gaps (NaN) are left out, and the rest count as successive days. A
    trend or an annual cycle also looks like a step, so remove those first.
    """
    order = np.argsort(times, kind="stable")
    order = order[np.isfinite(values[order])]
    series = values[order].astype(float)
    count = len(series)
    if count < max(FEWEST_VALUES, 2 * shortest):
        return None
    if np.ptp(series) == 0:
        return Step(times[order[shortest]], 0.0, 1.0)

    split = _best_split(series, shortest)
    before = series[:split]
    after = series[split:]
    size = float(after.mean() - before.mean())
    residuals = np.concatenate([before - before.mean(), after - after.mean()])
    variance = residuals @ residuals / (count - 2)
    if variance == 0:
        return Step(times[order[split]], size, 0.0)

    inflation = _variance_inflation(residuals)
    independent_before = max(len(before) / inflation, 1)
    independent_after = max(len(after) / inflation, 1)
    standard_error = math.sqrt(variance / independent_before + variance / independent_after)
    degrees_of_freedom = independent_before + independent_after
    tail = special.stdtr(degrees_of_freedom, -abs(size) / standard_error)
    return Step(times[order[split]], size, _p_value_of_search(tail, count, shortest))


def _best_split(series: np.ndarray, shortest: int) -> int:
    """How many values come before the step that leaves the least sum of squares."""
    count = len(series)
    splits = np.arange(shortest, count - shortest + 1)
    sums_before = np.cumsum(series - series.mean())[splits - 1]
    explained = sums_before**2 / (splits * (count - splits))
    return int(splits[explained.argmax()])


def _variance_inflation(residuals: np.ndarray) -> float:
    """How many successive values tell as much about the mean as one independent value does."""
    daily = _autoregressive_inflation(residuals)
    weeks = len(residuals) // _WEEK
    if weeks < _FEWEST_WEEKS:
        return daily
    # A slow drift under daily noise hardly shows from one day to the next, but it shows in weekly means.
    weekly_means = residuals[-weeks * _WEEK :].reshape(weeks, _WEEK).mean(axis=1)
    within_week = _WEEK * np.mean(weekly_means**2) / np.mean(residuals**2)
    return max(daily, within_week * _autoregressive_inflation(weekly_means))


def _autoregressive_inflation(residuals: np.ndarray) -> float:
    """(1 + ρ) / (1 − ρ), where ρ is the correlation of successive values."""
    if not residuals.any():
        return 1.0
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    # Removing two means, at a split chosen to fit, lowers the correlation by about this much.
    correlation += 3 * (1 + 2 * correlation) / len(residuals)
    correlation = np.clip(correlation, 0, _HIGHEST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))


def _p_value_of_search(tail: float, count: int, shortest: int) -> float:
    """The two-sided p-value of the best of all splits, from its own one-sided one (Miller and Siegmund 1982)."""
    if tail == 0:
        return 0.0
    z = -special.ndtri(tail)
    if z <= 1:  # the approximation is for the tail alone
        return 1.0
    density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    searched = 2 * math.log((count - shortest) / shortest)
    return min(float(density * ((z - 1 / z) * searched + 4 / z)), 1.0)
