"""The speed and the direction of the wind, from its components."""

import logging
from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.times import check_same_periods
from ppframe.cubes.writing import to_cube
from ppframe.derive.bearings import are_apart, bearing_of_grid, bearing_of_y, is_along_grid, without_bearing
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.forms import Members
from ppframe.io.objects import as_either, read
from ppframe.status import graver

#: The names of the two components: towards the east and the north, or along the axes of a grid.
PAIRS = (("eastward_wind", "northward_wind"), ("x_wind", "y_wind"), ("grid_eastward_wind", "grid_northward_wind"))


def wind_speed(u: Cube, v: Cube) -> Cube:
    """Give the speed of the wind, member by member.

    Parameters
    ----------
    u, v
        Its components, as members or as a truth. Those that state their names may come in either order.

    Returns
    -------
    A cube of `wind_speed` in the units of `u`, lazy if they are.

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"time": ["2024-01-01"], "u": [3.0], "v": [-4.0]})
    >>> u, v = (ppframe.load_truth(rows, quantity=name, units="m s-1") for name in "uv")
    >>> ppframe.derive.wind_speed(u, v).data.tolist(), ppframe.derive.wind_direction(u, v).data.round().tolist()
    ([[5.0]], [[323.0]])
    """
    east, north, with_form = _components(u, v)
    values = map_cases(lambda block, v: {"speed": np.hypot(block.values, v)}, east, v=north.values)["speed"]
    return to_cube(_derived(east, north, values, "wind_speed", east.quantity.units), with_form=with_form)


def wind_direction(u: Cube, v: Cube) -> Cube:
    """Give the direction that the wind comes from, member by member.

    Parameters
    ----------
    u, v
        As for `wind_speed`. If they are `x_wind` and `y_wind`, they are first turned from the grid to true north.

    Returns
    -------
    A cube of `wind_from_direction`, in degrees clockwise from north. A calm has no direction, and is missing.

    Examples
    --------
    >>> import pandas, ppframe
    >>> rows = pandas.DataFrame({"time": ["2024-01-01"], "u": [5.0], "v": [0.0]})
    >>> ppframe.derive.wind_direction(*(ppframe.load_truth(rows, quantity=name) for name in "uv")).data.tolist()
    [[270.0]]
    """

    def on_block(block: Block, v: np.ndarray, turn: np.ndarray) -> dict[str, np.ndarray]:
        direction = (np.degrees(np.arctan2(-block.values, -v)) + turn) % 360
        return {"direction": np.where((block.values == 0) & (v == 0), np.nan, direction)}

    east, north, with_form = _components(u, v)
    turn = _known_bearing(east) if is_along_grid(east.quantity) else np.zeros(1)
    values = map_cases(on_block, east, v=north.values, turn=turn[None, None])["direction"]
    return to_cube(_derived(east, north, values, "wind_from_direction", Unit("degrees")), with_form=with_form)


def turned(component: Cube, other: Cube) -> Cases:
    """The first of two interpolated components, along the axes of its new grid; or else towards the east or north."""
    x, y, _ = _components(component, other)
    own = read(component, "extra").quantity
    index = int(own.standard_name != x.quantity.standard_name)
    new_bearing = np.nan_to_num(bearing_of_grid(x.points))
    angle = np.radians(_known_bearing(x) - new_bearing)[None, None]

    def on_block(block: Block, y: np.ndarray, angle: np.ndarray) -> dict[str, np.ndarray]:
        if index == 0:
            return {"values": block.values * np.cos(angle) + y * np.sin(angle)}
        return {"values": y * np.cos(angle) - block.values * np.sin(angle)}

    values = map_cases(on_block, x, y=y.values, angle=angle)["values"]
    name = own.name if new_bearing.any() else PAIRS[0][index]
    return _derived(x, y, values, name, x.quantity.units)


def _known_bearing(component: Cases) -> np.ndarray:
    bearing = bearing_of_y(component.points)
    if np.isnan(bearing).all():
        raise InputError(
            "its components lie along a grid whose projection it does not state, so north is unknown; "
            "use the components on that grid, in a file that states its projection"
        )
    return bearing


def _check_same_axes(first: np.ndarray, second: np.ndarray) -> None:
    if are_apart(first, second):
        raise InputError("it lies along the axes of another grid than the first; interpolate both from one grid")


def _components(u: Cube, v: Cube) -> tuple[Cases, Cases, bool]:
    """The second is laid out like the first, and in its units. The last says whether they have members."""
    east, north = (read(as_either(each), "extra") for each in (u, v))
    names = east.quantity.standard_name, north.quantity.standard_name
    if names[::-1] in PAIRS:
        east, north, names = north, east, names[::-1]
    elif not any(all(name in (None, own) for name, own in zip(names, pair, strict=True)) for pair in PAIRS):
        raise InputError(f"{east.quantity.name} and {north.quantity.name} are not the two components of the wind")
    elif None in names:
        logging.getLogger("ppframe").warning(
            "the first field is taken for the eastward wind, and the second for the northward"
        )
    if not isinstance(east.form, Members) or not isinstance(north.form, Members):
        raise InputError("the wind's components must be members, as only those go together in pairs")
    if sorted(east.form.labels) != sorted(north.form.labels) and east.form.size + north.form.size > 2:
        raise InputError("the wind's two components have different members")
    with error_context("the second component"):
        by_run = bool(east.times.lead.any())
        if ((when := north.times.locate(east.times, by_run=by_run)) < 0).all():
            raise InputError(f"it has none of the first one's times, such as {east.times.describe(0, by_run=by_run)}")
        check_same_periods(east.times.period[when >= 0], north.times.period[when[when >= 0]], ("one", "other"))
        rows = north.form.locate(east.form) if east.form.size > 1 else np.zeros(1, int)
        where = north.points.locate(east.points)
        if is_along_grid(east.quantity) and is_along_grid(north.quantity):
            _check_same_axes(bearing_of_y(east.points), take(bearing_of_y(north.points), where, 0))
        north = north.aligned(east, when, where)
        north = replace(north, values=take(north.values, rows, 1), quantity=replace(north.quantity, name=UNNAMED))
        north = in_units_of(north, east.quantity, ("one", "other"))
    return east, north, by_run or east.form.size > 1


def _derived(east: Cases, north: Cases, values: np.ndarray, name: str, units: Unit) -> Cases:
    own = east.quantity
    attributes = own.attributes.copy()
    for key in [key for key in attributes if key.startswith("GRIB_") or key in ("STASH", "short_name")]:
        del attributes[key]
    quantity = Quantity(name, units, cell_methods=own.cell_methods, attributes=attributes, level=own.level)
    flags = [each.status for each in (east, north) if each.status is not None]
    status = graver(flags[0], flags[-1]) if flags else None
    quantity = quantity.with_history(f"ppframe {name}")
    return replace(east, values=values, quantity=quantity, status=status, points=without_bearing(east.points))
