"""Bringing the running states of a fitted chain up to date.

Each step learns from its forecasts as they were issued. So the given runs are forecast again on the way, each with the
states that were known when it started.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import CHAIN, FOLLOWED, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.engine.applying import Inputs, Observations, StepModel, apply_step, converted_for
from ppframe.engine.chain import Chain
from ppframe.engine.following import corrections_at_each_run, follow, without_old_corrections
from ppframe.engine.late_truth import warn_of_truth_passed_over
from ppframe.engine.missing_systems import expected_by, filled
from ppframe.engine.past import brought_up_to_date, is_kept_up_to_date, notice_of
from ppframe.engine.running_state import compute_states, learnt_until, with_state
from ppframe.errors import InputError, MissingError, listing
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.models.lookup import as_fitted, in_model_units, steps_applied_to, steps_unlike_training
from ppframe.models.model import History, Model

log = logging.getLogger("ppframe")


@dataclass(frozen=True, eq=False)
class NewData:
    """What has come in since the last update."""

    #: The raw runs, with their extras.
    inputs: Inputs
    truth: Cases
    #: The times at which the weather model changed.
    upgrades: tuple[int, ...] = ()

    def with_forecast(self, forecast: Cases) -> "NewData":
        return replace(self, inputs=replace(self.inputs, raw=forecast))


class _Updated(NamedTuple):
    models: tuple[StepModel, ...]
    #: The runs as the chain issued them, if they were wanted.
    as_issued: Cases | None


def has_state(model: object) -> bool:
    """Whether a model, or any that it holds, has a running state, or is a past that is kept up to date."""
    if not isinstance(model, Model):
        return is_kept_up_to_date(model)
    if model.state is not None or model.followed is not None:
        return True
    return any(has_state(each) for chain in model.inner for each in chain)


@findings_together()
def update_chain(chain: Chain, models: Sequence[StepModel], new: NewData) -> tuple[StepModel, ...]:
    if any(map(has_state, models)):
        _refuse_calibrated_runs(new.inputs.raw, models)
    notice = next((each for each in map(notice_of, models) if each is not None), None)
    if notice is not None:  # the past is of forecasts that had been adjusted, so these must be too
        new = replace(new, inputs=replace(new.inputs, observations=Observations(new.truth, notice=notice)))
    return _update_chain(chain, models, new, wants_forecast=False).models


def _update_chain(chain: Chain, models: Sequence[StepModel], new: NewData, *, wants_forecast: bool) -> _Updated:
    updated = list(models)
    forecast = new.inputs.raw
    for (number, step), model in zip(chain.numbered(), models, strict=True):
        wants_output = wants_forecast or any(map(has_state, models[number:]))
        if not (wants_output or has_state(model)):
            break
        with chain.naming_errors(number):
            forecast = converted_for(step, forecast, chain)
            as_issued: dict[str, Cases] = {}
            if isinstance(model, History) and has_state(model):
                updated[number - 1] = brought_up_to_date(model, forecast, new.truth)
            elif has_state(model):
                assert isinstance(step, Calibrator) and isinstance(model, Model)
                method = as_fitted(step, model)
                updated[number - 1], as_issued = _update_step(method, model, new.with_forecast(forecast), wants_output)
            if wants_output:
                with without_warnings():  # they were given when these runs were issued
                    forecast = apply_step(step, model, forecast, new.inputs, chain, as_issued)
    return _Updated(tuple(updated), forecast if wants_forecast else None)


def _update_step(method: Calibrator, model: Model, new: NewData, wants_output: bool) -> tuple[Model, dict[str, Cases]]:
    """The new model; and for `apply_step`, its states and its chains' forecasts as they were for each run."""
    follows = model.followed is not None
    raw = new.inputs.raw
    new = new.with_forecast(filled(raw, expected_by(model)))
    try:
        model, as_issued = _update_inner_chains(method, model, new, wants_forecasts=wants_output or follows)
    except MissingError as error:
        if wants_output or not follows:
            raise
        # The states of its chains need no predictors, so they can still be brought up to date.
        log.warning("%s cannot follow its errors in this update: %s", method.name, error)
        follows = False
        model, as_issued = _update_inner_chains(method, model, new, wants_forecasts=False)

    forecast, paired = _checked_pairs(in_model_units(new.inputs.raw, model)[0], new.truth)
    if model.state is not None:
        warn_of_truth_passed_over(paired, learnt_until(forecast, model.state), model.recent_truth)
        states = compute_states(method, forecast, paired, start=model)
        as_issued[STATE] = states.at_each_run
        model = with_state(model, states, paired, keep_recent=model.recent_states is not None)
    if follows:
        model = follow(method, model, raw, new.truth, {**new.inputs.extras, **as_issued}, upgrades=new.upgrades)
    if model.followed is not None and model.followed.times.size:
        as_issued[FOLLOWED] = corrections_at_each_run(model.followed, raw)
    return without_old_corrections(model), as_issued


def _update_inner_chains(
    method: Calibrator, model: Model, new: NewData, *, wants_forecasts: bool
) -> tuple[Model, dict[str, Cases]]:
    # A lead or a site that a chain lacks costs only those cases.
    new = replace(new, inputs=replace(new.inputs, on_missing="passthrough"))
    inner = []
    forecasts = {}
    for index, (chain, models) in enumerate(zip(Chain.held_by(method), model.inner, strict=True)):
        updated = _update_chain(chain, models, new, wants_forecast=wants_forecasts)
        inner.append(updated.models)
        if updated.as_issued is not None:
            forecasts[f"{CHAIN}{index}"] = updated.as_issued
    return replace(model, inner=tuple(inner)), forecasts  # type: ignore[arg-type]


def _checked_pairs(forecast: Cases, truth: Cases) -> tuple[Cases, Cases]:
    """The forecast and the truth of each case, checked as for a fit."""
    paired = truth_for(forecast, truth)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        log.warning("there is nothing to update by: %s", why_unpaired(forecast, truth))
    # The latest leads cannot have a truth yet, so they do not count as lacking one.
    return checked(forecast, paired, replace(truth, cut_at=truth.times.valid.max()))


def _refuse_calibrated_runs(forecast: Cases, models: Sequence[StepModel]) -> None:
    """The errors of a calibrated forecast would make a state unlearn the bias."""
    first = next((model for model in models if isinstance(model, Model)), None)
    if first is None:
        return
    if steps := steps_unlike_training(forecast, first):
        raise InputError(
            f"the forecast has been through {listing(steps)} already; an update needs the runs as they were given to "
            "the fit, before they were calibrated"
        )
    if first.earlier_steps and not steps_applied_to(forecast):
        log.warning(
            "the model was fitted to runs that had been through %s, and nothing shows that these have; "
            "if they are raw, the update spoils it",
            listing(first.earlier_steps),
        )
