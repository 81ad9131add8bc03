"""Which forecasts a method accepts."""

import logging

from ppframe.contract.plugins import Plugin
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.errors import InputError
from ppframe.form_request import FormRequest
from ppframe.forms import Form, Members, Percentiles, Probabilities
from ppframe.forms.base import as_stored


def in_taken_form(method: Plugin, forecast: Cases) -> Cases:
    """The forecast, converted to the method's first form unless it is in one that the method takes."""
    return forecast if is_taken(method, forecast.form) else in_form(forecast, method.takes[0])


def is_taken(method: Plugin, form: Form) -> bool:
    return any(_is_asked_for(form, FormRequest.parse(taken)) for taken in method.takes)


def _is_asked_for(form: Form, request: FormRequest) -> bool:
    """Whether the form is of the kind requested, with the size, levels or thresholds if those are given."""
    if request.kind != form.kind:
        return False
    if not request.numbers:
        return True
    match form:
        case Members():
            return request.numbers == (form.size,)
        case Percentiles():
            return as_stored(request.numbers) == form.levels
        case Probabilities() if not request.units:
            is_same_side = request.below == (form.side == "below")
            return is_same_side and as_stored(request.numbers) == form.thresholds
    return True


def check_taken(method: Plugin, forecast: Cases) -> None:
    """Refuse a forecast that the method cannot take, and warn of options that do nothing for it."""
    form = forecast.form
    if not (method.needs.directions and form.kind == "members"):
        what = f"{method.name} of {form.kind}" if method.needs.directions else method.name
        forecast.quantity.check_straight(what)
    if not is_taken(method, form):
        raise InputError(f"{method.name} takes {' or '.join(method.takes)}, not {form}; convert the forecast first")
    for name, reason in method.unused_options(form).items():
        if method.options[name] != method.declared[name].default:
            logging.getLogger("ppframe").warning("the option %s of %s has no effect: %s", name, method.name, reason)
