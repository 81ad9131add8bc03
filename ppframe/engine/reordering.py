"""Applying a reorderer."""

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
from ppframe.engine.passthrough import filled, flagged
from ppframe.engine.past import past_for
from ppframe.engine.results import after_step, check_shape, with_status
from ppframe.engine.templates import members_wanted, template_for
from ppframe.errors import InputError, MissingError, raise_or_warn
from ppframe.forms import Members
from ppframe.forms.conversion import mostly_tail
from ppframe.models.model import History, Model
from ppframe.status import Status

_PAST = {"truth": "truth", "errors": "errors: past forecasts as well as their truth"}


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
    try:
        result = _reorder(method, forecast, members, template, history, extras, on_missing)
    except MissingError as error:
        raise_or_warn(error, on_missing, "the members are not reordered")
        result = flagged(in_form(replace(forecast, ensemble=members), f"members:{members.size}"), Status.NOT_REORDERED)
        return replace(result, quantity=result.quantity.with_history(f"ppframe {method.name} gave no order: {error}"))
    return filled(result, forecast, lambda reason: Status.NOT_REORDERED) if on_missing == "passthrough" else result


def _reorder(
    method: Reorderer,
    forecast: Cases,
    members: Members,
    template: Cases | None,
    history: History | Model | None,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
) -> Cases:
    given: dict[str, Any] = extras_for(forecast, extras, method.extras)
    if method.past:
        if not isinstance(history, History):
            raise MissingError(f"{method.name} needs the past {_PAST[method.past.of]}")
        given["past"] = past_for(method, history, forecast, method.past.dates or members.size, on_missing)
    if not method.takes_template:
        empty, anything = np.full((1, members.size, 1), np.nan, np.float32), Quantity(UNNAMED, Unit("1"))
        pattern: Any = replace(forecast, values=empty, form=members, quantity=anything)
    elif template is None:
        raise InputError(f"{method.name} needs a template")
    else:
        pattern = template_for(forecast, template, members, method.seed)
        forecast = replace(forecast, member_axes=pattern.member_axes)

    def on_block(block: Block, pattern: Block, earlier: np.ndarray | int = 0) -> dict[str, np.ndarray]:
        present, guessed = block.present(), mostly_tail(block.stored, block.form, block.limits)
        values = method.arrange(block, pattern)
        check_shape(method, values, (members.size, len(present)))
        return with_status(values, members, present, guessed * np.int8(Status.EXTRAPOLATED), earlier)

    fold = VectorLayout.of(forecast, method.needs.joint) if method.needs.joint else None
    if fold:
        forecast, pattern = fold.folded(forecast), fold.array(pattern)
        given = {name: fold.array(array) for name, array in given.items()}
    result = after_step(
        method,
        forecast,
        members,
        map_cases(on_block, forecast, given, context=method.needs.context, pattern=pattern, earlier=forecast.status),
    )
    return fold.unfolded(result) if fold else result
