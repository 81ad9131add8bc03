"""Reading reliability tables: one cube, or a cube for each threshold, or one for each threshold and point."""

import logging
from collections.abc import Sequence

import numpy as np
from iris.coords import AuxCoord, Coord, DimCoord
from iris.cube import Cube

from ppframe import InputError, Model
from ppframe.forms import Probabilities
from ppframe_plugins.improver import TABLE
from ppframe_plugins.improver.layout import TIME_STEP, index, without_labels

RELATION = "spp__relative_to_threshold"
#: Its rows in their order, with our name for each.
ROWS = {
    "observation_count": "events",
    "sum_of_forecast_probabilities": "sum_of_probabilities",
    "forecast_count": "count",
}
# All tables are filled up to the length of the longest, which must not multiply the memory that they take.
_MOST_PADDING = 20
_OLD_RELATIONS = {"above": "greater_than", "below": "less_than"}
_TIMES = ("forecast_reference_time", "forecast_period")
# The table is used as it is: no bin borrows from other points, or joins its neighbour.
_AS_IT_IS = {"min_count": 1, "max_radius": 0, "max_sites": 1}


def read(cubes: Sequence[Cube]) -> Model:
    if others := [cube.name() for cube in cubes if cube.name() != TABLE]:
        raise InputError(f"it has {others[0]} among its reliability tables")
    if len({_subject(cube) for cube in cubes}) > 1:
        raise InputError("its tables are not all for one quantity, relation, run and lead")
    event = _threshold(cubes[0])
    thresholds = np.unique(np.concatenate([_threshold(cube).points for cube in cubes]))
    sums, template = _gathered(cubes, thresholds)
    _check_counts(sums)
    _leave_alone_where_one_bin(sums, thresholds)

    form = Probabilities(tuple(thresholds.astype(np.float32).tolist()), _relation(event))
    options = {"thresholds": [float(str(each)) for each in thresholds], "event": form.event, **_AS_IT_IS}
    tables = {name: template.copy(values) for name, values in zip(ROWS.values(), sums, strict=True)}
    return Model.from_cubes(
        "reliability", options, tables, quantity=event.name(), units=str(event.units), form=form, time_step=TIME_STEP
    )


def _threshold(cube: Cube) -> Coord:
    """In a file of several cubes its variable's name has a number added, so that cannot be relied on."""
    found = [coord for coord in cube.coords() if RELATION in coord.attributes]
    if len(found) != 1:
        raise InputError(f"a table needs one threshold coordinate, with the attribute {RELATION}")
    return found[0]


def _relation(threshold: Coord) -> str:
    said = str(threshold.attributes[RELATION])
    return _OLD_RELATIONS.get(said, said)


def _subject(cube: Cube) -> tuple[object, ...]:
    """What a table is for. All the tables of a file must agree in it."""
    event = _threshold(cube)
    times = [coord for name in _TIMES for coord in cube.coords(name)]
    return event.name(), str(event.units), _relation(event), *(tuple(coord.points.flat) for coord in times)


def _gathered(cubes: Sequence[Cube], thresholds: np.ndarray) -> tuple[np.ndarray, Cube]:
    """The sums as (row, threshold, bin, points...), with empty bins to fill up; and a cube for one row of them."""
    parts = [_in_order(cube) for cube in cubes]
    bins = max(2, *(part.shape[2] for part in parts))
    places = [_place(part) for part in parts]
    tables = sum(part.shape[1] for part in parts)
    number_of = {place: number for number, place in enumerate(dict.fromkeys(places))}
    by_point = len(number_of) > 1
    if by_point and any(part.ndim > 3 for part in parts):
        raise InputError("its tables are not all on the same points")
    rows = [np.searchsorted(thresholds, _threshold(cube).points) for cube in cubes]
    distinct = {(place, row) for place, own in zip(places, rows, strict=True) for row in own.tolist()}
    if not tables == len(distinct) == len(thresholds) * len(number_of):
        raise InputError("it must have just one table for each threshold and point")

    if bins * tables > _MOST_PADDING * sum(part.shape[1] * part.shape[2] for part in parts):
        raise InputError(f"one of its tables has {bins} bins; the limit is {_MOST_PADDING} times their mean number")

    sums = np.zeros((len(ROWS), len(thresholds), bins, len(number_of), *parts[0].shape[3:]))
    for part, place, own in zip(parts, places, rows, strict=True):
        sums[:, :, :, number_of[place]][:, own, : part.shape[2]] = part.data
    if by_point:
        part_at_place = dict(zip(places, parts, strict=True))
        return _joined(sums, list(part_at_place.values()))
    template = Cube(sums[0, :, :, 0])
    for coord in parts[0].coords():
        dims = [dim - 1 for dim in parts[0].coord_dims(coord)]
        if coord in parts[0].dim_coords:
            template.add_dim_coord(coord, dims)
        else:
            template.add_aux_coord(coord, dims)
    return sums[:, :, :, 0], template


def _in_order(cube: Cube) -> Cube:
    """As (row, threshold, bin, points...). A masked bin is an empty one."""
    part = without_labels(cube, ["table_row_name", _threshold(cube).name(), "probability_bin"])
    names = [str(name) for name in cube.coord("table_row_name").points]
    if sorted(names) != sorted(ROWS):
        raise InputError(f"a table has the rows {', '.join(ROWS)}, not {', '.join(names[:5])}")
    row_order = [names.index(name) for name in ROWS]
    bin_order = np.argsort(cube.coord("probability_bin").points)
    values = part.data[row_order][:, :, bin_order]
    part.data = np.where(np.isnan(values).any(axis=0), 0.0, values)
    return part


def _place(part: Cube) -> tuple[object, ...]:
    coords = sorted((coord for coord in part.coords() if coord.name() not in _TIMES), key=Coord.name)
    return tuple((coord.name(), coord.points.tobytes()) for coord in coords)


def _joined(sums: np.ndarray, points: list[Cube]) -> tuple[np.ndarray, Cube]:
    """Single points, put together again as the sites or the grid that they were cut from."""
    first = points[0]
    listed = {
        coord.name(): np.concatenate([each.coord(coord.name()).points for each in points]) for coord in first.coords()
    }
    if first.coords("spot_index") or first.coords("wmo_id"):
        template = Cube(sums[0], dim_coords_and_dims=[(index(len(points), "spot_index"), 2)])
        for name in listed.keys() - {"spot_index", *_TIMES}:
            template.add_aux_coord(AuxCoord.from_coord(first.coord(name)).copy(listed[name]), 2)
    else:
        axes = [first.coord(axis=axis) for axis in "yx"]
        ys, row = np.unique(listed[axes[0].name()], return_inverse=True)
        xs, column = np.unique(listed[axes[1].name()], return_inverse=True)
        if len(ys) * len(xs) != len(points):
            raise InputError(f"its {len(points)} points are neither sites nor the whole of a grid")
        sums = sums[..., np.lexsort((column, row))].reshape(*sums.shape[:-1], len(ys), len(xs))
        template = Cube(sums[0])
        for dim, (axis, values) in enumerate(zip(axes, (ys, xs), strict=True), 2):
            template.add_dim_coord(DimCoord.from_coord(axis).copy(values), dim)
    for coord in (coord for name in _TIMES for coord in first.coords(name)):
        template.add_aux_coord(coord)
    return sums, template


def _check_counts(sums: np.ndarray) -> None:
    # Sums in float32 can overshoot their count a little.
    if not (np.isfinite(sums).all() and (sums >= 0).all() and (sums[:2] <= 1.01 * sums[2]).all()):
        raise InputError("its tables have sums that are negative, or greater than their forecast_count")


def _leave_alone_where_one_bin(sums: np.ndarray, thresholds: np.ndarray) -> None:
    """As IMPROVER does. A bin whose events are just as frequent as was forecast changes nothing."""
    events, probabilities, count = sums
    lone = (count > 0).sum(axis=1, keepdims=True) == 1
    np.copyto(events, probabilities, where=lone)
    affected = thresholds[lone.reshape(len(lone), -1).any(axis=1)]
    if affected.size:
        logging.getLogger("ppframe").warning(
            "%d of %d tables have a single bin, and leave probabilities as they are; the first is for the threshold %g",
            *(lone.sum(), lone.size, affected[0]),
        )
