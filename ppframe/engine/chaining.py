"""Taking a forecast through the steps of a chain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.engine import adjusting, calibrating, reordering
from ppframe.engine.converting import in_form, is_taken
from ppframe.engine.learning import Study
from ppframe.engine.lookup import as_fitted
from ppframe.engine.passthrough import check_trained, untrained
from ppframe.engine.past import remember
from ppframe.engine.rolling import refitted
from ppframe.errors import MissingError, blaming
from ppframe.forms import Distribution
from ppframe.interfaces import Adjuster, Calibrator, Learner, OnMissing, Plugin, Reorderer
from ppframe.model import History, Model

Learnt = Model | History | None


@dataclass(frozen=True, eq=False)
class Walk:
    """One pass of a raw forecast through a chain."""

    steps: Sequence[Plugin]
    raw: Cases
    truth: Cases | None
    extras: Mapping[str, Cases]
    #: Adjusters see the truth up to this many seconds before each validity time; None keeps them idle.
    notice: int | None = 0
    #: In live use, they see only what has arrived by then.
    now: int | None = None
    #: What the steps learn from, before and after each run alike, when a backtest leaves out part of the truth.
    hindsight: Cases | None = None
    on_missing: OnMissing = None

    def apply(self, models: Sequence[Learnt]) -> Cases:
        forecast = self.raw
        for number, (step, model) in enumerate(zip(self.steps, models, strict=True), 1):
            with blaming(f"step {number}, {step.name}"):
                forecast = self._apply(step, prepared(step, forecast), model)
        return forecast

    def fit(self, target: Cases | None) -> tuple[Learnt, ...]:
        """Each step is trained on what the steps before it would have issued."""
        if self._trains_from(2):  # the history is needed more than once
            self = replace(self, raw=self.raw.held(), truth=self._training_truth.held())
        models: list[Learnt] = []
        forecast, issuing = self.raw, replace(self, raw=target or self.raw, truth=None)
        issued = None if target is None else target.times.run.min()
        for number, step in enumerate(self.steps, 1):
            with blaming(f"step {number}, {step.name}"):
                if self._trains_from(number):
                    forecast, target = prepared(step, forecast), target and prepared(step, target)
                try:
                    study, model = self._study(step, forecast, issued), self._history(step, forecast, issued)
                    models.append(study.fit(target=target) if study else model)
                except MissingError as error:
                    if isinstance(step, Calibrator):  # the later steps have nothing to train on
                        return (*models, *untrained_steps(self.steps[number - 1 :], error, self.on_missing))
                    models.append(untrained(step, error, self.on_missing))
                    study = None
                if self._trains_from(number + 1):
                    # A target's model has only its own run hour and leads.
                    whole = study.fit(issued=issued) if study and target and not study.method.training else models[-1]
                    forecast = self._hindcast(step, forecast, np.arange(len(forecast.times)), study, whole)
                    target = target and issuing._apply(step, target, models[-1])
        return tuple(models)

    def backtest(self, runs: np.ndarray, start: int | None = None) -> Iterator[Cases]:
        """After each step, those runs as they could have been issued. Fits that are made once are made at `start`."""
        forecast = self.raw
        for number, step in enumerate(self.steps, 1):
            with blaming(f"step {number}, {step.name}"):
                forecast = prepared(step, forecast)
                study = self._study(step, forecast, start)
                model: Learnt = self._history(step, forecast, start)
                if study and not study.method.training:
                    model = study.fit(issued=start)
                # Earlier runs are worth forecasting only for a later step: to train on, or for yesterday's errors.
                needed = self._trains_from(number + 1) or isinstance(step, Adjuster)
                forecast = self._hindcast(
                    step, forecast, np.flatnonzero(needed | np.isin(forecast.times.run, runs)), study, model
                )
                forecast = forecast.held()
            yield forecast.at_times(np.flatnonzero(np.isin(forecast.times.run, runs)))

    def _trains_from(self, number: int) -> bool:
        """Whether that step, or a later one, learns from forecasts."""
        return any(step.learns_from_forecasts for step in self.steps[number - 1 :])

    @property
    def _training_truth(self) -> Cases:
        truth = self.hindsight or self.truth
        assert truth is not None
        return truth

    def _study(self, step: Plugin, forecast: Cases, issued: int | None) -> Study | None:
        if not isinstance(step, Learner):
            return None
        return Study.of(step, forecast, self._training_truth, self.extras, issued, hindsight=self.hindsight is not None)

    def _history(self, step: Plugin, forecast: Cases, issued: int | None) -> History | None:
        if not (isinstance(step, Reorderer) and step.past):
            return None
        return replace(remember(step, forecast, self._training_truth, issued), hindsight=self.hindsight is not None)

    def _hindcast(self, step: Plugin, forecast: Cases, wanted: np.ndarray, study: Study | None, model: Learnt) -> Cases:
        """The step's output at the wanted times: from the one model, or refitted for each run if it has `training`."""
        if not (study and study.method.training):
            return self._apply(step, forecast.at_times(wanted), model)
        if isinstance(step, Adjuster) and self.notice is None:
            return forecast.at_times(wanted)
        return refitted(study, wanted, self.truth, self.notice or 0, hindsight=self.hindsight is not None)

    def _apply(self, step: Plugin, forecast: Cases, model: Learnt) -> Cases:
        if isinstance(step, Reorderer):
            is_joint = isinstance(forecast.form, Distribution) and bool(forecast.form.joint)
            template = forecast if step.prefers_joint and is_joint else self.raw
            return reordering.reorder(step, forecast, template, model, self.extras, self.on_missing)
        assert isinstance(step, Learner) and not isinstance(model, History)
        step = as_fitted(step, model)
        if isinstance(step, Calibrator):
            return calibrating.apply(step, forecast, check_trained(model), self.extras, self.on_missing)
        assert isinstance(step, Adjuster)
        if self.notice is None or (self.truth is None and self.now is None):
            return forecast
        return adjusting.adjust(
            step, forecast, model, self.truth, self.extras, self.on_missing, now=self.now, notice=self.notice
        )


def untrained_steps(steps: Sequence[Plugin], error: MissingError, on_missing: OnMissing) -> tuple[Learnt, ...]:
    return tuple(untrained(step, error, on_missing) if step.learns else None for step in steps)


def prepared(step: Plugin, forecast: Cases) -> Cases:
    return forecast if is_taken(step, forecast.form) else in_form(forecast, step.takes[0])
