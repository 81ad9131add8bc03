"""Applying a reorderer: finding its template and its past, and calling the method's `arrange` block by block."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from cf_units import Unit

from ppframe.contract.accepting import check_taken
from ppframe.contract.plugins import OnMissing, Reorderer
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.vectors import VectorLayout
from ppframe.engine.passthrough import with_flag, with_gaps_filled
from ppframe.engine.past_dates import past_for
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.engine.templates import members_wanted, template_for
from ppframe.errors import InputError, MissingError, raise_or_warn
from ppframe.forms import Members
from ppframe.forms.conversion import mostly_tail
from ppframe.models.model import History, Model
from ppframe.status import Status

log = logging.getLogger("ppframe")

_ERRORS_IN_WORDS = "errors: past forecasts as well as their truth"


def reorder(
    method: Reorderer,
    forecast: Cases,
    template: Cases | None,
    history: History | Model | None,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
) -> Cases:
    """Cases that are passed through are members all the same, but in no useful order."""
    check_taken(method, forecast)
    members = members_wanted(method.members, forecast, template)
    if isinstance(forecast.form, Members) and forecast.form.size == 1:
        log.warning(
            "the forecast is a single run without spread, so the %d members of %s are all the same; "
            "first calibrate it by a method that gives a distribution",
            members.size,
            method.name,
        )
    try:
        inputs: dict[str, Any] = extras_for(forecast, extras, method.extras)
        if method.past:
            if not isinstance(history, History):
                what = "truth" if method.past.of == "truth" else _ERRORS_IN_WORDS
                raise MissingError(f"{method.name} needs the past {what}")
            dates = method.past.dates or members.size
            if method.settles:
                method = method.replaced(**{name: history.options[name] for name in method.settles})
            inputs |= past_for(method, history, forecast, dates, on_missing)
        result = arrange(method, forecast, template_or_blank(method, forecast, template, members), inputs)
    except MissingError as error:
        raise_or_warn(error, on_missing, "the members are not reordered")
        return _in_rising_order(method, forecast, members, error)
    if on_missing == "passthrough":
        return with_gaps_filled(result, forecast, lambda reason: Status.NOT_REORDERED)
    return result


def template_or_blank(method: Reorderer, forecast: Cases, template: Cases | None, members: Members) -> Cases:
    """A method that takes no template gets an empty one, which says only what members are wanted."""
    has_ensemble = template is not None and isinstance(template.form, Members) and template.form.size > 1
    if not method.takes_template or not (method.needs_template or has_ensemble):
        blank = np.full((1, members.size, 1), np.nan, np.float32)
        return replace(forecast, values=blank, form=members, quantity=Quantity(UNNAMED, Unit("1")))
    if template is None:
        raise InputError(f"{method.name} needs a template")
    return template_for(forecast, template, members, method.seed)


def arrange(method: Reorderer, forecast: Cases, template: Cases, inputs: Mapping[str, Any]) -> Cases:
    members = template.form
    has_past = "past" in inputs

    def on_block(block: Block, template: Block, earlier: np.ndarray | int = Status.CALIBRATED) -> dict[str, np.ndarray]:
        present = block.present()
        status = np.zeros(len(present), np.int8)
        status[mostly_tail(block.stored, block.form, block.limits)] = Status.EXTRAPOLATED
        if has_past:
            status[~block.extra("past").present()] = Status.NOT_REORDERED
        values = method.arrange(block, template)
        check_shape(method, values, (members.size, len(present)))
        return with_status(values, members, present, status, earlier)

    forecast = replace(forecast, member_axes=template.member_axes)
    layout = VectorLayout.of(forecast, method.needs.joint) if method.needs.joint else None
    if layout:
        forecast = layout.folded(forecast)
        template = layout.array(template)
        inputs = {name: layout.array(each) for name, each in inputs.items()}
    results = map_cases(
        on_block, forecast, inputs, context=method.needs.context, template=template, earlier=forecast.status
    )
    result = after_step(method, forecast, members, results)
    return layout.unfolded(result) if layout else result


def _in_rising_order(method: Reorderer, forecast: Cases, members: Members, error: MissingError) -> Cases:
    result = in_form(replace(forecast, ensemble=members), f"members:{members.size}")
    result = with_flag(result, Status.NOT_REORDERED)
    return replace(result, quantity=result.quantity.with_history(f"ppframe {method.name} gave no order: {error}"))
