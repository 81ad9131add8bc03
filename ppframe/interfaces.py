"""The four kinds of plugin, as their users see them: cubes in, and a cube or a model out.

The engine is imported on first use, so that listing plugins stays quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ppframe.contract import plugins
from ppframe.contract.plugins import OnMissing, Plugin

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube

    from ppframe.models.model import Model

    Extras = Mapping[str, Cube] | None


class Learner(plugins.Learner, Plugin):
    """What calibrators and adjusters share: they are fitted to past forecasts and their truth."""

    def fit(
        self,
        forecast: Cube,
        truth: Cube,
        *,
        target: Cube | None = None,
        now: str | datetime | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
    ) -> Model:
        """Learn a model for each run hour and lead in `forecast`.

        `target` is the run that the model is meant for. Analogues and seasons are chosen for it, and only the truth
        that was valid by its start is used. Nor is any used that is valid after `now`.
        """
        from ppframe.engine.cube_calls import fit

        return fit(self, forecast, truth, target, now, extras, predictors, on_missing)


class Calibrator(plugins.Calibrator, Learner):
    """Corrects each case of a forecast by what past cases have shown."""

    def apply(
        self,
        forecast: Cube,
        model: Model | None,
        *,
        to: str | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Calibrate `forecast`, with the options that `model` was fitted with, and give it in the form `to`."""
        from ppframe.engine.cube_calls import apply

        return apply(self, forecast, model, to, extras, predictors, on_missing)

    def update(
        self,
        model: Model,
        forecast: Cube,
        truth: Cube,
        *,
        now: str | datetime | None = None,
        extras: Extras = None,
        predictors: Extras = None,
    ) -> Model:
        """The model with its running state brought up to date, by the cases whose truth was valid by `now`.

        Give the runs that have been verified since it was fitted or last updated. Older ones do no harm.
        """
        from ppframe.engine.cube_calls import update

        return update(self, model, forecast, truth, now, extras, predictors)


class Reorderer(plugins.Reorderer, Plugin):
    """Turns calibrated cases into members that are coherent from point to point and lead to lead."""

    def reorder(
        self,
        forecast: Cube,
        template: Cube | None = None,
        *,
        truth: Cube | None = None,
        history: Cube | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Members with the distribution of `forecast` and the structure of `template`.

        A method that looks at the past needs its `truth`, and for errors the `history` of forecasts too.
        """
        from ppframe.engine.cube_calls import reorder

        return reorder(self, forecast, template, truth, history, extras, on_missing)


class Adjuster(plugins.Adjuster, Learner):
    """Updates an issued forecast by the errors that it has made so far.

    In the pairs that `estimate` gets, the predictors are the case's own errors and then those at each of `Pairs.lags`.
    """

    def adjust(
        self,
        forecast: Cube,
        model: Model | None,
        truth: Cube | None,
        *,
        now: str | datetime,
        to: str | None = None,
        extras: Extras = None,
        on_missing: OnMissing = None,
    ) -> Cube:
        """Update an issued `forecast` with the truth that had arrived by `now`."""
        from ppframe.engine.cube_calls import adjust

        return adjust(self, forecast, model, truth, now, to, extras, on_missing)


class Scorer(plugins.Scorer, Plugin):
    """Measures a forecast against the truth."""

    def score(self, forecast: Cube, truth: Cube, *, extras: Extras = None) -> Cube:
        """A value for each case; missing where the case has no forecast or no truth."""
        from ppframe.engine.cube_calls import score

        return score(self, forecast, truth, extras)
