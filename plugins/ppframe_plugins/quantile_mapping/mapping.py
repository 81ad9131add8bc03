"""Finding the knots of each system's map, and mapping members through them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ppframe import Block, Coefficients, Pairs
from ppframe.numerics import kernel, sample_quantiles

#: A season counts only if it has this share of the pairs that the fullest one has.
_FULL_ENOUGH = 0.25
_CASES_AT_ONCE = 512
Statistic = Callable[[np.ndarray], np.ndarray]


def predictors(forecast: Block, seasons: int) -> np.ndarray:
    if seasons == 1:
        return forecast.values
    season = np.floor((forecast.year + 1 / 12) % 1 * seasons)  # the first starts in December
    return np.vstack([forecast.values, np.where(forecast.present(), season, np.nan)])


def estimate(pairs: Pairs, percentiles: tuple[float, ...], seasons: int) -> dict[str, np.ndarray]:
    """The knots' levels, and the quantiles there of the truth and of each system."""
    form: Any = pairs.form
    lowest = pairs.limits[0]
    points = pairs.truth.shape[1]
    levels = np.repeat(np.array(percentiles)[:, None] / 100, points, axis=1)
    members = pairs.predictors[: form.size]
    # The truth, and then each system, as (member, pair, point).
    samples = [pairs.truth[None]]
    for rows in form.systems.values():
        samples.append(members if len(rows) == form.size else members[rows])
    over_seasons = _averaging_over_seasons(pairs, seasons)

    def dry_share(sample: np.ndarray) -> np.ndarray:
        dry_values = (sample <= lowest).sum(axis=(0, 1))
        return dry_values / (~np.isnan(sample)).sum(axis=(0, 1))

    def quantiles(sample: np.ndarray) -> np.ndarray:
        return sample_quantiles(sample.reshape(-1, points), levels)

    if np.isfinite(lowest):
        # Knots where each side stops being dry give the mapped forecast the truth's share of dry cases.
        dry = np.stack([over_seasons(dry_share, each) for each in samples])
        levels = np.sort(np.vstack([levels, dry]), axis=0)
    knots = np.stack([over_seasons(quantiles, each) for each in samples])
    if np.isfinite(lowest):
        is_dry_knot = (dry[:, None] > 0) & (levels <= dry[:, None])
        knots = np.where(is_dry_knot, lowest, knots)
    return {"levels": levels, "truth": knots[0], "forecast": knots[1:]}


def _averaging_over_seasons(pairs: Pairs, seasons: int) -> Callable[[Statistic, np.ndarray], np.ndarray]:
    """A function that takes a statistic of each season of a sample, and averages over the seasons that count."""
    if seasons == 1:
        return lambda statistic, sample: statistic(sample)
    each_season = [pairs.predictors[-1] == season for season in range(seasons)]
    counts = np.stack([(season & ~np.isnan(pairs.truth)).sum(axis=0) for season in each_season])
    full = counts >= _FULL_ENOUGH * counts.max(axis=0)

    def average(statistic: Statistic, sample: np.ndarray) -> np.ndarray:
        results = [statistic(np.where(season, sample, np.nan)) for season in each_season]
        total = sum(np.where(is_full, result, 0) for is_full, result in zip(full, results, strict=True))
        return total / full.sum(axis=0)

    return average


def predict(forecast: Block, coefficients: Coefficients, seed: int) -> np.ndarray:
    form: Any = forecast.form
    tables = coefficients.tables
    lowest = forecast.limits[0]
    system_of = np.empty(form.size, np.int64)
    for system, rows in enumerate(form.systems.values()):
        system_of[rows] = system
    # Uniform draws, which choose a level for each dry member.
    draws = forecast.random(seed, form.size) if np.isfinite(lowest) else np.empty((0, 0))
    return _map(
        np.maximum(forecast.values, lowest) if np.isfinite(lowest) else forecast.values,
        system_of,
        coefficients.index,
        tables["levels"],
        tables["truth"],
        tables["forecast"],
        lowest,
        draws,
    )


@kernel
def _map(
    members: np.ndarray,
    system_of: np.ndarray,
    fit_of: np.ndarray,
    levels: np.ndarray,
    truth: np.ndarray,
    forecast: np.ndarray,
    lowest: float,
    draws: np.ndarray,
) -> np.ndarray:
    """Linear between knots. Beyond them the correction stays as it is, or fades to nothing at the lower limit."""
    result, last = np.empty(members.shape), len(levels) - 1
    for member in range(len(members)):
        source = forecast[system_of[member]]
        passed = _knots_passed(source, fit_of, members[member])
        for case in range(members.shape[1]):
            x, fit, above = members[member, case], np.uint64(fit_of[case]), passed[case]
            if x <= lowest and source[0, fit] <= lowest:
                # A dry member could be at any of the levels at which the forecast is dry.
                value = _at_level(levels, truth, fit, draws[member, case] * levels[max(above - 1, 0), fit], lowest)
            elif above > last:
                value = truth[last, fit] + (x - source[last, fit])
            elif above:
                left, right = np.uint64(above - 1), np.uint64(above)
                share = (x - source[left, fit]) / (source[right, fit] - source[left, fit])
                value = truth[left, fit] + share * (truth[right, fit] - truth[left, fit])
            elif lowest > -np.inf:
                value = lowest + (truth[0, fit] - lowest) * (x - lowest) / (source[0, fit] - lowest)
            else:
                value = truth[0, fit] + (x - source[0, fit])
            result[member, case] = value
    return result


@kernel
def _at_level(levels: np.ndarray, truth: np.ndarray, fit: int, level: float, lowest: float) -> float:
    start, value = 0.0, lowest
    for knot in range(len(levels)):
        if level < levels[knot, fit]:
            return value + (truth[knot, fit] - value) * (level - start) / (levels[knot, fit] - start)
        start, value = levels[knot, fit], truth[knot, fit]
    return value


@kernel
def _knots_passed(knots: np.ndarray, fit_of: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How many are at or below each value. Cases with consecutive fits are compared in one vector loop."""
    counts, start = np.zeros(len(values), np.int64), 0
    while start < len(values):
        stop, first = start + 1, fit_of[start]
        while stop < min(start + _CASES_AT_ONCE, len(values)) and fit_of[stop] == first + stop - start:
            stop += 1
        for knot in range(len(knots)):
            for offset in range(stop - start):
                case = np.uint64(start + offset)  # an index that cannot be negative needs no check
                counts[case] += knots[knot, np.uint64(first + offset)] <= values[case]
        start = stop
    return counts
