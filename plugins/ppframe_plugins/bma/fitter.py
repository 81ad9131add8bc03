"""Fitting the mixture at one point after another. The arrays are (member, pair, point), and the truth (pair, point).

The search works on standardised data. Its parameters are, in order: the weight of each group of members; c and d of
each spread; and a and b of each line. See `dressing` for what those mean.
"""

import math

import numpy as np

from ppframe import Status
from ppframe.numerics import kernel, minimiser
from ppframe_plugins.bma import likelihood, plain_likelihood
from ppframe_plugins.bma.likelihood import Sample

#: The least spread, as a share of that of the least-squares residuals.
FLOOR = 1e-3
#: A large sample is first searched on about this many of its pairs.
FIRST_LOOK = 1500
NOT_CONVERGED = Status.NOT_CONVERGED.value
DEGENERATE = Status.DEGENERATE_TRAINING.value
#: The sums that least squares needs, of x and y less their first guesses.
COUNT, X, Y, XX, XY, YY = range(6)

_minimise = minimiser(likelihood.objective)
_minimise_plain = minimiser(plain_likelihood.objective)


@kernel
def fit_mixtures(
    predictor: np.ndarray,
    spread_term: np.ndarray,
    wet_chance: np.ndarray,
    line_of: np.ndarray,
    group_of: np.ndarray,
    truth: np.ndarray,
    fixed: np.ndarray,
    gamma_slopes: int,
    fit_lines: bool,
    spread_by_line: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients a, b, c and d as (4, line, point); the weights as (group, point); and each point's status.

    `fixed` has the coefficients of the lines that are not to be fitted, and NaN for the others. `gamma_slopes` is the
    address of the gamma's derivatives, or 0 for normal components. `wet_chance` is empty except for rain.
    """
    members, length, points = predictor.shape
    lines = fixed.shape[1]
    groups = group_of.max() + 1
    spreads = lines if spread_by_line else 1
    first_line = groups + 2 * spreads
    for_rain = wet_chance.size > 0
    power = 2 if for_rain else 1
    least_c = FLOOR**power
    share_of_group = 1 / np.bincount(group_of)[group_of]
    stride = max(length // FIRST_LOOK, 1)

    result = fixed.copy()
    weights = np.empty((groups, points))
    status = np.zeros(points, np.int8)
    # One point's predictor x, spread term v and truth y. They are allocated once, and filled for each point.
    x = np.empty((length, members))
    v = np.zeros((length, members))
    y = np.empty(length)
    chance = np.empty((length if for_rain else 0, members))
    line = np.empty((length, members), np.int16)
    parameters = np.empty(first_line + 2 * lines)
    bounds = np.empty((2, parameters.size))

    for point in range(points):
        # Gather the pairs with a stride, so that the first look has pairs from all over the sample.
        pairs = 0
        for start in range(stride):
            for i in range(start, length, stride):
                if math.isnan(truth[i, point]):
                    continue
                for k in range(members):
                    x[pairs, k] = predictor[k, i, point]
                    line[pairs, k] = line_of[k, i, point]
                    if gamma_slopes:
                        term = spread_term[k, i, point]
                        v[pairs, k] = term if term > 0 else 0.0
                    if for_rain:
                        chance[pairs, k] = wet_chance[k, i, point]
                y[pairs] = truth[i, point]
                pairs += 1

        # Standardise them.
        line_parameters = parameters[first_line:]
        mean, deviation, residual, varies = _least_squares(
            x[:pairs], line[:pairs], y[:pairs], for_rain, line_parameters
        )
        is_exact = residual == 0
        unit = residual or 1.0
        mean_term = v[:pairs].mean() if gamma_slopes else 0.0
        term_unit = mean_term or 1.0
        spread_unit = unit**power  # for rain, c and d give a variance
        for i in range(pairs):
            y[i] /= unit
            for k in range(members):
                x[i, k] = (x[i, k] - mean) / deviation
                v[i, k] /= term_unit

        # Start from equal weights for the members and from the least-squares lines.
        for j in range(groups):
            _start_at(parameters, bounds, j, (group_of == j).sum() / members, 0.0, np.inf)
        for j in range(groups, first_line, 2):
            _start_at(parameters, bounds, j, 0.8, least_c, np.inf)
            if gamma_slopes:
                _start_at(parameters, bounds, j + 1, 0.1, 0.0, np.inf)
            else:
                _fix_at(parameters, bounds, j + 1, 0.0)
        for j in range(first_line, parameters.size):
            _start_at(parameters, bounds, j, parameters[j] / unit, -np.inf, np.inf)
        for j in range(lines):
            a, b, c, d = fixed[:, j, point]
            if not math.isnan(a):
                _fix_at(parameters, bounds, first_line + 2 * j, (a + b * mean) / unit)
                _fix_at(parameters, bounds, first_line + 2 * j + 1, b * deviation / unit)
                _fix_at(parameters, bounds, groups + 2 * j, max(c / spread_unit, least_c))
                _fix_at(parameters, bounds, groups + 2 * j + 1, d * term_unit / spread_unit)

        # Search on some of the pairs if there are many, and then on all.
        converged = True
        searched = parameters.size if fit_lines else first_line
        is_plain = not (gamma_slopes or fit_lines or spreads > 1 or math.isnan(x[:pairs].sum()))
        first_look = pairs // stride if stride > 3 else 0
        for count in (first_look, pairs):
            if count == 0 or is_exact:
                continue
            if count == pairs:
                for j in range(groups):  # the first look must not rule out a member
                    parameters[j] = max(parameters[j], 0.01 / groups)
            sample = Sample(
                count, x, v, chance, line, y, group_of, share_of_group, groups, spreads, line_parameters, gamma_slopes
            )
            search = (sample, parameters[:searched], np.ascontiguousarray(bounds[:, :searched]))
            converged = _minimise_plain(*search) if is_plain else _minimise(*search)
        if is_exact or not varies:
            status[point] = DEGENERATE
        elif not converged:
            status[point] = NOT_CONVERGED

        # Return to the data's own units.
        for j in range(groups):
            weights[j, point] = parameters[j] / parameters[:groups].sum()
        for j in range(lines):
            slope = line_parameters[2 * j + 1] * unit / deviation
            result[0, j, point] = line_parameters[2 * j] * unit - slope * mean
            result[1, j, point] = slope
            c_index = groups + 2 * j if spread_by_line else groups
            result[2, j, point] = 0.0 if is_exact else parameters[c_index] * spread_unit
            result[3, j, point] = 0.0 if is_exact else parameters[c_index + 1] * spread_unit / term_unit
    return result, weights, status


@kernel
def _start_at(
    parameters: np.ndarray, bounds: np.ndarray, index: int, value: float, lowest: float, highest: float
) -> None:
    parameters[index] = value
    bounds[0, index] = lowest
    bounds[1, index] = highest


@kernel
def _fix_at(parameters: np.ndarray, bounds: np.ndarray, index: int, value: float) -> None:
    _start_at(parameters, bounds, index, value, value, value)


@kernel
def _least_squares(
    x: np.ndarray, line: np.ndarray, y: np.ndarray, wet_only: bool, lines: np.ndarray
) -> tuple[float, float, float, bool]:
    """Put each line's intercept and slope, for the standardised predictor, into `lines`.

    Returns the mean and the standard deviation of x, the spread about the lines (0 if they fit exactly), and whether x
    varies.
    """
    # Sums of departures from the first pair keep their precision where the values are large.
    x_guess = np.nanmean(x[0])
    y_guess = y[0]
    sums = np.zeros((lines.size // 2, 6))
    for i in range(len(y)):
        if wet_only and not y[i] > 0:
            continue
        dy = y[i] - y_guess
        for k in range(x.shape[1]):
            dx = x[i, k] - x_guess
            if not math.isnan(dx):
                j = line[i, k]
                terms = (1.0, dx, dy, dx * dx, dx * dy, dy * dy)
                for column in range(6):
                    sums[j, column] += terms[column]

    count = max(sums[:, COUNT].sum(), 1.0)
    shift = sums[:, X].sum() / count
    variance = sums[:, XX].sum() / count - shift**2
    deviation = math.sqrt(max(variance, 0.0))
    varies = deviation > 1e-7 * abs(x_guess)
    if not varies:
        deviation = 1.0

    residual_squares = 0.0
    for j in range(len(sums)):
        n = max(sums[j, COUNT], 1.0)
        mean_x = sums[j, X] / n
        mean_y = sums[j, Y] / n
        xx = sums[j, XX] - n * mean_x**2
        xy = sums[j, XY] - n * mean_x * mean_y
        has_slope = varies and xx > 1e-12 * n * deviation**2
        slope = xy / xx if has_slope else 0.0
        lines[2 * j] = y_guess + mean_y + slope * (shift - mean_x)
        lines[2 * j + 1] = slope * deviation
        residual_squares += sums[j, YY] - n * mean_y**2 - slope * xy

    rounding = 1e-12 * (sums[:, YY].sum() + count * 1e-2 * y_guess**2)
    residual = 0.0 if residual_squares <= rounding else math.sqrt(residual_squares / count)
    return x_guess + shift, deviation, residual, varies
