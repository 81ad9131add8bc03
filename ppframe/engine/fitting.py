"""Fitting a chain, and trying it on past runs.

`fit_chain` and `backtest_chain` go through the steps in the same way. A step is trained on what the steps before it
would have issued, and then forecasts the past for the steps after it. A step that holds chains, as a blend does, is
trained on their forecasts out of fold, and each fold is a backtest of such a chain.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.plugins import OnMissing, Plugin, Reorderer
from ppframe.cubes.block import CHAIN, PREDICTOR, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import at_every_time, known_by, truth_for
from ppframe.cubes.thinning import thinning_for
from ppframe.engine.applying import Inputs, Observations, StepModel, apply_step, converted_for
from ppframe.engine.chain import Chain
from ppframe.engine.out_of_fold import at_all_times, forecast_each_fold, training_folds
from ppframe.engine.passthrough import untrained, untrained_steps
from ppframe.engine.past import collect_history
from ppframe.engine.rolling import refit_for_each_run
from ppframe.engine.running_state import compute_states, with_state
from ppframe.errors import MissingError, error_context
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.models.model import History, Model
from ppframe.training.problem import TrainingProblem

log = logging.getLogger("ppframe")

#: With fewer, a chain is tried just as it will be fitted: a short cut would save no more than a second or two.
_CASES_FOR_QUICKER_TRIALS = 10_000


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The past that a chain is fitted to, or tried on."""

    raw: Cases
    truth: Cases
    extras: Mapping[str, Cases]
    #: Adjusters see the truth up to this many seconds before each validity time. None keeps them idle.
    notice: int | None = 0
    on_missing: OnMissing = None
    #: When a fold is left out: the truth of all the others, earlier and later. Fits use it, but running states do not.
    truth_outside_fold: Cases | None = None

    @property
    def truth_to_fit(self) -> Cases:
        return self.truth_outside_fold or self.truth

    @property
    def inputs(self) -> Inputs:
        """For applying a step to these past runs."""
        observations = None if self.notice is None else Observations(self.truth, notice=self.notice)
        return Inputs(self.raw, self.extras, self.on_missing, observations)

    def fits_outside_fold(self, step: Learner) -> bool:
        """A window holds only earlier runs, so it is out of sample without leaving anything out."""
        has_window = step.training is not None and step.training.select == "window"
        return self.truth_outside_fold is not None and not has_window


class Plan(NamedTuple):
    """What a step is trained for."""

    #: A fit that is made once uses only the truth that was valid by this time.
    issued: int | None = None
    #: In a backtest: the starts of the runs that are tested.
    tested: np.ndarray | None = None


class StepResult(NamedTuple):
    """One step of a backtest."""

    #: The tested runs, as they could have been issued after the step.
    forecast: Cases
    #: The model, if the step was fitted only once.
    model: StepModel


class _Prepared(NamedTuple):
    """A learner with all that it needs in order to be fitted."""

    #: Its extras include the running state and the forecast of each inner chain, for every run.
    problem: TrainingProblem
    #: The running state after all of the truth.
    final_state: Cases | None
    #: In a backtest: the models of each inner chain.
    inner_models: tuple[tuple[StepModel, ...], ...]
    #: Whether the problem has only a sample of the points.
    is_subsampled: bool = False


@findings_together()
def fit_chain(chain: Chain, data: TrainingData, target: Cases | None) -> tuple[StepModel, ...]:
    """A model for each step. With a `target` run, they are for that run, and know only the truth before it."""
    first = chain.steps[0].needs
    if chain.learns_from_step(2) or first.state or first.chains:  # the history is needed more than once
        data = replace(data, raw=data.raw.staged(), truth=data.truth_to_fit.staged())
    plan = Plan(issued=None if target is None else target.times.run.min())
    target_inputs = Inputs(target or data.raw, data.extras, data.on_missing)

    models: list[StepModel] = []
    forecast = data.raw
    for number, step in chain.numbered():
        with chain.naming_errors(number):
            if chain.learns_from_step(number):
                forecast = converted_for(step, forecast, chain)
                target = target and converted_for(step, target, chain)
            try:
                prepared, model = _fit_step(step, forecast, chain, data, plan, target)
            except MissingError as error:
                if isinstance(step, Calibrator):  # the later steps have nothing to train on
                    return (*models, *untrained_steps(chain.steps[number - 1 :], error, data.on_missing))
                prepared = None
                model = untrained(step, error, data.on_missing)
            models.append(model)
            if not chain.learns_from_step(number + 1):
                continue

            model_of_history = model
            if prepared and target and not prepared.problem.method.training:
                # A target's model has only the target's run hour and leads.
                model_of_history = prepared.problem.fit(issued=plan.issued)
            prepared = prepared and _at_all_points(prepared, forecast, data, plan)
            every_time = np.arange(len(forecast.times))
            forecast = _hindcast(step, model_of_history, prepared, forecast, every_time, chain, data)
            target = target and apply_step(step, model, target, target_inputs, chain)
    return tuple(models)


def backtest_chain(
    chain: Chain, data: TrainingData, runs: np.ndarray, start: int | None = None
) -> Iterator[StepResult]:
    """The result of each step for the runs that start at those times. A fit that is made once is made at `start`."""
    plan = Plan(issued=start, tested=runs)
    forecast = data.raw
    for number, step in chain.numbered():
        with chain.naming_errors(number):
            forecast = converted_for(step, forecast, chain)
            # Earlier runs are worth forecasting only for a later step to train on, or for an adjuster's errors.
            needs_earlier_runs = chain.learns_from_step(number + 1) or isinstance(step, Adjuster)
            prepared = None
            model: StepModel = _collect_past(step, forecast, data, plan)
            if isinstance(step, Learner):
                prepared = _prepare(step, forecast, chain, data, plan)
                model = None if prepared.problem.method.training else prepared.problem.fit(issued=start)
                prepared = _at_all_points(prepared, forecast, data, plan, only_tested=not needs_earlier_runs)
                model = model and replace(model, inner=prepared.inner_models)  # type: ignore[arg-type]
            wanted = np.flatnonzero(needs_earlier_runs | np.isin(forecast.times.run, runs))
            forecast = _hindcast(step, model, prepared, forecast, wanted, chain, data).staged()
        tested = np.flatnonzero(np.isin(forecast.times.run, runs))
        yield StepResult(forecast.at_times(tested), model)


# One step


def _fit_step(
    step: Plugin, forecast: Cases, chain: Chain, data: TrainingData, plan: Plan, target: Cases | None
) -> tuple[_Prepared | None, StepModel]:
    if not isinstance(step, Learner):
        return None, _collect_past(step, forecast, data, plan)
    prepared = _prepare(step, forecast, chain, data, plan)
    problem = prepared.problem
    model = problem.fit(target=target)
    if prepared.final_state is not None:
        model = _with_final_state(model, prepared, data, plan)

    inner_data = replace(data, raw=replace(forecast, quantity=problem.forecast.quantity))
    inner = []
    for number, inner_chain in enumerate(Chain.held_by(problem.method), 1):
        with error_context(f"chain {number}"):
            inner.append(fit_chain(inner_chain, inner_data, target) if inner_chain.steps else ())
    return prepared, replace(model, inner=tuple(inner))  # type: ignore[arg-type]


def _with_final_state(model: Model, prepared: _Prepared, data: TrainingData, plan: Plan) -> Model:
    """The model with the running state at the time when it is issued."""
    method = prepared.problem.method
    forecast = prepared.problem.forecast
    assert isinstance(method, Calibrator) and prepared.final_state is not None
    if plan.issued is None:
        return with_state(model, prepared.final_state, truth_for(forecast, data.truth))
    paired = truth_for(forecast, known_by(data.truth, plan.issued))
    with without_warnings():  # the fit has given them
        return with_state(model, compute_states(method, forecast, paired).final, paired)


def _prepare(step: Learner, forecast: Cases, chain: Chain, data: TrainingData, plan: Plan) -> _Prepared:
    """Pair the forecast with its truth, settle the step's options, and work out its state and its chains' forecasts."""
    sample = _subsample(step, replace(data, raw=forecast), plan)
    if sample is not None:
        data = sample
        forecast = sample.raw
    truth = data.truth_to_fit if data.fits_outside_fold(step) else data.truth
    # The truth outside a fold has a gap on purpose, and an outer step has checked the data of its inner chains.
    check = data.truth_outside_fold is None and chain.role != "inner"
    problem = TrainingProblem.of(step, forecast, truth, data.extras, plan.issued, check=check)

    method = problem.method
    extras = dict(data.extras)
    final_state = None
    if isinstance(method, Calibrator) and method.needs.state:
        states = compute_states(method, problem.forecast, truth_for(forecast, data.truth), issued=plan.issued)
        extras[STATE] = states.at_each_run
        final_state = states.final
    forecasts, inner_models = _try_inner_chains(method, replace(data, raw=problem.forecast), plan, method.needs.folds)
    if method.needs.state or method.needs.chains:
        problem = replace(problem, extras=extras | forecasts)
    return _Prepared(problem, final_state, inner_models, is_subsampled=sample is not None)


def _subsample(step: Learner, data: TrainingData, plan: Plan) -> TrainingData | None:
    """The data at fewer points, for a step that holds chains and has far more pairs than it needs."""
    if not step.needs.enough_pairs or step.training or step.needs.state:
        return None
    thin = thinning_for(step.needs.enough_pairs, data.raw, data.truth, plan.issued)
    if thin is None:
        return None
    return replace(
        data,
        raw=thin(data.raw),
        truth=thin(data.truth),
        extras={name: thin(each) for name, each in data.extras.items()},
        truth_outside_fold=data.truth_outside_fold and thin(data.truth_outside_fold),
    )


def _at_all_points(
    prepared: _Prepared, forecast: Cases, data: TrainingData, plan: Plan, *, only_tested: bool = False
) -> _Prepared:
    """A step that was fitted on a sample of the points needs its chains' forecasts at all of them."""
    if not prepared.is_subsampled:
        return prepared
    problem = prepared.problem
    data = replace(data, raw=replace(forecast, quantity=problem.forecast.quantity))
    folds = 0 if only_tested else problem.method.needs.folds
    forecasts, inner_models = _try_inner_chains(problem.method, data, plan, folds)
    return _Prepared(replace(problem, extras={**data.extras, **forecasts}), None, inner_models)


def _collect_past(step: Plugin, forecast: Cases, data: TrainingData, plan: Plan) -> History | None:
    """What a reorderer keeps of the past, if anything."""
    if not (isinstance(step, Reorderer) and step.past):
        return None
    history = collect_history(step, forecast, data.truth_to_fit, plan.issued)
    return replace(history, hindsight=data.truth_outside_fold is not None)


def _hindcast(
    step: Plugin,
    model: StepModel,
    prepared: _Prepared | None,
    forecast: Cases,
    wanted: np.ndarray,
    chain: Chain,
    data: TrainingData,
) -> Cases:
    """The step's output at the wanted times: from the one model, or refitted for each run if it has `training`."""
    if prepared is None:
        return apply_step(step, model, forecast.at_times(wanted), data.inputs, chain)
    problem = prepared.problem
    if not problem.method.training:
        return apply_step(step, model, forecast.at_times(wanted), data.inputs, chain, problem.extras)
    if isinstance(step, Adjuster) and data.notice is None:
        return forecast.at_times(wanted)
    outside_fold = data.fits_outside_fold(problem.method)
    return refit_for_each_run(problem, wanted, data.truth, data.notice or 0, outside_fold=outside_fold)


# The chains that a step holds


def _try_inner_chains(
    method: Learner, data: TrainingData, plan: Plan, folds: int
) -> tuple[dict[str, Cases], tuple[tuple[StepModel, ...], ...]]:
    """Each chain's forecast, by its name among the extras; and in a backtest, each chain's models."""
    forecasts = {}
    models = []
    for index, chain in enumerate(Chain.held_by(method)):
        with error_context(f"chain {index + 1}"):
            forecasts[f"{CHAIN}{index}"], own_models = _try_inner_chain(chain, data, plan, folds)
        models.append(own_models)
    return forecasts, tuple(models)


def _try_inner_chain(chain: Chain, data: TrainingData, plan: Plan, folds: int) -> tuple[Cases, tuple[StepModel, ...]]:
    """The chain's forecast out of sample: out of fold, or for the tested runs as it could have been issued."""
    if not chain.steps:
        return data.raw, ()
    parts = _forecast_out_of_fold(chain, data, plan, folds) if folds else []
    if plan.tested is None:
        return at_all_times(parts, data.raw), ()
    results = list(backtest_chain(chain, data, plan.tested, plan.issued))
    models = tuple(result.model for result in results)
    if not folds:
        return results[-1].forecast, models
    return at_all_times([*parts, results[-1].forecast], data.raw), models


def _forecast_out_of_fold(chain: Chain, data: TrainingData, plan: Plan, count: int) -> Sequence[Cases]:
    """The runs that are not tested, each forecast by a fit to the other folds. It is empty if no fold could be."""
    truth = data.truth_to_fit
    if plan.issued is not None:
        known = np.flatnonzero(truth.times.valid <= plan.issued)
        truth = replace(truth.at_times(known), cut_at=plan.issued)
    folds, cases = training_folds(data.raw, truth, plan.tested, count)
    if cases >= _CASES_FOR_QUICKER_TRIALS:
        chain = replace(chain, steps=[step.replaced(**step.needs.in_trials) for step in chain.steps])
    # A predictor may lack a whole fold's runs.
    predictors = {
        name: at_every_time(each, data.raw) for name, each in data.extras.items() if name.startswith(PREDICTOR)
    }
    data = replace(data, truth=truth, extras={**data.extras, **predictors})

    def forecast_fold(runs: np.ndarray, truth_outside_fold: Cases) -> list[Cases]:
        with without_warnings():
            *_, last = backtest_chain(chain, replace(data, truth_outside_fold=truth_outside_fold), runs)
        return [last.forecast]

    joined = forecast_each_fold(forecast_fold, data.raw.times, truth, folds, "Forecasting out of fold", may_skip=True)
    if not joined:
        log.warning(
            "the history is too short to try %s out of fold; it counts as no better or worse than the rest",
            ", then ".join(step.name for step in chain.steps),
        )
    return joined
