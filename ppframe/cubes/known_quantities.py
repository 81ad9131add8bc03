"""What is known of each quantity. Limits, thresholds, checks and advice all come from here."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from ppframe.discovery import Registry, installed

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class KnownQuantity:
    """An entry in the table of quantities. All its numbers are in `units`.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_quantities():
    ...     return [ppframe.KnownQuantity(name="sea_ice_thickness", units="m", limits=(0, 30), mass_at_zero=True)]
    >>> [(each.name, each.family) for each in ppframe_quantities()]
    [('sea_ice_thickness', 'normal')]
    """

    #: The CF standard name.
    name: str
    #: The units of the numbers in this entry. Data may be in any that can be converted to them.
    units: str
    #: A regular expression that is found in the other standard names that it holds for.
    pattern: str | None = None
    #: What else people call it, in lower case.
    aliases: tuple[str, ...] = ()
    #: The other units that it usually comes in, and which a file may be in without saying so.
    other_units: tuple[str, ...] = ()
    #: No forecast goes beyond these.
    limits: Range = (-inf, inf)
    #: An input beyond these is left out. A little beyond a limit is real, as humidity of 102% is.
    believable: Range = (-inf, inf)
    #: Beyond these it is so rare that a number made of nines, such as 999.9, is taken for a code.
    usual: Range = (-inf, inf)
    #: No smaller error of a forecast is ever blamed on the truth.
    gross_error: float = 0.0
    #: Whether it is often exactly 0.
    mass_at_zero: bool = False
    #: Whether it is a direction.
    circular: bool = False
    #: Whether a depth of it is as good as a mass on an area.
    water: bool = False
    #: Whether it is a total over a period. Its ranges are then those of a day.
    accumulates: bool = False
    #: The usual family of its forecast distributions.
    family: str = "normal"
    #: The scale on which that family is fitted, such as "sqrt"; None for the quantity's own.
    transform: str | None = None
    #: Thresholds that span its distribution, if there are customary ones.
    thresholds: tuple[float, ...] = ()
    #: For a temperature near the ground, how much it falls with the ground's height, in K per km; None if not known.
    lapse_rate: float | None = None
    #: Whether reports pile up at the top of an instrument's range, so that 99% or 9999 m is a value and not a code.
    saturates: bool = False


def _like(
    entry: KnownQuantity, name: str, aliases: str = "", pattern: str | None = None, **changes: Any
) -> KnownQuantity:
    """A copy of an entry for another quantity. The aliases are separated by spaces."""
    return replace(entry, name=name, aliases=tuple(aliases.split()), pattern=pattern, **changes)


def _components(letter: str) -> str:
    """The usual names of the wind component "u" or "v", at no stated height and at 10 and 100 m."""
    at_heights = "{0}{1} {0}{1}m {1}{0} {0}_{1}m {1}m_{0}_component_of_wind {1}_metre_{0}_wind_component wind_{0}_{1}m"
    return " ".join([letter, f"{letter}_component_of_wind", *(at_heights.format(letter, each) for each in (10, 100))])


# The thresholds are those of Flowerdew (2014, Table 1).
_DOUBLING = tuple(0.025 * 2**step for step in range(12))
_FINE_THEN_COARSE = (*(step / 10 for step in range(10)), *(step / 2 for step in range(2, 20)), *range(10, 50))

_TEMPERATURE = KnownQuantity(
    name="", units="degC", other_units=("K", "degF"), believable=(-100.5, 70), usual=(-65, 55), gross_error=12
)
_AIR = _like(_TEMPERATURE, "", thresholds=(-35, *range(-30, 41), 45), lapse_rate=6.5)
_WIND = KnownQuantity(
    name="",
    units="m s-1",
    other_units=("knot", "km h-1", "mile h-1"),
    believable=(-160, 160),
    usual=(-45, 45),
    gross_error=20,
)
_SPEED = _like(
    _WIND,
    "",
    limits=(0, inf),
    believable=(-0.5, 160),
    usual=(0, 60),
    family="truncated-normal",
    thresholds=_FINE_THEN_COARSE,
)
_RAIN = KnownQuantity(
    name="",
    units="mm",
    other_units=("m", "inch"),
    limits=(0, inf),
    believable=(-1, 2300),  # the most in a day is 1,825 mm, and −1 marks a trace
    usual=(0, 500),
    gross_error=200,
    mass_at_zero=True,
    water=True,
    accumulates=True,
    family="censored-logistic",
    transform="sqrt",
    thresholds=_DOUBLING,
)
_RAIN_RATE = _like(_RAIN, "", units="mm h-1", other_units=("mm s-1", "m s-1", "mm day-1"), accumulates=False)
_PRESSURE = KnownQuantity(name="", units="hPa", other_units=("Pa", "kPa"), gross_error=20)
_FRACTION = KnownQuantity(
    name="", units="%", other_units=("1",), limits=(0, 100), family="censored-normal", saturates=True
)
_RADIATION = KnownQuantity(
    name="", units="W m-2", limits=(0, inf), believable=(-50, 2500), usual=(0, 1500), gross_error=1000
)
_SUNSHINE = _like(_RADIATION, "", mass_at_zero=True, family="censored-normal")
_NOT_NEGATIVE = KnownQuantity(name="", units="1", limits=(0, inf), believable=(-8, inf), family="truncated-normal")
_FALLING = "(precipitation|rainfall|snowfall|graupel_fall|hail_fall)"

# The first that fits is taken, so the narrower come first: wind_gust is not the wind.
_BUILT_IN = (
    _like(_SPEED, "wind_speed_of_gust", "gust gusts fg10 i10fg wind_gust g10m", usual=(0, 80), gross_error=30),
    KnownQuantity(
        name="wind_from_direction",
        units="degrees",
        pattern=r"_(from|to)_direction|(^|_)(wind|wave|swell)_?dir(ection|n)?(_|\d|$)|^(wd|wdir|dd)_?\d+m?$",
        aliases=("wd", "wdir", "wdir10", "dir", "direction", "winddir", "mwd", "d10m", "dd", "ddd", "drct"),
        other_units=("radians",),
        believable=(-360, 360),
        circular=True,
    ),
    _like(_WIND, "eastward_wind", _components("u"), "^(x|grid_eastward)_wind$"),
    _like(_WIND, "northward_wind", _components("v"), "^(y|grid_northward)_wind$"),
    _like(_SPEED, "wind_speed", "ws ws10 ws10m wspd wind windspeed ff s10m si10 10si wind_speed_10m 10m_wind_speed"),
    KnownQuantity(
        name="dew_point_depression",
        units="K",
        limits=(0, inf),
        believable=(-5, 98),
        usual=(0, 60),
        thresholds=_FINE_THEN_COARSE,
        lapse_rate=4.7,  # the air's less the dew point's
    ),
    _like(
        _AIR,
        "dew_point_temperature",
        "td td2m td_2m d2m 2d dew dewpoint 2m_dewpoint_temperature 2_metre_dewpoint_temperature",
        believable=(-125, 45),
        lapse_rate=1.8,  # that of air which keeps its mixing ratio
    ),
    _like(_AIR, "maximum temperature", "tmax tx mx2t tasmax"),
    _like(_AIR, "minimum temperature", "tmin tn mn2t tasmin"),
    _like(_TEMPERATURE, "sea_surface_temperature", "sst", believable=(-75, 45)),
    _like(
        _TEMPERATURE,
        "surface_temperature",
        "skt",
        "^soil_temperature$",
        believable=(-105, 95),
        gross_error=25,
        lapse_rate=6.5,
    ),
    _like(_TEMPERATURE, "wet_bulb_temperature", lapse_rate=4.5),  # between the air's and the dew point's
    _like(
        _AIR,
        "air_temperature",
        "t t2 t2m 2t tas tmp temp temperature 2m_temperature temperature_2m t_2m 2_metre_temperature",
    ),
    # Aloft, models give humidity over ice of far more than 100%.
    _like(_FRACTION, "relative_humidity", "rh rh2m r2 humidity", believable=(-10, 175), gross_error=70),
    _like(
        _RAIN,
        "thickness_of_snowfall_amount",
        "snow snowfall",
        "^thickness_of_.*snowfall_amount$",
        units="cm",
        other_units=("m", "mm", "inch"),
        believable=(-1, 600),
        usual=(0, 300),
        water=False,
        thresholds=(),
    ),
    _like(
        _RAIN,
        "precipitation_amount",
        "tp rr pcp prcp apcp precip precipitation rain rainfall total_precipitation tot_prec tp06 tp6 "
        "total_precipitation_6hr total_precipitation_12hr total_precipitation_24hr "
        "accpcp1h accpcp3h accpcp6h accpcp12h accpcp24h accpcp48h",
        f"{_FALLING}_amount$",
    ),
    _like(_RAIN_RATE, "precipitation_flux", "pr prate tprate", f"{_FALLING}_(rate|flux)$"),
    _like(
        _NOT_NEGATIVE,
        "surface_snow_amount",
        "swe",
        "snow_amount$|^liquid_water_content_of_(surface_)?snow",
        units="mm",
        believable=(-1, inf),
        usual=(0, 3000),
        mass_at_zero=True,
        water=True,
        family="censored-normal",
    ),
    _like(
        _NOT_NEGATIVE,
        "surface_snow_thickness",
        "snow_depth snowdepth sde",
        "snow_thickness$",
        units="m",
        other_units=("cm", "mm", "inch"),
        believable=(-0.02, 50),
        usual=(0, 9),
        mass_at_zero=True,
        family="censored-normal",
    ),
    _like(
        _PRESSURE,
        "air_pressure_at_mean_sea_level",
        "msl mslp pmsl slp mean_sea_level_pressure",
        "^air_pressure_at_sea_level$",
        believable=(840, 1100),
        usual=(920, 1070),
        thresholds=tuple(range(960, 1051)),
    ),
    _like(_PRESSURE, "surface_air_pressure", believable=(300, 1120), usual=(480, 1080)),
    _like(_PRESSURE, "air_pressure", believable=(0, 1120), usual=(0, 1080)),
    _like(
        _FRACTION,
        "cloud_area_fraction",
        "tcc cloud cloud_cover total_cloud_cover cctot",
        "(?<!by_)area_fraction($|_in_|_assuming_|_of_)|^surface_albedo$",
        other_units=("1", "okta"),
        believable=(-5, 115),  # 9 oktas is a sky that cannot be seen
        gross_error=inf,
    ),
    _like(
        _NOT_NEGATIVE,
        "visibility_in_air",
        "vis visibility",
        units="m",
        other_units=("km",),
        usual=(0, 4e5),
        saturates=True,
        gross_error=inf,
    ),
    _like(
        _NOT_NEGATIVE,
        "sea_surface_wave_significant_height",
        "swh hm0 hmax",
        "wave_(significant|maximum|mean)_height$|wave_mean_height_of_",
        units="m",
        other_units=("cm", "ft"),
        believable=(-0.1, 45),
        usual=(0, 25),
        gross_error=5,
    ),
    _like(_NOT_NEGATIVE, "sea_surface_wave_mean_period", "", "wave_.*period", units="s", believable=(-0.1, 60)),
    _like(
        _SUNSHINE,
        "surface_downwelling_shortwave_flux_in_air",
        "ghi dni dhi rsds irradiance",
        "^(surface|toa)_.*(welling|incoming|outgoing|net_downward|direct_along_beam)_shortwave_flux",
    ),
    _like(
        _RADIATION,
        "surface_downwelling_longwave_flux_in_air",
        "rlds",
        "^(surface|toa)_.*(welling|outgoing)_longwave_flux",
        believable=(-50, 1200),
        usual=(0, 800),
    ),
    _like(
        _NOT_NEGATIVE,
        "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
        "ssrd",
        "^integral_wrt_time_of_(surface|toa)_.*((welling|incoming)_(short|long)|net_downward_short)wave_flux",
        units="J m-2",
        believable=(-2e5, inf),
        mass_at_zero=True,
        accumulates=True,
        family="censored-normal",
    ),
    _like(
        _NOT_NEGATIVE, "duration_of_sunshine", units="h", mass_at_zero=True, accumulates=True, family="censored-normal"
    ),
    _like(_NOT_NEGATIVE, "ultraviolet_index", "", "^ultraviolet_index_", believable=(-1, 50), mass_at_zero=True),
    _like(_NOT_NEGATIVE, "specific_humidity", "", "^humidity_mixing_ratio$", believable=(-0.01, 0.1)),
    _like(_NOT_NEGATIVE, "mass_concentration_of_ozone_in_air", "", "^(mass|mole|number)_concentration_of_"),
    _like(_NOT_NEGATIVE, "water_volume_transport_in_river_channel", units="m3 s-1"),
)

_DIFFERENCE = re.compile(r"^(tendency|change|difference|forecast_error|bias)_|anomal")
#: IMPROVER's name for the largest value near each cell.
VICINITY = re.compile(r"_in_(variable_)?vicinity$")


def known_as(name: str | None) -> KnownQuantity | None:
    """The entry for a standard name, or for another usual one."""
    return _known_as(name, installed()) if name else None


def usual_meaning(name: str | None) -> str | None:
    """The standard name that a usual one, such as t2m, stands for."""
    known = known_as(name)
    if not known or not name or " " in known.name:  # an entry whose name has a space has no standard name
        return None
    return known.name if _word(name) in known.aliases else None


def implied_height(name: str | None) -> int | None:
    """In metres, from a usual name such as t2m, 10u or 2m_temperature."""
    match = re.search(r"(?<!\d)(2|10|100)(?!\d)", name) if name and usual_meaning(name) else None
    return int(match[1]) if match else None


def mentioned_in(words: Iterable[str]) -> KnownQuantity | None:
    """The entry that one of some words is an alias of."""
    found = set(words)
    return next((entry for entry in _entries(installed()) if not found.isdisjoint(entry.aliases)), None)


def is_difference(name: str) -> bool:
    """Whether it is a difference of two values, which has none of their limits, nor the zero of their scale."""
    return bool(_DIFFERENCE.search(name.lower()))


def _word(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


@functools.cache
def _known_as(name: str, registry: Registry) -> KnownQuantity | None:
    if is_difference(name):
        return None
    word = VICINITY.sub("", _word(name))
    entries = _entries(registry)
    by_name = (entry for entry in entries if word in (entry.name.lower().replace(" ", "_"), *entry.aliases))
    by_pattern = (entry for entry in entries if entry.pattern and re.search(entry.pattern, word))
    return next(by_name, None) or next(by_pattern, None)


@functools.cache
def _entries(registry: Registry) -> tuple[KnownQuantity, ...]:
    return (*(entry for _, entry in registry.contributions("ppframe_quantities")), *_BUILT_IN)
