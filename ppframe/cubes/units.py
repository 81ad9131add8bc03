"""Units, and the conversions between them."""

import ctypes
import re

import cf_units
import numpy as np
from cf_units import Unit

from ppframe.errors import InputError

WATER_DENSITY = Unit("1000 kg m-3")
# To UDUNITS these are coulombs, farads, kilotonnes, millibarns, milliphots, per millisecond, or nothing.
_EVERYDAY = {
    word: units
    for units, words in {
        "degC": "c|deg c|°c|degrees c|degrees celsius",
        "degF": "f|deg f|°f|degrees f|degrees fahrenheit",
        "K": "k|°k|deg k",
        "knot": "kt|kts|kn",
        "mile h-1": "mph",
        "km h-1": "kph|kmh|kmph|km/h",
        "m s-1": "mps|ms-1|ms^-1|m/s",
        "hPa": "mb|hpa",
        "Pa": "pa",
        "mm": "mm",
        "degrees": "deg",
    }.items()
    for word in words.split("|")
}

# As Python exits, cf-units may free its system of units before the units in it, and crash a run that had ended well.
# One more reference keeps the system to the last.
ctypes.pythonapi.Py_IncRef(ctypes.py_object(getattr(cf_units, "_ud_system", None)))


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
    try:
        return Unit(text)
    except ValueError:
        raise InputError(f"{text!r} is not a unit; write it as CF does, like K, degC, mm or m s-1") from None


def everyday_units(text: str) -> Unit:
    """Units as people write them, in a table or on the command line."""
    scale, word = re.findall(r"(?s)^(0\.0*1 ?(?=\D))?(.*)", text.strip().replace("º", "°"))[0]
    word = re.sub(r"^mm ?/ ?\d+ ?h(rs?)?$", "mm", word)  # the amount in a period
    units = parse_units(_EVERYDAY.get(word.lower(), word))
    if not scale:
        return units
    factor, zero = linear_conversion(units, Unit("K")) or (1, 0)
    step = factor * float(scale)
    # UDUNITS would read 0.1 degC as 0.1 K.
    return parse_units(f"{step:.12g} K @ {zero / step:.12g}" if zero else f"{scale.strip()} {units}")


def of_differences(units: Unit) -> Unit:
    """The units of a difference of two values. One in degC is in K: it must not gain 273.15 on conversion."""
    conversion = linear_conversion(units, Unit("K"))
    return (
        units
        if conversion is None or conversion[1] == 0
        else Unit("K" if conversion[0] == 1 else f"{conversion[0]:.9g} K")
    )
