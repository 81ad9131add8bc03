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
    readings = [source]
    if water and not (source.is_unknown() or source.is_no_unit()):
        readings += [source * WATER_DENSITY, source / WATER_DENSITY]
    for reading in readings:
        if reading.is_convertible(target):
            offset, one, far = reading.convert(np.array([0.0, 1.0, 1e6]), target)
            factor = (far - offset) / 1e6
            # udunits also converts s to Hz and W to dBW, which no factor and offset can do.
            if factor > 0 and np.isclose(one, offset + factor, rtol=1e-9, atol=0):
                return float(f"{factor:.14g}"), float(offset)
    return None


def parse_units(text: str) -> Unit:
    """Units as CF or as people write them. Every format and flag is read by this."""
    units = _read(text)
    if units is None:
        raise InputError(f"{text!r} is not a unit; write it as CF does, like K, degC, mm or m s-1")
    return units


def with_units_read(cube: Cube) -> Cube:
    """The cube, or a copy that shares its data, with its own units and those of its thresholds as they were meant.

    Units that cannot be read are unknown, and their text is in the attribute `UNREAD`.
    """
    if all(map(_has_units_as_meant, _unit_carriers(cube))):
        return cube
    cube = cube.copy(cube.core_data())
    for carrier in _unit_carriers(cube):
        if _has_units_as_meant(carrier):
            continue
        text = _units_text(carrier)
        units = _read(text)
        carrier.units = units or Unit("unknown")
        carrier.attributes.pop(UNREAD, None)
        if not units:
            carrier.attributes[UNREAD] = text
    return cube


def _unit_carriers(cube: Cube) -> list[Any]:
    """The cube, and any coordinate of thresholds."""
    thresholds = [coord for coord in cube.coords() if coord.var_name == "threshold" or coord.name() in cube.name()]
    return [cube, *thresholds]


def _units_text(carrier: Any) -> str:
    if carrier.units.is_unknown():
        return str(carrier.attributes.get(UNREAD, "unknown"))
    return str(carrier.units)


def _has_units_as_meant(carrier: Any) -> bool:
    if carrier.units.is_time_reference():
        return True
    meant = _read(_units_text(carrier)) or Unit("unknown")
    return meant == carrier.units


@functools.lru_cache(maxsize=256)
def _read(text: str) -> Unit | None:
    """The units that the text means; None if it cannot be read."""
    text = text.replace("º", "°").replace("℃", "°C").replace("℉", "°F")
    word = " ".join(text.split())
    if word.lower() in ("-", "none", "n/a", "~"):
        return Unit("unknown")
    scale, word = _split_leading_scale(word)
    word = _REMARK.sub("", word).replace("**", "")
    word = _IN_A_PERIOD.sub(r"\1", word)
    word = _WATT_HOURS.sub(r"\1 h", word)
    scaled = _SCALE_AFTER.fullmatch(word)
    if scaled and _TEMPERATURE.fullmatch(scaled[1].lower()):
        word, operator, number = scaled.groups()
        if operator != "/":  # some write degC*10 for tenths of a degree, and to UDUNITS it is tens
            return None
        scale = 1 / int(number)
    temperature = _TEMPERATURE.fullmatch(word.lower())
    if temperature:
        initial = temperature[1][0]
        word = _SCALES[initial]
    try:
        units = Unit(_EVERYDAY.get(word.lower().replace("_", " "), word))
    except ValueError:
        return None
    if not units.is_udunits():
        return units
    if _has_stray_angle(units):
        return None
    return units if scale is None else _scaled(units, scale)


def _split_leading_scale(text: str) -> tuple[float | None, str]:
    """The scale in front of units, as in "0.1 mm", "tenths of mm" or "1/10 mm", and the rest of the text."""
    match = None if "@" in text else _SCALE.match(text)
    if not match:
        return None, text
    decimal, fraction = match.groups()
    rest = text[match.end() :]
    if decimal:
        return float(decimal), rest
    if fraction.startswith("1/"):
        return 1 / int(fraction.removeprefix("1/")), rest
    return {"tenths": 0.1, "hundredths": 0.01}[fraction.lower()], rest


def _has_stray_angle(units: Unit) -> bool:
    """UDUNITS takes any two words for a product, so "degrees C above zero" would have an angle in it."""
    factors = re.findall(r"[A-Za-z]+(?:-?\d)?", units.definition)
    return "rad" in factors and any(each.startswith(("K", "A", "kg")) for each in factors)


def _scaled(units: Unit, scale: float) -> Unit:
    factor, zero = linear_conversion(units, Unit("K")) or (1, 0)
    if not zero:
        return Unit(f"{scale:g} {units}")
    # UDUNITS would read 0.1 degC as 0.1 K, so state the zero of the scale.
    step = factor * scale
    return Unit(f"{step:.12g} K @ {zero / step:.12g}")


def is_energy(units: Unit) -> bool:
    return linear_conversion(units, ENERGY) is not None


def is_flux(units: Unit) -> bool:
    return linear_conversion(units, FLUX) is not None


def are_energy_and_flux(first: Unit, second: Unit) -> bool:
    return (is_energy(first) and is_flux(second)) or (is_flux(first) and is_energy(second))


def of_differences(units: Unit) -> Unit:
    """The units of a difference of two values. One in degC is in K: it must not gain 273.15 on conversion."""
    factor, offset = linear_conversion(units, Unit("K")) or (1.0, 0.0)
    if offset == 0:
        return units
    return Unit("K" if factor == 1 else f"{factor:.9g} K")
