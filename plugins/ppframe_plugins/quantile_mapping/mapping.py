"""Finding the knots of each system's map, and mapping members through them."""

from typing import Any

import numpy as np

from ppframe import Block, Coefficients, Pairs
from ppframe.numerics import kernel
from ppframe.numerics.ensembles import order_statistics

#: A season counts only if it has this share of the pairs that the fullest one has.
_FULL_ENOUGH = 0.25


def predictors(forecast: Block, blocks: int) -> np.ndarray:
    if blocks == 1:
        return forecast.values
    season = np.floor((forecast.year + 1 / 12) % 1 * blocks)  # the first starts in December
    return np.vstack([forecast.values, np.where(forecast.present(), season, np.nan)])


def estimate(pairs: Pairs, percentiles: tuple[float, ...], blocks: int) -> dict[str, np.ndarray]:
    """The knots' levels, and the quantiles there of the truth and of each system."""
    form: Any = pairs.form
    lowest, points = pairs.limits[0], pairs.truth.shape[1]
    levels = np.repeat(np.array(percentiles)[:, None] / 100, points, axis=1)
    samples = [pairs.truth[None], *(pairs.predictors[rows] for rows in form.systems.values())]
    seasons: list[Any] = [True] if blocks == 1 else [pairs.predictors[-1] == block for block in range(blocks)]
    counts = np.stack([(season & ~np.isnan(pairs.truth)).sum(axis=0) for season in seasons])
    weights = counts >= _FULL_ENOUGH * counts.max(axis=0)

    def over_seasons(function: Any, sample: np.ndarray) -> np.ndarray:
        results = [function(sample if season is True else np.where(season, sample, np.nan)) for season in seasons]
        return sum(np.where(weight, result, 0) for weight, result in zip(weights, results, strict=True)) / weights.sum(
            axis=0
        )

    if np.isfinite(lowest):
        # Knots where each side stops being dry give the mapped forecast the truth's share of dry cases.
        dry = np.stack(
            [
                over_seasons(lambda x: (x <= lowest).sum(axis=(0, 1)) / (x == x).sum(axis=(0, 1)), each)
                for each in samples
            ]
        )
        levels = np.sort(np.vstack([levels, dry]), axis=0)
    knots = np.stack([over_seasons(lambda sample: _quantiles(sample, levels), each) for each in samples])
    if np.isfinite(lowest):
        knots = np.where(levels <= np.where(dry > 0, dry, -1)[:, None], lowest, knots)
    return {"levels": levels, "truth": knots[0], "forecast": knots[1:]}


def _quantiles(sample: np.ndarray, levels: np.ndarray) -> np.ndarray:
    # Each point's values are laid side by side, in the precision that they were stored in, to be sorted fastest.
    ordered = np.array(sample.reshape(-1, sample.shape[-1]).T, np.float32, order="C")
    ordered.sort()
    return order_statistics(ordered.T, levels, 0.0)


def predict(forecast: Block, coefficients: Coefficients, seed: int) -> np.ndarray:
    form: Any = forecast.form
    system_of, tables, lowest = np.empty(form.size, np.int64), coefficients.tables, forecast.limits[0]
    for system, rows in enumerate(form.systems.values()):
        system_of[rows] = system
    luck = forecast.random(seed, form.size) if np.isfinite(lowest) else np.empty((0, 0))
    return _map(
        forecast.values,
        system_of,
        coefficients.index,
        tables["levels"],
        tables["truth"],
        tables["forecast"],
        lowest,
        luck,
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
    luck: np.ndarray,
) -> np.ndarray:
    """Linear between knots. Beyond them the correction stays as it is, or fades to nothing at the lower limit."""
    result, last = np.empty(members.shape), len(levels) - 1
    for member in range(len(members)):
        system = system_of[member]
        for case in range(members.shape[1]):
            x, fit, source = members[member, case], fit_of[case], forecast[system]
            if x <= lowest and source[0, fit] <= lowest:
                # A dry member could be at any of the levels at which the forecast is dry.
                dry = _knots_below(source, fit, lowest) - 1
                x, source = luck[member, case] * levels[dry, fit], levels
            above = _knots_below(source, fit, x)
            if above > last:
                value = truth[last, fit] + (x - source[last, fit])
            elif above:
                share = (x - source[above - 1, fit]) / (source[above, fit] - source[above - 1, fit])
                value = truth[above - 1, fit] + share * (truth[above, fit] - truth[above - 1, fit])
            elif lowest > -np.inf:
                start = 0.0 if members[member, case] <= lowest and forecast[system, 0, fit] <= lowest else lowest
                value = lowest + (truth[0, fit] - lowest) * (x - start) / (source[0, fit] - start)
            else:
                value = truth[0, fit] + (x - source[0, fit])
            result[member, case] = value if x == x else np.nan
    return result


@kernel
def _knots_below(knots: np.ndarray, fit: int, x: float) -> int:
    """How many are at or below x."""
    count = 0
    for knot in range(len(knots)):
        count += knots[knot, fit] <= x
    return count
