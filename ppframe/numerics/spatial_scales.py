"""What stations' values say of one another: the scales of optimal interpolation, and which values are implausible."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppframe.numerics.locations import HEIGHT, LAND, Locations, nearest
from ppframe.numerics.optimal_interpolation import Scales, height_trend, weights

#: Fewer stations than this cannot show a correlation, nor outvote one of their number.
FEWEST_STATIONS = 8
_MOST_SAMPLES = 48
_MOST_PAIRS = 12_000
#: Each station is paired with its neighbours of these ranks. The far ones show where the correlation ends.
_RANKS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27])
_SMALLEST_NUGGET = 0.01
#: A correlation or a trend is kept if it lowers the errors at stations left out by so many standard errors.
_EVIDENCE = 1.5
_BUDDY_ROUNDS = 4


class _Pairs(NamedTuple):
    """For pairs of stations: how far apart they are, and sums over the samples that both have."""

    distance: np.ndarray
    rise: np.ndarray
    coast: np.ndarray
    samples: np.ndarray
    squares: np.ndarray
    products: np.ndarray


def estimate_scales(stations: Locations, values: np.ndarray) -> Scales:
    """Estimate the scales from values of (sample, station), with NaN for gaps. One sample is enough.

    They maximise the likelihood of pairs of neighbours. The correlation and the trend are each kept only if they help
    to predict stations that are left out, so stations that are too far apart give `Scales()`.
    """
    values = _standardised(values)
    is_observed = np.isfinite(values).any(axis=0)
    if is_observed.sum() < FEWEST_STATIONS:
        return Scales()
    stations = stations[is_observed]
    values = values[:, is_observed]
    coordinates = stations.coordinates(stations)

    candidates = [_fit_correlation(coordinates, values, trend=0.0)]
    trend = _usual_trend(values, coordinates[:, HEIGHT])
    if trend > 0:
        candidates.insert(0, Scales(trend=trend))
        candidates.append(_fit_correlation(coordinates, values, trend))
    best = Scales()
    plain_errors = _left_out_errors(stations, values, best)
    lowest_error = plain_errors.mean()
    for candidate in candidates:
        errors = _left_out_errors(stations, values, candidate)
        gain = plain_errors - errors
        is_evident = gain.mean() > _EVIDENCE * gain.std() / math.sqrt(len(gain))
        if is_evident and errors.mean() < lowest_error:
            best = candidate
            lowest_error = errors.mean()
    return best


def buddy_check(
    stations: Locations, values: np.ndarray, scales: Sequence[float], *, threshold: float = 6.0
) -> np.ndarray:
    """Find the values of (row, station) that are far from what their neighbours imply.

    `threshold` is in robust standard deviations of such misses in the same row. A row in which most stations agree
    exactly, as on a dry day, gives no measure of a miss, and nothing is found in it.
    """
    values = np.array(values, dtype=float, ndmin=2)
    values[~np.isfinite(values)] = np.nan
    is_bad = np.zeros(values.shape, bool)
    rows = np.flatnonzero(np.isfinite(values).sum(axis=1) >= FEWEST_STATIONS)
    if not len(rows):
        return is_bad
    lower, upper = np.nanquantile(values[rows], [0.25, 0.75], axis=1)
    rows = rows[upper > lower]
    left_out = weights(stations, stations, scales, leave_out=True)
    expected_miss = np.sqrt(np.maximum(1 - left_out.explained, _SMALLEST_NUGGET))
    # An isolated station may have a climate of its own, such as the open sea's, so it gets twice the room.
    expected_miss[left_out.explained < np.median(left_out.explained) / 2] *= 2
    for _ in range(_BUDDY_ROUNDS):
        if not len(rows):
            break
        kept = np.where(is_bad[rows], np.nan, values[rows])
        misses = np.abs(kept - left_out.apply(kept)) / expected_miss
        usual_miss = np.nanquantile(misses, 0.75, axis=1, keepdims=True) / 1.15  # of a normal's absolute value
        rounding = 1e-5 * np.nanmax(np.abs(kept), axis=1, keepdims=True)
        is_found = misses > threshold * np.maximum(usual_miss, rounding)
        # A bad value makes its neighbours miss too, so only the worst of a neighbourhood goes in each round.
        for neighbour in left_out.neighbours.T:
            is_found &= ~((neighbour >= 0) & (misses[:, neighbour] > misses))
        is_bad[rows] |= is_found
        rows = rows[is_found.any(axis=1)]
    return is_bad


def _standardised(values: np.ndarray) -> np.ndarray:
    """Some of the samples that vary, each with mean 0 and variance 1, and with wild values drawn in."""
    values = np.array(values, dtype=float, ndmin=2)
    values[~np.isfinite(values)] = np.nan
    values = values[np.isfinite(values).sum(axis=1) >= 3]
    if len(values):
        values = values[np.nanmax(values, axis=1) > np.nanmin(values, axis=1)]
    if not len(values):
        return values
    chosen = np.linspace(0, len(values) - 1, min(len(values), _MOST_SAMPLES)).round().astype(int)
    values = values[chosen]
    low, high = np.nanquantile(values, [0.1, 0.9], axis=1, keepdims=True)
    margin = np.where(high > low, high - low, np.inf)
    values = np.clip(values, low - margin, high + margin)
    return (values - np.nanmean(values, axis=1, keepdims=True)) / np.nanstd(values, axis=1, keepdims=True)


def _departures(values: np.ndarray, heights: np.ndarray, trend: float) -> np.ndarray:
    level, slope = height_trend(values, heights, trend)
    return values - level - slope * heights


def _usual_trend(values: np.ndarray, heights: np.ndarray) -> float:
    """The root mean square of the samples' slopes, in standard deviations of what they leave, per km."""
    if np.ptp(heights) < 1:
        return 0.0
    weak_prior = 1000.0
    _, slope = height_trend(values, heights, weak_prior)
    variance_left = np.nanmean(_departures(values, heights, weak_prior) ** 2)
    return 1000 * math.sqrt(np.mean(slope**2) / max(variance_left, 1e-6))


def _left_out_errors(stations: Locations, values: np.ndarray, scales: Scales) -> np.ndarray:
    """Each station's mean absolute error, when it is estimated from the others."""
    count = 10 if scales.is_correlated else 1
    estimates = weights(stations, stations, scales, neighbours=count, leave_out=True).apply(values)
    return np.nanmean(np.abs(values - estimates), axis=0)


def _pairs(coordinates: np.ndarray, departures: np.ndarray) -> _Pairs:
    own = np.arange(len(coordinates))
    neighbours = nearest(coordinates, coordinates, _RANKS[-1] + 1, own)[:, _RANKS]
    # Thinned in order of position, so that the order of the input has no effect.
    step = math.ceil(neighbours.size / _MOST_PAIRS)
    kept = np.lexsort(coordinates.T)[::step]
    first = np.repeat(kept, len(_RANKS))
    second = neighbours[kept].ravel()
    first = first[second >= 0]
    second = second[second >= 0]
    apart = np.abs(coordinates[first] - coordinates[second])
    products = departures[:, first] * departures[:, second]
    return _Pairs(
        distance=np.linalg.norm(apart[:, :3], axis=1),
        rise=apart[:, HEIGHT],
        coast=apart[:, LAND],
        samples=np.isfinite(products).sum(axis=0),
        squares=np.nansum(departures[:, first] ** 2 + departures[:, second] ** 2, axis=0),
        products=np.nansum(products, axis=0),
    )


def _fit_correlation(coordinates: np.ndarray, values: np.ndarray, trend: float) -> Scales:
    from scipy.optimize import minimize

    departures = _departures(values, coordinates[:, HEIGHT], trend)
    spread = math.sqrt(np.nanmean(departures**2))
    pairs = _pairs(coordinates, departures / max(spread, 1e-9))
    if not pairs.samples.any() or not pairs.distance.any():
        return Scales(trend=trend)
    spacing = float(np.median(pairs.distance[pairs.distance > 0]))
    # In order: the log of the length, the decay per km of height, that from land to sea, and the log of the nugget.
    bounds = [
        (math.log(spacing / 30), math.log(spacing * 30)),
        (0.0, 20.0 if pairs.rise.any() else 0.0),
        (0.0, 5.0 if pairs.coast.any() else 0.0),
        (math.log(_SMALLEST_NUGGET), 0.0),
    ]
    start = np.array([math.log(spacing), min(1.0, bounds[1][1]), 0.0, math.log(0.3)])
    found = minimize(_pair_loss, start, args=(pairs,), jac=True, method="L-BFGS-B", bounds=bounds)
    log_length, per_km_up, per_land, log_nugget = map(float, found.x)
    vertical = 1000 / per_km_up if per_km_up > 0 else math.inf
    return Scales(math.exp(log_length), vertical, math.exp(-per_land), math.exp(log_nugget), trend)


def _pair_loss(parameters: np.ndarray, pairs: _Pairs) -> tuple[float, np.ndarray]:
    """The mean negative log likelihood of pairs of standard normal values, and its gradient."""
    log_length, per_km_up, per_land, log_nugget = parameters
    nugget = math.exp(log_nugget)
    across = pairs.distance / math.exp(log_length)
    up = per_km_up * pairs.rise / 1000
    decay = (1 + across) * (1 + up) * np.exp(-across - up - per_land * pairs.coast)
    correlation = (1 - nugget) * decay
    determinant = 1 - correlation**2
    quadratic = (pairs.squares - 2 * correlation * pairs.products) / determinant
    loss = (pairs.samples * np.log(determinant) + quadratic).sum() / 2

    by_correlation = (correlation * (quadratic - pairs.samples) - pairs.products) / determinant
    by_log = by_correlation * correlation
    gradient = [
        (by_log * across**2 / (1 + across)).sum(),
        -(by_log * up / (1 + up) * pairs.rise / 1000).sum(),
        -(by_log * pairs.coast).sum(),
        -(by_correlation * decay).sum() * nugget,
    ]
    total = pairs.samples.sum()
    return loss / total, np.array(gradient) / total
