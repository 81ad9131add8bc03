"""Sums, means and extremes over points: over all of them, over regions, or within a radius of each."""

import functools
import logging
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from iris.coords import AuxCoord, CellMethod
from iris.cube import Cube

from ppframe.cubes.areas import weights_of
from ppframe.cubes.axes import Axes, Placed, spread
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.pairing import at_points
from ppframe.cubes.points import QUANTITY, STATION, Points, site_index
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.writing import to_cube
from ppframe.derive.gathering import Statistic
from ppframe.derive.sorted_members import watched_for_sorting
from ppframe.errors import InputError, counted, error_context, unknown
from ppframe.execution.blocks import is_lazy
from ppframe.execution.kernels import kernel
from ppframe.execution.laziness import map_to_points
from ppframe.forms.base import NO_LIMITS
from ppframe.io.objects import as_cube, as_either, read
from ppframe.status import gravest

log = logging.getLogger("ppframe")

_STATISTICS = ("sum", "mean", "maximum", "minimum")
_EARTH_RADIUS = 6371.0
_RADIUS = re.compile(r"(\d+\.?\d*) ?(km|m)")
#: The most pairs of a point and a neighbour. Each takes four bytes.
_MOST_PAIRS = 200_000_000
#: Neighbours are listed for so many points at a time, since a list of Python's takes ten times the memory.
_BATCH = 2000


class _Groups(NamedTuple):
    """Which points go into each result."""

    #: The points of all the groups, one group after another.
    points: np.ndarray
    #: Where each group starts among those, and where the last one ends.
    starts: np.ndarray
    #: The results' own points.
    results: Points


def aggregate(
    cube: Cube,
    statistic: Statistic,
    *,
    labels: Cube | str | None = None,
    within: str | None = None,
    weights: Cube | str | None = None,
) -> Cube:
    """Give the sum, the mean or an extreme over points, member by member.

    Parameters
    ----------
    cube
        Members or a truth.
    statistic
        "sum", "mean", "maximum" or "minimum". It is over all points, unless `labels` or `within` is given.
    labels
        Each point's region: a field of numbers, or the name of a coordinate. A point without one is left out.
    within
        A distance such as "25km". Each point gets the statistic of the points that are so near.
    weights
        A field of what each point counts for; or for a mean, "area". A point with 0, or with none, is left out.

    Returns
    -------
    A cube with a site for each region, or on the same points. A value is missing if any that goes into it is.

    Examples
    --------
    >>> import ppframe
    >>> forecast, _ = ppframe.samples.ensemble(runs=1, points=4)
    >>> highest = ppframe.derive.aggregate(forecast, "maximum")
    >>> highest.coord("station").points.tolist(), bool(highest.data.max() == forecast.data.max())
    (['all 4 points'], True)
    """
    if statistic not in _STATISTICS:
        raise unknown("statistic", statistic, _STATISTICS)
    if labels is not None and within is not None:
        raise InputError("an aggregate is over labelled regions or within a radius, not both")
    cases = read(as_either(cube), "extra")
    what = f"a {statistic} over points"
    cases.quantity.check_straight(what)
    if cases.form.kind != "members":
        raise InputError(f"only members have {what}, not {cases.form.kind}; reorder them first")
    if cases.points.axes.find(QUANTITY):
        raise InputError("it holds several quantities; split them before taking an aggregate")
    if not isinstance(labels, str | None):
        labels = as_cube(labels, "extra")
    if not isinstance(weights, str | None):
        weights = as_cube(weights, "extra")
    quantity = _quantity_of(cases.quantity, statistic, within)
    point_weights = _weights(cases, weights, statistic)
    is_counted = point_weights > 0
    if within is not None:
        groups = _neighbours(cases.points, _kilometres(within), is_counted)
    elif labels is not None:
        groups = _regions(cases, labels, is_counted)
    else:
        groups = _all_points(is_counted)

    def combined(array: np.ndarray, by: str) -> np.ndarray:
        combine = functools.partial(_combine, groups.points, groups.starts, point_weights, by)
        return map_to_points(combine, array, len(groups.results))

    values = combined(watched_for_sorting(cases, what).values, statistic)
    if not is_lazy(values) and np.isnan(values).all():
        log.warning("every aggregate is missing, as each lacks a point; leave those out by labels or weights")
    status = None if cases.status is None else gravest(cases.status, lambda flags: combined(flags, "maximum"))
    layout = cases.layout if within else Layout(scalar_form=cases.layout.scalar_form)
    result = replace(
        cases, values=values, quantity=quantity, points=groups.results, status=status, used=None, layout=layout
    )
    return to_cube(result, with_form=cases.form.size > 1 or bool(cases.times.lead.any()))


def _quantity_of(quantity: Quantity, statistic: Statistic, within: str | None) -> Quantity:
    """A sum gets another name, since the limits and the believable values of one point do not hold for it."""
    method = CellMethod(statistic, "area", comments=[f"within {within}"] if within else None)
    quantity = replace(quantity, cell_methods=(*quantity.cell_methods, method))
    quantity = quantity.with_history(f"ppframe aggregate: {statistic}")
    if statistic != "sum":
        return quantity
    if quantity.units.is_convertible("K"):
        raise InputError(f"{quantity.name} is a temperature, which does not add up; take its mean")
    limits = (0.0, np.inf) if quantity.limits[0] >= 0 else NO_LIMITS
    name = quantity.name if quantity.name == UNNAMED else f"sum_over_points_of_{quantity.name}"
    stated = None if limits == NO_LIMITS else limits
    return replace(quantity, name=name, long_name=None, var_name=None, stated_limits=stated)


def _weights(cases: Cases, weights: Cube | str | None, statistic: Statistic) -> np.ndarray:
    if weights is None or isinstance(weights, str):
        if weights == "area" and statistic == "sum":
            raise InputError("area weights are only in proportion, so they do not go with a sum; give a field")
        return np.array(weights_of(cases.points, weights), float)
    with error_context("the weights"):
        if _flag_meanings(weights):
            raise InputError("they must be numbers, not words")
        values = np.nan_to_num(_at_each_point(cases, weights))
        if (values < 0).any() or not values.any():
            raise InputError("none may be negative, and some must be above 0")
    return values


def _at_each_point(cases: Cases, cube: Cube) -> np.ndarray:
    """A field's one value at each of the points. It may have more sites, but they would be lacking in the result."""
    field = read(cube, "extra")
    if field.values.shape[:2] != (1, 1):
        raise InputError("there must be one value for each point, the same at all times")
    values = np.asarray(at_points(cases, field, field.values), float)[0, 0]
    values = np.broadcast_to(values, len(cases.points))
    absent = np.isfinite(np.asarray(field.values)).sum() - np.isfinite(values).sum()
    if absent > 0:
        log.warning("the data lack %s that the labels or weights have", counted(absent, "point"))
    return values


def _all_points(is_counted: np.ndarray) -> _Groups:
    """The name has their number, so that a truth with a site fewer does not pair with the forecast."""
    points = np.flatnonzero(is_counted)
    return _Groups(points, np.array([0, len(points)]), _sites([f"all {counted(len(points), 'point')}"]))


def _regions(cases: Cases, labels: Cube | str, is_counted: np.ndarray) -> _Groups:
    axes = cases.points.axes
    with error_context("the labels"):
        if isinstance(labels, str):
            placed = axes.find(labels)
            if not placed:
                raise unknown("coordinate", labels, [each.coord.name() for each in axes.coords])
            stated = placed.coord.points
            values = spread(np.ma.getdata(stated), placed.dims, axes.shape).ravel()
            is_counted = is_counted & ~spread(np.ma.getmaskarray(stated), placed.dims, axes.shape).ravel()
        else:
            values = _at_each_point(cases, labels)
        has_label = np.isfinite(values) if values.dtype.kind in "iuf" else values.astype(str) != ""
        points = np.flatnonzero(is_counted & has_label)
        if not points.size:
            raise InputError("no point has one")
    regions, region_of_point, sizes = np.unique(values[points], return_inverse=True, return_counts=True)
    names = [f"{each:.12g}" for each in regions] if regions.dtype.kind == "f" else regions.astype(str).tolist()
    if not isinstance(labels, str):
        meanings = _flag_meanings(labels)
        names = [meanings.get(region, name) for region, name in zip(regions.tolist(), names, strict=True)]
    by_region = points[np.argsort(region_of_point, kind="stable")]
    return _Groups(by_region, np.r_[0, np.cumsum(sizes)], _sites(names))


def _flag_meanings(field: Cube) -> dict[float, str]:
    """The word for each of a field's numbers, if it gives them as CF does."""
    numbers = np.atleast_1d(field.attributes.get("flag_values", [])).tolist()
    words = str(field.attributes.get("flag_meanings", "")).split()
    return dict(zip(numbers, words, strict=True)) if len(numbers) == len(words) else {}


def _sites(names: list[str]) -> Points:
    stations = Placed(AuxCoord(np.array(names), long_name=STATION), (0,))
    return Points(Axes((len(names),), (site_index(len(names)), stations)))


def _kilometres(within: str) -> float:
    match = _RADIUS.fullmatch(str(within).strip().lower())
    if not match:
        raise InputError(f"within takes a distance with its units, such as 25km or 500m, not {within!r}")
    return float(match[1]) / (1000 if match[2] == "m" else 1)


def _neighbours(points: Points, kilometres: float, is_counted: np.ndarray) -> _Groups:
    from scipy.spatial import KDTree

    positions = points.on_sphere()
    if unplaced := int(np.isnan(positions).any(axis=1).sum()):
        raise InputError(f"a radius needs latitudes and longitudes, which are missing for {counted(unplaced, 'point')}")
    angle = min(kilometres / _EARTH_RADIUS, np.pi)
    chord = 2 * np.sin(angle / 2) * (1 + 1e-9)
    candidates = np.flatnonzero(is_counted).astype(np.int32)
    tree = KDTree(positions[candidates])

    some = positions[:: max(len(positions) // _BATCH, 1)]
    pairs = len(positions) * tree.query_ball_point(some, chord, return_length=True).mean()
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"within {kilometres:g} km, its points have about {pairs:.2g} neighbours in all, and the limit is "
            f"{_MOST_PAIRS:.0e}; take a smaller area, or a coarser grid"
        )
    neighbours = []
    sizes = [0]
    for start in range(0, len(positions), _BATCH):
        found = tree.query_ball_point(positions[start : start + _BATCH], chord)
        sizes.extend(map(len, found))
        neighbours.append(candidates[np.concatenate(found).astype(int)])
    return _Groups(np.concatenate(neighbours), np.cumsum(sizes), points)


def _combine(
    points: np.ndarray, starts: np.ndarray, weights: np.ndarray, statistic: str, values: np.ndarray
) -> np.ndarray:
    """From (time, value, point) to (time, value, group)."""
    fields = np.array(values, np.float32).reshape(-1, values.shape[2])
    points = points.astype(np.int32, copy=False)
    if statistic in ("sum", "mean"):
        results = _weighted_sums(fields, points, starts, weights)
        if statistic == "mean":
            totals = _weighted_sums(np.ones_like(fields[:1]), points, starts, weights)
            results /= totals
    elif statistic == "maximum":
        results = _maxima(fields, points, starts)
    else:
        results = -_maxima(-fields, points, starts)
    if values.dtype.kind != "f":  # flags, of which an empty group has none
        results = np.nan_to_num(results)
    return results.astype(values.dtype).reshape(*values.shape[:2], -1)


@kernel
def _weighted_sums(fields: np.ndarray, points: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    results = np.empty((len(fields), len(starts) - 1))
    for field in range(len(fields)):
        for group in range(len(starts) - 1):
            total = 0.0 if starts[group + 1] > starts[group] else np.nan
            for index in range(starts[group], starts[group + 1]):
                total += weights[points[index]] * fields[field, points[index]]
            results[field, group] = total
    return results


@kernel
def _maxima(fields: np.ndarray, points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    results = np.empty((len(fields), len(starts) - 1), np.float32)
    for field in range(len(fields)):
        for group in range(len(starts) - 1):
            highest = -np.inf if starts[group + 1] > starts[group] else np.nan
            for index in range(starts[group], starts[group + 1]):
                value = fields[field, points[index]]
                if value > highest or np.isnan(value):
                    highest = value
            results[field, group] = highest
    return results
