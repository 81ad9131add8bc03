"""Changing the units of values so that one which was on a threshold stays on it.

Float32 holds 273.15 K as 273.149994, which plain arithmetic turns into −0.000006 °C. So a float32 is first taken for
the round number that it stands for, in either of the two units. That moves it by less than its own rounding error.
"""

import functools

import numpy as np

from ppframe.execution.kernels import kernel

#: A number is very round, or just round, if its last decimal place is worth this many steps of float32.
_STEPS_IN_A_PLACE = (1000, 4)
#: What is left of an offset that should have cancelled is less than this share of it.
_RESIDUE = 1e-12


def in_other_units(values: np.ndarray, factor: float, offset: float) -> np.ndarray:
    """factor·values + offset, as float64."""
    flat = np.array(values, np.float64).ravel()
    with np.errstate(over="ignore"):
        bits = flat.astype(np.float32).view(np.uint32)
    _convert(flat, bits, float(factor), float(offset), _decimal_scales(1.0), _decimal_scales(abs(factor)))
    return flat.reshape(np.shape(values))


@functools.lru_cache(64)
def _decimal_scales(factor: float) -> np.ndarray:
    """The powers of ten that make round numbers whole, as (exponent of the float32, roundness)."""
    step = factor * 2.0 ** (np.arange(256) - 150)
    places = np.outer(step, _STEPS_IN_A_PLACE)
    return 10.0 ** -np.ceil(np.log10(places))


@kernel
def _convert(
    values: np.ndarray, bits: np.ndarray, factor: float, offset: float, old_scales: np.ndarray, new_scales: np.ndarray
) -> None:
    for index in range(values.size):
        value = values[index]
        result = value * factor + offset
        if np.float32(value) == value and value != 0:
            exponent = (bits[index] >> 23) & 255
            for roundness in range(old_scales.shape[1]):
                scale = old_scales[exponent, roundness]
                round_before = np.rint(value * scale) / scale
                if np.float32(round_before) == value:
                    result = round_before * factor + offset
                    break
                scale = new_scales[exponent, roundness]
                round_after = np.rint(result * scale) / scale
                if np.float32((round_after - offset) / factor) == value:
                    result = round_after
                    break
        values[index] = 0.0 if abs(result) <= _RESIDUE * abs(offset) else result
