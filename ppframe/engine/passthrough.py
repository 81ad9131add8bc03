"""Issuing a forecast although a model, a lead, a site or the history is missing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import OnMissing, Plugin
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import in_form
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.engine.results import reason_for_absence
from ppframe.errors import MissingError, raise_or_warn
from ppframe.execution.blocks import Array
from ppframe.form_request import FormRequest
from ppframe.forms import Members
from ppframe.forms.conversion import convert_or_liken
from ppframe.models.fits import Fits
from ppframe.models.model import Model
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status, graver

log = logging.getLogger("ppframe")

#: Suites that are built on IMPROVER look for these very words in `comment`.
UNCALIBRATED = "Warning: Calibration of this forecast has been attempted, however, no calibration has been applied."


def apply_or_pass_through(
    run_steps: Callable[[], Cases], steps: Sequence[Plugin], raw: Cases, to: str | None, on_missing: OnMissing
) -> Cases:
    """What the steps give, in the form `to`. The raw forecast stands in last of all, so that no step distorts it."""
    _warn_unless_raw(raw, steps)
    try:
        result = in_form(run_steps(), to)
    except MissingError as error:
        raise_or_warn(error, on_missing, "the raw forecast is passed through")
        return _passed_through(in_form(raw, to or _stated_form(steps)), error)
    if on_missing == "passthrough":
        return with_gaps_filled(result, raw, _flag_of_raw)
    return result


def with_flag(forecast: Cases, flag: int) -> Cases:
    """Every case that has a forecast gets at least that status."""

    def on_block(block: Block, earlier: np.ndarray | int = Status.CALIBRATED) -> dict[str, np.ndarray]:
        status = np.where(block.present(), graver(earlier, flag), reason_for_absence(earlier))
        return {"status": status.astype(np.int8)}

    return replace(forecast, status=map_cases(on_block, forecast, earlier=forecast.status)["status"])


def with_gaps_filled(result: Cases, stand_in: Cases, flag_for: Callable[[np.ndarray], Array]) -> Cases:
    """Where the result has no forecast, that of the stand-in. `flag_for` turns the reason for a gap into its flag."""
    if result.status is None:  # no step has had anything to do
        return result
    form = result.form

    def on_block(
        block: Block, values: np.ndarray, status: np.ndarray, earlier: np.ndarray | int = Status.CALIBRATED
    ) -> dict[str, np.ndarray]:
        gaps = np.flatnonzero((status[0] >= FIRST_WITHOUT_FORECAST) & block.present())
        if gaps.size:
            filling = convert_or_liken(block.values.take(gaps, axis=1), block.form, form, block.limits)
            values[:, gaps] = form.confined(filling, block.limits)
            status[0, gaps] = flag_for(status[0, gaps])
            status[0, gaps] = np.maximum(status, earlier)[0, gaps]
        return {"values": values, "status": status}

    stand_in = replace(stand_in, quantity=result.quantity)
    filled = map_cases(on_block, stand_in, values=result.values, status=result.status, earlier=stand_in.status)
    return replace(result, values=filled["values"], status=filled["status"])


def untrained(method: Plugin, error: MissingError, on_missing: OnMissing) -> Model:
    """A model without coefficients, which says that there was no history to fit it to."""
    raise_or_warn(error, on_missing, f"the {method.name} model is left empty")
    status = np.full((1, 1), Status.TOO_FEW_PAIRS, np.int8)
    pairs = np.zeros((1, 1), np.int32)
    zero = np.zeros(1, np.int64)
    return Model(
        method=method.name,
        options=method.options,
        quantity=Quantity(UNNAMED, Unit("unknown")),
        form=Members.counted(1),
        extra_units={},
        training_period=("", ""),
        run_hours=zero,
        leads=zero,
        periods=zero,
        fits=Fits({}, status, pairs, None),
    )


def untrained_steps(steps: Sequence[Plugin], error: MissingError, on_missing: OnMissing) -> tuple[Model | None, ...]:
    return tuple(untrained(step, error, on_missing) if step.learns else None for step in steps)


def _passed_through(raw: Cases, error: MissingError) -> Cases:
    """The whole raw forecast, with the reason in its flags, its history and its comment."""
    result = with_flag(raw, _flag_of_raw(error.reason))
    quantity = result.quantity.with_history(f"ppframe passed the raw forecast through: {error}")
    comments = [str(quantity.attributes.get("comment", "")), UNCALIBRATED]
    quantity.attributes["comment"] = "\n".join(filter(None, comments))
    return replace(result, quantity=quantity)


def _warn_unless_raw(forecast: Cases, steps: Sequence[Plugin]) -> None:
    """In a suite, the issued file is easily given in place of the raw one."""
    attributes = forecast.quantity.attributes
    for step in steps:
        if isinstance(step, Calibrator) and f"ppframe {step.name}(" in str(attributes.get("history")):
            log.warning("the forecast has been through %s already, and is now calibrated a second time", step.name)
    if UNCALIBRATED in str(attributes.get("comment")):
        log.warning("an earlier step passed the forecast through, so it stays marked as uncalibrated")


def _flag_of_raw(reason: Array) -> Array:
    """The status of a case that is passed through, from the one that it would have had as a gap."""
    return reason - (FIRST_WITHOUT_FORECAST - FIRST_UNCALIBRATED)


def _stated_form(steps: Sequence[Plugin]) -> str | None:
    """The form that the steps would end in, if it names its members or thresholds. A distribution would lose detail."""
    last = next((step.gives for step in reversed(steps) if step.gives), None)
    return last if last and FormRequest.parse(last).numbers else None
