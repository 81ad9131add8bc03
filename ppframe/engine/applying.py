"""Taking a forecast through the steps of a fitted chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ppframe.contract.accepting import in_taken_form
from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.plugins import OnMissing, Plugin, Reorderer
from ppframe.cubes.block import CHAIN, FOLLOWED, STATE
from ppframe.cubes.cases import Cases
from ppframe.engine import adjusting, calibrating, reordering
from ppframe.engine.chain import Chain
from ppframe.engine.following import latest_corrections
from ppframe.engine.missing_systems import expected_by, filled
from ppframe.engine.running_state import state_for
from ppframe.engine.unobserved import apply_anywhere, has_unobserved_points
from ppframe.errors import error_context
from ppframe.execution.findings import findings_together
from ppframe.forms import Distribution
from ppframe.models.lookup import as_fitted
from ppframe.models.model import History, Model, check_trained

#: What a fit keeps for one step: a learner's model, a reorderer's past, or nothing.
StepModel = Model | History | None


class Observations(NamedTuple):
    """What the adjusters of a chain may see."""

    truth: Cases | None
    #: In live use: only what had arrived by this time.
    now: int | None = None
    #: In training and backtests: only what was valid this many seconds before each case.
    notice: int = 0


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a fitted chain is applied to."""

    raw: Cases
    extras: Mapping[str, Cases]
    on_missing: OnMissing = None
    #: Without these, adjusters change nothing.
    observations: Observations | None = None


@findings_together()
def apply_chain(chain: Chain, models: Sequence[StepModel], inputs: Inputs) -> Cases:
    forecast = inputs.raw
    for (number, step), model in zip(chain.numbered(), models, strict=True):
        with chain.naming_errors(number):
            forecast = converted_for(step, forecast, chain)
            forecast = apply_step(step, model, forecast, inputs, chain)
    return forecast


def converted_for(step: Plugin, forecast: Cases, chain: Chain) -> Cases:
    """The forecast in a form that the step takes. A lone method refuses any other instead."""
    return forecast if chain.role == "lone" else in_taken_form(step, forecast)


def apply_step(
    step: Plugin,
    model: StepModel,
    forecast: Cases,
    inputs: Inputs,
    chain: Chain,
    prepared: Mapping[str, Cases] | None = None,
) -> Cases:
    """`prepared` may have a calibrator's running state and its chains' forecasts. If not, they come from its model."""
    if isinstance(step, Reorderer):
        return _reorder(step, model, forecast, inputs)
    assert isinstance(step, Learner) and not isinstance(model, History)
    step = as_fitted(step, model)
    if isinstance(step, Adjuster):
        return _adjust(step, model, forecast, inputs)
    assert isinstance(step, Calibrator)
    return _calibrate(step, check_trained(model), forecast, inputs, chain, prepared or {})


def _calibrate(
    step: Calibrator, model: Model, forecast: Cases, inputs: Inputs, chain: Chain, prepared: Mapping[str, Cases]
) -> Cases:
    extras = {**inputs.extras, **prepared}
    if has_unobserved_points(model, forecast):
        return apply_anywhere(step, forecast, model, extras, inputs.on_missing, is_inner=chain.role == "inner")
    if step.needs.state and STATE not in extras:
        extras[STATE] = state_for(step, model, forecast)
    if model.followed is not None and model.followed.times.size and FOLLOWED not in extras:
        extras[FOLLOWED] = latest_corrections(model.followed, forecast)
    if step.needs.chains and f"{CHAIN}0" not in extras:
        complete = filled(forecast, expected_by(model))
        extras |= _forecasts_of_inner_chains(step, model, replace(inputs, raw=complete))
    return calibrating.apply(step, forecast, model, extras, inputs.on_missing, is_inner=chain.role == "inner")


def _forecasts_of_inner_chains(step: Calibrator, model: Model, inputs: Inputs) -> dict[str, Cases]:
    forecasts = {}
    for index, (chain, models) in enumerate(zip(Chain.held_by(step), model.inner, strict=True)):
        with error_context(f"chain {index + 1}"):
            forecasts[f"{CHAIN}{index}"] = apply_chain(chain, models, inputs)
    return forecasts


def _adjust(step: Adjuster, model: Model | None, forecast: Cases, inputs: Inputs) -> Cases:
    if inputs.observations is None:
        return forecast
    truth, now, notice = inputs.observations
    return adjusting.adjust(step, forecast, model, truth, inputs.extras, inputs.on_missing, now=now, notice=notice)


def _reorder(step: Reorderer, history: StepModel, forecast: Cases, inputs: Inputs) -> Cases:
    is_joint = isinstance(forecast.form, Distribution) and bool(forecast.form.joint)
    template = forecast if step.prefers_joint and is_joint else inputs.raw
    return reordering.reorder(step, forecast, template, history, inputs.extras, inputs.on_missing)
