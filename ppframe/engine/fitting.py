"""Fitting a chain, and trying it on past runs.

`fit_chain` and `backtest_chain` go through the steps in the same way. A step is trained on what the steps before it
would have issued, and then forecasts the past for the steps after it. A step that holds chains, as a blend does, is
trained on their forecasts out of fold. A learner may make those anyway; any other chain is backtested on each fold.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.plugins import OnMissing, Plugin, Reorderer
from ppframe.cubes.block import CHAIN, FOLLOWED, PREDICTOR, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import at_every_time, known_by, truth_for
from ppframe.cubes.thinning import Thinning, thinning_for
from ppframe.engine.applying import Inputs, Observations, StepModel, apply_step, converted_for
from ppframe.engine.chain import Chain
from ppframe.engine.following import corrections_at_each_run, follow, without_old_corrections
from ppframe.engine.missing_systems import Expected, filled, flagged
from ppframe.engine.out_of_fold import at_all_times, forecast_each_fold, handed_on_by, training_folds
from ppframe.engine.passthrough import untrained, untrained_steps
from ppframe.engine.past import brought_up_to_date, collect_history, is_kept_up_to_date, with_notice
from ppframe.engine.rolling import refit_for_each_run
from ppframe.engine.running_state import States, compute_states, with_state
from ppframe.engine.unobserved_training import with_stations
from ppframe.errors import MissingError, error_context
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.models.model import History, Model
from ppframe.models.response import Response
from ppframe.training.breaks import watched_for_break
from ppframe.training.problem import TrainingProblem
from ppframe.training.response import Predictand
from ppframe.training.systems import record_systems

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
    #: The times at which the weather model changed.
    upgrades: tuple[int, ...] = ()
    #: Whether the fits are to serve points without a truth too. Those of a trial are only compared with the truth.
    serves_unobserved: bool = True
    #: In a backtest, if the truth is of another quantity than `raw`.
    predictand: Predictand | None = None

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
    #: In a fit: the run that the model is meant for, if there is one.
    target: Cases | None = None


class StepResult(NamedTuple):
    """One step of a backtest."""

    #: The tested runs, as they could have been issued after the step.
    forecast: Cases
    #: The model, if the step was fitted only once.
    model: StepModel
    #: With a predictand, the first result is the raw forecast through this response.
    response: Response | None = None


class _Trained(NamedTuple):
    """A learner after its fit."""

    #: Its extras include the running state and each inner chain's forecast out of fold.
    problem: TrainingProblem
    #: It lacks the running state and the inner models. A backtest has none for a step that is refitted for each run.
    model: Model | None
    states: States | None
    inner: list["_InnerChain"]
    #: For a calibrator of several systems. The forecast of the `problem` has their gaps filled.
    expected: Expected | None


class _InnerChain(NamedTuple):
    """A chain within a step, with what has been made of it so far, at all of the points."""

    chain: Chain
    #: Its forecast of the training runs.
    out_of_fold: Cases | None = None
    #: If it is a single learner that gave that forecast: the learner, which need not be fitted again.
    learner: _Trained | None = None


@findings_together()
def fit_chain(chain: Chain, data: TrainingData, target: Cases | None) -> tuple[StepModel, ...]:
    """A model for each step. With a `target` run, they are for that run, and know only the truth before it."""
    first = chain.steps[0].needs
    if chain.learns_from_step(2) or first.state or first.chains:  # the history is needed more than once
        data = replace(data, raw=data.raw.staged(), truth=data.truth_to_fit.staged())
    issued = None if target is None else target.times.run.min()
    target_inputs = Inputs(target or data.raw, data.extras, data.on_missing)

    models: list[StepModel] = []
    forecast = data.raw
    for number, step in chain.numbered():
        with chain.naming_errors(number):
            if chain.learns_from_step(number):
                forecast = converted_for(step, forecast, chain)
                target = target and converted_for(step, target, chain)
            plan = Plan(issued, target=target)
            try:
                trained = _train(step, forecast, chain, data, plan) if isinstance(step, Learner) else None
                if trained:
                    model: StepModel = _whole_model(trained, forecast, data, plan, chain.is_followed_after(number))
                else:
                    model = _collect_past(step, chain.steps[: number - 1], forecast, data, plan)
            except MissingError as error:
                if isinstance(step, Calibrator):  # the later steps have nothing to train on
                    return (*models, *untrained_steps(chain.steps[number - 1 :], error, data.on_missing))
                trained = None
                model = untrained(step, error, data.on_missing)
            models.append(model)
            if not chain.learns_from_step(number + 1):
                continue

            if trained:
                forecast = _forecast_history(trained, forecast, chain, data, plan)
            else:
                forecast = apply_step(step, model, forecast, data.inputs, chain)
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
            model: StepModel
            if isinstance(step, Learner):
                trained = _train(step, forecast, chain, data, plan)
                forecast, model = _forecast_tested(trained, forecast, chain, data, plan, needs_earlier_runs)
            else:
                model = _collect_past(step, chain.steps[: number - 1], forecast, data, plan)
                wanted = forecast if needs_earlier_runs else _of_runs(forecast, runs)
                forecast = apply_step(step, model, wanted, data.inputs, chain)
            forecast = forecast.staged()
        yield StepResult(_of_runs(forecast, runs), model)


# Training one step


def _train(
    step: Learner, forecast: Cases, chain: Chain, data: TrainingData, plan: Plan, *, wants_out_of_fold: bool = False
) -> _Trained:
    """Pair the forecast with its truth, work out the step's state and its chains' forecasts, and fit it."""
    data = replace(data, raw=forecast)
    thin = _thinning(step, data, plan)
    sample = data if thin is None else _subsample(data, thin)
    truth = sample.truth_to_fit if sample.fits_outside_fold(step) else sample.truth
    # The truth outside a fold has a gap on purpose, and an outer step has checked the data of its inner chains.
    check = sample.truth_outside_fold is None and chain.role != "inner"
    problem = TrainingProblem.of(step, sample.raw, truth, sample.extras, plan.issued, check=check)
    if check and plan.tested is None and step is chain.steps[0]:
        problem = _watched_for_break(problem, data, plan)
    method = problem.method
    with_gaps = problem.forecast
    expected = None if chain.role == "inner" else _expected_systems(problem, data, plan)
    expected_in_sample = expected.thinned(thin) if expected and thin else expected
    problem = replace(problem, forecast=filled(with_gaps, expected_in_sample))

    extras = dict(sample.extras)
    states = None
    if isinstance(method, Calibrator) and method.needs.state:
        states = compute_states(method, problem.forecast, truth_for(sample.raw, sample.truth), issued=plan.issued)
        extras[STATE] = states.at_each_run
    inner = []
    for index, inner_chain in enumerate(Chain.held_by(method)):
        with error_context(f"chain {index + 1}"):
            tried = _try_out_of_fold(inner_chain, replace(sample, raw=problem.forecast), plan, method.needs.folds)
        extras[f"{CHAIN}{index}"] = tried.out_of_fold  # type: ignore[assignment]
        inner.append(tried if sample is data else _InnerChain(inner_chain))
    problem = replace(problem, extras=extras, wants_out_of_fold=wants_out_of_fold)

    if method.training and plan.tested is not None:
        return _Trained(problem, None, states, inner, expected)
    model = problem.fit(target=plan.target, issued=plan.issued)
    if sample.serves_unobserved:
        model = with_stations(problem, model, plan.target, plan.issued, only_if_needed=plan.tested is not None)
    if isinstance(method, Calibrator) and method.needs.follows:
        until = plan.issued if plan.issued is not None or plan.tested is None else plan.tested.min()
        model = _with_systems(model, expected_in_sample)
        model = follow(method, model, with_gaps, sample.truth, extras, until=until, upgrades=data.upgrades)
    return _Trained(problem, _with_systems(model, expected), states, inner, expected)


def _with_systems(model: Model, expected: Expected | None) -> Model:
    return model if expected is None else replace(model, systems=expected.record)


def _expected_systems(problem: TrainingProblem, data: TrainingData, plan: Plan) -> Expected | None:
    """What the training shows of the systems, at all of the points. A step that is refitted for each run fills none."""
    method = problem.method
    if not isinstance(method, Calibrator):
        return None
    forecast = replace(data.raw, quantity=problem.forecast.quantity)
    times = forecast.times
    truth = data.truth_to_fit
    is_known = np.isin(times.valid, truth.times.valid)
    if not (method.training and plan.tested is not None):
        is_known &= times.verified_by(plan.issued)
    to_fill = bool(method.needs.chains) and not method.training
    record = record_systems(forecast, truth, np.flatnonzero(is_known), to_fill=to_fill)
    return None if record is None else Expected(record, forecast.form, forecast.quantity)


def _watched_for_break(problem: TrainingProblem, data: TrainingData, plan: Plan) -> TrainingProblem:
    training = problem.method.training
    window = training.runs if training and training.select == "window" else None
    forecast, truth = watched_for_break(problem.forecast, problem.truth, data.upgrades, plan.issued, window)
    return replace(problem, forecast=forecast, truth=truth)


def _thinning(step: Learner, data: TrainingData, plan: Plan) -> Thinning | None:
    """Fewer points, for a step that holds chains and has far more pairs than it needs."""
    if not step.needs.enough_pairs or step.training or step.needs.state:
        return None
    return thinning_for(step.needs.enough_pairs, data.raw, data.truth, plan.issued)


def _subsample(data: TrainingData, thin: Thinning) -> TrainingData:
    return replace(
        data,
        raw=thin(data.raw),
        truth=thin(data.truth),
        extras={name: thin(each) for name, each in data.extras.items()},
        truth_outside_fold=data.truth_outside_fold and thin(data.truth_outside_fold),
        serves_unobserved=False,
    )


def _whole_model(trained: _Trained, forecast: Cases, data: TrainingData, plan: Plan, is_followed: bool) -> Model:
    """The model to be stored: with its running state at the time when it is issued, and with its chains' models."""
    model = trained.model
    method = trained.problem.method
    assert model is not None
    if trained.states is not None:
        assert isinstance(method, Calibrator)
        states = trained.states
        history = trained.problem.forecast
        if plan.issued is None:
            paired = truth_for(history, data.truth)
        else:
            paired = truth_for(history, known_by(data.truth, plan.issued))
            with without_warnings():  # the fit has given them
                states = compute_states(method, history, paired)
        model = with_state(model, states, paired, keep_recent=is_followed)

    inner_data = _data_for_inner_chains(trained, forecast, data)
    inner_models = []
    for number, inner in enumerate(trained.inner, 1):
        with error_context(f"chain {number}"):
            inner_models.append(_fit_inner_chain(inner, inner_data, plan))
    return replace(without_old_corrections(model), inner=tuple(inner_models))  # type: ignore[arg-type]


def _collect_past(
    step: Plugin, earlier: Sequence[Plugin], forecast: Cases, data: TrainingData, plan: Plan
) -> History | None:
    """What a reorderer keeps of the past, if anything."""
    if not (isinstance(step, Reorderer) and step.past):
        return None
    history = collect_history(step, forecast, data.truth_to_fit, plan.issued, data.raw)
    if is_kept_up_to_date(history):
        if plan.tested is not None and plan.issued is not None:  # each run takes only the dates before it
            history = brought_up_to_date(history, forecast, data.truth_to_fit, may_forget=False)
        if data.notice is not None and any(isinstance(each, Adjuster) for each in earlier):
            history = with_notice(history, data.notice)
    return replace(history, hindsight=data.truth_outside_fold is not None)


# Forecasting the past by a step that has been trained


def _forecast_history(trained: _Trained, forecast: Cases, chain: Chain, data: TrainingData, plan: Plan) -> Cases:
    """In a fit: every run, for the later steps to train on."""
    method = trained.problem.method
    if plan.target is not None and trained.model is not None and not method.training:
        # A target's model has only the target's run hour and leads.
        whole = trained.problem.fit(issued=plan.issued)
        trained = trained._replace(model=replace(whole, followed=trained.model.followed, systems=trained.model.systems))
    inner_data = _data_for_inner_chains(trained, forecast, data)
    chains = {}
    for index, inner in enumerate(trained.inner):
        with error_context(f"chain {index + 1}"):
            chains[f"{CHAIN}{index}"] = _history_of_inner_chain(inner, inner_data, plan, method.needs.folds)
    return _hindcast(trained, forecast, chains, chain, data)


def _forecast_tested(
    trained: _Trained, forecast: Cases, chain: Chain, data: TrainingData, plan: Plan, needs_earlier_runs: bool
) -> tuple[Cases, Model | None]:
    """In a backtest: the tested runs as they could have been issued, with the earlier ones if needed; and the model."""
    assert plan.tested is not None
    method = trained.problem.method
    model = trained.model
    times = forecast.times
    is_as_issued = np.isin(times.run, plan.tested)
    if plan.issued is not None and (method.needs.follows or needs_earlier_runs):
        # A running state also learns from the runs that were under way at the fit, as an update forecasts them.
        is_as_issued |= (times.valid > plan.issued) & (times.run <= plan.tested.max())
    runs = np.unique(times.run[is_as_issued])

    inner_data = _data_for_inner_chains(trained, forecast, data)
    as_issued = {}
    chains = {}
    inner_models = []
    for index, inner in enumerate(trained.inner):
        name = f"{CHAIN}{index}"
        with error_context(f"chain {index + 1}"):
            as_issued[name], models = _backtest_inner_chain(inner, inner_data, runs, plan.issued)
            chains[name] = as_issued[name]
            if needs_earlier_runs and inner.chain.steps:
                history = _history_of_inner_chain(inner, inner_data, plan, method.needs.folds)
                chains[name] = _spliced(history, as_issued[name], is_as_issued, forecast)
        inner_models.append(models)

    if model is not None:
        model = replace(model, inner=tuple(inner_models))  # type: ignore[arg-type]
        if isinstance(method, Calibrator) and method.needs.follows:
            extras = {**_own_extras(trained, data), **as_issued}
            model = follow(method, model, _of_runs(forecast, runs), data.truth, extras, upgrades=data.upgrades)
    wanted = forecast if needs_earlier_runs else _of_runs(forecast, plan.tested)
    return _hindcast(trained._replace(model=model), wanted, chains, chain, data), model


def _hindcast(trained: _Trained, wanted: Cases, chains: Mapping[str, Cases], chain: Chain, data: TrainingData) -> Cases:
    """The step's output for the wanted runs: from the one model, or refitted for each run if it has `training`."""
    problem = trained.problem
    method = problem.method
    if method.training:
        if isinstance(method, Adjuster) and data.notice is None:
            return wanted
        times = problem.forecast.times.locate(wanted.times, by_run=True)
        outside_fold = data.fits_outside_fold(method)
        result = refit_for_each_run(problem, times, data.truth, data.notice or 0, outside_fold=outside_fold)
        return flagged(result, wanted.at_times(np.arange(len(wanted.times))), trained.expected)

    model = trained.model
    assert model is not None
    prepared = {**_own_extras(trained, data), **chains}
    if model.followed is not None and model.followed.times.size:
        prepared[FOLLOWED] = corrections_at_each_run(model.followed, wanted)
    return apply_step(method, model, wanted.at_times(np.arange(len(wanted.times))), data.inputs, chain, prepared)


def _own_extras(trained: _Trained, data: TrainingData) -> dict[str, Cases]:
    """The user's extras, and the running state at each run."""
    return dict(data.extras) if trained.states is None else {**data.extras, STATE: trained.states.at_each_run}


def _of_runs(forecast: Cases, runs: np.ndarray) -> Cases:
    return forecast.at_times(np.flatnonzero(np.isin(forecast.times.run, runs)))


def _spliced(history: Cases, as_issued: Cases, is_as_issued: np.ndarray, like: Cases) -> Cases:
    """The marked times of `like` as they were issued, and the others from the history."""
    earlier = at_all_times([history], like).at_times(np.flatnonzero(~is_as_issued))
    later = at_all_times([as_issued], like).at_times(np.flatnonzero(is_as_issued))
    return at_all_times([earlier, later], like)


# The chains that a step holds


def _data_for_inner_chains(trained: _Trained, forecast: Cases, data: TrainingData) -> TrainingData:
    """The step's own input at all of the points, with the limits that it has settled, and with no missing system."""
    forecast = replace(forecast, quantity=trained.problem.forecast.quantity)
    return replace(data, raw=filled(forecast, trained.expected))


def _try_out_of_fold(chain: Chain, data: TrainingData, plan: Plan, folds: int) -> _InnerChain:
    if not chain.steps:
        return _InnerChain(chain, data.raw)
    if not chain.hands_on_out_of_fold:
        return _InnerChain(chain, _backtest_each_fold(chain, data, plan, folds))
    (step,) = chain.steps
    assert isinstance(step, Calibrator)
    with chain.naming_errors(1):
        learner = _train(step, converted_for(step, data.raw, chain), chain, data, plan, wants_out_of_fold=True)
    assert learner.model is not None
    model, out_of_fold = handed_on_by(learner.problem.method, learner.model, learner.problem.forecast)
    problem = replace(learner.problem, wants_out_of_fold=False)
    return _InnerChain(chain, out_of_fold, learner._replace(problem=problem, model=model))


def _fit_inner_chain(inner: _InnerChain, data: TrainingData, plan: Plan) -> tuple[StepModel, ...]:
    if inner.learner is not None:
        return (_whole_model(inner.learner, data.raw, data, plan, is_followed=True),)
    return fit_chain(inner.chain, data, plan.target) if inner.chain.steps else ()


def _backtest_inner_chain(
    inner: _InnerChain, data: TrainingData, runs: np.ndarray, start: int | None
) -> tuple[Cases, tuple[StepModel, ...]]:
    """Those runs as the chain could have issued them, and its models."""
    if not inner.chain.steps:
        return data.raw, ()
    if inner.learner is None:
        results = list(backtest_chain(inner.chain, data, runs, start))
        return results[-1].forecast, tuple(result.model for result in results)
    with inner.chain.naming_errors(1):
        wanted = _of_runs(inner.learner.problem.forecast, runs)
        return _hindcast(inner.learner, wanted, {}, inner.chain, data).staged(), (inner.learner.model,)


def _history_of_inner_chain(inner: _InnerChain, data: TrainingData, plan: Plan, folds: int) -> Cases:
    """The chain's forecast of the training runs at all of the points, out of sample."""
    if not inner.chain.hands_on_out_of_fold:
        return inner.out_of_fold or _try_out_of_fold(inner.chain, data, plan, folds).out_of_fold  # type: ignore[return-value]
    # A learner draws a sample of its pairs, and hands on only those. For the others, its own model is out of sample.
    with without_warnings():
        by_model, _ = _backtest_inner_chain(inner, data, np.unique(data.raw.times.run), plan.issued)
    if inner.out_of_fold is None:
        return by_model
    by_model = at_all_times([by_model], data.raw)
    is_handed_on = np.isfinite(inner.out_of_fold.values[:, :1])
    return replace(by_model, values=np.where(is_handed_on, inner.out_of_fold.values, by_model.values))


def _backtest_each_fold(chain: Chain, data: TrainingData, plan: Plan, count: int) -> Cases:
    """Each run that is not tested, forecast by a fit to the other folds. It has gaps where none could be made."""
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
    data = replace(data, truth=truth, extras={**data.extras, **predictors}, serves_unobserved=False)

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
    return at_all_times(joined, data.raw)
