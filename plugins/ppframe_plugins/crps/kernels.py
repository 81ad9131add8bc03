"""The CRPS of forecasts that have no family."""

import math
from typing import Any

import numpy as np

from ppframe.numerics import kernel, sort_columns, sorting_network

#: Cases that are sorted at once; they fit in the fastest cache.
TILE = 256


def crps_of_members(members: np.ndarray, truth: np.ndarray, fair: bool) -> np.ndarray:
    """mean|x − y| − Σ|x − x′| / M² over the pairs of members; the fair score divides by M(M − 1)."""
    return _crps_by_sorting(members, truth, int(fair), sorting_network(len(members)))


@kernel
def _crps_by_sorting(members: np.ndarray, truth: np.ndarray, fair: int, network: np.ndarray) -> np.ndarray:
    """The score is a sum of the sorted errors' sizes, each with a weight set by its rank (Laio and Tamea 2007).

    No term is negative, so errors held as float32 give a score as precise as it will be stored.
    """
    size, cases = members.shape
    result, errors = np.empty(cases), np.zeros((size, TILE), np.float32)
    count, total = np.empty(TILE, np.float32), np.empty(TILE)
    for start in range(0, cases, TILE):
        width = min(TILE, cases - start)
        count[:], total[:] = 0, 0
        observed = truth[start : start + width]
        for member in range(size):
            own = np.ascontiguousarray(members[member, start : start + width])
            for case in range(width):
                error = np.float32(own[case] - observed[case])
                count[case] += np.float32(error == error)
                errors[member, case] = error if error == error else np.float32(np.inf)
        sort_columns(errors, network)
        for rank in range(size):
            place, weight = np.float32(rank), np.float32(2 * rank + 1)
            for case in range(width):
                error = errors[rank, case]
                pairs = (count[case] + count[case] - weight if error > 0 else weight) - np.float32(fair)
                total[case] += np.float64(abs(error)) * pairs if place < count[case] else 0.0
        scores = result[start : start + width]
        for case in range(width):
            scores[case] = total[case] / (count[case] * (count[case] - np.float32(fair)))
    return result


@kernel
def crps_of_directions(members: np.ndarray, truth: np.ndarray, fair: int, circle: float) -> np.ndarray:
    result = np.empty(truth.size)
    for case in range(truth.size):
        count, error, spread = 0.0, 0.0, 0.0
        for row in range(len(members)):
            member = members[row, case]
            if not math.isnan(member):
                count += 1
                error += _arc(member - truth[case], circle)
                for other in range(row):
                    if not math.isnan(members[other, case]):
                        spread += _arc(member - members[other, case], circle)
        result[case] = error / count - spread / (count * (count - fair))
    return result


@kernel
def _arc(difference: float, circle: float) -> float:
    return abs(difference - circle * np.rint(difference / circle))


@kernel
def crps_of_curve(curve: Any, truth: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """∫ F² from the lower limit to the truth, and ∫ (1 − F)² from there to the upper limit."""
    result = np.full(truth.size, np.nan)
    for case in range(truth.size):
        if curve.knots[case] > 1 and not math.isnan(truth[case]):
            y = min(max(truth[case], lower), upper)
            below, above = _area(curve, case, lower, y, 0.0), _area(curve, case, y, upper, 1.0)
            result[case] = below + above + abs(truth[case] - y)
    return result


@kernel
def _area(curve: Any, case: int, start: float, stop: float, step: float) -> float:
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
