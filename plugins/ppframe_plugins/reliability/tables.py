"""Counting what followed each forecast probability, and reading calibrated probabilities off the result."""

import numpy as np

from ppframe import Block, Coefficients, Pairs, Status
from ppframe.forms import Members
from ppframe.numerics import kernel

#: No member, three equal stretches of probability, and all members.
BINS = 5
SUMS = ("count", "sum_of_probabilities", "events")
# A distribution's probability is never quite 0 or 1.
_AS_GOOD_AS_NONE = 1e-6


def probabilities(forecast: Block, thresholds: tuple[float, ...]) -> np.ndarray:
    """Of exceeding each threshold, as (threshold, case). The limits that close the result do not touch the input."""
    edges = np.array(thresholds, np.float32)
    if isinstance(forecast.form, Members):
        return _shares_above(forecast.values.astype(np.float32), edges)
    lowest = forecast.limits[0] if forecast.limits[0] == 0 else -np.inf
    limits = (
        forecast.limits
        if forecast.form.kind == "distribution" and lowest == 0 and forecast.limits[1] in (1, 100)
        else (lowest, np.inf)
    )
    return forecast.form.survival(forecast.values, edges.astype(np.float64)[:, None], limits)


@kernel
def _shares_above(members: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    size, cases = members.shape
    result, present, above = np.empty((len(thresholds), cases)), np.zeros(cases, np.int32), np.empty(cases, np.int32)
    for member in range(size):
        for case in range(cases):
            present[case] += members[member, case] == members[member, case]
    for row, threshold in enumerate(thresholds):
        above[:] = 0
        for member in range(size):
            for case in range(cases):
                above[case] += members[member, case] > threshold
        for case in range(cases):
            result[row, case] = above[case] / present[case]
    return result


def tabulate(pairs: Pairs, thresholds: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Each sum as (threshold, bin, point)."""
    sums = _tabulate(pairs.predictors, pairs.truth.astype(np.float32), np.array(thresholds, np.float32))
    return dict(zip(SUMS, sums, strict=True))


@kernel
def _tabulate(forecast: np.ndarray, truth: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(SUMS), len(thresholds), BINS, truth.shape[1]))
    for row, threshold in enumerate(thresholds):
        for pair in range(len(truth)):
            for point in range(truth.shape[1]):
                p = forecast[row, pair, point]
                if p == p:
                    # The slack keeps a third of the members, stored as float32, on one side of the edge.
                    own = (
                        0 if p < _AS_GOOD_AS_NONE else 4 if p > 1 - _AS_GOOD_AS_NONE else 1 + min(int(3 * p + 1e-6), 2)
                    )
                    sums[0, row, own, point] += 1
                    sums[1, row, own, point] += p
                    sums[2, row, own, point] += truth[pair, point] > threshold
    return sums


def calibrate(
    forecast: Block, thresholds: tuple[float, ...], coefficients: Coefficients
) -> tuple[np.ndarray, np.ndarray]:
    raw = probabilities(forecast, thresholds)
    calibrated = _read_off(raw, coefficients.index, coefficients.tables["forecast"], coefficients.tables["observed"])
    # Most of such a forecast lies where no threshold says what to do with it.
    outside = (raw[-1] > 0.5) & (forecast.limits[1] not in (1, 100)) | (raw[0] < 0.5) & (forecast.limits[0] != 0)
    return calibrated, (outside & (len(thresholds) > 1)) * Status.EXTRAPOLATED


@kernel
def _read_off(raw: np.ndarray, fit_of: np.ndarray, forecast: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Equation 1, and then sorted so that a higher threshold is never likelier. Nodes come first, then NaN."""
    result = np.empty(raw.shape)
    for row in range(len(raw)):
        for case in range(raw.shape[1]):
            p, fit, high = raw[row, case], fit_of[case], 1
            while high < BINS - 1 and forecast[row, high, fit] < p and not np.isnan(forecast[row, high + 1, fit]):
                high += 1
            low_forecast, low_observed = forecast[row, high - 1, fit], observed[row, high - 1, fit]
            slope = (observed[row, high, fit] - low_observed) / (forecast[row, high, fit] - low_forecast)
            # With a single node, the forecast keeps its own variation: a record event stays a forecast of one.
            value = low_observed + (p - low_forecast) * (slope if slope == slope else 1.0)
            value, place = min(max(value, 0.0), 1.0) if value == value else value, row
            while place and result[place - 1, case] < value:
                result[place, case], place = result[place - 1, case], place - 1
            result[place, case] = value
    return result
