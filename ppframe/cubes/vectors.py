"""Gathering the leads, runs, points or quantities of a forecast into vectors, for joint methods and scores."""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from iris.coords import AuxCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.points import QUANTITY, Points
from ppframe.cubes.times import Times, duration_text
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.status import Status

#: A vector's covariance has the square of this many values.
MOST_DIMENSIONS = 2000


@dataclass(frozen=True, eq=False)
class VectorLayout:
    """Over leads, each run becomes one time, valid at its last lead, and its leads become the last axis of points."""

    original: Cases
    #: The original time at each folded time and lead, or -1.
    table: np.ndarray
    #: The original point at each folded point, leads aside.
    order: np.ndarray
    times: Times
    points: Points

    @classmethod
    def of(cls, cases: Cases, over: Collection[str]) -> Self:
        axes, times = cases.points.axes, cases.times
        by_quantity = placed.dims if (placed := axes.find(QUANTITY)) else ()
        if "quantity" in over and not by_quantity:
            raise InputError(
                "to be joint over quantities, a forecast needs several; see ppframe.derive.stack_quantities"
            )
        joint = [dim for dim in range(len(axes.shape)) if ("quantity" if dim in by_quantity else "point") in over]
        dims = [dim for dim in range(len(axes.shape)) if dim not in joint] + joint
        shape = [axes.shape[dim] for dim in dims]
        coords = [each._replace(dims=tuple(map(dims.index, each.dims))) for each in axes.coords]
        table = np.arange(len(times))[:, None]
        if "lead" in over:
            (table, runs), leads = times_of_vectors(times, "lead"), np.unique(times.lead)
            labels = AuxCoord([duration_text(each) for each in leads], long_name="leads")
            coords, shape = [*coords, Placed(labels, (len(shape),))], [*shape, len(leads)]
            times = replace(runs, period=0 * runs.period)
        together = math.prod(axes.shape[dim] for dim in joint) * table.shape[1]
        if together > MOST_DIMENSIONS:
            raise InputError(
                f"joint over {' and '.join(over)}, it has {together} dimensions; the limit is {MOST_DIMENSIONS}"
            )
        order = np.arange(axes.size).reshape(axes.shape).transpose(dims).ravel()
        return cls(cases, table, order, times, Points(Axes(tuple(shape), tuple(coords)), together))

    def folded(self, cases: Cases) -> Cases:
        """Cases that are laid out as the original is."""
        status = None if cases.status is None else self.array(cases.status, Status.MISSING_FORECAST)
        values, layout = self.array(cases.values), Layout()
        return replace(
            cases, values=values, status=status, times=self.times, points=self.points, layout=layout, used=None
        )

    def array(self, array: Array | Cases, absent: float = np.nan) -> Array | Cases:
        """Values, or a further input, that are laid out as the original is."""
        if isinstance(array, Cases):
            return replace(array, values=self.array(array.values))
        shape = (len(self.original.times), array.shape[1], len(self.order))
        array = gathered(take(np.broadcast_to(array, shape), self.order, 2), self.table, absent)
        return array.transpose(0, 2, 3, 1).reshape(len(self.table), shape[1], -1)

    def unfolded(self, result: Cases) -> Cases:
        def unfold(array: Array) -> Array:
            runs, leads = self.table.shape
            array = array.reshape(runs, -1, len(self.order), leads).transpose(0, 3, 1, 2)
            when = np.argsort(self.table.ravel())[-len(self.original.times) :]
            return take(take(array.reshape(runs * leads, -1, len(self.order)), when, 0), np.argsort(self.order), 2)

        own = self.original
        values, status = unfold(result.values), unfold(result.status)
        return replace(
            result, values=values, status=status, times=own.times, points=own.points, layout=own.layout, used=own.used
        )


def folded(cases: Cases, over: Collection[str]) -> Cases:
    return VectorLayout.of(cases, over).folded(cases) if over else cases


def times_of_vectors(times: Times, over: str) -> tuple[np.ndarray, Times]:
    """The times in each vector over "lead" or "run", as (vector, component) or -1; and a time to stand for each."""
    return _leads_of_each_run(times) if over == "lead" else _runs_for_each_time(times)


def gathered(array: Array, table: np.ndarray, absent: float = np.nan) -> Array:
    """The times in such a table, as (vector, component, value, point)."""
    return take(array, table.ravel(), 0, absent).reshape(*table.shape, *array.shape[1:])


def without_gaps(compare: Callable[..., np.ndarray], forecast: Block, truth: np.ndarray) -> np.ndarray:
    """`compare` of the vectors that share each pattern of gaps, with those gaps closed."""
    size, (components, count) = forecast.form.size, truth.shape
    members, truth = np.ascontiguousarray(forecast.values.T).reshape(count, components, size), truth.T.copy()
    if not (np.isnan(members.min()) or np.isnan(truth.min())):
        return compare(members, truth, np.arange(components), size, forecast.random)

    def random(chosen: np.ndarray, seed: int, rows: int) -> np.ndarray:
        return replace(forecast, identity=forecast.identity[chosen]).random(seed, rows)

    missing = np.isnan(members)
    known = ~np.isnan(truth) & ~missing.all(axis=2)
    whole = ~(missing & known[:, :, None]).any(axis=1)
    patterns = np.packbits(np.hstack([known, whole]), axis=1)
    order = np.lexsort(patterns.T)
    result = np.full(count, np.nan)
    for chosen in np.split(order, 1 + np.flatnonzero((patterns[order[1:]] != patterns[order[:-1]]).any(axis=1))):
        rows, columns = np.flatnonzero(known[chosen[0]]), np.flatnonzero(whole[chosen[0]])
        if rows.size > 1 and columns.size:
            kept = members[np.ix_(chosen, rows, columns)], truth[np.ix_(chosen, rows)]
            result[chosen] = compare(*kept, rows, size, functools.partial(random, chosen))
    return result


def _leads_of_each_run(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (run, lead), and for each run the period that its leads span."""
    (runs, row), (leads, column) = (np.unique(each, return_inverse=True) for each in (times.run, times.lead))
    index = np.full((len(runs), len(leads)), -1)
    index[row, column] = np.arange(len(times))
    span = leads[-1] - (times.lead - np.maximum(times.period, 0)).min()
    return index, Times(runs, runs + leads[-1], np.full(len(runs), span), times.calendar)


def _runs_for_each_time(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (validity time, run), oldest run first, and for each validity time its latest run."""
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    slots = np.arange(counts.max())
    index = np.where(slots < counts[:, None], order[np.minimum(first[:, None] + slots, len(order) - 1)], -1)
    return index, times.take(order[first + counts - 1])
