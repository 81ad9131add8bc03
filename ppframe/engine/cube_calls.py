"""The way into the engine, for pipelines and lone methods alike: cubes in, and cubes or models out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from iris.cube import Cube

from ppframe.contract.learners import Adjuster, Calibrator
from ppframe.contract.plugins import ON_MISSING, OnMissing, Plugin, Reorderer, Scorer
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import CORRELATION, in_form
from ppframe.cubes.times import DAY
from ppframe.cubes.writing import to_cube
from ppframe.engine import adjusting, predictand, reordering, scoring
from ppframe.engine.applying import Inputs, Observations, StepModel, apply_chain
from ppframe.engine.chain import Chain
from ppframe.engine.extras import Extras, read_extras
from ppframe.engine.fitting import TrainingData, fit_chain
from ppframe.engine.grids_and_stations import ToStations, with_heights
from ppframe.engine.missing_systems import named_as_in_training
from ppframe.engine.passthrough import apply_or_pass_through, untrained_steps
from ppframe.engine.past import collect_history
from ppframe.engine.templates import joint_from_correlations
from ppframe.engine.updating import NewData, update_chain
from ppframe.engine.upgrading import (
    Dates,
    read_dates,
    upgrades_of,
    warn_of_need_for_fit,
    warn_of_unsuited_runs,
    with_declared,
    with_upgrades,
    without_older_runs,
)
from ppframe.errors import InputError, MissingError, unknown
from ppframe.io.objects import read
from ppframe.models.lookup import as_fitted
from ppframe.models.model import History, Model, check_trained
from ppframe.models.response import Response
from ppframe.status import Status
from ppframe.training.upgrades import on_new_footing

log = logging.getLogger("ppframe")

Moment = str | datetime | None
#: A truth that ends longer than this before the latest case that is due draws a warning.
_STALE = 2 * DAY


class Given(NamedTuple):
    """What a user gives a chain, as it came."""

    forecast: Cube
    truth: Cube | None = None
    now: Moment = None
    extras: Extras = None
    predictors: Extras = None
    upgraded: Dates = None
    predictand: str | None = None


def fit(chain: Chain, given: Given, target: Cube | None, on_missing: OnMissing, notice: int = 0) -> tuple[Any, ...]:
    """A model for each step."""
    check_on_missing(on_missing)
    try:
        given, to_stations = at_stations(given, chain.steps)
        raw, truth = _read_history(given)
    except MissingError as error:
        if given.predictand is not None:  # without a response, there is nothing of the predictand to pass through
            raise
        return untrained_steps(chain.steps, error, on_missing)
    target_cases = None if target is None else to_stations.forecast(read(target, "target"))
    issued = None if target_cases is None else target_cases.times.run.min()
    response = None
    if given.predictand is None:
        extras = read_extras(given.extras, chain.steps, given.predictors)
    else:
        extras = read_extras(predictand.other_extras(given.extras), chain.steps, given.predictors)
        stated, truth = predictand.read_predictand(given.predictand, truth, given.extras)
        raw = raw.staged()
        response = predictand.learn_response(chain, stated, raw, truth, issued)
        extras |= predictand.further_predictors(response, chain, raw, target_cases)
        raw = predictand.as_predictand(response, raw)
        truth = predictand.on_common_scale(response, truth)
        target_cases = target_cases and predictand.as_predictand(response, target_cases)
    chain.check_forms(raw.form.kind)
    dates = read_dates(given.upgraded, raw.times)
    if dates:  # the history is needed more than once
        raw = raw.staged()
        truth = truth.staged()
    raw, upgrades = on_new_footing(raw, truth, dates, issued)
    moment = truth.cut_at if issued is None else issued
    if moment is not None:  # as in a backtest, since a learner also looks at a run's other leads
        raw = without_older_runs(raw, upgrades, valid_after=moment)
    data = TrainingData(raw, truth, extras, notice, on_missing, upgrades=dates)
    models = with_upgrades(fit_chain(chain, data, target_cases), upgrades)
    return predictand.with_response(models, response)


def apply(chain: Chain, models: Sequence[StepModel], given: Given, to: str | None, on_missing: OnMissing) -> Cube:
    """`given` has a truth and a time only for the chain's adjusters."""
    check_on_missing(on_missing)
    original = named_as_in_training(read(given.forecast), models)
    response = predictand.response_of(models)
    predictand.check_gives(response, given.predictand)
    raw = original
    if response is not None:
        raw = predictand.as_predictand(response, original)
        predictand.check_sizes_known(response, original, on_missing)
    chain.check_forms(raw.form.kind, to)
    chain = _as_fitted(chain, models)
    raw, other_extras = with_heights(raw, given.extras, chain.steps)
    given = given._replace(extras=other_extras)
    observations = _read_observations(given, raw, on_missing)
    if response and observations and observations.truth:
        observations = observations._replace(
            truth=predictand.truth_as_fitted(response, observations.truth, given.extras)
        )
    warn_of_unsuited_runs(raw, models)

    def run_chain() -> Cases:
        # Without a calibrator's model, its options are not known, and so neither are the extras that it takes.
        for (number, step), model in zip(chain.numbered(), models, strict=True):
            if isinstance(step, Calibrator) and not isinstance(model, History):
                with chain.naming_errors(number):
                    check_trained(model)
        extras = _extras_for_fitted(chain, response, given, original)
        result = apply_chain(chain, models, Inputs(raw, extras, on_missing, observations))
        return result if response is None else predictand.issued(response, result, original)

    stand_in = raw if response is None else predictand.curve_alone(response, raw, original)
    return to_cube(apply_or_pass_through(run_chain, chain.steps, stand_in, to, on_missing))


def update(chain: Chain, models: Sequence[StepModel], given: Given) -> tuple[Any, ...]:
    """The models with their new states."""
    chain = _as_fitted(chain, models)
    given, _ = at_stations(given, chain.steps)
    raw, truth = _read_history(given)
    response = predictand.response_of(models)
    extras = _extras_for_fitted(chain, response, given, raw)
    if response is not None:
        raw = predictand.as_predictand(response, raw)
        truth = predictand.truth_as_fitted(response, truth, given.extras)
    models = with_declared(models, read_dates(given.upgraded, raw.times), raw.times)
    warn_of_need_for_fit(models, raw.times)
    upgrades = upgrades_of(models)
    dates = read_dates([each.date for each in upgrades], raw.times)
    return update_chain(chain, models, NewData(Inputs(without_older_runs(raw, upgrades), extras), truth, dates))


def reorder(
    method: Reorderer,
    forecast: Cube,
    template: Cube | None,
    truth: Cube | None,
    history: Cube | None,
    extras: Extras,
    on_missing: OnMissing,
) -> Cube:
    check_on_missing(on_missing)
    cases = read(forecast)
    if template is not None and not method.takes_template:
        if truth is not None:
            raise InputError(f"{method.name} takes its order from the past, so it has no use for a template")
        # The second argument of such a method is its past.
        truth = template
        template = None
    template_cases = None if template is None else _read_template(template, cases)
    past = _read_past(method, truth, history)
    return to_cube(reordering.reorder(method, cases, template_cases, past, read_extras(extras, [method]), on_missing))


def adjust(method: Adjuster, model: Model | None, given: Given, to: str | None, on_missing: OnMissing) -> Cube:
    check_on_missing(on_missing)
    forecast = read(given.forecast)
    method = as_fitted(method, model)
    extras = read_extras(given.extras, [method])
    truth = None if given.truth is None else read(given.truth, "truth")
    now = forecast.times.parse(given.now)  # type: ignore[arg-type]
    adjusted = adjusting.adjust(method, forecast, model, truth, extras, on_missing, now=now)
    return to_cube(in_form(adjusted, to))


def score(method: Scorer, forecast: Cube | Sequence[Cube], truth: Cube | Sequence[Cube], extras: Extras) -> Cube:
    forecasts = scoring.read_quantities(method, forecast, "forecast")
    truths = scoring.read_quantities(method, truth, "truth")
    scores = scoring.score(method, forecasts, truths, read_extras(extras, [method]))
    return to_cube(scores, with_form=False)


def check_on_missing(on_missing: OnMissing) -> None:
    if on_missing not in (None, *ON_MISSING):
        raise unknown("value of on_missing", on_missing, ON_MISSING)


def _as_fitted(chain: Chain, models: Sequence[StepModel]) -> Chain:
    """The chain with the options that its models were made with."""
    steps: list[Plugin] = [as_fitted(step, model) for step, model in zip(chain.steps, models, strict=True)]
    return replace(chain, steps=steps)


def _extras_for_fitted(chain: Chain, response: Response | None, given: Given, original: Cases) -> dict[str, Cases]:
    if response is None:
        return read_extras(given.extras, chain.steps, given.predictors)
    extras = read_extras(predictand.other_extras(given.extras), chain.steps, given.predictors)
    return extras | predictand.further_predictors(response, chain, original)


def at_stations(given: Given, steps: Sequence[Plugin]) -> tuple[Given, ToStations]:
    """The inputs, with a grid's forecast taken to the stations of the truth; and what took it there."""
    if given.forecast is None or given.truth is None:
        return given, ToStations(None)
    forecast = read(given.forecast)
    truth = read(given.truth, "truth")
    to_stations = ToStations.for_pairing(forecast, truth)
    given = given._replace(forecast=to_stations.forecast(forecast), truth=truth)
    if to_stations.truth is None:
        return given, to_stations
    # The stations have heights of their own.
    _, extras = with_heights(forecast, given.extras, steps)
    given = given._replace(extras=to_stations.extras(extras), predictors=to_stations.extras(given.predictors))
    return given, to_stations


def _read_history(given: Given) -> tuple[Cases, Cases]:
    """The past runs, and the truth that was valid by `now`."""
    if given.forecast is None or given.truth is None:
        raise MissingError("there is no history to train on", Status.TOO_FEW_PAIRS)
    raw = read(given.forecast)
    truth = read(given.truth, "truth")
    if given.now is None:
        return raw, truth

    now = truth.times.parse(given.now)
    known = np.flatnonzero(truth.times.valid <= now)
    if not known.size:
        raise MissingError(f"no truth was valid by {given.now}: it is from {truth.times.span()}")
    latest = truth.times.valid[known].max()
    due = raw.times.valid[raw.times.valid <= now]
    if due.size and due.max() - latest > _STALE:
        log.warning("the truth ends at %s, so the latest runs are not trained on", truth.times.text(latest))
    return raw, replace(truth.at_times(known), cut_at=now)


def _read_observations(given: Given, raw: Cases, on_missing: OnMissing) -> Observations | None:
    if given.truth is None and given.now is None:
        return None
    is_excused = given.truth is None and on_missing == "passthrough"
    if (given.truth is None or given.now is None) and not is_excused:
        raise InputError("to adjust a forecast, give both the truth and the time now")
    truth = None if given.truth is None else read(given.truth, "truth")
    return Observations(truth, now=raw.times.parse(given.now) if given.now else None)


def _read_template(template: Cube, forecast: Cases) -> Cases:
    if isinstance(template, Cube) and template.name() == CORRELATION:
        return joint_from_correlations(template, forecast)
    return read(template, "template")


def _read_past(method: Reorderer, truth: Cube | None, history: Cube | None) -> History | None:
    if not method.past:
        if truth is not None or history is not None:
            raise InputError(f"with these options, {method.name} has no use for the past")
        return None
    if truth is None or (history is None and method.past.of != "truth"):
        return None
    past_forecasts = None if history is None else read(history)
    return collect_history(method, past_forecasts, read(truth, "truth"))
