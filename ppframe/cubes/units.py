"""Units, and the conversions between them."""

import ctypes
import functools
import re
from typing import Any

import cf_units
import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.errors import InputError

WATER_DENSITY = Unit("1000 kg m-3")
ENERGY = Unit("J m-2")
FLUX = Unit("W m-2")
#: Where Iris keeps the text of units that it cannot read.
UNREAD = "invalid_units"

# To UDUNITS these are coulombs, farads, kilotonnes, millibarns, milliphots, per millisecond, or nothing.
_EVERYDAY = {
    word: units
    for units, words in {
        "knot": "kt|kts|kn|knots",
        "mile h-1": "mph",
        "km h-1": "kph|kmh|kmph|km/h|km/hr",
        "m s-1": "mps|ms-1|ms^-1|m/s|m/sec",
        "hPa": "mb|hpa|mbar|millibars",
        "Pa": "pa",
        "mm": "mm",
        "m": "gpm|masl|m asl|m a.s.l.|m agl",
        "W m-2": "wm-2|w/m2|w/m^2|w m-2",
        "degrees": "deg|°|deg true|degree true|degrees true|degrees from north",
        "%": "pct|per cent|percentage",
        "1": "(0 - 1)|(0-1)|0-1|0..1|fraction|proportion|dimensionless|unitless",
        "0.125": "okta|oktas|octa|octas|eighths",
    }.items()
    for word in words.split("|")
}
_TEMPERATURE = re.compile(
    r"(?:°|deg(?:r[eé]e?s?)?\.?|grad(?:os|en|er)?)?[ _]*(c|celsius|celcius|centigrade|f|fahrenheit|k|kelvins?)"
)
_SCALES = {"c": "degC", "f": "degF", "k": "K"}
_SCALE = re.compile(r"(0\.0*1)(?: ?\*? ?)(?=[^\d.eE])|(tenths|hundredths|1/10+)(?: of)?(?: an?)? ", re.IGNORECASE)
_SCALE_AFTER = re.compile(r"(.+?) ?([/*x]) ?(10+)")
_IN_A_PERIOD = re.compile(r"^(mm|cm|m|in|inch|inches|kg m-2|kg/m\^?2|l/m\^?2) ?/ ?\d+ ?(h|hrs?|hours?|min)$")
#: UDUNITS knows watt-hours only as a product of two words.
_WATT_HOURS = re.compile(r"\b([kMG]?W)h\b")
_REMARK = re.compile(r"[ _]\(?(of[ _])?(liquid[ _])?water([ _]equivalent)?\)?|[ _]\(?w\.?e\.?\)?$", re.IGNORECASE)

# As Python exits, cf-units may free its system of units before the units in it, and crash a run that had ended well.
# One more reference keeps the system to the last.
ctypes.pythonapi.Py_IncRef(ctypes.py_object(getattr(cf_units, "_ud_system", None)))

# UDUNITS writes to standard error whenever Iris tries units that it cannot read, though each failure is raised too.
# Its handler is one for the whole process, so switching it off only around each call is not safe on threads.
_QUIET = cf_units.suppress_errors()
_QUIET.__enter__()


@functools.lru_cache(256)
def linear_conversion(source: Unit, target: Unit, *, water: bool = False) -> tuple[float, float] | None:
    """The factor and offset from one unit to another. For water, a depth is as good as a mass on an area."""
    if source == target:
        return 1.0, 0.0
    known = not (source.is_unknown() or source.is_no_unit())
    for reading in (source, source * WATER_DENSITY, source / WATER_DENSITY) if water and known else (source,):
        if reading.is_convertible(target):
            offset, one, far = reading.convert(np.array([0.0, 1.0, 1e6]), target)
            factor = (far - offset) / 1e6
            # udunits also converts s to Hz and W to dBW, which no factor and offset can do.
            if factor > 0 and np.isclose(one, offset + factor, rtol=1e-9, atol=0):
                return float(f"{factor:.14g}"), float(offset)
    return None


def parse_units(text: str) -> Unit:
    """Units as CF or as people write them. Every format and flag is read by this."""
    if (units := _read(text)) is None:
        raise InputError(f"{text!r} is not a unit; write it as CF does, like K, degC, mm or m s-1")
    return units


def with_units_read(cube: Cube) -> Cube:
    """The cube, or a copy that shares its data, with its own units and those of its thresholds as they were meant.

    Units that cannot be read are unknown, and their text is in the attribute `UNREAD`.
    """

    def carriers(cube: Cube) -> list[Any]:
        return [cube, *(c for c in cube.coords() if c.var_name == "threshold" or c.name() in cube.name())]

    def text_of(each: Any) -> str:
        return str(each.attributes.get(UNREAD, "unknown") if each.units.is_unknown() else each.units)

    def is_settled(each: Any) -> bool:
        return each.units.is_time_reference() or (_read(text_of(each)) or Unit("unknown")) == each.units

    if all(map(is_settled, carriers(cube))):
        return cube
    cube = cube.copy(cube.core_data())
    for each in (each for each in carriers(cube) if not is_settled(each)):
        units = _read(text := text_of(each))
        each.units = units or Unit("unknown")
        each.attributes.pop(UNREAD, None)
        each.attributes.update({} if units else {UNREAD: text})
    return cube


@functools.lru_cache(maxsize=256)
def _read(text: str) -> Unit | None:
    word, scale = " ".join(text.replace("º", "°").replace("℃", "°C").replace("℉", "°F").split()), None
    if word.lower() in ("-", "none", "n/a", "~"):
        return Unit("unknown")
    if "@" not in word and (match := _SCALE.match(word)):
        words = {"tenths": 0.1, "hundredths": 0.01}
        scale = float(match[1]) if match[1] else words.get(match[2].lower()) or 1 / int(match[2][2:])
        word = word[match.end() :]
    word = _IN_A_PERIOD.sub(r"\1", _REMARK.sub("", word).replace("**", ""))
    word = _WATT_HOURS.sub(r"\1 h", word)
    if (match := _SCALE_AFTER.fullmatch(word)) and _TEMPERATURE.fullmatch(match[1].lower()):
        if match[2] != "/":  # some write degC*10 for tenths of a degree, and to UDUNITS it is tens
            return None
        word, scale = match[1], 1 / int(match[3])
    if match := _TEMPERATURE.fullmatch(word.lower()):
        word = _SCALES[match[1][0]]
    try:
        units = Unit(_EVERYDAY.get(word.lower().replace("_", " "), word))
    except ValueError:
        return None
    # UDUNITS takes any two words for a product, so "degrees C above zero" would have an angle in it.
    factors = re.findall(r"[A-Za-z]+(?:-?\d)?", units.definition) if units.is_udunits() else []
    if "rad" in factors and any(each.startswith(("K", "A", "kg")) for each in factors):
        return None
    if scale is None or not units.is_udunits():
        return units
    factor, zero = linear_conversion(units, Unit("K")) or (1, 0)
    step = factor * scale
    # UDUNITS would read 0.1 degC as 0.1 K.
    return Unit(f"{step:.12g} K @ {zero / step:.12g}" if zero else f"{scale:g} {units}")


def is_energy(units: Unit) -> bool:
    return linear_conversion(units, ENERGY) is not None


def is_flux(units: Unit) -> bool:
    return linear_conversion(units, FLUX) is not None


def are_energy_and_flux(first: Unit, second: Unit) -> bool:
    return (is_energy(first) and is_flux(second)) or (is_flux(first) and is_energy(second))


def of_differences(units: Unit) -> Unit:
    """The units of a difference of two values. One in degC is in K: it must not gain 273.15 on conversion."""
    conversion = linear_conversion(units, Unit("K"))
    return (
        units
        if conversion is None or conversion[1] == 0
        else Unit("K" if conversion[0] == 1 else f"{conversion[0]:.9g} K")
    )
