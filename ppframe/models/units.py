"""A model works in the units that it was trained in; its results go back into the forecast's."""

from collections.abc import Callable
from dataclasses import replace

from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import rescaled
from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.running_values import watched_for_running
from ppframe.models.model import Model


def in_model_units(forecast: Cases, model: Model) -> tuple[Cases, Callable[[Cases], Cases]]:
    """The forecast as the model needs it, and the way back."""
    factor, offset = forecast.quantity.conversion_to(model.quantity, ("forecast", "model"))
    # What one of them leaves unsaid, the other may know.
    own, theirs = forecast.quantity, model.quantity
    own = replace(own, name=theirs.name if own.name == UNNAMED else own.name)
    own = replace(own, units=theirs.units if own.units.is_unknown() else own.units)
    theirs = replace(theirs, name=own.name, units=own.units if theirs.units.is_unknown() else theirs.units)

    converted = rescaled(forecast, factor, offset, like=theirs)
    converted = watched_for_running(converted, "forecast")
    converted = replace(converted, quantity=converted.quantity.limited_to(theirs.stated_limits))

    def back(result: Cases) -> Cases:
        restored = rescaled(result, 1 / factor, -offset / factor, like=own)
        # Converting thresholds there and back need not give the very same numbers.
        return replace(restored, form=forecast.form) if result.form == converted.form else restored

    return converted, back
