"""Scenarios in the order of past errors: an empirical copula, with as much of the raw members as has proved right."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

_RAW_SHARES = (0.0, 0.15, 0.4, 0.7, 0.9)
_COHERENCES = (0.0, 0.15, 0.3)


class Scenarios(ppframe.Reorderer):
    """The reorderer to use when in doubt: each member follows the errors of one past run.

    Where the truth fell in its forecasts on that date, at every lead and point, gives the member's ranks.
    """

    name = "scenarios"
    settles = ("raw_share", "coherence")

    raw_share: float | None = option(
        None, "The raw members' share in the order, up to 1; if unset, what did best on past runs, or 0.", at_least=0
    )
    coherence: float | None = option(
        None, "How much more of a run's mean error all its cases share; if unset, what did best, or 0.", at_least=0
    )

    @property
    def needs_template(self) -> bool:
        return False

    @property
    def past(self) -> ppframe.Past:
        return ppframe.Past("scores")

    def check_options(self) -> None:
        if self.raw_share is not None and self.raw_share > 1:
            raise InputError(f"raw_share is at most 1, not {self.raw_share:g}")

    def settled(self, scenarios_of: Callable[[Self], ndarray], truth: ndarray) -> Self:
        from ppframe_plugins.scenarios.choosing import best_of

        best = self.replaced(raw_share=self.raw_share or 0.0, coherence=self.coherence or 0.0)
        if self.raw_share is None:
            best = best_of([best.replaced(raw_share=each) for each in _RAW_SHARES], scenarios_of, truth)
        if self.coherence is None:
            best = best_of([best.replaced(coherence=each) for each in _COHERENCES], scenarios_of, truth)
        return best

    def arrange(self, forecast: ppframe.Block, template: ppframe.Block) -> ndarray:
        from ppframe_plugins.scenarios.templates import mixed_template

        order = mixed_template(forecast, template, self.raw_share or 0.0, self.coherence or 0.0, self.seed)
        return forecast.following(template.with_members(order), self.seed, self.sampling, "float32")


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Scenarios]]:
    return [Scenarios]
