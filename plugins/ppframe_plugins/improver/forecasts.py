"""A forecast with nothing in it that IMPROVER's own lack. It refuses to blend or lag files whose flags differ."""

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe import InputError
from ppframe_plugins.improver.layout import ORIGIN, in_float32

_OUR_ATTRIBUTES = ("history", "ensemble_members", "ensemble_member_names", "limits", "limits_units")
_EPOCH = "seconds since 1970-01-01 00:00:00"
_TIMES = {
    "time": (_EPOCH, np.int64),
    "forecast_reference_time": (_EPOCH, np.int64),
    "forecast_period": ("seconds", np.int32),
}
_SPOT = "Spot Values"


def write(forecast: Cube) -> list[Cube]:
    if forecast.coords("parameter_name"):
        raise InputError("IMPROVER has no files of distributions; convert it to members, percentiles or probabilities")
    if forecast.units.is_unknown() or not (forecast.coords(axis="x") and forecast.coords(axis="y")):
        raise InputError("IMPROVER needs the forecast's units, and the x and y of its points")
    cube = forecast.copy(forecast.core_data().astype(np.float32))
    for flags in cube.ancillary_variables():
        cube.remove_ancillary_variable(flags)
    for name in _OUR_ATTRIBUTES:
        cube.attributes.pop(name, None)
    cube.attributes.globals.update(
        {name: value for name, value in {"title": "unknown", **ORIGIN}.items() if name not in cube.attributes}
    )
    for coord in cube.coords():
        if coord.name() in _TIMES:
            _in_whole_seconds(cube, coord.name())
        else:
            cube.replace_coord(in_float32(coord))
    if cube.coords("spot_index"):
        _describe_sites(cube)
    return [cube]


def _in_whole_seconds(cube: Cube, name: str) -> None:
    (units, kind), coord = _TIMES[name], cube.coord(name)
    if not coord.units.is_convertible(units):
        raise InputError(f"IMPROVER needs the standard calendar, and the {name} has the {coord.units.calendar} one")
    points, bounds = (
        None if values is None else np.rint(coord.units.convert(values.astype(np.float64), units)).astype(kind)
        for values in (coord.points, coord.bounds)
    )
    coord.bounds = None
    coord.points, coord.bounds, coord.units = points, bounds, units


def _describe_sites(cube: Cube) -> None:
    """IMPROVER knows sites by these coordinates, even where they have nothing to say."""
    dims, size = cube.coord_dims("spot_index"), len(cube.coord("spot_index").points)
    if not cube.coords("wmo_id"):
        cube.add_aux_coord(AuxCoord(["None"] * size, long_name="wmo_id", units="no_unit"), dims)
        for station in cube.coords("station"):
            station.attributes["unique_site_identifier"] = "true"
    if not cube.coords("altitude"):
        cube.add_aux_coord(AuxCoord(np.full(size, np.nan, np.float32), "altitude", units="m"), dims)
    if _SPOT not in (title := str(cube.attributes["title"])):
        cube.attributes["title"] = f"{title} {_SPOT}"
