"""Steps in order."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Self

from ppframe.chain_file import read_steps
from ppframe.contract.plugins import Plugin
from ppframe.engine.chain import Chain
from ppframe.errors import InputError, error_context
from ppframe.interfaces import Adjuster, Calibrator, Reorderer
from ppframe.options import seconds_in

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube

    from ppframe.contract.plugins import OnMissing
    from ppframe.engine.applying import StepModel
    from ppframe.engine.upgrading import Dates
    from ppframe.interfaces import Extras


#: What a backtest calls the input of a chain.
RAW = "raw"
# Another program's model does not record these, and they play no part in applying it.
_CHOICE_OF_PAIRS = ("training", "min_pairs", "max_pairs", "min_runs", "screen_truth")


class Pipeline:
    """A chain of calibrators, adjusters and reorderers. A reorderer's template is the chain's raw input.

    Parameters
    ----------
    steps
        The methods, in the order that they run in.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> chain = ppframe.Pipeline([ppframe.create("emos"), ppframe.create("ecc")])
    >>> members = chain.apply(forecast, chain.fit(forecast, truth))
    >>> [round(ppframe.verify("crps", each, truth).value, 1) for each in (forecast, members)]
    [1.5, 0.7]
    """

    def __init__(self, steps: Iterable[Plugin]) -> None:
        self.steps = tuple(steps)
        if not self.steps:
            raise InputError("a chain needs at least one step")
        for number, step in enumerate(self.steps, 1):
            if not isinstance(step, Calibrator | Adjuster | Reorderer):
                what = step.name if isinstance(step, Plugin) else repr(step)
                raise InputError(f"step {number}, {what}, is not a calibrator, an adjuster or a reorderer")
        self.check()

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """Read a chain from a file.

        Parameters
        ----------
        path
            A TOML file with a `[[step]]` table for each step.

        Returns
        -------
        The chain.
        """
        with error_context(path):
            return cls(read_steps(path))

    def check(self, given: str | None = None, to: str | None = None) -> None:
        """Refuse the chain if a step, or the form that is wanted, cannot be reached from its input.

        Parameters
        ----------
        given
            The kind of form of the input, such as "members"; None if it is not yet known.
        to
            The form that is wanted at the end, as for `convert`.
        """
        Chain(self.steps).check_forms(given, to)

    def fit(
        self,
        forecast: Cube,
        truth: Cube,
        *,
        target: Cube | None = None,
        now: str | datetime | None = None,
        notice: str | timedelta | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
        upgraded: Dates = None,
        predictand: str | None = None,
    ) -> tuple[StepModel, ...]:
        """Fit each step, on the output of those before it.

        Parameters
        ----------
        forecast, truth, target, now, extras, predictors, on_missing, upgraded, predictand
            As for `Learner.fit`.
        notice
            A step behind an adjuster trains on forecasts that were adjusted up to this long before each validity time.

        Returns
        -------
        A model for each step, or None where a step learns nothing.
        """
        from ppframe.engine.cube_calls import Given, fit

        if notice is None:
            self._check_needs_no_notice()
        seconds = 0 if notice is None else seconds_in(notice, "notice")
        given = Given(forecast, truth, now, extras, predictors, upgraded, predictand)
        return fit(Chain(self.steps), given, target, on_missing, seconds)

    def apply(
        self,
        forecast: Cube,
        model: Sequence[StepModel] | StepModel = None,
        *,
        truth: Cube | None = None,
        now: str | datetime | None = None,
        to: str | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
        predictand: str | None = None,
    ) -> Cube:
        """Run every step.

        Parameters
        ----------
        forecast
            The raw forecast.
        model
            What `fit` gave. If only one step learns, its model alone will do.
        truth, now
            Adjusters use the truth that was valid by `now`; without these they change nothing.
        to, extras, predictors, on_missing, predictand
            As for `Calibrator.apply`.

        Returns
        -------
        The last step's forecast, with each case's `Status`.
        """
        from ppframe.engine.cube_calls import Given, apply, check_on_missing

        check_on_missing(on_missing)
        is_excused = model is None and on_missing == "passthrough"
        models = [None] * len(self.steps) if is_excused else self._one_for_each_step(model)
        given = Given(forecast, truth, now, extras, predictors, predictand=predictand)
        return apply(Chain(self.steps), models, given, to, on_missing)

    def update(
        self,
        model: Sequence[StepModel] | StepModel,
        forecast: Cube,
        truth: Cube,
        *,
        now: str | datetime | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        upgraded: Dates = None,
    ) -> tuple[StepModel, ...]:
        """Bring the running state of each step up to date.

        Parameters
        ----------
        model
            What `fit` or an earlier `update` gave.
        forecast, truth
            The raw runs that have been verified since then, and their truth. Older ones do no harm.
        now
            Only the cases whose truth was valid by this time count.
        extras, predictors
            As for `fit`, but for these runs.
        upgraded
            As for `Calibrator.update`.

        Returns
        -------
        The models, with their new states.
        """
        from ppframe.engine.cube_calls import Given, update

        models = self._one_for_each_step(model)
        return update(Chain(self.steps), models, Given(forecast, truth, now, extras, predictors, upgraded))

    def _check_needs_no_notice(self) -> None:
        for earlier, later in itertools.combinations(self.steps, 2):
            if isinstance(earlier, Adjuster) and later.learns_from_forecasts:
                raise InputError(
                    f"{later.name} trains on what {earlier.name} has adjusted, so the fit needs a notice, such as 2h"
                )

    def _one_for_each_step(self, given: Sequence[StepModel] | StepModel) -> list[StepModel]:
        """The steps that learn take the models in order, so a single method's model serves a chain with one."""
        listed = given if isinstance(given, Sequence) else [given]
        models = [model for model in listed if model is not None]
        learners = [step for step in self.steps if step.learns]
        if len(models) != len(learners):
            names = ", ".join(step.name for step in learners) or "none"
            raise InputError(f"{len(models)} models were given, but the steps that need one are: {names}")
        for step, model in zip(learners, models, strict=True):
            _check_fitted_with(step, model)
        remaining = iter(models)
        return [next(remaining) if step.learns else None for step in self.steps]

    def __repr__(self) -> str:
        return f"Pipeline({list(self.steps)})"


def _check_fitted_with(step: Plugin, model: StepModel) -> None:
    """Refuse a model that another method made, or that was fitted with other options than the step has."""
    from ppframe.models.lookup import as_fitted
    from ppframe.models.model import History, Model

    if not isinstance(model, Model | History) or model.method != step.name:
        raise InputError(f"the model given for {step.name} is not one of its own")
    is_imported = isinstance(model, Model) and model.imported
    if is_imported:  # it settles all that the chain does not set
        left_open = [name for name, value in step.options.items() if value == step.declared[name].default]
        left_open += _CHOICE_OF_PAIRS
    else:
        left_open = [name for name in step.settles if step.options[name] is None]
    fitted = as_fitted(step, model).options
    for name, value in step.options.items():
        if fitted[name] != value and name not in left_open:
            remedy = "leave that option out" if is_imported else "fit the chain again"
            raise InputError(
                f"the {step.name} model was fitted with {name} = {fitted[name]!r}, "
                f"but the chain has {value!r}; {remedy}"
            )
