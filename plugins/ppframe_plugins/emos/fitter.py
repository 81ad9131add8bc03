"""Fitting one point after another: where to start, what bounds and penalty hold, and what to flag."""

import math

import numpy as np

from ppframe import Status
from ppframe.numerics import TOLERANCE, bounded_step, kernel, summing_kernel
from ppframe_plugins.emos.loss import CENTRE, LOSS, SPREAD, TILE, Setup, differentiate, regress
from ppframe_plugins.emos.search import ROUGH, SAME_VALLEY, VERY_MANY, Space, descend, make_space, spread_share
from ppframe_plugins.emos.standardising import factor, searched_shape, standardise, to_real, to_standard

#: The least spread, as a share of that of the least-squares residuals.
FLOOR = 1e-5
#: The shares of the spread that the ensemble's is given at the start of each search.
STARTS = (0.5, 0.0, 0.999)
#: A second minimum comes of chance in a small sample; with this many pairs, one search is enough.
MANY_PAIRS = 1000
#: A very large sample is first searched on this many of its pairs.
FIRST_LOOK = 20_000

CALIBRATED, NOT_CONVERGED = Status.CALIBRATED.value, Status.NOT_CONVERGED.value
DEGENERATE, FAILED = Status.DEGENERATE_TRAINING.value, Status.FIT_FAILED.value


@kernel
def fit_points(
    setup: Setup,
    terms: np.ndarray,
    truth: np.ndarray,
    limits: np.ndarray,
    priors: np.ndarray,
    penalty: np.ndarray,
    hold_from: int,
    hold_to: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """See `Problem.solve`. The priors are (point, coefficient), or one for all; an empty one is none."""
    size, (length, points) = len(terms) + setup.loss.has_shape, truth.shape
    coefficients, status = np.full((size, points), np.nan), np.full(points, FAILED, np.int8)
    extremes, losses = np.full((3, points), np.nan), np.zeros((hold_to - hold_from, points))
    space, frame = make_space(len(terms), size, length, ROUGH if hold_to else TOLERANCE), np.empty((2, len(terms)))
    best, position, real, sample = np.empty(size), np.empty(size), np.empty(size), space.sample
    for point in range(points):
        pairs = _gather(terms, truth, point, 0, hold_from, sample, 0)
        pairs = _gather(terms, truth, point, hold_to, length, sample, pairs)
        held = _gather(terms, truth, point, hold_from, hold_to, sample, pairs) - pairs
        if not pairs:
            continue
        prior = priors[point % len(priors)]
        standardise(setup, sample, pairs, held, frame)
        _set_bounds(setup, space.bounds)
        unit = _spread_of_prior(setup, frame, prior) if prior.size else _least_squares(setup, space, pairs, best)
        exact = unit == 0
        unit = unit if unit else 1.0
        for i in range(pairs + held):
            sample[-1, i] /= unit
        ends = (limits[0, point] / unit, limits[1, point] / unit)

        if prior.size:
            to_standard(setup, frame, unit, prior, best)
            status[point] = DEGENERATE if exact else CALIBRATED
            if not exact and penalty[0] < np.inf:
                _set_penalty(setup, space, frame, penalty, best)
                status[point] = (
                    CALIBRATED if descend(setup, space, pairs, ends, best, np.nan, np.inf)[1] else NOT_CONVERGED
                )
        else:
            status[point] = _search(setup, space, pairs, ends, unit, exact, best, position)
            status[point] = max(status[point], 0 if frame[1, 1 : 1 + max(setup.weights, 1)].any() else DEGENERATE)

        to_real(setup, frame, unit, best, real)
        for j in range(size):
            coefficients[j, point] = real[j]
        extremes[0, point], extremes[1, point], extremes[2, point] = _extremes(setup, space, pairs, best, unit)
        row = hold_from
        for start in range(pairs, pairs + held, TILE):
            count = min(TILE, pairs + held - start)
            regress(setup, sample, start, count, best, space.for_loss)
            differentiate(
                setup, sample, start, count, best[-1] if setup.loss.has_shape else 0.0, ends[0], ends[1], space.for_loss
            )
            for i in range(count):
                while math.isnan(truth[row, point]):
                    row += 1
                loss = space.for_loss[LOSS, i]
                losses[row - hold_from, point] = (
                    loss * unit
                    if setup.loss.by_crps
                    else loss + math.log(unit) * (ends[0] < sample[-1, start + i] < ends[1] or not setup.loss.censored)
                )
                row += 1
    return coefficients, status, extremes, losses


@kernel
def _gather(
    terms: np.ndarray, truth: np.ndarray, point: int, start: int, stop: int, sample: np.ndarray, filled: int
) -> int:
    """Copy a point's pairs into the sample, after those that it has. Returns how many it then has."""
    for pair in range(start, stop):
        if not math.isnan(truth[pair, point]):
            for term in range(len(terms)):
                sample[term, filled] = terms[term, pair, point]
            sample[-1, filled] = truth[pair, point]
            filled += 1
    return filled


@kernel
def _set_bounds(setup: Setup, bounds: np.ndarray) -> None:
    for j in range(bounds.shape[1]):
        bounds[0, j], bounds[1, j] = 0.0 if 1 <= j <= setup.weights else -np.inf, np.inf
    if setup.spreads:
        bounds[0, setup.locations], bounds[0, setup.locations + 1] = FLOOR ** (1 / setup.power), 0.0
    else:
        bounds[0, setup.locations] = math.log(FLOOR)
    if setup.loss.has_shape:
        bounds[0, -1], bounds[1, -1] = (
            searched_shape(setup, setup.loss.shape.lowest),
            searched_shape(setup, setup.loss.shape.highest),
        )


@summing_kernel
def _least_squares(setup: Setup, space: Space, pairs: int, line: np.ndarray) -> float:
    """Put the best line into `line`, and return the spread about it: 0 if it fits exactly."""
    sample, gradient, hessian = space.sample, space.gradient, space.hessian
    for j in range(line.size):
        line[j], gradient[j] = 0.0, 0.0
        for k in range(j + 1):
            hessian[j, k] = 1.0 * (j == k)
    for j in range(setup.locations):
        for k in range(j + 1):
            total = 0.0
            for i in range(pairs):
                total += sample[j, i] * sample[k, i]
            hessian[j, k] = total / pairs
        total = 0.0
        for i in range(pairs):
            total += sample[j, i] * (sample[-1, i] - line[0])
        # The other terms are centred, so the intercept is the mean truth.
        line[j], gradient[j] = (0.0, -total / pairs) if j else (total / pairs, 0.0)
    bounded_step(gradient, hessian, line, space.bounds, space.step, space.for_steps)
    for j in range(1, setup.locations):
        line[j] = max(space.step[j], space.bounds[0, j])
    squares = 0.0
    for i in range(pairs):
        residual = sample[-1, i]
        for j in range(setup.locations):
            residual -= line[j] * sample[j, i]
        squares += residual**2 / pairs
    return math.sqrt(squares) if squares > (1e-7 * line[0]) ** 2 else 0.0


@kernel
def _search(
    setup: Setup,
    space: Space,
    pairs: int,
    limits: tuple[float, float],
    unit: float,
    exact: bool,
    best: np.ndarray,
    position: np.ndarray,
) -> int:
    """From the least-squares line in `best` to the minimum. Returns the status."""
    first = setup.locations
    for j in range(first):
        best[j] /= unit
    if setup.loss.has_shape:
        best[-1] = searched_shape(setup, setup.loss.shape.start)
    if exact:
        best[first] = 0.0 if setup.spreads else -200.0
        return DEGENERATE
    # The loss is convex for a given share of the spread, but can have a second minimum at another share.
    size, known, least, converged = 1.0, np.nan, np.inf, False
    for share in STARTS:
        if abs(share - known) < SAME_VALLEY or (converged and (pairs > MANY_PAIRS or not setup.spreads)):
            continue
        for j in range(best.size):
            position[j] = best[j]
        if setup.spreads:
            position[first], position[first + 1] = size * (1 - share), size * share
        if pairs > VERY_MANY:
            _first_look(setup, space, pairs, limits, position)
        loss, done = descend(setup, space, pairs, limits, position, known, least)
        if loss < least - TOLERANCE:
            least, converged, known = loss, done, spread_share(setup, position)
            size = position[first] + position[first + 1]
            for j in range(best.size):
                best[j] = position[j]
    return CALIBRATED if converged else NOT_CONVERGED if least < np.inf else FAILED


@kernel
def _first_look(setup: Setup, space: Space, pairs: int, limits: tuple[float, float], position: np.ndarray) -> None:
    """Search on pairs from all over the sample, which are moved to its front."""
    sample = space.sample
    for i in range(FIRST_LOOK):
        other = i * (pairs // FIRST_LOOK) + i * 7919 % (pairs // FIRST_LOOK)
        for row in range(len(sample)):
            sample[row, i], sample[row, other] = sample[row, other], sample[row, i]
    descend(setup, space, FIRST_LOOK, limits, position, np.nan, np.inf)


@kernel
def _spread_of_prior(setup: Setup, frame: np.ndarray, prior: np.ndarray) -> float:
    """At this point's usual terms."""
    first, spread = setup.locations, 0.0 if setup.spreads else prior[setup.locations]
    for j in range(first + setup.spreads, frame.shape[1]):
        spread += prior[j] * frame[0, j]
    base = (prior[first] + prior[first + 1] * frame[1, first + 1]) ** setup.power if setup.spreads else 1.0
    return base * math.exp(spread) if spread > -150 else 0.0


@kernel
def _set_penalty(setup: Setup, space: Space, frame: np.ndarray, penalty: np.ndarray, prior: np.ndarray) -> None:
    """The penalty in standard terms. It acts on the intercepts at the point's usual terms, not at zero.

    Those on the intercepts and on the shape are standard already; those on slopes are for each unit of their term.
    """
    first, matrix = setup.locations, space.penalty
    for j in range(prior.size):
        slope = j < frame.shape[1] and j not in (0, first)
        space.prior[j] = prior[j]
        matrix[j, j] = penalty[j] / factor(setup, frame, 1.0, j) ** 2 if slope else penalty[j]
    if setup.spreads:
        weight = penalty[first] if frame[1, first + 1] else 0.0
        matrix[first + 1, first] = weight
        matrix[first + 1, first + 1] += weight


@kernel
def _extremes(setup: Setup, space: Space, pairs: int, at: np.ndarray, unit: float) -> tuple[float, float, float]:
    lowest, highest, widest, scratch = np.inf, -np.inf, 0.0, space.for_loss
    for start in range(0, pairs, TILE):
        regress(setup, space.sample, start, min(TILE, pairs - start), at, scratch)
        for i in range(min(TILE, pairs - start)):
            lowest, highest = min(lowest, scratch[CENTRE, i]), max(highest, scratch[CENTRE, i])
            widest = max(widest, scratch[SPREAD, i])
    return lowest * unit, highest * unit, widest * unit
