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
    """The `ROWS` for each case, as (row, case)."""
    lowest, highest = bounds(forecast)
    score = _score_of_truth(forecast, truth, lowest, highest)

    # Where the score is censored, the true one is known only to lie below it (side −1) or above it (side 1).
    is_below = ((truth <= lowest) | (score < -FURTHEST)) & (truth < highest)
    is_above = ((truth >= highest) | (score > FURTHEST)) & (truth > lowest)
    side = is_above - is_below.astype(float)
    least_score = np.where(is_above, -CERTAIN, -FURTHEST)
    most_score = np.where(is_below, CERTAIN, FURTHEST)
    score = np.clip(score, least_score, most_score)

    # A censored score has the moments of a truncated standard normal.
    hazard = np.exp(-(score**2) / 2 - log_ndtr(-side * score)) / np.sqrt(2 * np.pi)
    is_censored = side != 0
    mean = np.where(is_censored, side * hazard, score)
    variance = np.where(is_censored, 1 - hazard * (hazard - side * score), 0)

    on_limit = (forecast.values <= lowest) | (forecast.values >= highest)
    rows = np.stack([mean, variance, score, on_limit.any(axis=0)])
    is_missing = np.isnan(truth + score) | ~forecast.present()
    return np.where(is_missing, np.nan, rows)


def _score_of_truth(forecast: Block, truth: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    clipped = np.clip(truth, lowest, highest)
    if not isinstance(forecast.form, Distribution):
        return _scores_on_curve(forecast, clipped[None])[0]
    below_highest = np.minimum(clipped, np.nextafter(highest, -np.inf))
    level = forecast.cdf(below_highest[None])[0]
    is_impossible = (truth <= lowest) & (level == 0)
    if is_impossible.any():
        # A family such as the gamma has no mass on the limit, so a truth there counts as a trace.
        trace = lowest + TRACE * (forecast.quantiles(np.array([0.9])) - lowest)
        level = np.where(is_impossible, forecast.cdf(trace)[0], level)
    return ndtri(level)


def _scores_on_curve(forecast: Block, values: np.ndarray) -> np.ndarray:
    """The scores of any values, in a forecast of members or percentiles."""
    return _interpolate(*knots(forecast), _straightened(values, forecast.limits), True)


def plausible(forecast: Block, mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The predicted score, held so that the median passes the issued ±1σ by at most twice any of the `errors`.

    A shower that surprised a sharp forecast has a high score, which would be a flood in a wide one.
    """
    lowest, highest = bounds(forecast)
    largest_fall = np.fmin(np.fmin.reduce(errors), 0)
    largest_rise = np.fmax(np.fmax.reduce(errors), 0)
    one_sigma = forecast.quantiles(ndtr(np.array([-1.0, 1.0])))
    ends = np.clip(one_sigma + 2 * np.stack([largest_fall, largest_rise]), lowest, highest)
    if isinstance(forecast.form, Distribution):
        low, high = ndtri(forecast.cdf(ends))
    else:
        low, high = _scores_on_curve(forecast, ends)
    # An end that has reached a limit restricts nothing.
    low = np.where(ends[0] > lowest, low, -np.inf)
    high = np.where(ends[1] < highest, high, np.inf)
    return np.clip(mean, np.fmin(low, -1), np.fmax(high, 1))


def bounds(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each case's lowest and highest possible value."""
    form = forecast.form
    cases = forecast.values.shape[1]
    lowest, highest = (np.full(cases, limit) for limit in forecast.limits)
    if isinstance(form, Distribution) and form.transform and TRANSFORMS[form.transform].positive:
        lowest = np.maximum(lowest, forecast.values[form.parameters.index("transform_centre")])
    return lowest, highest


def masses(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """The probability on the lower and on the upper limit."""
    lowest, highest = bounds(forecast)
    if not isinstance(forecast.form, Distribution):
        count = (~np.isnan(forecast.values)).sum(axis=0)
        on_lowest = (forecast.values <= lowest).sum(axis=0)
        on_highest = (forecast.values >= highest).sum(axis=0)
        return on_lowest / count, on_highest / count
    just_below_highest = np.nextafter(highest, -np.inf)
    on_lowest = forecast.cdf(lowest[None])[0]
    on_highest = forecast.form.survival(forecast.values, just_below_highest[None], forecast.limits)[0]
    return np.where(lowest > -np.inf, on_lowest, 0), np.where(highest < np.inf, on_highest, 0)


def knots(forecast: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Members or percentiles as a curve: values and scores in rising order, as (knot, case), and how many there are."""
    values, levels = _with_levels(forecast)
    limits = forecast.limits
    lowest, highest = _straightened(np.array(limits), limits)
    return _knots(_straightened(values, limits), _scores(levels), lowest, highest)


def moved_quantiles(forecast: Block, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Members, in rising order, or percentiles of the forecast whose truth has a score of that mean and deviation."""
    if isinstance(forecast.form, Percentiles):
        levels = _levels_of_percentiles(forecast.form, forecast.values)
    else:
        _, levels = _with_levels(forecast)
    moved_scores = mean + deviation * _scores(levels)
    moved = _interpolate(*knots(forecast), moved_scores, False)
    lowest, highest = forecast.limits
    if highest == np.inf:  # undo the root that `_straightened` took
        return lowest + np.maximum(moved, 0) ** 2
    return np.clip(moved, lowest, highest)


def issued_level(level: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The level at which the issued forecast has the adjusted one's quantile."""
    return ndtr(np.clip(mean + deviation * ndtri(level), -CERTAIN, CERTAIN))


def adjusted_level(level: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The inverse of `issued_level`."""
    return ndtr((ndtri(level) - mean) / deviation)


def _with_levels(forecast: Block) -> tuple[np.ndarray, np.ndarray]:
    """The values and their levels, both in rising order with gaps last.

    Members count as the quantiles at k / (M + 1), as a reorderer makes them.
    """
    values = in_order(np.clip(forecast.values, *forecast.limits))
    if isinstance(forecast.form, Percentiles):
        return values, in_order(_levels_of_percentiles(forecast.form, forecast.values))
    is_missing = np.isnan(values)
    ranks = np.arange(1, len(values) + 1)[:, None]
    levels = ranks / ((~is_missing).sum(axis=0) + 1)
    return values, np.where(is_missing, np.nan, levels)


def _levels_of_percentiles(form: Percentiles, values: np.ndarray) -> np.ndarray:
    """From 0 to 1, and NaN where the value is missing."""
    levels = np.array(form.levels)[:, None] / 100
    return np.where(np.isnan(values), np.nan, levels)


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
    """From values to scores or back, along the knots with values x and scores z.

    Each tail goes on with the slope of the outer half of the knots.
    """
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
