"""Carrying what is known at stations, a running state or the coefficients of local fits, to other points.

Each array goes from (time, value, station) to (time, value, point). It is lazy if the forecast is, and the weights of
each chunk of points are computed once for all times.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as da
import numpy as np

from ppframe.contract.coefficients import Coefficients
from ppframe.contract.learners import Calibrator
from ppframe.cubes.times import DAY
from ppframe.execution.blocks import Array, in_blocks, is_lazy, lazily, run_blocks, spans, unique_name
from ppframe.models.fits import GLOBAL, Fits
from ppframe.models.stations import Stations, find_sites, locations_of
from ppframe.models.tables import FitTable
from ppframe.numerics.interpolators import PointWeights, interpolator
from ppframe.numerics.locations import Locations
from ppframe.numerics.spatial_scales import buddy_check
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

#: The coefficient by which a method is to multiply its spread at a point that its fits were carried to.
SPREAD_FACTOR = "spread_factor"
#: A station's state is not carried if its latest truth is this much older than the network's.
_SILENT_FOR = 14 * DAY
#: For a forecast in memory, this many points are carried to at once.
_POINTS_AT_ONCE = 32_768


@dataclass(frozen=True, eq=False)
class Carrier:
    """The weights from some stations to a forecast's points, in parts that follow its chunks."""

    parts: Sequence[PointWeights]
    #: The forecast's values, whose chunks the results take.
    like: Array

    @classmethod
    def to_points(cls, stations: Stations, sources: Locations, targets: Locations, like: Array) -> Self:
        weights = interpolator(stations.interpolator).weights
        parts = run_blocks(lambda span: weights(sources, targets[span], stations.scales), point_spans(like))
        return cls(parts, like)

    @classmethod
    def leaving_out(cls, stations: Stations, like: Array) -> Self:
        """To each source from the others."""
        sources = locations_of(stations.sources)
        weights = interpolator(stations.interpolator).weights(sources, sources, stations.scales, leave_out=True)
        return cls([weights], like.rechunk({2: -1}) if is_lazy(like) else like)

    @functools.cached_property
    def remoteness(self) -> np.ndarray:
        """For each point, the share of the differences between places that the stations leave unexplained."""
        return 1 - np.concatenate([part.explained for part in self.parts])

    def carry_coefficients(self, coefficients: np.ndarray, added_variance: float) -> Array:
        """The result has one more value: the factor on the spread."""
        padded = np.pad(coefficients, ((0, 0), (0, 1), (0, 0)))
        return spread_over_points(functools.partial(_carry_coefficients, added_variance), padded, self.parts, self.like)

    def carry_state(self, state: Array) -> Array:
        """For a state that has been `screened`. The time of its latest truth is that of the whole network."""
        return spread_over_points(_carry_state, state, self.parts, self.like)


def point_spans(like: Array) -> list[slice]:
    """The points of each chunk."""
    if not is_lazy(like):
        return spans(like.shape[2], _POINTS_AT_ONCE)
    edges = itertools.accumulate(like.chunks[2], initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def spread_over_points(
    function: Callable[[np.ndarray, Any], np.ndarray], array: Array, parts: Sequence[Any], like: Array
) -> Array:
    """Join `function(array, part)` along the points. There is a part for each of the `point_spans` of `like`."""
    if not is_lazy(like):
        array = np.asarray(array)
        results = run_blocks(lambda part: function(array, part).astype(np.float32), parts)
        return np.concatenate(results, axis=2)
    wrapped = np.empty(len(parts), object)
    for number, part in enumerate(parts):
        wrapped[number] = part
    return da.blockwise(
        functools.partial(_call_with_part, function),
        "tvp",
        in_blocks(array, like.chunks[0], (array.shape[2],)),
        "tvs",
        lazily(wrapped, 1),
        "p",
        adjust_chunks={"p": like.chunks[2]},
        concatenate=True,
        name=unique_name("carried"),
        meta=np.empty((0, 0, 0), np.float32),
    )


def _call_with_part(function: Callable[..., np.ndarray], array: np.ndarray, wrapped: np.ndarray) -> np.ndarray:
    return function(array, wrapped[0]).astype(np.float32)


def _carry_values(values: np.ndarray, weights: PointWeights) -> np.ndarray:
    times, size, stations = values.shape
    rows = values.reshape(times * size, stations).astype(np.float64)
    carried = weights.apply(rows)
    # Weights may be negative, and a variance or a count must not become so.
    lowest = np.fmin.reduce(rows, axis=1, keepdims=True)
    floor = np.where(lowest >= 0, lowest / 2, -np.inf)
    return np.maximum(carried, floor).reshape(times, size, -1)


# Running states. Their last two rows hold the day and the second of the latest truth.


def _carry_state(state: np.ndarray, weights: PointWeights) -> np.ndarray:
    carried = _carry_values(state[:, :-2], weights)
    latest = np.fmax.reduce(_time_of_latest_truth(state), axis=1)
    clock = np.stack(np.divmod(latest, DAY), axis=1)
    clock = np.broadcast_to(clock[:, :, None], (len(state), 2, carried.shape[2]))
    return np.concatenate([carried, clock], axis=1)


def _time_of_latest_truth(state: np.ndarray) -> np.ndarray:
    return state[:, -2].astype(np.float64) * DAY + state[:, -1]


def screened(state: Array, stations: Stations) -> Array:
    """The sources' state, with gaps where one has fallen silent or is far from what its neighbours imply."""
    screen = functools.partial(_screen, locations_of(stations.sources), stations.buddy_scales)
    if not is_lazy(state):
        return screen(state)
    whole_network = state.rechunk({1: -1, 2: -1})
    return whole_network.map_blocks(screen, name=unique_name("screened"), meta=np.empty((0, 0, 0), np.float32))


def _screen(sources: Locations, scales: Sequence[float], state: np.ndarray) -> np.ndarray:
    state = np.array(state, np.float32)
    latest = _time_of_latest_truth(state)
    is_silent = latest < np.fmax.reduce(latest, axis=1, keepdims=True) - _SILENT_FOR
    own = np.where(is_silent[:, None], np.nan, state[:, :-2])
    is_bad = buddy_check(sources, own.reshape(-1, len(sources)), scales).reshape(own.shape)
    state[:, :-2] = np.where(is_bad, np.nan, own)
    return state


# Local fits


@dataclass(frozen=True, eq=False)
class CarriedTable:
    """Stands in for a `FitTable`: the fit of all points together, with some coefficients carried from local fits."""

    pooled: FitTable
    #: The shape that each carried coefficient has for one case. The last is `SPREAD_FACTOR`.
    shapes: dict[str, tuple[int, ...]]
    #: Those coefficients end to end, as (time, value, point). A block gets its own in place of a column of the fits.
    values: Array = None

    @property
    def inputs(self) -> dict[str, Any]:
        shared = {"table": replace(self, values=None)}
        return {"shared": shared, "row": self.pooled.rows[:, None, None], "column": self.values}

    def cut(self, when: slice, where: slice) -> Self:
        """It has a single column, so every block gets it whole."""
        return self

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[Coefficients, np.ndarray]:
        cases = column.shape[1]
        pooled, status = self.pooled.gather(row, np.zeros((1, cases), np.int64))
        tables = {**pooled, **self._training_range(pooled)}
        first = 0
        for name, shape in self.shapes.items():
            size = int(np.prod(shape))
            carried = column[first : first + size].reshape(*shape, cases)
            first += size
            # A lead at which no station has a fit of its own leaves nothing to carry.
            tables[name] = np.where(np.isnan(carried), tables.get(name, 1.0), carried)
        has_carried = np.isfinite(column).all(axis=0)
        status[has_carried & (status == Status.POOLED_FIT)] = Status.CALIBRATED
        return Coefficients(tables, np.arange(cases)), status

    def training_range(self, coefficients: Coefficients) -> np.ndarray | None:
        return coefficients.get("training range")

    def _training_range(self, pooled: Coefficients) -> dict[str, np.ndarray]:
        training_range = self.pooled.training_range(pooled)
        return {} if training_range is None else {"training range": training_range}


def pooled_only(fits: Fits) -> Fits:
    """The fit of all points together, by itself."""
    pooled = fits.mapped(lambda array: np.asarray(array[..., GLOBAL:]))
    # A method with local fits has one too if it borrows, though that is marked as being for no point.
    status = np.where(pooled.status == Status.UNKNOWN_POINT, np.int8(Status.POOLED_FIT), pooled.status)
    return replace(pooled, status=status, points=None)


def carried_table(
    method: Calibrator, fits: Fits, stations: Stations, carrier: Carrier, pooled: FitTable
) -> CarriedTable:
    """`pooled` has the row of the local `fits` for each time."""
    assert fits.points is not None
    columns = find_sites(fits.points, stations.sources, quietly=True)
    used_rows, row_of_time = np.unique(np.maximum(pooled.rows, 0), return_inverse=True)

    def at_sources(array: Array) -> np.ndarray:
        return np.asarray(array[..., used_rows, :])[..., columns]

    shapes = {}
    stacked = []
    for name in method.needs.carries_coefficients:
        if name in fits.coefficients:
            coefficient = at_sources(fits.coefficients[name])
            shapes[name] = coefficient.shape[:-2]
            stacked.append(coefficient.reshape(-1, len(used_rows), len(columns)))
    has_own_fit = (at_sources(fits.pairs) > 0) & (at_sources(fits.status) < FIRST_WITHOUT_FORECAST)
    by_row = np.where(has_own_fit, np.concatenate(stacked), np.nan).transpose(1, 0, 2)

    values = carrier.carry_coefficients(by_row[row_of_time], stations.added_variance)
    return CarriedTable(pooled, shapes | {SPREAD_FACTOR: ()}, values)


def _carry_coefficients(added_variance: float, coefficients: np.ndarray, weights: PointWeights) -> np.ndarray:
    """With the factor on the spread in the place of the last value."""
    carried = _carry_values(coefficients[:, :-1], weights)
    factor = np.sqrt(1 + added_variance * (1 - weights.explained))
    return np.concatenate([carried, np.broadcast_to(factor, carried[:, :1].shape)], axis=1)
