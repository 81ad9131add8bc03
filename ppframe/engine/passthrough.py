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
from ppframe.errors import MissingError, raise_or_warn
from ppframe.execution.blocks import Array
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution, Members
from ppframe.forms.conversion import convert_values
from ppframe.forms.likeness import likeness
from ppframe.models.fits import Fits
from ppframe.models.model import Model
from ppframe.status import FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST, Status

log = logging.getLogger("ppframe")

#: Suites that are built on IMPROVER look for these very words in `comment`.
UNCALIBRATED = "Warning: Calibration of this forecast has been attempted, however, no calibration has been applied."


def issued(
    run: Callable[[], Cases], steps: Sequence[Plugin], raw: Cases, to: str | None, on_missing: OnMissing
) -> Cases:
    """What the steps give, in the form `to`. The raw forecast stands in last of all, so that no step distorts it."""
    _warn_unless_raw(raw, steps)
    try:
        result = in_form(run(), to)
    except MissingError as error:
        raise_or_warn(error, on_missing, "the raw forecast is passed through")
        result = flagged(in_form(raw, to or _stated_form(steps)), _uncalibrated(error.reason))
        quantity = result.quantity.with_history(f"ppframe passed the raw forecast through: {error}")
        comments = [str(quantity.attributes.get("comment", "")), UNCALIBRATED]
        quantity.attributes["comment"] = "\n".join(filter(None, comments))
        return replace(result, quantity=quantity)
    return filled(result, raw, _uncalibrated) if on_missing == "passthrough" else result


def flagged(forecast: Cases, flag: int) -> Cases:
    def on_block(block: Block, earlier: np.ndarray | int = Status.CALIBRATED) -> dict[str, np.ndarray]:
        absent = np.where(earlier >= FIRST_WITHOUT_FORECAST, earlier, Status.MISSING_FORECAST)
        return {"status": np.where(block.present(), np.maximum(earlier, flag), absent).astype(np.int8)}

    return replace(forecast, status=map_cases(on_block, forecast, earlier=forecast.status)["status"])


def filled(result: Cases, stand_in: Cases, flag_for: Callable[[np.ndarray], Array]) -> Cases:
    """Where the result has no forecast, that of the stand-in, in the same form. `flag_for` gets the reasons."""
    if result.status is None:  # no step has had anything to do
        return result
    source, target = stand_in.form, result.form

    def on_block(
        block: Block, values: np.ndarray, status: np.ndarray, earlier: np.ndarray | int = 0
    ) -> dict[str, np.ndarray]:
        if (cases := np.flatnonzero((status[0] >= FIRST_WITHOUT_FORECAST) & block.present())).size:
            own = block.values.take(cases, axis=1)
            if source != target:
                convert = likeness if isinstance(target, Distribution) and target != Distribution() else convert_values
                own = convert(own, source, target, block.limits)  # type: ignore[arg-type]
            values[:, cases], status[0, cases] = target.confined(own, block.limits), flag_for(status[0, cases])
            status[0, cases] = np.maximum(status, earlier)[0, cases]
        return {"values": values, "status": status}

    stand_in = replace(stand_in, quantity=result.quantity)
    return replace(
        result, **map_cases(on_block, stand_in, values=result.values, status=result.status, earlier=stand_in.status)
    )


def untrained(method: Plugin, error: MissingError, on_missing: OnMissing) -> Model:
    """A model without coefficients, which says that there was no history to fit it to."""
    raise_or_warn(error, on_missing, f"the {method.name} model is left empty")
    fits = Fits({}, np.full((1, 1), Status.TOO_FEW_PAIRS, np.int8), np.zeros((1, 1), np.int32), None)
    never, unknown = np.zeros(1, np.int64), Quantity(UNNAMED, Unit("unknown"))
    return Model(method.name, method.options, unknown, Members.counted(1), {}, ("", ""), never, never, never, fits)


def _warn_unless_raw(forecast: Cases, steps: Sequence[Plugin]) -> None:
    """In a suite, the issued file is easily given in place of the raw one."""
    attributes = forecast.quantity.attributes
    for step in steps:
        if isinstance(step, Calibrator) and f"ppframe {step.name}(" in str(attributes.get("history")):
            log.warning("the forecast has been through %s already, and is now calibrated a second time", step.name)
    if UNCALIBRATED in str(attributes.get("comment")):
        log.warning("an earlier step passed the forecast through, so it stays marked as uncalibrated")


def _uncalibrated(reason: Array) -> Array:
    return reason - (FIRST_WITHOUT_FORECAST - FIRST_UNCALIBRATED)


def _stated_form(steps: Sequence[Plugin]) -> str | None:
    """The form that the steps would end in, if it names its members or thresholds. A distribution would lose detail."""
    last = next((step.gives for step in reversed(steps) if step.gives), None)
    return last if last and FormRequest.parse(last).numbers else None
