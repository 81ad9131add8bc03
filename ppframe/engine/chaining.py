"""Taking a forecast through the steps of a chain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.engine import adjusting, calibrating, learning, reordering
from ppframe.engine.converting import in_form, is_taken
from ppframe.errors import InputError, blaming
from ppframe.interfaces import Adjuster, Calibrator, Learner, Plugin, Reorderer
from ppframe.model import Model
from ppframe.training.archive import Archive
from ppframe.training.pairing import extras_for


@dataclass(frozen=True, eq=False)
class Walk:
    """One pass of a raw forecast through a chain."""

    steps: Sequence[Plugin]
    raw: Cases
    truth: Cases | None
    extras: Mapping[str, Cases]
    #: Adjusters see the truth up to this many seconds before each validity time; None keeps them idle.
    notice: int | None = 0

    def apply(self, models: Sequence[Model | None]) -> Cases:
        forecast = self.raw
        for number, (step, model) in enumerate(zip(self.steps, models, strict=True), 1):
            with blaming(f"step {number}, {step.name}"):
                forecast = self._apply(step, prepared(step, forecast), model)
        return forecast

    def fit(self, target: Cases | None) -> tuple[Model | None, ...]:
        """Each step is trained on what the steps before it would have issued."""
        models: list[Model | None] = []
        forecast, issuing = self.raw, replace(self, raw=target or self.raw, truth=None)
        for number, step in enumerate(self.steps, 1):
            with blaming(f"step {number}, {step.name}"):
                model, archive = None, None
                if self._learner_from(number):
                    forecast = prepared(step, forecast)
                if isinstance(step, Learner):
                    archive = self._gather(step, forecast)
                    model = learning.fit(step, archive, target=target and prepared(step, target))
                if self._learner_from(number + 1):
                    forecast = self._hindcast(step, forecast, np.arange(len(forecast.times)), archive, model)
                    target = target and issuing._apply(step, prepared(step, target), model)
                models.append(model)
        return tuple(models)

    def backtest(self, start: int) -> Iterator[Cases]:
        """After each step, the runs from `start` on, as they could have been issued."""
        forecast = self.raw
        for number, step in enumerate(self.steps, 1):
            with blaming(f"step {number}, {step.name}"):
                forecast, model, archive = prepared(step, forecast), None, None
                if isinstance(step, Learner):
                    archive = self._gather(step, forecast)
                    model = None if step.training else learning.fit(step, archive, issued=start)
                # The earlier runs are worth forecasting only if a later step trains on them.
                wanted = np.flatnonzero(self._learner_from(number + 1) | (forecast.times.run >= start))
                forecast = self._hindcast(step, forecast, wanted, archive, model).in_memory()
            yield forecast.at_times(np.flatnonzero(forecast.times.run >= start))

    def _learner_from(self, number: int) -> bool:
        return any(isinstance(step, Learner) for step in self.steps[number - 1 :])

    def _gather(self, step: Learner, forecast: Cases) -> Archive:
        assert self.truth is not None
        return learning.gather(step, forecast, self.truth, self.extras)

    def _hindcast(
        self, step: Plugin, forecast: Cases, wanted: np.ndarray, archive: Archive | None, model: Model | None
    ) -> Cases:
        """The step's output at the wanted times: from the one model, or refitted for each run if it has `training`."""
        if not (isinstance(step, Learner) and step.training and archive):
            return self._apply(step, forecast.at_times(wanted), model)
        wanted = wanted[np.lexsort((forecast.times.valid[wanted], forecast.times.run[wanted]))]
        forecast, lookup = archive.forecast.at_times(wanted), learning.fit_each_run(step, archive, wanted)
        extras = extras_for(forecast, self.extras, step.extras)
        if isinstance(step, Calibrator):
            return calibrating.predict(step, forecast, lookup, extras)
        assert isinstance(step, Adjuster)
        if self.truth is None or self.notice is None:
            return forecast
        return adjusting.update(step, forecast, lookup, self.truth, extras, self.notice)

    def _apply(self, step: Plugin, forecast: Cases, model: Model | None) -> Cases:
        if isinstance(step, Reorderer):
            return reordering.reorder(step, forecast, self.raw, self.extras)
        if model is None:
            raise InputError("it has no model; the models were fitted for another chain")
        if isinstance(step, Calibrator):
            return calibrating.apply(step, forecast, model, self.extras)
        assert isinstance(step, Adjuster)
        if self.truth is None or self.notice is None:
            return forecast
        return adjusting.adjust(step, forecast, model, self.truth, self.extras, self.notice)


def prepared(step: Plugin, forecast: Cases) -> Cases:
    return forecast if is_taken(step, forecast.form) else in_form(forecast, step.takes[0])
