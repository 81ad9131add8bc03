"""Energy over a period, and the mean flux that it comes to."""

from dataclasses import replace

import numpy as np
from iris.coords import CellMethod
from iris.std_names import STD_NAMES

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import VALID, duration_text
from ppframe.cubes.units import ENERGY, FLUX, are_energy_and_flux, is_energy, linear_conversion
from ppframe.errors import InputError

_INTEGRAL = "integral_wrt_time_of_"


def as_flux_or_energy(cases: Cases, seconds: np.ndarray) -> Cases:
    """Energy as its mean flux over the period of each time, or a mean flux as its energy."""
    quantity = cases.quantity
    to_flux = is_energy(quantity.units)
    source = ENERGY if to_flux else FLUX
    factor, _ = linear_conversion(quantity.units, source) or (1.0, 0.0)
    length = np.where(seconds > 0, seconds, np.nan)[:, None, None]
    values = cases.values * (factor / length if to_flux else factor * length)
    return replace(cases, values=values.astype(cases.values.dtype), quantity=_renamed(quantity, to_flux))


def in_kind_of(forecast: Cases, paired: Cases, truth: Cases, when: np.ndarray) -> Cases:
    """The paired truth as energy if the forecast is, or as a flux. `when` is where each time is in the truth."""
    own = paired.quantity.units
    wanted = forecast.quantity.units
    if not are_energy_and_flux(own, wanted):
        return paired
    truth_period = np.where(when >= 0, truth.times.period[when], 0)
    seconds = np.maximum(forecast.times.period, truth_period)
    if not (seconds > 0).any():
        role = "truth" if is_energy(own) else "forecast"
        raise InputError(
            f"the truth is in {own} and the forecast in {wanted}, and neither states the period that would convert "
            f"them; state it with [ periods --{role} FILE --hours N --times-at end ]"
        )
    # A value that states no period cannot be taken to cover more than the step between its times.
    sides = {"truth": (truth.times, truth.times.valid), "forecast": (forecast.times, forecast.times.lead)}
    for role, (times, moments) in sides.items():
        steps = np.diff(np.unique(moments))
        if (times.period <= 0).all() and steps.size and np.median(steps) < seconds.max():
            raise InputError(
                f"the truth is in {own} and the forecast in {wanted}; one has periods of up to "
                f"{duration_text(seconds.max())}, but the {role} has a value every {duration_text(np.median(steps))}. "
                "Give both one period with [ periods --forecast FILE --hours N --statistic mean ], or --truth"
            )
    return as_flux_or_energy(paired, seconds)


def _renamed(quantity: Quantity, to_flux: bool) -> Quantity:
    name = quantity.standard_name or quantity.name
    if name in STD_NAMES or name.startswith(_INTEGRAL):
        name = name.removeprefix(_INTEGRAL) if to_flux else _INTEGRAL + name
    methods = [each for each in quantity.cell_methods if VALID not in each.coord_names]
    if len(methods) < len(quantity.cell_methods):
        methods.append(CellMethod("mean" if to_flux else "sum", VALID))
    return Quantity(name, FLUX if to_flux else ENERGY, None, None, tuple(methods), quantity.attributes, quantity.level)
