"""A distribution known only at a few knots, as percentiles and probabilities are.

Between knots the distribution function is linear. Beyond the outermost ones it decays exponentially. The tail rule:
from the outermost knot, go inwards to the first knot by which as much probability has been passed as the tail holds.
The tail starts with the mean density of that stretch, and its scale is never more than the stretch is long.
"""

import math
from typing import NamedTuple

import numpy as np

from ppframe.execution.kernels import kernel


class Curve(NamedTuple):
    """Knots as (knot, case), both rising. Each case uses its first `knots` rows."""

    values: np.ndarray
    levels: np.ndarray
    knots: np.ndarray
    lower_scale: np.ndarray
    upper_scale: np.ndarray


def through(values: np.ndarray, levels: np.ndarray) -> Curve:
    """The curve through the knots that are not missing. Knots out of order are sorted."""
    missing = np.isnan(values) | np.isnan(levels)
    values, levels = (_rising(np.where(missing, np.nan, each)) for each in (values, levels))
    knots = (~missing).sum(axis=0)
    return Curve(values, levels, knots, *_tail_scales(values, levels, knots))


def _rising(knots: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(knots if (knots[1:] >= knots[:-1]).all() else np.sort(knots, axis=0))


@kernel
def _tail_scales(values: np.ndarray, levels: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.full(knots.size, np.nan), np.full(knots.size, np.nan)
    for case in range(knots.size):
        last = knots[case] - 1
        if last > 0:
            x, p = values[:, case], levels[:, case]
            lower[case] = _tail_scale(x, p, p[0], 0, last)
            upper[case] = _tail_scale(x, p, 1 - p[last], last, 0)
    return lower, upper


@kernel
def _tail_scale(x: np.ndarray, p: np.ndarray, mass: float, outer: int, far_end: int) -> float:
    step = 1 if far_end > outer else -1
    inner = outer + step
    while inner != far_end and abs(p[inner] - p[outer]) < mass - 1e-6:  # the slack is for float32 levels
        inner += step
    passed = abs(p[inner] - p[outer])
    return abs(x[inner] - x[outer]) * (mass / passed if passed > mass else 1.0)


@kernel
def quantiles(curve: Curve, levels: np.ndarray) -> np.ndarray:
    result = np.full((len(levels), curve.knots.size), np.nan)
    for case in range(curve.knots.size):
        x, p, last = curve.values[:, case], curve.levels[:, case], curve.knots[case] - 1
        right = 0
        for row in range(len(levels) if last >= 0 else 0):
            level = levels[row, min(case, levels.shape[1] - 1)]
            if level != level:
                continue
            if level < p[0]:
                value = x[0] + _depth(curve.lower_scale[case], level / p[0])
            elif level > p[last]:
                value = x[last] - _depth(curve.upper_scale[case], (1 - level) / (1 - p[last]))
            else:
                if right and p[right - 1] >= level:  # the levels usually rise, and the search goes on from the last
                    right = 0
                while p[right] < level or (p[right] == 0 and right < last and p[right + 1] == 0):
                    right += 1
                value = x[right]
                if p[right] > level:
                    value -= (x[right] - x[right - 1]) * (p[right] - level) / (p[right] - p[right - 1])
            result[row, case] = value
    return result


@kernel
def _depth(scale: float, share: float) -> float:
    return 0.0 if scale == 0 else scale * math.log(share)


@kernel
def cdf(curve: Curve, at: np.ndarray) -> np.ndarray:
    """P(X ≤ at), for `at` given as (row, case)."""
    result = np.full(at.shape, np.nan)
    for case in range(curve.knots.size):
        x, p, last = curve.values[:, case], curve.levels[:, case], curve.knots[case] - 1
        for row in range(len(at) if last >= 0 else 0):
            value = at[row, case]
            if value < x[0]:
                result[row, case] = p[0] * math.exp((value - x[0]) / curve.lower_scale[case])
            elif value > x[last]:
                result[row, case] = 1 - (1 - p[last]) * math.exp((x[last] - value) / curve.upper_scale[case])
            elif value == value:
                left = last
                while x[left] > value:
                    left -= 1
                result[row, case] = p[left]
                if x[left] < value:
                    result[row, case] += (p[left + 1] - p[left]) * (value - x[left]) / (x[left + 1] - x[left])
    return result
