"""Units, and the conversions between them."""

import ctypes

import cf_units
import numpy as np
from cf_units import Unit

from ppframe.errors import InputError

WATER_DENSITY = Unit("1000 kg m-3")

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


def of_differences(units: Unit) -> Unit:
    """The units of a difference of two values. One in degC is in K: it must not gain 273.15 on conversion."""
    conversion = linear_conversion(units, Unit("K"))
    return (
        units
        if conversion is None or conversion[1] == 0
        else Unit("K" if conversion[0] == 1 else f"{conversion[0]:.9g} K")
    )
