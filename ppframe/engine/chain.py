"""Steps in order, and what follows from that order alone. Importing it needs neither NumPy nor Iris."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal

from ppframe.contract.learners import Learner
from ppframe.contract.plugins import Plugin, Reorderer
from ppframe.errors import InputError, error_context
from ppframe.form_request import FormRequest
from ppframe.registry import every_step, inner_chains


@dataclass(frozen=True, eq=False)
class Chain:
    """Steps are numbered from 1, as messages give them."""

    steps: Sequence[Plugin]
    #: "lone" is a method that is called by itself: its forecast is not converted, and its errors name no step.
    #: "inner" is a chain within a step, which has checked the data itself and makes up for a missing forecast.
    role: Literal["pipeline", "lone", "inner"] = "pipeline"

    @staticmethod
    def held_by(step: Plugin) -> list["Chain"]:
        """The inner chains of a step, such as the candidates of a blend."""
        return [Chain(steps, "inner") for steps in inner_chains(step)]

    def numbered(self) -> list[tuple[int, Plugin]]:
        return list(enumerate(self.steps, 1))

    def label(self, number: int) -> str:
        return f"step {number}, {self.steps[number - 1].name}"

    def naming_errors(self, number: int) -> AbstractContextManager[None]:
        """Put the step's label in front of any InputError raised inside."""
        return nullcontext() if self.role == "lone" else error_context(self.label(number))

    def learns_from_step(self, number: int) -> bool:
        """Whether that step, or a later one, learns from past forecasts."""
        return any(step.learns_from_forecasts for step in self.steps[number - 1 :])

    def is_followed_after(self, number: int) -> bool:
        """Whether a running state may learn from what that step has issued."""
        later = every_step(self.steps[number:])
        return self.role == "inner" or any(step.needs.state or step.needs.follows for step in later)

    @property
    def hands_on_out_of_fold(self) -> bool:
        """Whether it is one learner, whose one fit can give its forecasts out of fold."""
        if len(self.steps) != 1 or not isinstance(step := self.steps[0], Learner):
            return False
        is_one_fit = step.pooling == "global" and step.pool_leads == "all" and not (step.training or step.regime)
        return is_one_fit and step.needs.gives_out_of_fold and step.needs.context

    def check_forms(self, given: str | None, to: str | None = None) -> None:
        """Refuse a pipeline if a step, or the form `to`, cannot be reached from the `given` kind of form."""
        if self.role != "pipeline":
            return
        kind = given
        for number, step in self.numbered():
            with self.naming_errors(number):
                _check_template(step, given)
                kind = _kind_after(step, kind)
        if to:
            request = FormRequest.parse(to)
            if kind:
                request.check_reachable(kind)


def _check_template(step: Plugin, given: str | None) -> None:
    needs_raw_members = isinstance(step, Reorderer) and step.needs_template and not step.prefers_joint
    if needs_raw_members and given not in (None, "members"):
        raise InputError(f"its template is the chain's input, which must be members, not {given}")


def _kind_after(step: Plugin, kind: str | None) -> str | None:
    """The kind of form that a step gives for an input of this kind. None is a kind that is not yet known."""
    takes = [FormRequest.parse(form) for form in step.takes]
    if kind and kind not in [request.kind for request in takes]:
        takes[0].check_reachable(kind)
        kind = takes[0].kind
    return FormRequest.parse(step.gives).kind if step.gives else kind
