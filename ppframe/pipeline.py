"""Steps in order."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Self

from ppframe.chain_file import read_steps
from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError, MissingError, error_context
from ppframe.form_request import FormRequest
from ppframe.interfaces import Adjuster, Calibrator, Reorderer
from ppframe.options import seconds_in

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube

    from ppframe.contract.plugins import OnMissing
    from ppframe.engine.chain_run import Learnt
    from ppframe.interfaces import Extras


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
        kind = given
        for number, step in enumerate(self.steps, 1):
            with error_context(f"step {number}, {step.name}"):
                takes = [FormRequest.parse(form) for form in step.takes]
                needs_raw = isinstance(step, Reorderer) and step.takes_template and not step.prefers_joint
                if needs_raw and given not in (None, "members"):
                    raise InputError(f"its template is the chain's input, which must be members, not {given}")
                if kind and kind not in [request.kind for request in takes]:
                    takes[0].check_reachable(kind)
                    kind = takes[0].kind
                kind = FormRequest.parse(step.gives).kind if step.gives else kind
        if to and (request := FormRequest.parse(to)) and kind:
            request.check_reachable(kind)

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
    ) -> tuple[Learnt, ...]:
        """Fit each step, on the output of those before it.

        Parameters
        ----------
        forecast, truth, target, now, extras, predictors, on_missing
            As for `Learner.fit`.
        notice
            A step behind an adjuster trains on forecasts that were adjusted up to this long before each validity time.

        Returns
        -------
        A model for each step, or None where a step learns nothing.
        """
        from ppframe.engine.chain_run import ChainRun, untrained_steps
        from ppframe.engine.cube_calls import check_on_missing, read_history
        from ppframe.engine.extras import read_extras
        from ppframe.io.objects import read

        check_on_missing(on_missing)
        if notice is None and (pair := self._learns_from_adjusted()):
            raise InputError(f"{pair[1]} trains on what {pair[0]} has adjusted, so the fit needs a notice, such as 2h")
        seconds = 0 if notice is None else seconds_in(notice, "notice")
        try:
            raw, observed = read_history(forecast, truth, now)
        except MissingError as error:
            return untrained_steps(self.steps, error, on_missing)
        self.check(raw.form.kind)
        run = ChainRun(
            self.steps, raw, observed, read_extras(extras, self.steps, predictors), seconds, on_missing=on_missing
        )
        return run.fit(None if target is None else read(target, "target"))

    def apply(
        self,
        forecast: Cube,
        model: Sequence[Learnt] | Learnt = None,
        *,
        truth: Cube | None = None,
        now: str | datetime | None = None,
        to: str | None = None,
        extras: Extras = None,
        predictors: Extras = None,
        on_missing: OnMissing = None,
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
        to, extras, predictors, on_missing
            As for `Calibrator.apply`.

        Returns
        -------
        The last step's forecast, with each case's `Status`.
        """
        from ppframe.cubes.writing import to_cube
        from ppframe.engine.chain_run import ChainRun
        from ppframe.engine.cube_calls import check_on_missing
        from ppframe.engine.extras import read_extras
        from ppframe.engine.passthrough import issued
        from ppframe.io.objects import read
        from ppframe.models.lookup import as_fitted

        check_on_missing(on_missing)
        raw, excused = read(forecast), on_missing == "passthrough"
        models = [None] * len(self.steps) if model is None and excused else self._one_for_each_step(model)
        self.check(raw.form.kind, to)
        if (truth is None) != (now is None) and not (truth is None and excused):
            raise InputError("to adjust a forecast, give both the truth and the time now")
        fitted = list(map(as_fitted, self.steps, models))
        known, moment = None if truth is None else read(truth, "truth"), raw.times.parse(now) if now else None
        run = ChainRun(fitted, raw, known, read_extras(extras, fitted, predictors), now=moment, on_missing=on_missing)
        return to_cube(issued(lambda: run.apply(models), fitted, raw, to, on_missing))

    def update(
        self,
        model: Sequence[Learnt] | Learnt,
        forecast: Cube,
        truth: Cube,
        *,
        now: str | datetime | None = None,
        extras: Extras = None,
        predictors: Extras = None,
    ) -> tuple[Learnt, ...]:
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

        Returns
        -------
        The models, with their new states.
        """
        from ppframe.engine.chain_run import ChainRun
        from ppframe.engine.cube_calls import read_history
        from ppframe.engine.extras import read_extras
        from ppframe.models.lookup import as_fitted

        models = self._one_for_each_step(model)
        fitted = list(map(as_fitted, self.steps, models))
        given = read_extras(extras, fitted, predictors)
        return ChainRun(fitted, *read_history(forecast, truth, now), given, notice=None).update(models)

    def _learns_from_adjusted(self) -> tuple[str, str] | None:
        pairs = itertools.combinations(self.steps, 2)
        return next(((a.name, b.name) for a, b in pairs if isinstance(a, Adjuster) and b.learns_from_forecasts), None)

    def _one_for_each_step(self, given: Sequence[Learnt] | Learnt) -> list[Learnt]:
        """The steps that learn take the models in order, so a single method's model serves a chain with one."""
        from ppframe.models.lookup import as_fitted
        from ppframe.models.model import History, Model

        models = [model for model in (given if isinstance(given, Sequence) else [given]) if model is not None]
        learners = [step for step in self.steps if step.learns]
        if len(models) != len(learners):
            names = ", ".join(step.name for step in learners) or "none"
            raise InputError(f"{len(models)} models were given, but the steps that need one are: {names}")
        for step, model in zip(learners, models, strict=True):
            if not isinstance(model, Model | History) or model.method != step.name:
                raise InputError(f"the model given for {step.name} is not one of its own")
            fitted = as_fitted(step, model).options
            # A fit may settle an option that the chain leaves unset.
            settled = [name for name in step.settles if step.options[name] is None]
            if imported := isinstance(model, Model) and model.imported:  # it settles all that the chain does not set
                settled = [name for name, value in step.options.items() if value == step.declared[name].default]
                settled += _CHOICE_OF_PAIRS
            for name, value in step.options.items():
                if fitted[name] != value and name not in settled:
                    raise InputError(
                        f"the {step.name} model was fitted with {name} = {fitted[name]!r}, but the chain has "
                        f"{value!r}; {'leave that option out' if imported else 'fit the chain again'}"
                    )
        remaining = iter(models)
        return [next(remaining) if step.learns else None for step in self.steps]

    def __repr__(self) -> str:
        return f"Pipeline({list(self.steps)})"
