"""A distribution known only at a few knots, as percentiles and probabilities are.

Between knots the distribution function is linear. Beyond the outermost ones it decays exponentially. The tail rule:
from the outermost knot, go inwards to the first knot by which as much probability has been passed as the tail holds.
The tail starts with the mean density of that stretch, and its scale is never more than the stretch is long.
"""

import math
from typing import NamedTuple

import numpy as np

from ppframe.execution.kernels import inlined_kernel, kernel


class Curve(NamedTuple):
    """Knots as (knot, case), both rising. Each case uses its first `knots` rows."""

    values: np.ndarray
    levels: np.ndarray
    knots: np.ndarray
    lower_scale: np.ndarray
    upper_scale: np.ndarray


def through(values: np.ndarray, levels: np.ndarray) -> Curve:
    """The curve through the knots that are not missing. Knots out of order are sorted. The arrays broadcast."""
    shape = np.broadcast_shapes(values.shape, levels.shape)
    knots = np.full(shape[1], shape[0])
    if not (_is_rising(values) and _is_rising(levels)):
        missing = np.isnan(values) | np.isnan(levels)
        values = np.sort(np.where(missing, np.nan, values), axis=0)
        levels = np.sort(np.where(missing, np.nan, levels), axis=0)
        knots -= missing.sum(axis=0)
    values = _for_kernel(values, shape)
    levels = _for_kernel(levels, shape)
    return Curve(values, levels, knots, *_tail_scales(values, levels, knots))


def _is_rising(rows: np.ndarray) -> bool:
    """Whether no row is below the one before. It is false if there is a NaN."""
    return bool((rows[1:] >= rows[:-1]).all())


def _for_kernel(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Of that shape, float64, contiguous and writable, so that one compiled variant serves. It is copied if need be."""
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.require(array, np.float64, ["C", "W"])


# In the kernels below, x is the knots' values and p their levels.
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
    x, p, cases = curve.values, curve.levels, curve.knots.size
    # The levels usually rise, so each case's search goes on from where it stopped for the last.
    result, reached = np.empty((len(levels), cases)), np.zeros(cases, np.int64)
    for row in range(len(levels)):
        for case in range(cases):
            level, last = levels[row, min(case, levels.shape[1] - 1)], curve.knots[case] - 1
            if level != level or last < 0:
                value = np.nan
            elif level < p[0, case]:
                value = x[0, case] + _depth(curve.lower_scale[case], level / p[0, case])
            elif level > p[last, case]:
                value = x[last, case] - _depth(curve.upper_scale[case], (1 - level) / (1 - p[last, case]))
            else:
                right = 0 if p[max(reached[case] - 1, 0), case] >= level else reached[case]
                while p[right, case] < level or (p[right, case] == 0 and right < last and p[right + 1, case] == 0):
                    right += 1
                reached[case], value, above = right, x[right, case], p[right, case]
                if above > level:
                    value -= (value - x[right - 1, case]) * (above - level) / (above - p[right - 1, case])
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


@kernel
def moments(curve: Curve, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance, with all that lies beyond a limit on it."""
    x, p, cases = curve.values, curve.levels, curve.knots.size
    # Both are summed about a middle knot, lest the variance be lost in rounding.
    centre, first, second = np.full(cases, np.nan), np.zeros(cases), np.zeros(cases)
    for case in range(cases):
        last = curve.knots[case] - 1
        if last >= 0:
            middle = min(max(x[last // 2, case], lowest), highest)
            centre[case] = middle
            lower = _of_tail(middle - x[0, case], curve.lower_scale[case], middle - highest, middle - lowest)
            upper = _of_tail(x[last, case] - middle, curve.upper_scale[case], lowest - middle, highest - middle)
            below, above = p[0, case], 1 - p[last, case]
            first[case], second[case] = above * upper[0] - below * lower[0], above * upper[1] + below * lower[1]
    for row in range(1, len(x)):
        for case in range(cases):
            if row < curve.knots[case]:
                about, mass = centre[case], p[row, case] - p[row - 1, case]
                own = _of_stretch(x[row - 1, case] - about, x[row, case] - about, lowest - about, highest - about)
                first[case] += mass * own[0]
                second[case] += mass * own[1]
    return centre + first, np.maximum(second - first**2, 0 * centre)


@inlined_kernel
def _of_stretch(start: float, end: float, lowest: float, highest: float) -> tuple[float, float]:
    """The mean and the mean square of an even spread."""
    a, b = min(max(start, lowest), highest), min(max(end, lowest), highest)
    mean, square = (a + b) / 2, (a * a + a * b + b * b) / 3
    if a == b or (a == start and b == end):
        return mean, square
    on_a, between, on_b = (a - start) / (end - start), (b - a) / (end - start), (end - b) / (end - start)
    return on_a * a + between * mean + on_b * b, on_a * a * a + between * square + on_b * b * b


@kernel
def _of_tail(start: float, scale: float, lowest: float, highest: float) -> tuple[float, float]:
    """The same for a tail that decays upwards."""
    a = min(max(start, lowest), highest)
    if scale == 0:
        return a, a * a
    beyond, room = math.exp(-max(a - start, 0.0) / scale), min((highest - a) / scale, 700.0)
    excess, square = -scale * math.expm1(-room), 2 * scale**2 * (-math.expm1(-room) - room * math.exp(-room))
    return a + beyond * excess, a * a + beyond * (2 * a * excess + square)
