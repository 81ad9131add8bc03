"""Bringing the running states of a fitted chain up to date."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.engine.applying import Inputs, StepModel, apply_step, converted_for
from ppframe.engine.chain import Chain
from ppframe.engine.late_truth import warn_of_truth_passed_over
from ppframe.engine.running_state import compute_states, learnt_until, with_state
from ppframe.errors import InputError, listing
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.models.lookup import as_fitted, steps_unlike_training
from ppframe.models.model import Model
from ppframe.models.units import in_model_units

log = logging.getLogger("ppframe")


def has_state(model: object) -> bool:
    """Whether a model, or any that it holds, has a running state."""
    if not isinstance(model, Model):
        return False
    return model.state is not None or any(has_state(each) for chain in model.inner for each in chain)


@findings_together()
def update_chain(chain: Chain, models: Sequence[StepModel], inputs: Inputs, truth: Cases) -> tuple[StepModel, ...]:
    """Each step learns from what the steps before it make of the raw runs."""
    with_states = [number for number, model in enumerate(models, 1) if has_state(model)]
    if not with_states:
        return tuple(models)
    if chain.role != "inner":
        _refuse_calibrated_runs(inputs.raw, models)

    updated = list(models)
    forecast = inputs.raw
    for number, step in chain.numbered()[: with_states[-1]]:
        model = models[number - 1]
        with chain.naming_errors(number):
            forecast = converted_for(step, forecast, chain)
            prepared: dict[str, Cases] = {}
            if number in with_states:
                assert isinstance(step, Calibrator) and isinstance(model, Model)
                updated[number - 1], prepared = _update_step(step, model, replace(inputs, raw=forecast), truth)
            if number < with_states[-1]:
                with without_warnings():  # they were given when these runs were issued
                    forecast = apply_step(step, model, forecast, inputs, chain, prepared)
    return tuple(updated)


def _update_step(step: Calibrator, model: Model, inputs: Inputs, truth: Cases) -> tuple[Model, dict[str, Cases]]:
    """The new model; and for `apply_step`, the state as it was when each run started."""
    method = as_fitted(step, model)
    inner = [
        update_chain(chain, models, inputs, truth)
        for chain, models in zip(Chain.held_by(method), model.inner, strict=True)
    ]
    model = replace(model, inner=tuple(inner))  # type: ignore[arg-type]
    if model.state is None:
        return model, {}

    forecast, _ = in_model_units(inputs.raw, model)
    forecast, paired = _checked_pairs(forecast, truth)
    warn_of_truth_passed_over(paired, learnt_until(forecast, model.state), model.recent_truth)
    states = compute_states(method, forecast, paired, start=model.state)
    return with_state(model, states.final, paired), {STATE: states.at_each_run}


def _checked_pairs(forecast: Cases, truth: Cases) -> tuple[Cases, Cases]:
    """The forecast and the truth of each case, checked as for a fit."""
    paired = truth_for(forecast, truth)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        log.warning("there is nothing to update by: %s", why_unpaired(forecast, truth))
    # The latest leads cannot have a truth yet, so they do not count as lacking one.
    return checked(forecast, paired, replace(truth, cut_at=truth.times.valid.max()))


def _refuse_calibrated_runs(forecast: Cases, models: Sequence[StepModel]) -> None:
    """The errors of a calibrated forecast would make a state unlearn the bias."""
    first = next(model for model in models if isinstance(model, Model))
    if steps := steps_unlike_training(forecast, first):
        raise InputError(
            f"the forecast has been through {listing(steps)} already; an update needs the runs as they were given to "
            "the fit, before they were calibrated"
        )
