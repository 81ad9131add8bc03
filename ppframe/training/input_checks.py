"""Warnings about the inputs and options of a fit that is likely to give a poor forecast, or a false skill."""

import logging
import math
import re
from collections.abc import Mapping

import dask
import numpy as np
from iris.std_names import STD_NAMES

from ppframe.contract.learners import Learner
from ppframe.cubes.block import PREDICTOR
from ppframe.cubes.cases import Cases
from ppframe.cubes.known_quantities import is_difference, known_as, mentioned_in
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for, input_label
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import VALID
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution
from ppframe.models.inputs import input_names

log = logging.getLogger("ppframe")

_SAMPLED_TIMES = 64
_SAMPLED_POINTS = 64


def warn_of_doubtful_inputs(method: Learner, forecast: Cases, extras: Mapping[str, Cases]) -> None:
    if method.limits is None:
        _warn_of_unknown_limits(forecast.quantity)
    for name in input_names(method, extras):
        if name not in extras:
            continue
        times = extras[name].times
        if times.axes.find(VALID) and not times.lead.any() and forecast.times.lead.any():
            log.warning(
                "%s has no runs, and is taken at each validity time; if it is observed, that is in the "
                "future when a run starts, and the skill is not real. Give a forecast of it instead",
                input_label(name),
            )
        if extras[name].quantity.circle:
            log.warning("the extra %r is a direction, but is taken for a number; give its components instead", name)


def _warn_of_unknown_limits(quantity: Quantity) -> None:
    """Warn if a name that is not standard suggests a quantity with a lower limit."""
    if quantity.known or quantity.name in STD_NAMES or is_difference(quantity.name):
        return
    words = re.findall(r"[a-z]+", quantity.name.lower())
    likely = mentioned_in(words)
    if likely and likely.limits[0] > quantity.limits[0]:
        log.warning(
            "%s is not a CF standard name, so its forecasts may go below zero; "
            "use one such as %s, or set the option limits",
            quantity.name,
            likely.name,
        )


def warn_of_leaks(forecast: Cases, paired: Cases, extras: Mapping[str, Cases], known: np.ndarray) -> None:
    """Warn of a predictor that all but equals the truth, in a sample of the `known` times."""
    names = [name for name in extras if name.startswith(PREDICTOR)]
    if not names or not known.size:
        return
    step = math.ceil(len(known) / _SAMPLED_TIMES)
    times = known[::step]
    points = forecast.points.some(_SAMPLED_POINTS)

    def sample_of(values: Array) -> Array:
        values = np.broadcast_to(values, paired.values.shape)
        return take(take(values, times, 0), points, 2).ravel()

    try:
        predictors = {name: sample_of(each.values) for name, each in extras_for(forecast, extras, names).items()}
    except InputError:  # a step that uses the predictor says so
        return
    means = map_cases(lambda block: {"mean": block.mean()}, forecast)["mean"]
    predictors, truth, means = dask.compute(predictors, sample_of(paired.values), sample_of(means))
    for name, values in predictors.items():
        if _all_but_equals(values, truth, means):
            log.warning("the %s all but equals the truth; if it was observed, the skill is not real", name)


def _all_but_equals(predictor: np.ndarray, truth: np.ndarray, means: np.ndarray) -> bool:
    """Whether a line through the predictor leaves next to none of the error of a line through the raw forecast."""
    is_known = np.isfinite(predictor + truth + means)
    predictor, truth, means = (each[is_known].astype(np.float64) for each in (predictor, truth, means))
    if len(truth) < 10 or np.ptp(truth) == 0:
        return False
    # The forecast gets a line too, as it may be of another quantity, such as sunshine for solar power.
    return _unexplained_share(predictor, truth) < 0.003 * _unexplained_share(means, truth)


def _unexplained_share(values: np.ndarray, truth: np.ndarray) -> float:
    """The share of the truth's variance that a line through the values leaves."""
    if np.ptp(values) == 0:
        return 1.0
    correlation = np.corrcoef(values, truth)[0, 1]
    return float(1 - correlation**2)


def advice_on_zeros(method: Learner, quantity: Quantity) -> str:
    """What to say if the truth is often 0; nothing if the method allows for that."""
    if not method.gives:
        return ""
    request = FormRequest.parse(method.gives)
    if request.kind != "distribution":
        return ""
    form = Distribution.described(request.words)
    if form.family.at_limits.startswith("censored") or (form.components and form.transform):
        return ""
    usual = quantity.known or known_as("precipitation_amount")
    assert usual
    option = method.declared.get("distribution")
    remedy = f"a {usual.family} distribution suits it better"
    if option and usual.family in option.choices:
        remedy = f"use distribution = {usual.family}"
        if usual.transform and "transform" in method.declared:
            remedy += f" and transform = {usual.transform}"
    elif option:
        remedy += f", or another value of the option distribution: {', '.join(option.choices)}"
    if quantity.limits[0] != 0:
        remedy += ", and name the quantity or set its limits"
    return f"the {form.name} distribution of {method.name} is fitted with no mass there; {remedy}"
