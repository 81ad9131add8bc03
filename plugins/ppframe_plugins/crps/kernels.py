"""The CRPS of forecasts that have no family."""

import math

import numpy as np

from ppframe.numerics import kernel
from ppframe.numerics.curves import Curve
from ppframe.numerics.ensembles import TILE


@kernel
def crps_of_members(members: np.ndarray, truth: np.ndarray, fair: bool) -> np.ndarray:
    """mean|x − y| − Σ|x − x′| / M² over the pairs of members; the fair score divides by M(M − 1).

    Taking every pair, for many cases at once, is quicker than sorting each case at any usual ensemble size.
    """
    size, cases = members.shape
    result = np.empty(cases)
    count, error, spread = np.empty(TILE), np.empty(TILE), np.empty(TILE)
    for start in range(0, cases, TILE):
        stop = min(start + TILE, cases)
        count[:], error[:], spread[:] = 0.0, 0.0, 0.0
        for member in range(size):
            own = members[member, start:stop]
            _add_distances(own, truth[start:stop], error)
            for case in range(stop - start):
                count[case] += own[case] == own[case]
            for other in range(member):
                _add_distances(own, members[other, start:stop], spread)
        for case in range(stop - start):
            result[start + case] = (error[case] - spread[case] / (count[case] - fair)) / count[case]
    return result


@kernel
def _add_distances(first: np.ndarray, second: np.ndarray, totals: np.ndarray) -> None:
    for case in range(first.size):
        distance = abs(first[case] - second[case])
        totals[case] += distance if distance == distance else 0.0


@kernel
def crps_of_curve(curve: Curve, truth: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """∫ F² from the lower limit to the truth, and ∫ (1 − F)² from there to the upper limit."""
    result = np.full(truth.size, np.nan)
    for case in range(truth.size):
        if curve.knots[case] > 1 and not math.isnan(truth[case]):
            y = min(max(truth[case], lower), upper)
            below, above = _area(curve, case, lower, y, 0.0), _area(curve, case, y, upper, 1.0)
            result[case] = below + above + abs(truth[case] - y)
    return result


@kernel
def _area(curve: Curve, case: int, start: float, stop: float, step: float) -> float:
    """∫ (F − step)² from start to stop, where step is 0 or 1."""
    x, p, last = curve.values[:, case], curve.levels[:, case], curve.knots[case] - 1
    total = _tail_area(x[0] - stop, x[0] - start, p[0], curve.lower_scale[case], step)
    total += _tail_area(start - x[last], stop - x[last], 1 - p[last], curve.upper_scale[case], 1 - step)
    for knot in range(last):
        left, right = max(x[knot], start), min(x[knot + 1], stop)
        if left < right:
            slope = (p[knot + 1] - p[knot]) / (x[knot + 1] - x[knot])
            a, b = p[knot] + slope * (left - x[knot]) - step, p[knot] + slope * (right - x[knot]) - step
            total += (right - left) * (a * a + a * b + b * b) / 3
    return total


@kernel
def _tail_area(near: float, far: float, mass: float, scale: float, step: float) -> float:
    """∫ (mass·exp(−t / scale) − step)² over the distances t from `near` to `far` that lie beyond the knot."""
    near = max(near, 0.0)
    if far <= near:
        return 0.0
    a, b = (mass * math.exp(-near / scale), mass * math.exp(-far / scale)) if scale > 0 else (0.0, 0.0)
    return scale * (a * a - b * b) / 2 + ((far - near) - 2 * scale * (a - b) if step else 0.0)
