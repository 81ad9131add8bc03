"""The four kinds of plugin, as their users see them: cubes in, and a cube or a model out.

The engine is imported on first use, so that listing plugins stays quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ppframe.contract import learners, plugins
from ppframe.contract.plugins import OnMissing, Plugin
from ppframe.engine.chain import Chain

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube

    from ppframe.engine.upgrading import Dates
    from ppframe.models.model import Model

    Extras = Mapping[str, Cube] | None


class Learner(learners.Learner, Plugin):
    """What calibrators and adjusters share: they are fitted to past forecasts and their truth.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(points=3)
    >>> model = ppframe.create("bias-correction").fit(forecast, truth, now="2024-01-31")
    >>> model.training_period
    ('2024-01-02T00:00:00Z', '2024-01-31T00:00:00Z')
    """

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
        upgraded: Dates = None,
        predictand: str | None = None,
    ) -> Model:
        """Learn a model for each run hour and lead in `forecast`.

        Parameters
        ----------
        forecast, truth
            Past runs, and the analyses or observations that verify them.
        target
            The run that the model is meant for. Analogues and seasons are chosen for it, and only the truth that was
            valid by its start is used.
        now
            No truth that is valid after this time is used.
        extras
            The further inputs that the method or its options need, by name.
        predictors
            Further fields to learn from, by name, as `load_predictors` gives them.
        on_missing
            With "passthrough", a history that is missing gives a warning and an untrained model, and not an error.
        upgraded
            The date, or the dates, from which the runs are of a changed weather model. The older runs are moved by the
            change in the raw errors' mean and in the raw spread, so that they help and do not mislead.
        predictand
            A name for the truth's quantity, such as "power", if it is not the forecast's. The model then gives that.

        Returns
        -------
        The model, which records the method's options.
        """
        from ppframe.engine.cube_calls import Given, fit

        given = Given(forecast, truth, now, extras, predictors, upgraded, predictand)
        return fit(Chain([self], "lone"), given, target, on_missing)[0]


class Calibrator(learners.Calibrator, Learner):
    """Corrects each case of a forecast by what past cases have shown.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> emos = ppframe.create("emos")
    >>> calibrated = emos.apply(forecast, emos.fit(forecast, truth), to="percentiles:10,50,90")
    >>> [round(ppframe.verify("crps", each, truth).value, 1) for each in (forecast, calibrated)]
    [1.5, 0.7]
    """

    def apply(
        self,
        forecast: Cube,
        model: Model | None,
        *,
        to: str | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
        predictand: str | None = None,
    ) -> Cube:
        """Calibrate a forecast, with the options that the model was fitted with.

        Parameters
        ----------
        forecast
            One run or many.
        model
            What `fit` gave. It may be None if the forecast is to be passed through.
        to
            The form of the result, as for `convert`; the method's own if unset.
        extras, predictors
            As for `fit`, but for these runs.
        on_missing
            Whether a missing model, lead or site is an "error", or a reason for the "passthrough" of the raw forecast.
            If unset, a site is flagged and the rest are refused.
        predictand
            What the model must forecast. Without a model, the raw forecast is then refused, and not passed through.

        Returns
        -------
        The calibrated forecast, with each case's `Status`.
        """
        from ppframe.engine.cube_calls import Given, apply

        given = Given(forecast, extras=extras, predictors=predictors, predictand=predictand)
        return apply(Chain([self], "lone"), [model], given, to, on_missing)

    def update(
        self,
        model: Model,
        forecast: Cube,
        truth: Cube,
        *,
        now: str | datetime | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        upgraded: Dates = None,
    ) -> Model:
        """Bring a model's running state up to date.

        Parameters
        ----------
        model
            What `fit` or an earlier `update` gave.
        forecast, truth
            The runs that have been verified since then, and their truth. Older ones do no harm.
        now
            Only the cases whose truth was valid by this time count.
        extras, predictors
            As for `fit`, but for these runs.
        upgraded
            As for `fit`. The model remembers the dates. A method that follows its errors then learns fast, and any
            other warns that it needs a new fit.

        Returns
        -------
        The model with its new state.
        """
        from ppframe.engine.cube_calls import Given, update
        from ppframe.models.model import check_trained

        given = Given(forecast, truth, now, extras, predictors, upgraded)
        return update(Chain([self], "lone"), [check_trained(model)], given)[0]


class Reorderer(plugins.Reorderer, Plugin):
    """Turns calibrated cases into members that are coherent from point to point and lead to lead.

    Examples
    --------
    >>> import ppframe
    >>> raw, _ = ppframe.samples.ensemble(runs=1, points=3, members=4)
    >>> percentiles = ppframe.convert(raw, "percentiles:10,50,90")
    >>> members = ppframe.create("ecc").reorder(percentiles, raw)
    >>> [each.data[..., 0].ravel().argsort().tolist() for each in (raw, members)]
    [[3, 2, 1, 0], [3, 2, 1, 0]]
    """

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
        """Make members with the distribution of a forecast and the structure of a template.

        Parameters
        ----------
        forecast
            The calibrated forecast.
        template
            Usually the raw ensemble, if the method takes a template.
        truth, history
            For a method that looks at the past: its truth, and for errors the past forecasts too.
        extras
            The further inputs that the method needs, by name.
        on_missing
            With "passthrough", what has no past to go by is kept, and flagged as `NOT_REORDERED`.

        Returns
        -------
        A cube of members.
        """
        from ppframe.engine.cube_calls import reorder

        return reorder(self, forecast, template, truth, history, extras, on_missing)


class Adjuster(learners.Adjuster, Learner):
    """Updates an issued forecast by the errors that it has made so far.

    In the pairs that `estimate` gets, the predictors are the case's own errors and then those at each of `Pairs.lags`.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(leads=(3, 6, 9))
    >>> raft = ppframe.create("raft")
    >>> adjusted = raft.adjust(forecast[-2:], raft.fit(forecast[:-2], truth), truth, now="2024-02-09T03:00")
    >>> [round(ppframe.verify("mae", each[-1], truth).value, 1) for each in (forecast, adjusted)]
    [1.8, 1.0]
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
        """Update an issued forecast with the truth that has arrived since.

        Parameters
        ----------
        forecast
            The forecast as it was issued.
        model, truth
            What `fit` gave, and the recent truth. Either may be None if the forecast is to be passed through.
        now
            Only the truth that had arrived by this time is used.
        to
            The form of the result, as for `convert`; that of the forecast if unset.
        extras, on_missing
            As for `Calibrator.apply`.

        Returns
        -------
        The adjusted forecast. A case that is already past is as its last update would have left it.
        """
        from ppframe.engine.cube_calls import Given, adjust

        return adjust(self, model, Given(forecast, truth, now, extras), to, on_missing)


class Scorer(plugins.Scorer, Plugin):
    """Measures a forecast against the truth.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=1, points=3)
    >>> scores = ppframe.create("crps").score(forecast, truth)
    >>> [round(each, 2) for each in scores.data.ravel().tolist()]
    [1.07, 0.28, 1.76]
    """

    def score(self, forecast: Cube, truth: Cube, *, extras: Extras = None) -> Cube:
        """Score each case.

        Parameters
        ----------
        forecast, truth
            They are paired by validity time and point.
        extras
            The further inputs that the scorer needs, by name.

        Returns
        -------
        A cube with a value for each case; missing where the case has no forecast or no truth.
        """
        from ppframe.engine.cube_calls import score

        return score(self, forecast, truth, extras)
