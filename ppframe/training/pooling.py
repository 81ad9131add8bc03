"""Which points share a fit."""

from collections.abc import Mapping

import numpy as np
from iris.coords import AuxCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import Points
from ppframe.errors import InputError, blaming
from ppframe.interfaces import Learner
from ppframe.training.options import GROUPS
from ppframe.training.pairing import extras_for

MOST_GROUPS = 10_000


def columns_to_fit(method: Learner, forecast: Cases, extras: Mapping[str, Cases]) -> Points | None:
    """What gets a fit of its own: the points, their groups, or nothing."""
    if method.pooling != "groups":
        return None if method.pooling == "global" else forecast.points
    labels = _labels(forecast, extras)
    labels = np.unique(labels[np.isfinite(labels)])
    if not labels.size or labels.size > MOST_GROUPS or (labels != labels.round()).any():
        raise InputError(f"the extra {GROUPS!r} must label the points with whole numbers, {MOST_GROUPS} at most")
    return Points(Axes(labels.shape, (Placed(AuxCoord(labels.astype(np.int32), long_name="group"), (0,)),)))


def columns_of(method: Learner, fitted: Points | None, forecast: Cases, extras: Mapping[str, Cases]) -> np.ndarray:
    """The column of each of the forecast's points, or -1."""
    if fitted is None:
        return np.full(len(forecast.points), -1)
    if method.pooling != "groups":
        with blaming("the model"):
            return fitted.locate(forecast.points, may_share_none=method.shrinks)
    known, labels = fitted.axes.coords[0].coord.points, _labels(forecast, extras)
    nearest = np.minimum(np.searchsorted(known, labels), len(known) - 1)
    return np.where(known[nearest] == labels, nearest, -1)


def _labels(forecast: Cases, extras: Mapping[str, Cases]) -> np.ndarray:
    labels = extras_for(forecast, extras, (GROUPS,))[GROUPS]
    if extras[GROUPS].values.shape[:2] != (1, 1):
        raise InputError(f"the extra {GROUPS!r} must have one label for each point, the same at all times")
    return np.broadcast_to(np.fmax.reduce(np.asarray(labels)[:, 0]), len(forecast.points))
