"""Fitting one point after another. The arrays are (member, pair, point), and the truth (pair, point)."""

import math

import numpy as np

from ppframe import Status
from ppframe.numerics import kernel, minimiser
from ppframe_plugins.bma import dry_likelihood, likelihood, plain_likelihood
from ppframe_plugins.bma.likelihood import Sample

#: The least spread, as a share of that of the least-squares residuals.
FLOOR = 1e-3
#: A large sample is first searched on about this many of its pairs.
FIRST_LOOK = 1500
NOT_CONVERGED, DEGENERATE = Status.NOT_CONVERGED.value, Status.DEGENERATE_TRAINING.value

_minimise, _minimise_plain, _minimise_dry = (
    minimiser(each.objective) for each in (likelihood, plain_likelihood, dry_likelihood)
)


@kernel
def fit_dry_chance(roots: np.ndarray, line: np.ndarray, lines: int, truth: np.ndarray) -> np.ndarray:
    """The logistic regression of each line, on its members stacked, as (3, line, point). More rain is never drier."""
    members, pairs, points = roots.shape
    result, x, dry = np.empty((3, lines, points)), np.empty(members * pairs), np.empty(members * pairs)
    bounds = np.array([[-np.inf, -np.inf, 0.0], [np.inf, 0.0, np.inf]])
    for point in range(points):
        for own in range(lines):
            count = 0
            for k in range(members):
                for i in range(pairs):
                    if line[k, i, point] == own and not math.isnan(roots[k, i, point]):
                        x[count], dry[count], count = roots[k, i, point], truth[i, point] == 0, count + 1
            size, position = (x[:count].mean() if count else 0.0) or 1.0, np.zeros(3)
            _minimise_dry((x[:count] / size, dry[:count]), position, bounds)
            result[0, own, point], result[1, own, point], result[2, own, point] = (
                position[0],
                position[1] / size,
                position[2],
            )
    return result


@kernel
def fit_mixtures(
    predictor: np.ndarray,
    spread_term: np.ndarray,
    wet_chance: np.ndarray,
    line: np.ndarray,
    group: np.ndarray,
    truth: np.ndarray,
    held: np.ndarray,
    slopes: int,
    fit_lines: bool,
    spread_by_line: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients a, b, c and d as (4, line, point); the weights as (group, point); and each point's status."""
    (members, length, points), lines, groups = predictor.shape, held.shape[1], group.max() + 1
    spreads, for_rain, share = lines if spread_by_line else 1, wet_chance.size > 0, 1 / np.bincount(group)[group]
    result, weights, status = held.copy(), np.empty((groups, points)), np.zeros(points, np.int8)
    x, v, y = np.empty((length, members)), np.zeros((length, members)), np.empty(length)
    chance, own = np.empty((length * for_rain, members)), np.empty((length, members), np.int16)
    first_line, stride = groups + 2 * spreads, max(length // FIRST_LOOK, 1)
    position, bounds = np.empty(first_line + 2 * lines), np.empty((2, first_line + 2 * lines))
    for point in range(points):
        # Pairs from all over the sample come first.
        pairs = 0
        for start in range(stride):
            for i in range(start, length, stride):
                if not math.isnan(truth[i, point]):
                    for k in range(members):
                        x[pairs, k], own[pairs, k] = predictor[k, i, point], line[k, i, point]
                        if slopes:
                            v[pairs, k] = spread_term[k, i, point] if spread_term[k, i, point] > 0 else 0.0
                        if for_rain:
                            chance[pairs, k] = wet_chance[k, i, point]
                    y[pairs], pairs = truth[i, point], pairs + 1
        centre, size, unit, varies = _least_squares(x[:pairs], own[:pairs], y[:pairs], for_rain, position[first_line:])
        exact, usual, power = unit == 0, (v[:pairs].mean() if slopes else 0.0) or 1.0, 2 if for_rain else 1
        unit = unit or 1.0
        for i in range(pairs):
            y[i] /= unit
            for k in range(members):
                x[i, k], v[i, k] = (x[i, k] - centre) / size, v[i, k] / usual

        for j in range(position.size):
            bounds[0, j], bounds[1, j] = 0.0 if j < first_line else -np.inf, np.inf
            position[j] = share[group == j].size / members if j < groups else position[j] / unit
        for j in range(groups, first_line, 2):
            position[j], position[j + 1], bounds[0, j] = 0.8, 0.1 * (slopes != 0), FLOOR**power
            bounds[1, j + 1] = np.inf if slopes else 0.0
        for j in range(lines):
            a, b, c, d = held[0, j, point], held[1, j, point], held[2, j, point], held[3, j, point]
            kept = (
                (a + b * centre) / unit,
                b * size / unit,
                max(c / unit**power, FLOOR**power),
                d * usual / unit**power,
            )
            for k in range(4 * (a == a)):
                where = (first_line if k < 2 else groups) + 2 * j + k % 2
                position[where] = bounds[0, where] = bounds[1, where] = kept[k]

        converged, searched = True, position.size if fit_lines else first_line
        plain = not (slopes or fit_lines or spreads > 1 or math.isnan(x[:pairs].sum()))
        for count in (pairs // stride if stride > 3 else 0, pairs):
            if count and not exact:
                sample = Sample(
                    count, x, v, chance, own, y, group, share, groups, spreads, position[first_line:], slopes
                )
                for j in range(groups if count == pairs else 0):  # no member is ruled out on a first look
                    position[j] = max(position[j], 0.01 / groups)
                search = (sample, position[:searched], np.ascontiguousarray(bounds[:, :searched]))
                converged = _minimise_plain(*search) if plain else _minimise(*search)
        status[point] = DEGENERATE if exact or not varies else 0 if converged else NOT_CONVERGED

        for j in range(groups):
            weights[j, point] = position[j] / position[:groups].sum()
        for j in range(lines):
            slope, spread = position[first_line + 2 * j + 1] * unit / size, groups + 2 * j * spread_by_line
            result[0, j, point], result[1, j, point] = position[first_line + 2 * j] * unit - slope * centre, slope
            result[2, j, point] = 0.0 if exact else position[spread] * unit**power
            result[3, j, point] = 0.0 if exact else position[spread + 1] * unit**power / usual
    return result, weights, status


@kernel
def _least_squares(
    x: np.ndarray, line: np.ndarray, y: np.ndarray, wet_only: bool, lines: np.ndarray
) -> tuple[float, float, float, bool]:
    """Put each line's intercept and slope, for the standardised predictor, into `lines`.

    Returns the predictor's centre and size, the spread about the lines (0 if they fit exactly), and whether x varies.
    """
    sums, centre, level = np.zeros((lines.size // 2, 6)), np.nanmean(x[0]), y[0]
    for i in range(len(y)):
        for k in range(x.shape[1] if y[i] > 0 or not wet_only else 0):
            dx = x[i, k] - centre
            if dx == dx:
                dy, j = y[i] - level, line[i, k]
                terms = (1.0, dx, dy, dx * dx, dx * dy, dy * dy)
                for column in range(6):
                    sums[j, column] += terms[column]
    count = max(sums[:, 0].sum(), 1.0)
    shift = sums[:, 1].sum() / count
    size = math.sqrt(max(sums[:, 3].sum() / count - shift**2, 0.0))
    varies, squares = size > 1e-7 * abs(centre), 0.0
    size = size if varies else 1.0
    for j in range(len(sums)):
        n = max(sums[j, 0], 1.0)
        mean_x, mean_y = sums[j, 1] / n, sums[j, 2] / n
        xx, xy = sums[j, 3] - n * mean_x**2, sums[j, 4] - n * mean_x * mean_y
        slope = xy / xx if xx > 1e-12 * n * size**2 and varies else 0.0
        lines[2 * j], lines[2 * j + 1] = level + mean_y + slope * (shift - mean_x), slope * size
        squares += sums[j, 5] - n * mean_y**2 - slope * xy
    exact = squares <= 1e-12 * (sums[:, 5].sum() + count * 1e-2 * level**2)
    return centre + shift, size, 0.0 if exact else math.sqrt(squares / count), varies
