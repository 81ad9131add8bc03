"""Warnings of a fit whose options or inputs give it no grounds for what it will forecast."""

import logging
import re
from collections.abc import Mapping

from iris.std_names import STD_NAMES

from ppframe.contract.learners import Learner
from ppframe.cubes.cases import Cases
from ppframe.cubes.known_quantities import is_difference, known_as, mentioned_in
from ppframe.cubes.pairing import spelt
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import VALID
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution
from ppframe.models.inputs import input_names

log = logging.getLogger("ppframe")


def warn_of_weak_grounds(method: Learner, forecast: Cases, extras: Mapping[str, Cases]) -> None:
    quantity = forecast.quantity
    if method.limits is None and not (quantity.known or quantity.name in STD_NAMES or is_difference(quantity.name)):
        likely = mentioned_in(re.findall(r"[a-z]+", quantity.name.lower()))
        if likely and likely.limits[0] > quantity.limits[0]:
            log.warning(
                "%s is not a CF standard name, so its forecasts may go below zero; "
                "use one such as %s, or set the option limits",
                *(quantity.name, likely.name),
            )
    for name in (name for name in input_names(method, extras) if name in extras):
        times = extras[name].times
        if times.axes.find(VALID) and not times.lead.any() and forecast.times.lead.any():
            log.warning(
                "%s has no runs, and is taken at each validity time; if it is observed, that is in the "
                "future when a run starts, and the skill is not real. Give a forecast of it instead",
                spelt(name),
            )
        if extras[name].quantity.circle:
            log.warning("the extra %r is a direction, but is taken for a number; give its components instead", name)


def advice_on_zeros(method: Learner, quantity: Quantity) -> str:
    """What to say if the truth is often 0; nothing if the method allows for that."""
    if not method.gives or (request := FormRequest.parse(method.gives)).kind != "distribution":
        return ""
    form = Distribution.described(request.words)
    if form.family.at_limits.startswith("censored") or (form.components and form.transform):
        return ""
    usual = quantity.known or known_as("precipitation_amount")
    assert usual
    option = method.declared.get("distribution")
    remedy = f"a {usual.family} distribution suits it better"
    if option and usual.family in option.choices:
        transform = f" and transform = {usual.transform}" * bool(usual.transform and "transform" in method.declared)
        remedy = f"use distribution = {usual.family}{transform}"
    elif option:
        remedy += f", or another value of the option distribution: {', '.join(option.choices)}"
    unnamed = ", and name the quantity or set its limits" * (quantity.limits[0] != 0)
    return f"the {form.name} distribution of {method.name} is fitted with no mass there; {remedy}{unnamed}"
