"""Which group each case falls in."""

from typing import Any, NamedTuple

import cftime
import numpy as np
from iris.cube import Cube

from ppframe.cubes.axes import spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import extras_for
from ppframe.cubes.time_units import EPOCH
from ppframe.errors import InputError, unknown
from ppframe.execution.blocks import Array
from ppframe.execution.labels import position, tally
from ppframe.execution.laziness import kept_beside
from ppframe.io.objects import read

GROUPINGS = ("lead", "run", "season", "site", "point")
SEASONS = ("DJF", "MAM", "JJA", "SON")
#: More labels than this are taken for a measured field, given by mistake.
MOST_LABELS = 1000


class Groups(NamedTuple):
    by: str | None
    labels: list[Any]
    #: Each case's group, or -1 if it has none; broadcastable to (time, point).
    of_case: Array


def groups_of(cases: Cases, by: str | Cube | Groups | None) -> Groups:
    """`by` is one of GROUPINGS, the name of a coordinate of the times or the points, or a cube of labels."""
    times, points = cases.times, cases.points
    if by is None:
        return Groups(None, [], np.full((1, 1), -1))
    if isinstance(by, Groups):
        return by
    if not isinstance(by, str):
        return _labelled(cases, by)
    match by:
        case "lead":
            return _distinct(by, times.lead[:, None] / 3600)
        case "run":
            runs = _distinct(by, times.run[:, None])
            return runs._replace(labels=[times.text(run) for run in runs.labels])
        case "season":
            # A period is valid at its end, which for a month is the first moment of the next.
            dates = cftime.num2date(times.valid - np.maximum(times.period, 0) // 2, EPOCH, times.calendar)
            seasons = _distinct(by, np.array([[date.month % 12 // 3] for date in dates]))
            return seasons._replace(labels=[SEASONS[season] for season in seasons.labels])
        case "site" | "point":
            sites = points.sites()
            if sites and len(sites.labels) == len(points) and len(sites.dims) <= 1:
                return _distinct(by, sites.labels[None])
            if by == "site":
                raise InputError("a grid has no sites to average by; average by point")
            return Groups(by, list(range(len(points))), np.arange(len(points))[None])
    for axes, shape in ((points.axes, (1, -1)), (times.axes, (-1, 1))):
        if placed := axes.find(by):
            values, masked = np.ma.getdata(placed.coord.points), np.ma.getmaskarray(placed.coord.points)
            return _distinct(by, *(spread(a, placed.dims, axes.shape).reshape(shape) for a in (values, masked)))
    coordinates = [placed.coord.name() for axes in (points.axes, times.axes) for placed in axes.coords]
    raise unknown("grouping", by, [*GROUPINGS, *coordinates])


def bands_of_distance(distances: np.ndarray) -> Groups:
    """Up to five groups with about as many points in each, by their distance in km. A point with NaN is in none."""
    is_known = np.isfinite(distances)
    count = min(5, max(1, is_known.sum() // 2))
    edges = np.quantile(distances[is_known], np.arange(1, count) / count)
    band = np.searchsorted(edges, distances)
    groups = _distinct("distance to the nearest station (km)", band[None], ~is_known[None])
    labels = []
    for number in groups.labels:
        own = distances[is_known & (band == number)]
        decimals = 1 if own.max() < 10 else 0
        labels.append(f"{own.min():.{decimals}f}–{own.max():.{decimals}f}")
    return groups._replace(labels=labels)


def _labelled(cases: Cases, labels: Cube) -> Groups:
    values = extras_for(cases, {"labels": read(labels, "extra")}, ("labels",))["labels"].values
    if values.shape[1] > 1:
        raise InputError(f"the labels must have one value for each case, not {values.shape[1]}")
    values = kept_beside(values, like=cases.values)
    known, _ = tally(values, MOST_LABELS)
    if len(known) > MOST_LABELS:
        raise InputError(f"the labels have more than {MOST_LABELS} different values, which is the limit")
    return _distinct("label", known)._replace(of_case=position(known, values)[:, 0])


def _distinct(by: str, keys: np.ndarray, masked: np.ndarray | bool = False) -> Groups:
    known = ~(masked | (keys != keys))
    labels, found = np.unique(keys[known], return_inverse=True)
    index = np.full(keys.shape, -1)
    index[known] = found
    if labels.dtype == np.float32:  # 0.1, not 0.10000000149
        labels = labels.astype(str).astype(float)
    return Groups(by, (np.char.decode(labels) if labels.dtype.kind == "S" else labels).tolist(), index)
