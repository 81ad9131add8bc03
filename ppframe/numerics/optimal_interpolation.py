"""Optimal interpolation: carrying values from stations to any other points.

An estimate is a background plus a weighted sum of the nearest stations' departures from it. The background of each row
of values is its mean over the stations, with a trend in height. The correlation of two departures is

    (1 - nugget) * soar(distance / length) * soar(difference in height / vertical) * land_sea ** difference in land

where soar(x) = (1 + x) exp(-x), the second-order autoregressive function.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.numerics.locations import HEIGHT, LAND, Locations, nearest

NEIGHBOURS = 16
#: In km. Where estimates must meet the stations' own values, the nugget is correlated over this distance.
_LOCAL_LENGTH = 1.0
#: Added to each station's variance, so that stations at one position can be solved for.
_JITTER = 1e-6
#: Where height or land matters, the neighbours are the best correlated of so many times as many nearest stations.
_CANDIDATES = 3
#: Targets are solved for in batches, to bound the memory of the neighbour search.
_BATCH = 32_768


class Scales(NamedTuple):
    """How values at two places are related. The defaults say that they are not."""

    #: In km; 0 for no correlation.
    length: float = 0.0
    #: In m; infinite if height does not matter.
    vertical: float = math.inf
    #: What is left of a correlation between land and sea.
    land_sea: float = 1.0
    #: The share of the variance that is a station's own.
    nugget: float = 1.0
    #: The usual size of the trend with height, in standard deviations per km; 0 for none. Each row gets its own slope.
    trend: float = 0.0

    @property
    def is_correlated(self) -> bool:
        return self.length > 0 and self.nugget < 1


@dataclass(frozen=True, eq=False)
class Weights:
    """What each target takes from the stations. It depends on no value, so it serves every lead."""

    #: The stations of each target, as (target, neighbour), nearest first; -1 where there are no more.
    neighbours: np.ndarray
    #: Their weights, in the same shape.
    weights: np.ndarray
    #: The share of the variance about the background that they explain, for each target, if all have a value.
    explained: np.ndarray
    #: The coordinates of the stations and of the targets, as `Locations.coordinates` gives them.
    stations: np.ndarray
    targets: np.ndarray
    scales: Scales
    exact: bool
    #: If stations are left out: the group of each, numbered from 0. The targets are then the stations.
    groups: np.ndarray | None

    def apply(self, values: np.ndarray, *, about_mean: bool = True) -> np.ndarray:
        """Carry values of (row, station), with NaN for gaps, to (row, target).

        Far from the stations an estimate tends to the row's background, and a row without values gives NaN. Without
        `about_mean` the background is 0, for values that are departures already.
        """
        values = np.array(values, dtype=float, order="C", ndmin=2)
        if values.shape[1:] != (len(self.stations),):
            raise ValueError(f"the values must be (row, {len(self.stations)} stations), and are {values.shape}")
        values[~np.isfinite(values)] = np.nan
        if about_mean:
            level, slope = height_trend(values, self.stations[:, HEIGHT], self.scales.trend, self.groups)
        else:
            level = np.zeros((len(values), 1))
            slope = np.zeros((len(values), 1))
        is_gappy = np.isnan(values).any(axis=0)
        if self.groups is None and is_gappy.any() and len(self.targets) > len(self.stations):
            # Estimating each gap once is far cheaper than new weights for every target near it.
            gaps = np.flatnonzero(is_gappy)
            filled = self._among_stations._estimate(values, level, slope, gaps)
            values[:, gaps] = np.where(np.isnan(values[:, gaps]), filled, values[:, gaps])
        return self._estimate(values, level, slope, np.arange(len(self.targets)))

    @functools.cached_property
    def _among_stations(self) -> "Weights":
        count = 2 * self.neighbours.shape[1]
        return _solved(self.stations, self.stations, self.scales, count, self.exact, None)

    def _estimate(self, values: np.ndarray, level: np.ndarray, slope: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The estimates at some of the targets. `level` and `slope` are the backgrounds, as (row, group)."""
        has_groups = self.groups is not None and level.shape[1] > 1
        groups = self.groups if has_groups else np.zeros(len(self.targets), np.int64)
        # A trend is followed only a little beyond the heights at which it was seen.
        heights = self.stations[:, HEIGHT]
        margin = np.ptp(heights) / 2
        trend_heights = np.clip(self.targets[:, HEIGHT], heights.min() - margin, heights.max() + margin)
        result = np.empty((len(values), len(chosen)))
        _estimate_rows(
            values,
            level,
            slope,
            groups,
            trend_heights,
            chosen,
            self.stations,
            self.targets,
            self.neighbours,
            self.weights,
            _kernel_settings(self.scales, self.exact),
            result,
        )
        return result


def weights(
    stations: Locations,
    targets: Locations,
    scales: Sequence[float],
    *,
    neighbours: int = NEIGHBOURS,
    leave_out: np.ndarray | bool | None = None,
    exact: bool = False,
) -> Weights:
    """Find what each target takes from its nearest stations.

    `leave_out` is for targets that are the stations themselves. True keeps each from its own estimate, and from its
    background. A label for each station keeps out all that share the label.

    With `exact`, an estimate tends to a station's own value within a few km of it. Otherwise the nugget is noise, and
    is smoothed away.
    """
    if not len(stations):
        raise ValueError("there are no stations to interpolate from")
    groups = None
    if leave_out is not None and leave_out is not False:
        labels = np.arange(len(stations)) if leave_out is True else np.asarray(leave_out)
        if not len(labels) == len(stations) == len(targets):
            raise ValueError("to leave stations out, the targets must be the stations, and each needs one label")
        _, groups = np.unique(labels, return_inverse=True)
    station_coordinates = stations.coordinates(stations)
    target_coordinates = targets.coordinates(stations)
    return _solved(station_coordinates, target_coordinates, Scales(*map(float, scales)), neighbours, exact, groups)


def _solved(
    stations: np.ndarray, targets: np.ndarray, scales: Scales, count: int, exact: bool, groups: np.ndarray | None
) -> Weights:
    count = min(count, len(stations))
    neighbours = np.empty((len(targets), count), np.int32)
    batch_size = _BATCH if groups is None else len(targets)
    settings = _kernel_settings(scales, exact)
    is_by_distance = not scales.is_correlated or (scales.vertical == math.inf and scales.land_sea == 1)
    candidates = count if is_by_distance else min(_CANDIDATES * count, len(stations))
    for start in range(0, len(targets), batch_size):
        batch = slice(start, start + batch_size)
        found = nearest(stations, targets[batch], candidates, groups)
        if candidates > count:
            found = _best_correlated(stations, targets[batch], found, count, settings)
        neighbours[batch] = found
    solved = np.zeros(neighbours.shape, np.float32)
    explained = np.zeros(len(targets))
    _solve_targets(stations, targets, neighbours, settings, solved, explained)
    return Weights(neighbours, solved, explained, stations, targets, scales, exact, groups)


def _best_correlated(
    stations: np.ndarray, targets: np.ndarray, candidates: np.ndarray, count: int, settings: tuple[float, ...]
) -> np.ndarray:
    """So many of each target's candidates, still in order of distance."""
    correlations = np.full(candidates.shape, -1.0)
    _correlate_candidates(stations, targets, np.ascontiguousarray(candidates), settings, correlations)
    best = np.argsort(-correlations, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, np.sort(best, axis=1), axis=1)


def height_trend(
    values: np.ndarray, heights: np.ndarray, trend: float, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's value at height 0 and its slope per m, as (row, group), fitted to the stations outside each group.

    It is a ridge regression, in which `trend` is the prior's standard deviation. Without groups there is one column.
    """
    is_present = np.isfinite(values)
    known = np.where(is_present, values, 0.0)

    def total(terms: np.ndarray) -> np.ndarray:
        overall = terms.sum(axis=1, keepdims=True, dtype=float)
        if groups is None:
            return overall
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
        return overall - np.add.reduceat(terms[:, order], starts, axis=1, dtype=float)

    count = total(is_present)
    count[count == 0] = np.nan
    mean = total(known) / count
    if trend == 0:
        return mean, np.zeros_like(mean)
    mean_height = total(is_present * heights) / count
    height_squares = total(is_present * heights**2) - count * mean_height**2
    products = total(known * heights) - count * mean_height * mean
    slope = products / (height_squares + (1000 / trend) ** 2)
    return mean - slope * mean_height, slope


def _kernel_settings(scales: Scales, exact: bool) -> tuple[float, float, float, float, float]:
    """The rates of decay with distance, height and land; and the variances that are shared widely and locally."""
    shared = 1 - scales.nugget if scales.is_correlated else 0.0
    per_km = 1 / scales.length if scales.is_correlated else 0.0
    per_land = -math.log(max(scales.land_sea, 1e-9))
    local = 1 - shared if exact else 0.0
    return per_km, 1 / scales.vertical, per_land, shared, local


@kernel
def _correlation(first: np.ndarray, i: int, second: np.ndarray, j: int, settings: tuple[float, ...]) -> float:
    per_km, per_metre, per_land, shared, local = settings
    squares = 0.0
    for axis in range(3):
        squares += (first[i, axis] - second[j, axis]) ** 2
    distance = math.sqrt(squares)
    across = distance * per_km
    up = abs(first[i, HEIGHT] - second[j, HEIGHT]) * per_metre
    coast = abs(first[i, LAND] - second[j, LAND]) * per_land
    result = shared * (1 + across) * (1 + up) * math.exp(-across - up - coast)
    if local > 0 and distance < 20 * _LOCAL_LENGTH:
        result += local * (1 + up) * math.exp(-distance / _LOCAL_LENGTH - up - coast)
    return result


@kernel
def _correlate_candidates(
    stations: np.ndarray, targets: np.ndarray, candidates: np.ndarray, settings: tuple[float, ...], result: np.ndarray
) -> None:
    for target in range(len(targets)):
        for i in range(candidates.shape[1]):
            if candidates[target, i] >= 0:
                result[target, i] = _correlation(stations, candidates[target, i], targets, target, settings)


@kernel
def _solve(
    stations: np.ndarray,
    used: np.ndarray,
    count: int,
    targets: np.ndarray,
    target: int,
    settings: tuple[float, ...],
    factor: np.ndarray,
    solution: np.ndarray,
) -> float:
    """Write the weights of the first `count` stations of `used` into `solution`, and give the explained share."""
    explained = 0.0
    # Cholesky's factor, row by row, with the forward substitution.
    for i in range(count):
        diagonal = 1 + _JITTER
        remainder = _correlation(stations, used[i], targets, target, settings)
        for j in range(i):
            entry = _correlation(stations, used[i], stations, used[j], settings)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            entry /= factor[j, j]
            factor[i, j] = entry
            diagonal -= entry * entry
            remainder -= entry * solution[j]
        factor[i, i] = math.sqrt(max(diagonal, _JITTER))
        solution[i] = remainder / factor[i, i]
        explained += solution[i] ** 2
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            solution[i] -= factor[j, i] * solution[j]
        solution[i] /= factor[i, i]
    return min(explained, 1.0)


@kernel
def _solve_targets(
    stations: np.ndarray,
    targets: np.ndarray,
    neighbours: np.ndarray,
    settings: tuple[float, ...],
    solved: np.ndarray,
    explained: np.ndarray,
) -> None:
    most = neighbours.shape[1]
    used = np.empty(most, np.int64)
    factor = np.empty((most, most))
    solution = np.empty(most)
    for target in range(len(targets)):
        count = 0
        for i in range(most):
            if neighbours[target, i] >= 0:
                used[count] = neighbours[target, i]
                count += 1
        explained[target] = _solve(stations, used, count, targets, target, settings, factor, solution)
        for i in range(count):
            solved[target, i] = solution[i]


@kernel
def _estimate_rows(
    values: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    groups: np.ndarray,
    trend_heights: np.ndarray,
    chosen: np.ndarray,
    stations: np.ndarray,
    targets: np.ndarray,
    neighbours: np.ndarray,
    solved: np.ndarray,
    settings: tuple[float, ...],
    result: np.ndarray,
) -> None:
    most = neighbours.shape[1]
    used = np.empty(most, np.int64)
    factor = np.empty((most, most))
    solution = np.empty(most)
    for column in range(len(chosen)):
        target = chosen[column]
        group = groups[target]
        for row in range(len(values)):
            count = 0
            has_gap = False
            for i in range(most):
                station = neighbours[target, i]
                if station < 0:
                    break
                if math.isnan(values[row, station]):
                    has_gap = True
                    continue
                used[count] = station
                solution[count] = solved[target, i]
                count += 1
            if has_gap:
                _solve(stations, used, count, targets, target, settings, factor, solution)
            estimate = level[row, group] + slope[row, group] * trend_heights[target]
            for i in range(count):
                background = level[row, group] + slope[row, group] * stations[used[i], HEIGHT]
                estimate += solution[i] * (values[row, used[i]] - background)
            result[row, column] = estimate
