"""Rapid adjustment of forecast trajectories (Schuhen, Thorarinsdottir and Lenkoski 2020)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class Raft(ppframe.Adjuster):
    """Rapid adjustment of forecast trajectories: correct later leads by the errors seen so far."""

    name = "raft"

    mode: Literal["mean", "members"] = option(
        "mean", "Move the forecast's mean, or adjust each member by its own error."
    )
    pool_members: bool = option(True, "In members mode, give all members the same coefficients.")
    spread: Literal["update", "keep"] = option(
        "update", "Narrow the forecast as far as its error is explained, or not."
    )
    predictor: Literal["latest", "running"] | None = option(
        None, "The latest error, or that and the mean of all known; if unset, running unless the spread is kept."
    )
    adjustment_period: float | None = option(
        None, "Hours for which an error is used; by its significance in training if unset.", at_least=0
    )

    @property
    def takes(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("members",) if self.mode == "members" else ("members", "percentiles", "distribution")

    def check_options(self) -> None:
        super().check_options()
        if self.mode == "mean" and not self.pool_members:
            raise InputError("pool_members goes with mode = members")
        if self.regime:
            raise InputError("raft cannot be split by regime")

    def pairs_needed(self, form: Form) -> int:
        return 10

    def suits(self, trained_on: Form, given: Form) -> bool:
        return given.kind == trained_on.kind and (self.pool_members or given == trained_on)

    def errors(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return truth - forecast.values if self.mode == "members" else super().errors(forecast, truth)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.raft.regression import estimate

        running = self.predictor == "running" or (self.predictor is None and self.spread == "update")
        return estimate(pairs, pooled=self.pool_members, running=running, period=self.adjustment_period)

    def update(self, forecast: ppframe.Block, errors: ppframe.Errors, coefficients: ppframe.Coefficients) -> ndarray:
        from ppframe_plugins.raft.updating import update

        return update(
            forecast, errors, coefficients, each_member=self.mode == "members", narrow=self.spread == "update"
        )


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Raft]]:
    return [Raft]
