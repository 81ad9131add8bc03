"""Which points share a fit."""

from collections.abc import Mapping

import numpy as np
from iris.coords import AuxCoord

from ppframe.contract.learners import Learner
from ppframe.contract.needs import GROUPS
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import at_points, named_extra
from ppframe.cubes.points import Points
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array
from ppframe.execution.labels import position, tally
from ppframe.execution.staging import placed_for, stage
from ppframe.models.fits import GLOBAL
from ppframe.models.stations import find_sites

MOST_GROUPS = 10_000


def columns_to_fit(method: Learner, forecast: Cases, extras: Mapping[str, Cases]) -> Points | None:
    """What gets a fit of its own: the points, their groups, or nothing."""
    if method.pooling == "global":
        return None
    if method.pooling != "groups":
        return forecast.points
    labels, _ = tally(_group_labels(forecast, extras), MOST_GROUPS)
    if not labels.size or labels.size > MOST_GROUPS or (labels != labels.round()).any():
        raise InputError(f"the extra {GROUPS!r} must label the points with whole numbers, {MOST_GROUPS} at most")
    coord = AuxCoord(labels.astype(np.int32), long_name="group")
    return Points(Axes(labels.shape, (Placed(coord, (0,)),)))


def columns_of(method: Learner, fitted: Points | None, forecast: Cases, extras: Mapping[str, Cases]) -> Array:
    """The column of each of the forecast's points, or -1. Those of groups stay on a cluster, as their labels do."""
    if fitted is None:
        return np.broadcast_to(GLOBAL, len(forecast.points))
    if method.pooling != "groups":
        with error_context("the model"):
            return find_sites(fitted, forecast.points) if method.needs.shrinks else fitted.locate(forecast.points)
    fitted_labels = fitted.axes.coords[0].coord.points
    (columns,) = stage(position(fitted_labels, _group_labels(forecast, extras)))
    return columns[0, 0]


def _group_labels(forecast: Cases, extras: Mapping[str, Cases]) -> Array:
    """The group of each point, as (1, 1, point). It holds at all times, whichever time the extra bears."""
    extra = named_extra(extras, GROUPS)
    if extra.values.shape[:2] != (1, 1):
        raise InputError(f"the extra {GROUPS!r} must have one label for each point, the same at all times")
    with error_context(f"the extra {GROUPS!r}"):
        labels = np.broadcast_to(at_points(forecast, extra, extra.values), (1, 1, len(forecast.points)))
    return placed_for(labels, forecast.values)
