"""CF's names and units for GRIB's parameters, where ecCodes has none."""

import re

from cf_units import Unit
from iris.coords import CellMethod
from iris.std_names import STD_NAMES

from ppframe.cubes.known_quantities import known_as
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError

#: By short name: the standard name, and the height in metres if the parameter implies one.
_PARAMETERS = {
    r"2t|m[xn]2t\d*|mean2t\d*|avg_2t": ("air_temperature", 2),
    r"tmax|tmin": ("air_temperature", None),
    r"2d": ("dew_point_temperature", 2),
    r"dpt": ("dew_point_temperature", None),
    r"2r": ("relative_humidity", 2),
    r"10u": ("eastward_wind", 10),
    r"10v": ("northward_wind", 10),
    r"100u": ("eastward_wind", 100),
    r"100v": ("northward_wind", 100),
    r"10si": ("wind_speed", 10),
    r"100si": ("wind_speed", 100),
    r"ws": ("wind_speed", None),
    r"10wdir": ("wind_from_direction", 10),
    r"wdir": ("wind_from_direction", None),
    r"i?10fg\d*|max_i10fg": ("wind_speed_of_gust", 10),
    r"gust": ("wind_speed_of_gust", None),
    r"msl|prmsl": ("air_pressure_at_mean_sea_level", None),
    r"skt": ("surface_temperature", None),
    r"sst": ("sea_surface_temperature", None),
    r"tcc": ("cloud_area_fraction", None),
    r"vis": ("visibility_in_air", None),
    r"swh": ("sea_surface_wave_significant_height", None),
}
#: Water has one name as a depth and another as a mass.
_WATER = {
    "tp": ("lwe_thickness_of_precipitation_amount", "precipitation_amount"),
    "cp": ("lwe_thickness_of_convective_precipitation_amount", "convective_precipitation_amount"),
    "lsp": ("lwe_thickness_of_stratiform_precipitation_amount", "stratiform_precipitation_amount"),
    "sf": ("lwe_thickness_of_snowfall_amount", "snowfall_amount"),
    "tprate": ("lwe_precipitation_rate", "precipitation_flux"),
    "prate": ("lwe_precipitation_rate", "precipitation_flux"),
}
AMOUNTS = [name for name, (depth, _) in _WATER.items() if depth.endswith("_amount")]
#: Types of data in ECMWF's archive that go by the name of a quantity, but are its errors, increments or spread.
ABOUT_ERRORS = ("ea", "ef", "4i", "me", "eme", "es", "ses", "cs", "wes", "taes", "gbf", "icp", "sv")
_ALONG_THE_GRID = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}
_METHODS = {"acc": "sum", "avg": "mean", "max": "maximum", "min": "minimum", "sd": "standard_deviation"}


def units_of(text: str) -> Unit:
    """Those of a code table, say, are unknown."""
    try:
        return parse_units(text)
    except InputError:
        return Unit("unknown")


def standard_name(short_name: str, cf_name: str | None, units: Unit) -> str | None:
    if short_name in _WATER:
        return _WATER[short_name]["kg" in str(units)]
    if cf_name and "_flux" in cf_name and units == "J m-2":  # ecCodes gives a total the name of its rate
        cf_name = f"integral_wrt_time_of_{cf_name}"
    # One short name may stand for two parameters: tmax is also a period of waves.
    if (name := _known(short_name)[0]) and (known := known_as(name)):
        return name if units.is_unknown() or units.is_convertible(known.units) else None
    return name or (cf_name if cf_name in STD_NAMES else None)


def implied_height(short_name: str) -> int | None:
    return _known(short_name)[1]


def extreme_of(short_name: str, units: str) -> str | None:
    """The step type that a parameter has by its nature. GRIB 1 has no code for an extreme."""
    if re.fullmatch(r"(mn2t|mx2t|10fg)\d*", short_name) or (short_name in ("tmin", "tmax") and units == "K"):
        return "min" if short_name.startswith(("mn", "tmin")) else "max"
    return None


def cell_methods(step_type: str) -> tuple[CellMethod, ...]:
    """A statistic of statistics has their step types joined by commas, the first to be taken first."""
    steps = (each for each in step_type.split(",") if each not in ("", "instant"))
    return tuple(CellMethod(_METHODS.get(each[:3], each), "time") for each in steps)


def along_grid(name: str, grid_type: str) -> str:
    """The name of a wind that is said to be relative to its grid."""
    return (
        name
        if grid_type.startswith(("regular", "reduced_gg", "reduced_ll", "healpix", "unstructured"))
        else _ALONG_THE_GRID.get(name, name)
    )


def _known(short_name: str) -> tuple[str | None, int | None]:
    return next((known for names, known in _PARAMETERS.items() if re.fullmatch(names, short_name)), (None, None))
