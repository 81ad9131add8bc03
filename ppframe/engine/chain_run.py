"""Taking a forecast through the steps of a chain: to fit them, apply them, update them or try them on past runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ppframe.contract.accepting import in_taken_form
from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.plugins import OnMissing, Plugin, Reorderer
from ppframe.cubes.block import CHAIN, PREDICTOR, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import at_every_time, known_by, truth_for
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.cubes.thinning import thinning_for
from ppframe.engine import adjusting, calibrating, reordering
from ppframe.engine.late_truth import recent_truth, warn_of_truth_passed_over
from ppframe.engine.out_of_fold import at_all_times, out_of_fold, training_blocks
from ppframe.engine.passthrough import untrained
from ppframe.engine.past import collect_history
from ppframe.engine.rolling import refitted
from ppframe.engine.running_state import advanced, learnt_until, state_for, stored
from ppframe.errors import InputError, MissingError, error_context, listing
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.forms import Distribution
from ppframe.models.explaining import explained
from ppframe.models.lookup import as_fitted, steps_unlike_training
from ppframe.models.model import History, Model, check_trained
from ppframe.models.units import in_model_units
from ppframe.registry import inner_chains
from ppframe.training.problem import TrainingProblem

log = logging.getLogger("ppframe")
#: With fewer, a chain is tried just as it will be fitted: a short cut would save no more than a second or two.
_CASES_FOR_QUICKER_TRIALS = 10_000

Learnt = Model | History | None


@dataclass(frozen=True, eq=False)
class ChainRun:
    """One pass of a raw forecast through a chain."""

    steps: Sequence[Plugin]
    raw: Cases
    truth: Cases | None
    extras: Mapping[str, Cases]
    #: Adjusters see the truth up to this many seconds before each validity time; None keeps them idle.
    notice: int | None = 0
    #: In live use, they see only what has arrived by then.
    now: int | None = None
    #: What the steps learn from, before and after each run alike, when part of the truth is left out.
    hindsight: Cases | None = None
    on_missing: OnMissing = None
    #: For a method that is called by itself: its forecast is not converted, and its errors name no step.
    is_lone: bool = False
    #: For a chain within a step, which has checked the data itself, and makes up for a forecast that is missing.
    is_inner: bool = False
    #: A backtest lists here each step's number and model, and under 0 each inner chain's list.
    fitted: list[tuple[int, Any]] = field(default_factory=list)

    @findings_together()
    def apply(self, models: Sequence[Learnt]) -> Cases:
        forecast = self.raw
        for number, (step, model) in enumerate(zip(self.steps, models, strict=True), 1):
            with self._at(number):
                forecast = self._apply(step, self._taken(step, forecast), model)
        return forecast

    @findings_together()
    def fit(self, target: Cases | None) -> tuple[Learnt, ...]:
        """Each step is trained on what the steps before it would have issued."""
        first = self.steps[0].needs
        if self._trains_from(2) or first.state or first.chains:  # the history is needed more than once
            self = replace(self, raw=self.raw.staged(), truth=self._training_truth.staged())
        models: list[Learnt] = []
        forecast, issuing = self.raw, replace(self, raw=target or self.raw, truth=None)
        issued = None if target is None else target.times.run.min()
        for number, step in enumerate(self.steps, 1):
            with self._at(number):
                if self._trains_from(number):
                    forecast, target = self._taken(step, forecast), target and self._taken(step, target)
                try:
                    trial = self._trial(step, forecast, issued)
                    problem = (trial or self)._problem(step, trial.raw if trial else forecast, issued)
                    models.append(
                        self._model(problem, forecast, target) if problem else self._history(step, forecast, issued)
                    )
                except MissingError as error:
                    if isinstance(step, Calibrator):  # the later steps have nothing to train on
                        return (*models, *untrained_steps(self.steps[number - 1 :], error, self.on_missing))
                    models.append(untrained(step, error, self.on_missing))
                    problem = None
                if self._trains_from(number + 1):
                    # A target's model has only its own run hour and leads.
                    is_partial = problem and target and not problem.method.training
                    whole = problem.fit(issued=issued) if problem and is_partial else models[-1]
                    problem = self._at_all_points(problem, forecast, issued) if problem and trial else problem
                    forecast = self._hindcast(step, forecast, np.arange(len(forecast.times)), problem, whole)
                    target = target and issuing._apply(step, target, models[-1])
        return tuple(models)

    def backtest(self, runs: np.ndarray, start: int | None = None) -> Iterator[Cases]:
        """After each step, those runs as they could have been issued. Fits that are made once are made at `start`."""
        forecast = self.raw
        for number, step in enumerate(self.steps, 1):
            with self._at(number):
                forecast = self._taken(step, forecast)
                trial = self._trial(step, forecast, start)
                problem = (trial or self)._problem(step, trial.raw if trial else forecast, start, runs)
                model: Learnt = self._history(step, forecast, start)
                if problem and not problem.method.training:
                    model = problem.fit(issued=start)
                # Earlier runs are worth forecasting only for a later step: to train on, or for their errors.
                needed = self._trains_from(number + 1) or isinstance(step, Adjuster)
                if problem and trial:
                    problem = self._at_all_points(problem, forecast, start, runs, out_of_fold=needed)
                self.fitted.append((number, model))
                wanted = np.flatnonzero(needed | np.isin(forecast.times.run, runs))
                forecast = self._hindcast(step, forecast, wanted, problem, model).staged()
            yield forecast.at_times(np.flatnonzero(np.isin(forecast.times.run, runs)))

    @findings_together()
    def update(self, models: Sequence[Learnt]) -> tuple[Learnt, ...]:
        """The models, with every running state brought up to date by the raw forecast and the truth."""
        assert self.truth is not None
        last = max((number for number, model in enumerate(models, 1) if has_state(model)), default=0)
        forecast, updated = self.raw, list(models)
        if last and not self.is_inner:
            _check_raw(forecast, models)
        for number, (step, model) in enumerate(zip(self.steps[:last], models, strict=False), 1):
            with self._at(number):
                forecast, given = self._taken(step, forecast), {}
                if isinstance(model, Model) and has_state(model):
                    method: Any = as_fitted(step, model)
                    chains = zip(self._inner(method, forecast), model.inner, strict=True)
                    model = replace(model, inner=tuple(run.update(own) for run, own in chains))  # type: ignore[misc]
                    if model.state is not None:
                        converted, _ = in_model_units(forecast, model)
                        converted, paired = _new_pairs(converted, self.truth)
                        warn_of_truth_passed_over(paired, learnt_until(converted, model.state), model.recent_truth)
                        given[STATE], state = advanced(method, converted, paired, start=model.state)
                        state = stored(state)
                        model = replace(
                            model, state=state, recent_truth=recent_truth(paired, state, model.recent_truth)
                        )
                    updated[number - 1] = model
                if number < last:
                    with without_warnings():
                        forecast = self._apply(step, forecast, models[number - 1], given)
        return tuple(updated)

    def explanations(self) -> dict[str, dict[str, str]]:
        """After a backtest, what each step says of its model."""
        said, inner = {}, []
        for number, model in self.fitted:
            if not number:
                inner.append([each for _, each in model])
                continue
            if facts := explained(model, inner):
                said[f"step {number}, {self.steps[number - 1].name}"] = facts
            inner = []
        return said

    def _at(self, number: int) -> AbstractContextManager[None]:
        return nullcontext() if self.is_lone else error_context(f"step {number}, {self.steps[number - 1].name}")

    def _taken(self, step: Plugin, forecast: Cases) -> Cases:
        return forecast if self.is_lone else in_taken_form(step, forecast)

    def _trains_from(self, number: int) -> bool:
        """Whether that step, or a later one, learns from forecasts."""
        return any(step.learns_from_forecasts for step in self.steps[number - 1 :])

    @property
    def _training_truth(self) -> Cases:
        truth = self.hindsight or self.truth
        assert truth is not None
        return truth

    def _has_hindsight(self, step: Learner) -> bool:
        """A window holds only earlier runs, so it is out of sample without leaving anything out."""
        return self.hindsight is not None and not (step.training and step.training.select == "window")

    def _problem(
        self, step: Plugin, forecast: Cases, issued: int | None, tested: np.ndarray | None = None
    ) -> TrainingProblem | None:
        """With the step's running state and its chains' forecasts among the extras, for every run."""
        if not isinstance(step, Learner):
            return None
        assert self.truth is not None
        truth = self._training_truth if self._has_hindsight(step) else self.truth
        check = self.hindsight is None and not self.is_inner  # a hindsight lacks part of the truth on purpose
        problem = TrainingProblem.of(step, forecast, truth, self.extras, issued, check=check)
        method, given, last = problem.method, {}, None
        if isinstance(method, Calibrator) and method.needs.state:
            given[STATE], last = advanced(method, problem.forecast, truth_for(forecast, self.truth), issued=issued)
        given |= self._chains(method, problem.forecast, issued, tested)
        return replace(problem, extras={**self.extras, **given}, last_state=last) if given else problem

    def _chains(
        self, method: Learner, forecast: Cases, issued: int | None, tested: np.ndarray | None, out_of_fold: bool = True
    ) -> dict[str, Cases]:
        given = {}
        for number, run in enumerate(self._inner(method, forecast)):
            with error_context(f"chain {number + 1}"):
                given[f"{CHAIN}{number}"] = run._out_of_sample(method.needs.folds * out_of_fold, issued, tested)
            self.fitted.append((0, run.fitted))
        return given

    def _trial(self, step: Plugin, forecast: Cases, issued: int | None) -> Self | None:
        """A run on fewer points, for a step that holds chains and has far more pairs than it needs."""
        needs, truth = step.needs, self.truth
        if not (isinstance(step, Learner) and needs.enough_pairs and truth) or step.training or needs.state:
            return None
        if not (thinned := thinning_for(needs.enough_pairs, forecast, truth, issued)):
            return None
        extras = {name: thinned(each) for name, each in self.extras.items()}
        hindsight = self.hindsight and thinned(self.hindsight)
        return replace(self, raw=thinned(forecast), truth=thinned(truth), extras=extras, hindsight=hindsight, fitted=[])

    def _at_all_points(
        self,
        trial: TrainingProblem,
        forecast: Cases,
        issued: int | None,
        tested: np.ndarray | None = None,
        *,
        out_of_fold: bool = True,
    ) -> TrainingProblem:
        """With the extras that a model which was fitted on a trial needs for forecasting."""
        forecast = replace(forecast, quantity=trial.forecast.quantity)
        return replace(
            trial, extras={**self.extras, **self._chains(trial.method, forecast, issued, tested, out_of_fold)}
        )

    def _model(self, problem: TrainingProblem, forecast: Cases, target: Cases | None) -> Model:
        model, method = problem.fit(target=target), problem.method
        if state := problem.last_state:
            if target is not None:
                assert self.truth is not None and isinstance(method, Calibrator)
                known = known_by(self.truth, target.times.run.min())
                with without_warnings():  # the fit has given them
                    _, state = advanced(method, problem.forecast, truth_for(problem.forecast, known))
            state = stored(state)
            model = replace(
                model, state=state, recent_truth=recent_truth(truth_for(problem.forecast, self._training_truth), state)
            )
        inner: Any = []
        for number, run in enumerate(self._inner(method, replace(forecast, quantity=problem.forecast.quantity)), 1):
            with error_context(f"chain {number}"):
                inner.append(run.fit(target) if run.steps else ())
        return replace(model, inner=tuple(inner))

    def _inner(self, step: Plugin, forecast: Cases) -> list[Self]:
        inner = replace(self, raw=forecast, is_lone=False, is_inner=True)
        return [replace(inner, steps=chain, fitted=[]) for chain in inner_chains(step)]

    def _out_of_sample(self, folds: int, issued: int | None, tested: np.ndarray | None) -> Cases:
        """The chain's forecast of every run: out of fold, or as it would be issued for the `tested` runs."""
        if not self.steps:
            return self.raw
        if not folds and tested is not None:
            return list(self.backtest(tested, issued))[-1]
        truth = self._training_truth
        if issued is not None:
            truth = replace(truth.at_times(np.flatnonzero(truth.times.valid <= issued)), cut_at=issued)
        blocks, cases = training_blocks(self.raw, truth, tested, folds)
        # A predictor may lack a whole fold's runs.
        extras = {
            name: at_every_time(each, self.raw) if name.startswith(PREDICTOR) else each
            for name, each in self.extras.items()
        }
        trial = replace(self, truth=truth, extras=extras)
        if cases >= _CASES_FOR_QUICKER_TRIALS:
            trial = replace(trial, steps=[step.replaced(**step.needs.in_trials) for step in self.steps])

        def last_step(runs: np.ndarray, hindsight: Cases) -> list[Cases]:
            with without_warnings():
                return list(replace(trial, hindsight=hindsight, fitted=[]).backtest(runs))[-1:]

        parts = out_of_fold(last_step, self.raw.times, truth, blocks, "Forecasting out of fold", may_skip=True)
        if not parts:
            log.warning(
                "the history is too short to try %s out of fold; it counts as no better or worse than the rest",
                ", then ".join(step.name for step in self.steps),
            )
        return at_all_times(parts + ([] if tested is None else list(self.backtest(tested, issued))[-1:]), self.raw)

    def _history(self, step: Plugin, forecast: Cases, issued: int | None) -> History | None:
        if not (isinstance(step, Reorderer) and step.past):
            return None
        history = collect_history(step, forecast, self._training_truth, issued)
        return replace(history, hindsight=self.hindsight is not None)

    def _hindcast(
        self, step: Plugin, forecast: Cases, wanted: np.ndarray, problem: TrainingProblem | None, model: Learnt
    ) -> Cases:
        """The step's output at the wanted times: from the one model, or refitted for each run if it has `training`."""
        if not (problem and problem.method.training):
            return self._apply(step, forecast.at_times(wanted), model, problem.extras if problem else {})
        if isinstance(step, Adjuster) and self.notice is None:
            return forecast.at_times(wanted)
        return refitted(problem, wanted, self.truth, self.notice or 0, hindsight=self._has_hindsight(problem.method))

    def _apply(self, step: Plugin, forecast: Cases, model: Learnt, given: Mapping[str, Cases] | None = None) -> Cases:
        """`given` may have the step's running state and its chains' forecasts; if not, they come from its model."""
        if isinstance(step, Reorderer):
            is_joint = isinstance(forecast.form, Distribution) and bool(forecast.form.joint)
            template = forecast if step.prefers_joint and is_joint else self.raw
            return reordering.reorder(step, forecast, template, model, self.extras, self.on_missing)
        assert isinstance(step, Learner) and not isinstance(model, History)
        step, extras = as_fitted(step, model), {**self.extras, **(given or {})}
        if isinstance(step, Calibrator):
            model = check_trained(model)
            if step.needs.state and STATE not in extras:
                if model.state is None or model.state.form.size != step.needs.state + 2:
                    raise InputError("the model is damaged: its running state does not fit its options")
                extras[STATE] = state_for(forecast, model.state)
            if step.needs.chains and f"{CHAIN}0" not in extras:
                for number, (run, own) in enumerate(zip(self._inner(step, forecast), model.inner, strict=True)):
                    with error_context(f"chain {number + 1}"):
                        extras[f"{CHAIN}{number}"] = run.apply(own)
            return calibrating.apply(step, forecast, model, extras, self.on_missing, is_inner=self.is_inner)
        assert isinstance(step, Adjuster)
        if self.notice is None or (self.truth is None and self.now is None):
            return forecast
        return adjusting.adjust(
            step, forecast, model, self.truth, self.extras, self.on_missing, now=self.now, notice=self.notice
        )


def _check_raw(forecast: Cases, models: Sequence[Learnt]) -> None:
    """The errors of a calibrated forecast would make a state unlearn the bias."""
    first = next(model for model in models if isinstance(model, Model))
    if steps := steps_unlike_training(forecast, first):
        raise InputError(
            f"the forecast has been through {listing(steps)} already; an update needs the runs as they were given to "
            "the fit, before they were calibrated"
        )


def _new_pairs(forecast: Cases, truth: Cases) -> tuple[Cases, Cases]:
    """For an update, checked as for a fit. The latest leads cannot have a truth yet."""
    valid, paired = forecast.times.valid, truth_for(forecast, truth)
    if not np.isin(valid, truth.times.valid).any():
        log.warning("there is nothing to update by: %s", why_unpaired(forecast, truth))
    return checked(forecast, paired, replace(truth, cut_at=truth.times.valid.max()))


def has_state(model: object) -> bool:
    """Whether a model, or any that it holds, has a running state."""
    return isinstance(model, Model) and (
        model.state is not None or any(has_state(each) for chain in model.inner for each in chain)
    )


def untrained_steps(steps: Sequence[Plugin], error: MissingError, on_missing: OnMissing) -> tuple[Learnt, ...]:
    return tuple(untrained(step, error, on_missing) if step.learns else None for step in steps)
