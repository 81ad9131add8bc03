"""Laying the leads, points or quantities of a joint forecast side by side, so that a block holds whole vectors."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from iris.coords import AuxCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.points import QUANTITY, Points
from ppframe.cubes.times import Times, duration_text
from ppframe.errors import InputError
from ppframe.numerics.blocks import Array, take
from ppframe.status import Status

#: A vector's covariance has the square of this many values.
MOST_DIMENSIONS = 2000


@dataclass(frozen=True, eq=False)
class Fold:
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
            (runs, run), (leads, lead) = (np.unique(each, return_inverse=True) for each in (times.run, times.lead))
            table = np.full((len(runs), len(leads)), -1)
            table[run, lead] = np.arange(len(times))
            labels = AuxCoord([duration_text(each) for each in leads], long_name="leads")
            coords, shape = [*coords, Placed(labels, (len(shape),))], [*shape, len(leads)]
            times = Times(runs, runs + leads[-1], np.zeros_like(runs), times.calendar)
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

    def array(self, array: Array, absent: float = np.nan) -> Array:
        shape = (len(self.original.times), array.shape[1], len(self.order))
        array = take(take(np.broadcast_to(array, shape), self.table.ravel(), 0, absent), self.order, 2)
        return array.reshape(*self.table.shape, *shape[1:]).transpose(0, 2, 3, 1).reshape(len(self.table), shape[1], -1)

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
    return Fold.of(cases, over).folded(cases) if over else cases
