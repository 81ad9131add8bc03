"""Errors as normal scores, Φ⁻¹(F(truth)), which suit any forecast. A truth on a limit only bounds its score."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ppframe import Block
from ppframe.distributions import TRANSFORMS, family
from ppframe.forms import Distribution, Form, Percentiles
from ppframe.numerics import in_order, kernel

#: The rows that `errors` gives: the score's mean and variance given the truth, the score itself or its bound, and
#: whether any member or percentile is on a limit.
ROWS = 4
#: A score beyond this is only taken to be beyond it, so that one surprise cannot rule a fit.
FURTHEST = 3.0
#: Stands for an infinite score.
CERTAIN = 6.0
#: A trace is this share of the way from the lower limit to the 90th percentile.
TRACE = 0.02


def may_need_scores(form: Form, limits: tuple[float, float]) -> bool:
    """Whether such forecasts can have a mass on a limit, or have a transform. A lone member has no scores."""
    bounded = bool(np.isfinite(limits).any())
    if isinstance(form, Distribution):
        return bool(form.transform) or (bounded and family(form.name).at_limits != "truncated")
    return bounded and form.size > 1


def errors(forecast: Block, truth: np.ndarray) -> np.ndarray:
    """As (row, case)."""
    lowest, highest = bounds(forecast)
    within = np.clip(truth, lowest, highest)
    if isinstance(forecast.form, Distribution):
        level = forecast.cdf(np.minimum(within, np.nextafter(highest, -np.inf))[None])[0]
        if (impossible := (truth <= lowest) & (level == 0)).any():
            # A family such as the gamma has no mass on the limit, and stands for one by its smallest values.
            trace = lowest + TRACE * (forecast.quantiles(np.array([0.9])) - lowest)
            level = np.where(impossible, forecast.cdf(trace)[0], level)
        score = ndtri(level)
    else:
        score = _interpolate(*knots(forecast), _straightened(within[None], forecast.limits), True)[0]
    below, above = (truth <= lowest) | (score < -FURTHEST), (truth >= highest) | (score > FURTHEST)
    below, above = below & (truth < highest), above & (truth > lowest)
    side = above - below.astype(float)
    score = np.clip(score, np.where(above, -CERTAIN, -FURTHEST), np.where(below, CERTAIN, FURTHEST))
    # The moments of a truncated standard normal.
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-side * score)) / np.sqrt(2 * np.pi)
    mean, variance = side * hazard, 1 - hazard * (hazard - side * score)
    on_limit = ((forecast.values <= lowest) | (forecast.values >= highest)).any(axis=0)
    rows = np.stack([np.where(side, mean, score), np.where(side, variance, 0), score, on_limit])
    return np.where(np.isnan(truth + score) | ~forecast.present(), np.nan, rows)


def plausible(forecast: Block, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The predicted score, held so that the median passes the issued ±1σ by at most twice any of the `errors`.

    A shower that surprised a sharp forecast has a high score, which would be a flood in a wide one.
    """
    lowest, highest = bounds(forecast)
    reach = np.stack([np.fmin(np.fmin.reduce(errors), 0), np.fmax(np.fmax.reduce(errors), 0)])
    ends = np.clip(forecast.quantiles(ndtr(np.array([-1.0, 1.0]))) + 2 * reach, lowest, highest)
    if isinstance(forecast.form, Distribution):
        low, high = ndtri(forecast.cdf(ends))
    else:
        low, high = _interpolate(*knots(forecast), _straightened(ends, forecast.limits), True)
    low, high = np.where(ends[0] > lowest, low, -np.inf), np.where(ends[1] < highest, high, np.inf)
    return np.clip(mean, np.fmin(low, -1), np.fmax(high, 1))


def bounds(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each case's lowest and highest possible value."""
    form, (lowest, highest) = forecast.form, (np.full(forecast.values.shape[1], each) for each in forecast.limits)
    if isinstance(form, Distribution) and form.transform and TRANSFORMS[form.transform].positive:
        lowest = np.maximum(lowest, forecast.values[form.parameters.index("transform_centre")])
    return lowest, highest


def masses(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """The probability on the lower and on the upper limit."""
    lowest, highest = bounds(forecast)
    if not isinstance(forecast.form, Distribution):
        count = (~np.isnan(forecast.values)).sum(axis=0)
        return (forecast.values <= lowest).sum(axis=0) / count, (forecast.values >= highest).sum(axis=0) / count
    above = forecast.form.survival(forecast.values, np.nextafter(highest, -np.inf)[None], forecast.limits)[0]
    return np.where(lowest > -np.inf, forecast.cdf(lowest[None])[0], 0), np.where(highest < np.inf, above, 0)


def knots(forecast: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Members or percentiles as a curve: values and scores in rising order, as (knot, case), and how many there are."""
    values, levels = _with_levels(forecast)
    limits = forecast.limits
    return _knots(_straightened(values, limits), _scores(levels), *_straightened(np.array(limits), limits))


def moved_quantiles(forecast: Block, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Members, in rising order, or percentiles of the forecast whose truth has a score of that mean and deviation."""
    levels = _with_levels(forecast)[1]
    if isinstance(forecast.form, Percentiles):
        levels = np.where(np.isnan(forecast.values), np.nan, np.array(forecast.form.levels)[:, None] / 100)
    moved, (lowest, highest) = (
        _interpolate(*knots(forecast), mean + deviation * _scores(levels), False),
        forecast.limits,
    )
    return lowest + np.maximum(moved, 0) ** 2 if highest == np.inf else np.clip(moved, lowest, highest)


def issued_level(level: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The level at which the issued forecast has the adjusted one's quantile."""
    return ndtr(np.clip(mean + deviation * ndtri(level), -CERTAIN, CERTAIN))


def adjusted_level(level: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The inverse of `issued_level`."""
    return ndtr((ndtri(level) - mean) / deviation)


def _with_levels(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """Both rise, and gaps come last. Members count as the quantiles at k / (M + 1), as a reorderer makes them."""
    values = in_order(np.clip(forecast.values, *forecast.limits))
    if isinstance(forecast.form, Percentiles):
        levels = np.array(forecast.form.levels)[:, None] / 100
        return values, in_order(np.where(np.isnan(forecast.values), np.nan, levels))
    levels = np.arange(1, len(values) + 1)[:, None] / ((~np.isnan(values)).sum(axis=0) + 1)
    return values, np.where(np.isnan(values), np.nan, levels)


def _straightened(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """A quantity with only a lower limit is skewed, and its root is nearer to a straight line in the score."""
    return np.sqrt(values - limits[0]) if limits[1] == np.inf else values


def _scores(levels: np.ndarray) -> np.ndarray:
    return np.clip(ndtri(levels), -CERTAIN, CERTAIN)


@kernel
def _knots(
    values: np.ndarray, scores: np.ndarray, lowest: float, highest: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values on a limit become one knot, halfway in score between the innermost of them and the next."""
    size, cases = values.shape
    x, z, counts = np.empty((size, cases)), np.empty((size, cases)), np.zeros(cases, np.int64)
    for case in range(cases):
        count = size
        while count and np.isnan(values[count - 1, case]):
            count -= 1
        for k in range(count):
            value, score = values[k, case], scores[k, case]
            if value <= lowest:
                if k + 1 < count and values[k + 1, case] <= lowest:
                    continue
                score = (score + scores[k + 1, case]) / 2 if k + 1 < count else score + 0.3
            elif value >= highest:
                if k and values[k - 1, case] >= highest:
                    continue
                score = (score + scores[k - 1, case]) / 2 if k else score - 0.3
            x[counts[case], case], z[counts[case], case] = value, score
            counts[case] += 1
        # Values on both limits and none between would make a vertical step.
        if counts[case] == 2 and z[1, case] <= z[0, case]:
            z[0, case], z[1, case] = z[0, case] - 0.05, z[1, case] + 0.05
    return x, z, counts


@kernel
def _interpolate(x: np.ndarray, z: np.ndarray, counts: np.ndarray, at: np.ndarray, to_score: bool) -> np.ndarray:
    """From values to scores or back. Each tail goes on with the slope of the outer half of the knots."""
    result = np.full(at.shape, np.nan)
    source, target = (x, z) if to_score else (z, x)
    for case in range(len(counts)):
        last = counts[case] - 1
        for row in range(len(at) if last >= 0 else 0):
            point = at[row, case]
            if point != point:
                continue
            first = 0
            while first <= last and source[first, case] < point:
                first += 1
            if first <= last and source[first, case] == point:
                end = first
                while end < last and source[end + 1, case] == point:
                    end += 1
                result[row, case] = (target[first, case] + target[end, case]) / 2
                continue
            if first == 0:
                near, far = 0, (last + 1) // 2
            elif first > last:
                near, far = last, last // 2
            else:
                near, far = first - 1, first
            run, rise = source[far, case] - source[near, case], target[far, case] - target[near, case]
            slope = rise / run if run else np.inf if to_score else 0.0
            result[row, case] = target[near, case] + slope * (point - source[near, case])
    return result
