"""Ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting 2013)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray


class Ecc(ppframe.Reorderer):
    """Ensemble copula coupling: calibrated quantiles in the raw members' rank order.

    By default the member with the k-th smallest of M raw values gets the quantile at k / (M + 1).
    """

    name = "ecc"

    dual: bool = option(False, "Make corrections persist from lead to lead as errors do (Ben Bouallègue et al. 2016).")
    autocorrelation: float | None = option(
        None, "For dual: that of the errors from one lead to the next; from past errors if unset.", at_least=0
    )

    @property
    def joint(self) -> tuple[str, ...]:
        return ("lead",) if self.dual else ()

    @property
    def past(self) -> ppframe.Past | None:
        return ppframe.Past("errors", dates=100) if self.dual and self.autocorrelation is None else None

    def check_options(self) -> None:
        if self.autocorrelation is not None and not (self.dual and self.autocorrelation <= 1):
            raise InputError("autocorrelation goes with dual, and is at most 1")

    def arrange(self, forecast: ppframe.Block, template: ppframe.Block) -> ndarray:
        if not self.dual:
            return forecast.following(template, self.seed, self.sampling, "float32")
        from ppframe_plugins.ecc.dual import adjusted_template

        members = forecast.following(template, self.seed, self.sampling)
        adjusted = adjusted_template(members, template, forecast.extras.get("past"), self.autocorrelation)
        return forecast.with_members(members).following(template.with_members(adjusted), self.seed)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Ecc]]:
    return [Ecc]
