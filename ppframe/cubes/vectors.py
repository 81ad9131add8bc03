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
        """The layout in which each vector over "lead", "point" or "quantity" is a row of adjacent points."""
        axes = cases.points.axes
        quantities = axes.find(QUANTITY)
        quantity_dims = quantities.dims if quantities else ()
        if "quantity" in over and not quantity_dims:
            raise InputError(
                "to be joint over quantities, a forecast needs several; see ppframe.derive.stack_quantities"
            )
        # The joint dimensions go last.
        all_dims = range(len(axes.shape))
        kinds = ["quantity" if dim in quantity_dims else "point" for dim in all_dims]
        joint_dims = [dim for dim in all_dims if kinds[dim] in over]
        dims = [dim for dim in all_dims if dim not in joint_dims] + joint_dims
        shape = [axes.shape[dim] for dim in dims]
        coords = [each._replace(dims=tuple(map(dims.index, each.dims))) for each in axes.coords]

        times = cases.times
        table = np.arange(len(times))[:, None]
        if "lead" in over:
            table, runs = times_of_vectors(times, "lead")
            leads = np.unique(times.lead)
            labels = AuxCoord([duration_text(each) for each in leads], long_name="leads")
            coords.append(Placed(labels, (len(shape),)))
            shape.append(len(leads))
            times = replace(runs, period=np.zeros_like(runs.period))

        together = math.prod(axes.shape[dim] for dim in joint_dims) * table.shape[1]
        if together > MOST_DIMENSIONS:
            raise InputError(
                f"joint over {' and '.join(over)}, it has {together} dimensions; the limit is {MOST_DIMENSIONS}"
            )
        order = np.arange(axes.size).reshape(axes.shape).transpose(dims).ravel()
        points = Points(Axes(tuple(shape), tuple(coords)), together)
        return cls(cases, table, order, times, points)

    def folded(self, cases: Cases) -> Cases:
        """Fold cases that are laid out as the original is."""
        status = None if cases.status is None else self.array(cases.status, Status.MISSING_FORECAST)
        values = self.array(cases.values)
        return replace(
            cases, values=values, status=status, times=self.times, points=self.points, layout=Layout(), used=None
        )

    def array(self, array: Array | Cases, absent: float = np.nan) -> Array | Cases:
        """Fold values, or a further input, that are laid out as the original is."""
        if isinstance(array, Cases):
            return replace(array, values=self.array(array.values))
        size = array.shape[1]
        array = np.broadcast_to(array, (len(self.original.times), size, len(self.order)))
        array = take(array, self.order, 2)
        by_lead = gathered(array, self.table, absent)
        leads_last = by_lead.transpose(0, 2, 3, 1)
        return leads_last.reshape(len(self.table), size, -1)

    def unfolded(self, result: Cases) -> Cases:
        """Lay out a folded result as the original is."""
        original = self.original
        return replace(
            result,
            values=self._unfolded_array(result.values),
            status=self._unfolded_array(result.status),
            times=original.times,
            points=original.points,
            layout=original.layout,
            used=original.used,
        )

    def _unfolded_array(self, array: Array) -> Array:
        runs, leads = self.table.shape
        points = len(self.order)
        by_lead = array.reshape(runs, -1, points, leads).transpose(0, 3, 1, 2)
        by_time = by_lead.reshape(runs * leads, -1, points)
        when = np.argsort(self.table.ravel())[-len(self.original.times) :]  # the absent ones, -1, sort first
        by_time = take(by_time, when, 0)
        return take(by_time, np.argsort(self.order), 2)


def folded(cases: Cases, over: Collection[str]) -> Cases:
    return VectorLayout.of(cases, over).folded(cases) if over else cases


def times_of_vectors(times: Times, over: str) -> tuple[np.ndarray, Times]:
    """The times in each vector over "lead" or "run", as (vector, component) or -1; and a time to stand for each."""
    return _leads_of_each_run(times) if over == "lead" else _runs_for_each_time(times)


def gathered(array: Array, table: np.ndarray, absent: float = np.nan) -> Array:
    """The times in such a table, as (vector, component, value, point)."""
    return take(array, table.ravel(), 0, absent).reshape(*table.shape, *array.shape[1:])


def as_scenarios(values: Array, times: Times) -> np.ndarray:
    """From (time, member, point) to (run, lead, point, member), with NaN at the leads that a run lacks."""
    table, _ = _leads_of_each_run(times)
    return np.ascontiguousarray(gathered(np.asarray(values), table).transpose(0, 1, 3, 2))


def without_gaps(compare: Callable[..., np.ndarray], forecast: Block, truth: np.ndarray) -> np.ndarray:
    """Score each vector by `compare`, without its missing components and its incomplete members.

    Vectors with the same pattern of gaps are compared in one call.
    """
    size = forecast.form.size
    components, count = truth.shape
    members = np.ascontiguousarray(forecast.values.T).reshape(count, components, size)
    truth = truth.T.copy()
    if not (np.isnan(members.min()) or np.isnan(truth.min())):
        return compare(members, truth, np.arange(components), size, forecast.random)

    def random(chosen: np.ndarray, seed: int, rows: int) -> np.ndarray:
        return replace(forecast, identity=forecast.identity[chosen]).random(seed, rows)

    is_missing = np.isnan(members)
    has_component = ~np.isnan(truth) & ~is_missing.all(axis=2)
    has_member = ~(is_missing & has_component[:, :, None]).any(axis=1)
    result = np.full(count, np.nan)
    for chosen in _equal_rows(np.hstack([has_component, has_member])):
        rows = np.flatnonzero(has_component[chosen[0]])
        columns = np.flatnonzero(has_member[chosen[0]])
        if rows.size > 1 and columns.size:
            kept_members = members[np.ix_(chosen, rows, columns)]
            kept_truth = truth[np.ix_(chosen, rows)]
            result[chosen] = compare(kept_members, kept_truth, rows, size, functools.partial(random, chosen))
    return result


def _equal_rows(flags: np.ndarray) -> list[np.ndarray]:
    """The indices of each group of equal rows."""
    patterns = np.packbits(flags, axis=1)
    order = np.lexsort(patterns.T)
    changes = (patterns[order[1:]] != patterns[order[:-1]]).any(axis=1)
    return np.split(order, 1 + np.flatnonzero(changes))


def _leads_of_each_run(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (run, lead), and for each run the period that its leads span."""
    runs, row = np.unique(times.run, return_inverse=True)
    leads, column = np.unique(times.lead, return_inverse=True)
    index = np.full((len(runs), len(leads)), -1)
    index[row, column] = np.arange(len(times))
    period_starts = times.lead - np.maximum(times.period, 0)
    span = leads[-1] - period_starts.min()
    return index, Times(runs, runs + leads[-1], np.full(len(runs), span), times.calendar)


def _runs_for_each_time(times: Times) -> tuple[np.ndarray, Times]:
    """The times as (validity time, run), oldest run first, and for each validity time its latest run."""
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    slots = np.arange(counts.max())
    positions = np.minimum(first[:, None] + slots, len(order) - 1)
    index = np.where(slots < counts[:, None], order[positions], -1)
    return index, times.take(order[first + counts - 1])
