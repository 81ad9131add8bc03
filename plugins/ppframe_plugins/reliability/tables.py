"""Counting what followed each forecast probability, and reading calibrated probabilities off the result."""

from collections.abc import Mapping

import numpy as np

from ppframe import Block, Coefficients, InputError, Pairs, Status
from ppframe.forms import Members, Probabilities
from ppframe.numerics import kernel
from ppframe_plugins.reliability.thresholds import NATURAL_LIMITS

#: No member, three equal stretches of probability, and all members.
BINS = 5
SUMS = ("count", "sum_of_probabilities", "events")
# A distribution's probability is never quite 0 or 1.
_AS_GOOD_AS_NONE = 1e-6
# Forms other than members have tails without end, so some probability lies beyond any value.
_NEGLIGIBLE_TAIL = 0.01


def probabilities(forecast: Block, thresholds: tuple[float, ...], event: str) -> np.ndarray:
    """Of the event at each threshold, as (threshold, case). The limits that close the result do not touch the input."""
    edges, form = np.array(thresholds, np.float32), forecast.form
    if isinstance(form, Probabilities) and form.event == event and _same(form.thresholds, edges):
        form.knots(forecast.values)  # refuses what cannot be a probability
        return np.clip(forecast.values, 0, 1)
    if event != "above":
        given = f"{form} ({form.event})" if isinstance(form, Probabilities) else form
        raise InputError(
            f"tables of being {event} need such probabilities, at {', '.join(map(str, edges))}, not {given}"
        )
    if isinstance(forecast.form, Members):
        return _shares_above(forecast.values.astype(np.float32), edges)
    return form.survival(forecast.values, edges.astype(np.float64)[:, None], _input_limits(forecast))


def _input_limits(forecast: Block) -> tuple[float, float]:
    lowest, highest = forecast.limits
    if lowest not in NATURAL_LIMITS[0]:
        return -np.inf, np.inf
    return lowest, highest if forecast.form.kind == "distribution" and highest in NATURAL_LIMITS[1] else np.inf


def _same(given: tuple[float, ...], wanted: np.ndarray) -> bool:
    """To within the rounding of a change of units."""
    return len(given) == len(wanted) and np.allclose(given, wanted, rtol=1e-6, atol=0)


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


def tabulate(pairs: Pairs, thresholds: tuple[float, ...], event: str) -> dict[str, np.ndarray]:
    """Each sum as (threshold, bin, point)."""
    events = Probabilities.of_event(thresholds, event)
    count, total, above = _tabulate(pairs.predictors, pairs.truth.astype(np.float32), events.edges[:, 0])
    return dict(zip(SUMS, (count, total, above if events.side == "above" else count - above), strict=True))


def check_tables(tables: Mapping[str, np.ndarray], thresholds: tuple[float, ...]) -> None:
    """The kernels do not check their indices."""
    shape, *others = {np.shape(tables.get(name, ())) for name in SUMS}
    if others or len(shape) != 3 or shape[0] != len(thresholds) or shape[1] < 2:
        raise InputError(f"the model is damaged: it lacks a table for each of its {len(thresholds)} thresholds")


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
    forecast: Block, thresholds: tuple[float, ...], event: str, coefficients: Coefficients
) -> tuple[np.ndarray, np.ndarray]:
    raw, nodes, below = probabilities(forecast, thresholds, event), coefficients.tables, event.endswith("below")
    calibrated = _read_off(raw, coefficients.index, nodes["forecast"], nodes["observed"], -1.0 if below else 1.0)
    _keep_records(calibrated, raw, forecast.limits, coefficients, below=below)
    return calibrated, _out_of_range(forecast, 1 - raw if below else raw) * Status.EXTRAPOLATED


def _keep_records(
    calibrated: np.ndarray, raw: np.ndarray, limits: tuple[float, float], coefficients: Coefficients, *, below: bool
) -> None:
    """A forecast mostly beyond an outermost threshold that the training hardly reached keeps that threshold's result.

    The inner diagrams are then read far from their nodes, and sorting would let them pull the forecast back.
    """
    for end, row in enumerate((0, len(raw) - 1)):
        if np.isinf(limits[end]) or limits[end] in NATURAL_LIMITS[end]:
            continue
        outwards = 1 if bool(end) != below else -1  # how the probability changes as a forecast moves out
        forecast, observed = (coefficients.tables[name][row : row + 1] for name in ("forecast", "observed"))
        cases = np.flatnonzero(outwards * (raw[row] - 0.5) > 0)
        reached = 0.5 + outwards * (forecast[0][:, coefficients.index[cases]] - 0.5)
        cases = cases[~(reached > _NEGLIGIBLE_TAIL).any(axis=0)]
        own = _read_off(raw[row, cases][None], coefficients.index[cases], forecast, observed, 1.0)
        calibrated[:, cases] = (np.maximum if outwards > 0 else np.minimum)(calibrated[:, cases], own)


def _out_of_range(forecast: Block, above: np.ndarray) -> np.ndarray:
    """The cases that lie mostly beyond the outermost threshold, or in part beyond a closing value."""
    outside, form = np.zeros(above.shape[1], bool), forecast.form
    if len(above) < 2:  # one threshold makes no distribution
        return outside
    for end, tail in enumerate((1 - above[0], above[-1])):
        if (closing := forecast.limits[end]) in NATURAL_LIMITS[end]:
            continue
        outside |= tail > 0.5
        cases = np.flatnonzero((tail > 0) & ~outside)
        values = forecast.values.take(cases, axis=1)
        if isinstance(form, Members):
            stored = values.astype(np.float32)
            outside[cases] = (stored > closing if end else stored < closing).any(axis=0)
        elif cases.size:
            beyond = form.survival(values, np.array([[closing]]), _input_limits(forecast))[0]
            outside[cases] = (beyond if end else 1 - beyond) > _NEGLIGIBLE_TAIL
    return outside


@kernel
def _read_off(
    raw: np.ndarray, fit_of: np.ndarray, forecast: np.ndarray, observed: np.ndarray, sign: float
) -> np.ndarray:
    """Equation 1, sorted to fall with the threshold, or to rise if `sign` is −1. Nodes come first, then NaN."""
    result = np.empty(raw.shape)
    for row in range(len(raw)):
        for case in range(raw.shape[1]):
            p, fit, high = raw[row, case], fit_of[case], 1
            while (
                high < forecast.shape[1] - 1
                and forecast[row, high, fit] < p
                and not np.isnan(forecast[row, high + 1, fit])
            ):
                high += 1
            low_forecast, low_observed = forecast[row, high - 1, fit], observed[row, high - 1, fit]
            slope = (observed[row, high, fit] - low_observed) / (forecast[row, high, fit] - low_forecast)
            # With a single node, the forecast keeps its own variation: a record event stays a forecast of one.
            value = low_observed + (p - low_forecast) * (slope if slope == slope else 1.0)
            value, place = min(max(value, 0.0), 1.0) if value == value else value, row
            while place and sign * result[place - 1, case] < sign * value:
                result[place, case], place = result[place - 1, case], place - 1
            result[place, case] = value
    return result
