"""CF's names and units for GRIB's parameters, where ecCodes has none."""

import re

from cf_units import Unit
from iris.coords import CellMethod
from iris.std_names import STD_NAMES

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
_UNITS = {"(0 - 1)": "1", "Proportion": "1", "Fraction": "1", "gpm": "m", "Degree true": "degrees", "C": "degC"}
_METHODS = {"acc": "sum", "avg": "mean", "max": "maximum", "min": "minimum", "sd": "standard_deviation"}


def units_of(text: str) -> Unit:
    try:
        return Unit(_UNITS.get(text, text).replace("**", "").replace(" of water equivalent", ""))
    except ValueError:
        return Unit("unknown")


def standard_name(short_name: str, cf_name: str | None, units: Unit) -> str | None:
    if short_name in _WATER:
        return _WATER[short_name]["kg" in str(units)]
    if cf_name and "_flux" in cf_name and units == "J m-2":  # ecCodes gives a total the name of its rate
        cf_name = f"integral_wrt_time_of_{cf_name}"
    return _known(short_name)[0] or (cf_name if cf_name in STD_NAMES else None)


def implied_height(short_name: str) -> int | None:
    return _known(short_name)[1]


def cell_methods(step_type: str) -> tuple[CellMethod, ...]:
    if step_type in ("", "instant"):
        return ()
    return (CellMethod(_METHODS.get(step_type[:3], step_type), "time"),)


def _known(short_name: str) -> tuple[str | None, int | None]:
    return next((known for names, known in _PARAMETERS.items() if re.fullmatch(names, short_name)), (None, None))
