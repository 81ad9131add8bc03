"""The output of WRF, the Weather Research and Forecasting model."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import ppframe
from ppframe import InputError

if TYPE_CHECKING:
    import numpy as np
    from iris.coords import Coord
    from iris.cube import Cube

_EPOCH = "seconds since 1970-01-01 00:00:00"
#: WRF's T is the potential temperature less this, in kelvin.
_BASE_TEMPERATURE = 300
_STANDARD_NAMES = {
    "T2": "air_temperature",
    "TH2": "air_potential_temperature",
    "T": "air_potential_temperature",
    "Q2": "humidity_mixing_ratio",
    "QVAPOR": "humidity_mixing_ratio",
    "U10": "x_wind",
    "V10": "y_wind",
    "U": "x_wind",
    "V": "y_wind",
    "W": "upward_air_velocity",
    "PSFC": "surface_air_pressure",
    "TSK": "surface_temperature",
    "SST": "sea_surface_temperature",
    "HGT": "surface_altitude",
    "PBLH": "atmosphere_boundary_layer_thickness",
    "SWDOWN": "surface_downwelling_shortwave_flux_in_air",
    "GLW": "surface_downwelling_longwave_flux_in_air",
    "SNOW": "surface_snow_amount",
    "SNOWH": "surface_snow_thickness",
    "RAINC": "convective_precipitation_amount",
    "RAINNC": "stratiform_precipitation_amount",
}
#: In metres.
_HEIGHTS = {"T2": 2, "TH2": 2, "Q2": 2, "U10": 10, "V10": 10}
_RAIN = ("RAINC", "RAINNC", "RAINSH")
#: The dimension along which a field lies between the cells, by its attribute `stagger`.
_STAGGERED = {"X": -1, "Y": -2}


class Wrf(ppframe.Reader):
    """Its times are text, its run is an attribute, its winds lie along the grid and its totals are since the start."""

    def adapted(self, fields: list[Cube], role: str, columns: Mapping[str, str]) -> list[Cube]:
        latitude = _find(fields, "XLAT")
        longitude = _find(fields, "XLONG")
        # A field's last two dimensions are its rows and its columns.
        planes = [each for each in fields if each.ndim >= 2 + len(_time_dims(each)) and _time_of(each) is not None]
        is_wrf = any("SIMULATION_START_DATE" in each.attributes or each.coords(var_name="XTIME") for each in planes)
        if not is_wrf or any(each.coords("forecast_reference_time") for each in fields):
            return fields
        if latitude is None or longitude is None:
            if any(each.coords("latitude") or each.coords(var_name="lat") for each in planes):
                return fields  # another program has put it on a grid of its own
            raise InputError("it is WRF's output without XLAT and XLONG; copy those in from a file of the same domain")
        grid = Grid(_fixed(latitude), _fixed(longitude))
        by_name = {each.var_name: _in_cf_terms(each, grid) for each in planes if _is_on(each, grid)}
        _empty_buckets(by_name)
        made = [*by_name.values(), *_total_rain(by_name), *_earth_winds(by_name)]
        return [each for each in map(_with_period, made) if each is not None]


class Grid(NamedTuple):
    """The position of each cell's centre."""

    latitude: np.ndarray
    longitude: np.ndarray


def _find(fields: list[Cube], name: str) -> Any:
    """A variable's values, whether it was loaded as a coordinate or as a field."""
    for field in fields:
        if field.var_name == name:
            return field.core_data()
        for coord in field.coords(var_name=name):
            return coord.core_points()
    return None


def _fixed(positions: Any) -> np.ndarray:
    """WRF repeats the positions at each time."""
    import numpy as np

    planes = positions.reshape(-1, *positions.shape[-2:])
    first = np.asarray(planes[0])
    if len(planes) > 1 and not np.allclose(first, np.asarray(planes[-1]), rtol=0, atol=1e-4):
        raise InputError(
            "it is a nest of WRF's that moves, so no cell stays in one place; give the outer domain's file"
        )
    return first


def _time_of(field: Cube) -> Coord | None:
    """`Times` is exact. XTIME is a float32, and has no proper units before version 3.7."""
    minutes = [coord for coord in field.coords(var_name="XTIME") if coord.units.is_time_reference()]
    return next(iter(field.coords(var_name="Times") or minutes), None)


def _time_dims(field: Cube) -> tuple[int, ...]:
    time = _time_of(field)
    return () if time is None else field.coord_dims(time)


def _is_on(field: Cube, grid: Grid) -> bool:
    """Whether it is a field of weather on the cells, or between them."""
    shape = list(grid.latitude.shape)
    if stagger := _STAGGERED.get(field.attributes.get("stagger")):
        shape[stagger] += 1
    return list(field.shape[-2:]) == shape and not field.var_name.startswith(("XLAT", "XLONG"))


def _seconds(text: str) -> int:
    try:
        return int(datetime.fromisoformat(text.strip()).replace(tzinfo=UTC).timestamp())
    except ValueError:
        raise InputError(f"it is WRF's output, but {text!r} is not a time like 2024-06-01_00:00:00") from None


def _time_coords(field: Cube) -> Iterator[tuple[Coord, tuple[int, ...]]]:
    import numpy as np
    from iris.coords import AuxCoord

    time: Any = _time_of(field)
    if time.dtype.kind == "U":
        valid = [_seconds(text) for text in time.points.tolist()]
    else:
        valid = _in_seconds(time.points, time).tolist()
    yield AuxCoord(np.array(valid, np.int64), "time", units=_EPOCH), field.coord_dims(time)

    # After a restart, START_DATE is that of the restart. XTIME counts from the start of the simulation.
    minutes = [coord for coord in field.coords(var_name="XTIME") if str(coord.units).startswith("minutes since")]
    if start := field.attributes.get("SIMULATION_START_DATE"):
        yield AuxCoord(np.int64(_seconds(start)), "forecast_reference_time", units=_EPOCH), ()
    elif minutes:
        yield AuxCoord(_in_seconds(np.zeros(1), minutes[0]), "forecast_reference_time", units=_EPOCH), ()


def _in_seconds(numbers: np.ndarray, time: Coord) -> np.ndarray:
    import numpy as np
    from cf_units import Unit

    return np.rint(time.units.convert(numbers.astype(float), Unit(_EPOCH, time.units.calendar))).astype(np.int64)


def _in_cf_terms(field: Cube, grid: Grid) -> Cube:
    import numpy as np
    from iris.coords import AuxCoord, DimCoord
    from iris.cube import Cube

    name = field.var_name
    values = _at_centres(field.lazy_data(), _STAGGERED.get(field.attributes.get("stagger")))
    result = Cube(values + _BASE_TEMPERATURE if name == "T" else values)
    result.metadata = field.metadata
    result.standard_name = _STANDARD_NAMES.get(name)
    for attribute in ("stagger", "MemoryOrder", "FieldType"):
        result.attributes.pop(attribute, None)
    if name == "T":
        result.attributes.pop("description", None)
    if name in _RAIN:
        result.units = "kg m-2"
    if name in _HEIGHTS:
        result.add_aux_coord(AuxCoord(np.float32(_HEIGHTS[name]), "height", units="m"))

    for coord, dims in _time_coords(field):
        result.add_aux_coord(coord, dims)
    plane = (field.ndim - 2, field.ndim - 1)
    result.add_aux_coord(AuxCoord(grid.latitude, "latitude", units="degrees"), plane)
    result.add_aux_coord(AuxCoord(grid.longitude, "longitude", units="degrees"), plane)
    for dim in (dim for dim in range(field.ndim - 2) if dim not in _time_dims(field)):
        if own := field.coords(dimensions=dim):  # such as members that the user has joined
            result.add_aux_coord(own[0], dim)
        elif dim == field.ndim - 3 and dim > max(_time_dims(field), default=-1):
            numbers = np.arange(1, field.shape[dim] + 1, dtype=np.int32)
            result.add_dim_coord(DimCoord(numbers, "model_level_number", units="1"), dim)
    return result


def _at_centres(values: Any, staggered_dim: int | None) -> Any:
    """The mean of the values on a cell's two sides."""
    import numpy as np

    if staggered_dim is None:
        return values
    values = np.moveaxis(values, staggered_dim, 0)
    return np.moveaxis((values[:-1] + values[1:]) / 2, 0, staggered_dim)


def _empty_buckets(fields: dict[str, Cube]) -> None:
    """To keep its precision, WRF may take a bucketful off a total, and count that in a variable such as I_RAINC."""
    for name, field in fields.items():
        bucket = float(field.attributes.get("BUCKET_MM" if name in _RAIN else "BUCKET_J", 0))
        if bucket > 0 and f"I_{name}" in fields:
            field.data = field.lazy_data() + bucket * fields[f"I_{name}"].lazy_data().astype(field.dtype)
        elif bucket > 0 and name in ("RAINC", "RAINNC"):
            logging.getLogger("ppframe").warning(
                "WRF took %g mm at a time off %s, and I_%s is absent, so its totals may be too low", bucket, name, name
            )


def _like(field: Cube, values: Any, standard_name: str, var_name: str) -> Cube:
    result = field.copy(values)
    result.rename(standard_name)
    result.var_name = var_name
    result.attributes.pop("description", None)
    return result


def _total_rain(fields: Mapping[str, Cube]) -> Iterator[Cube]:
    if "RAINC" in fields and "RAINNC" in fields:
        total = sum(fields[name].lazy_data() for name in _RAIN if name in fields)
        yield _like(fields["RAINNC"], total, "precipitation_amount", "RAIN")


def _earth_winds(fields: Mapping[str, Cube]) -> Iterator[Cube]:
    """The wind at 10 m as it is observed. The grid's axes are turned from east and north by the angle ALPHA."""
    import numpy as np

    if "U10" not in fields or "V10" not in fields:
        return
    along_x = fields["U10"].lazy_data()
    along_y = fields["V10"].lazy_data()
    yield _like(fields["U10"], np.sqrt(along_x**2 + along_y**2), "wind_speed", "WS10")
    if "COSALPHA" in fields and "SINALPHA" in fields:
        cosine = fields["COSALPHA"].lazy_data()
        sine = fields["SINALPHA"].lazy_data()
        yield _like(fields["U10"], along_x * cosine - along_y * sine, "eastward_wind", "U10_EARTH")
        yield _like(fields["V10"], along_y * cosine + along_x * sine, "northward_wind", "V10_EARTH")


def _with_period(field: Cube) -> Cube | None:
    """A total gets its bounds. It has no value at the start of the run, so a file of only that time lacks it."""
    import numpy as np
    from iris.coords import CellMethod

    description = str(field.attributes.get("description", "")).upper()
    is_total = field.var_name in (*_RAIN, "RAIN") or description.startswith("ACCUMULATED")
    if not is_total or not field.coords("forecast_reference_time"):
        return field
    run = field.coord("forecast_reference_time").points[0]
    later = np.flatnonzero(field.coord("time").points > run)
    if not later.size:
        return None
    if later.size < len(field.coord("time").points):
        field = field[(slice(None),) * field.coord_dims("time")[0] + (later,)]
    time = field.coord("time")
    starts = np.full_like(time.points, run)
    if "PREC_ACC_DT" in description:  # these start again every so many minutes
        if not (seconds := round(60 * float(field.attributes.get("PREC_ACC_DT", 0)))):
            return field
        starts = run + (time.points - run - 1) // seconds * seconds
    time.bounds = np.stack([starts, time.points], axis=-1)
    field.add_cell_method(CellMethod("sum", "time"))
    return field


@ppframe.hookimpl
def ppframe_readers() -> list[ppframe.Reader]:
    return [Wrf()]
