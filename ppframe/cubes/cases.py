"""A cube as one array of (time, value, point), with all that is needed to make a cube of it again."""

from dataclasses import dataclass, field, replace
from typing import Self

import dask.array as da
import numpy as np

from ppframe.cubes.axes import Axes
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.execution.blocks import Array, take
from ppframe.execution.laziness import must_leave_cluster
from ppframe.execution.staging import by_times, peek, stage
from ppframe.forms import Form, Members
from ppframe.status import FIRST_UNCALIBRATED, Status

NO_TIME = np.iinfo(np.int64).min + 2  # NetCDF's own mark for a missing 64-bit integer


@dataclass(frozen=True, eq=False)
class Layout:
    """How a cube departs from the plain order of times, form and points."""

    #: The position of each of the cube's dimensions in the plain order.
    order: tuple[int, ...] | None = None
    #: Whether the form has one value, and no dimension in the cube.
    scalar_form: bool = False
    #: Coordinates that vary with both time and point, numbered in the plain order.
    mixed: Axes = field(default_factory=Axes)


@dataclass(frozen=True, eq=False)
class Cases:
    """A forecast, a truth or an extra as the core handles it. A "time" is a run and a lead."""

    #: As (time, value, point). Gaps are NaN, and nothing is infinite.
    values: Array
    form: Form
    quantity: Quantity
    times: Times
    points: Points
    #: Each case's `Status`, as (time, 1, point).
    status: Array | None = None
    #: The members that the forecast has, or had before it was converted to another form.
    ensemble: Members | None = None
    layout: Layout = field(default_factory=Layout)
    #: After an update: the validity time of the observation that each case used, or NO_TIME, as (time, 1, point).
    used: Array | None = None
    #: The coordinates that came with an ensemble, to be given back with any result that has the same members.
    member_axes: tuple[Form, Axes] | None = None
    #: For a truth: the moment after which it was left out on purpose.
    cut_at: int | None = None

    def at_times(self, index: np.ndarray) -> Self:
        """The cases at the indexed times, in order of run and lead."""
        order = np.lexsort((self.times.valid[index], self.times.run[index]))
        index = index[order]
        if np.array_equal(index, np.arange(len(self.times))):
            return self
        return replace(
            self,
            values=take(self.values, index, 0),
            status=None if self.status is None else take(self.status, index, 0),
            used=None if self.used is None else take(self.used, index, 0),
            times=self.times.take(index),
            layout=Layout(scalar_form=self.layout.scalar_form),
        )

    def aligned(self, to: "Cases", times: np.ndarray, points: np.ndarray) -> Self:
        """These values laid out like `to`, given where each of its times and points is here."""
        values = take(self.values, times, 0)
        values = take(values, points, 2)
        status = self.status
        if status is not None:
            status = take(status, times, 0, Status.MISSING_FORECAST)
            status = take(status, points, 2, Status.MISSING_FORECAST)
        return replace(
            self, values=values, status=status, used=None, times=to.times, points=to.points, layout=to.layout
        )

    def staged(self, *, of: int = 1) -> Self:
        """Computed now, so that what they are made from is not read or worked out again."""
        values, status, used = stage(self.values, self.status, self.used, of=of)
        return replace(
            self,
            values=by_times(values, self.values),
            status=by_times(status, self.values),
            used=by_times(used, self.values),
        )

    def kept(self) -> Self:
        """Computed now, and held where a model can keep them after a cluster has closed."""
        return self.in_memory() if must_leave_cluster(self.values.size) else self.staged()

    def in_memory(self) -> Self:
        values, status = da.compute(self.values, self.status)
        return replace(self, values=values, status=status)


def calibrated_only(forecast: Cases) -> Cases:
    """Without the cases that were passed through: their errors say nothing of a calibrated forecast's."""
    if forecast.status is None:
        return forecast
    status = peek(forecast.status)
    if status is not None and status.max() < FIRST_UNCALIBRATED:
        return forecast
    absent = forecast.values.dtype.type(np.nan)
    return replace(forecast, values=np.where(forecast.status < FIRST_UNCALIBRATED, forecast.values, absent))
