"""Steps in order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Self

from ppframe.chain_file import read_steps
from ppframe.errors import InputError, blaming
from ppframe.form_request import FormRequest
from ppframe.interfaces import Adjuster, Calibrator, Learner, Plugin, Reorderer

if TYPE_CHECKING:
    from datetime import datetime

    from iris.cube import Cube

    from ppframe.engine.chaining import Learnt
    from ppframe.interfaces import Extras


class Pipeline:
    """A chain of calibrators, adjusters and reorderers. A reorderer's template is the chain's raw input."""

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
        """The chain in a TOML file, which has a `[[step]]` table for each step."""
        with blaming(path):
            return cls(read_steps(path))

    def check(self, given: str | None = None, to: str | None = None) -> None:
        """Refuse the chain if a step, or the form `to`, cannot be reached from the kind of form that is `given`."""
        kind = given
        for number, step in enumerate(self.steps, 1):
            with blaming(f"step {number}, {step.name}"):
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
        self, forecast: Cube, truth: Cube, *, target: Cube | None = None, extras: Extras = None
    ) -> tuple[Learnt, ...]:
        """A model for each step, or None where a step learns nothing. Each trains on the output of those before."""
        from ppframe.cubes.reading import read
        from ppframe.engine.chaining import Walk
        from ppframe.engine.cube_calls import read_extras

        raw = read(forecast)
        self.check(raw.form.kind)
        walk = Walk(self.steps, raw, read(truth, "truth"), read_extras(extras, self.steps))
        return walk.fit(None if target is None else read(target, "target"))

    def apply(
        self,
        forecast: Cube,
        model: Sequence[Learnt] | Learnt = None,
        *,
        truth: Cube | None = None,
        now: str | datetime | None = None,
        extras: Extras = None,
    ) -> Cube:
        """Run every step. Adjusters use the `truth` that was valid by `now`; without these they change nothing."""
        from ppframe.cubes.reading import read
        from ppframe.cubes.writing import to_cube
        from ppframe.engine.chaining import Walk
        from ppframe.engine.cube_calls import read_extras

        raw, models = read(forecast), self._one_for_each_step(model)
        self.check(raw.form.kind)
        if (truth is None) != (now is None):
            raise InputError("to adjust a forecast, give both the truth and the time now")
        known, moment = (read(truth, "truth"), raw.times.parse(now)) if now else (None, None)
        return to_cube(Walk(self.steps, raw, known, read_extras(extras, self.steps), now=moment).apply(models))

    def _one_for_each_step(self, given: Sequence[Learnt] | Learnt) -> list[Learnt]:
        """The steps that learn take the models in order, so a single method's model serves a chain with one."""
        from ppframe.model import History, Model

        models = [model for model in (given if isinstance(given, Sequence) else [given]) if model is not None]
        learners = [step for step in self.steps if _learns(step)]
        if len(models) != len(learners):
            names = ", ".join(step.name for step in learners) or "none"
            raise InputError(f"{len(models)} models were given, but the steps that need one are: {names}")
        for step, model in zip(learners, models, strict=True):
            if not isinstance(model, Model | History) or model.method != step.name:
                raise InputError(f"the model given for {step.name} is not one of its own")
            with blaming("the model"):
                fitted = type(step)(**model.options).options
            # A fit may settle an option that the chain leaves unset.
            settled = [name for name in step.settles if step.options[name] is None]
            for name, value in step.options.items():
                if fitted[name] != value and name not in settled:
                    raise InputError(
                        f"the {step.name} model was fitted with {name} = {fitted[name]!r}, but the chain has "
                        f"{value!r}; fit the chain again"
                    )
        remaining = iter(models)
        return [next(remaining) if _learns(step) else None for step in self.steps]

    def __repr__(self) -> str:
        return f"Pipeline({list(self.steps)})"


def _learns(step: Plugin) -> bool:
    return isinstance(step, Learner) or (isinstance(step, Reorderer) and step.past is not None)
