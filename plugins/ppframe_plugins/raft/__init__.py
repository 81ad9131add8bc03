"""Rapid adjustment of forecast trajectories (Schuhen, Thorarinsdottir and Lenkoski 2020)."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

log = logging.getLogger("ppframe")

# A lag usually needs this many pairs, and its three coefficients can never do with fewer than the second.
_PAIRS_FOR_A_LAG, _FEWEST_PAIRS = 8, 4
# Schuhen et al. (2020) look back 23 hourly leads, and into the run of the day before.
_USUAL_LAGS, _PREVIOUS_RUN = 23, 24.0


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

    @property
    def needs(self) -> ppframe.Needs:
        return replace(super().needs, lags=_USUAL_LAGS, previous_run=_PREVIOUS_RUN)

    def check_options(self) -> None:
        super().check_options()
        if self.mode == "mean" and not self.pool_members:
            raise InputError("pool_members goes with mode = members")
        if self.regime:
            raise InputError("raft cannot be split by regime")

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = super().unused_options(form)
        if self.min_pairs and self.min_pairs < _FEWEST_PAIRS:
            unused["min_pairs"] = f"its regression needs {_FEWEST_PAIRS} pairs"
        if self.look_back and (self.adjustment_period or 0) > self.look_back:
            unused["adjustment_period"] = f"no error is used beyond look_back = {self.look_back:g}"
        return unused | ({"pool_members": "there is only one member"} if form.size == 1 else {})

    def _warn_of_lags(self, hours: ndarray) -> None:
        period, usable = self.adjustment_period, hours[hours >= self.delay]
        if not usable.size:
            log.warning("with delay = %g, no error arrives within the longest lag, %g h", self.delay, hours[-1])
        elif period is not None and period < usable[0]:
            log.warning(
                "adjustment_period = %g adjusts nothing: the latest error to arrive is %g h old", period, usable[0]
            )
        elif period and not self.look_back and period > hours[-1] and len(hours) >= _USUAL_LAGS:
            log.warning(
                "adjustment_period = %g is longer than the longest lag, %g h; set look_back too", period, hours[-1]
            )
        elif self.predictor == "running" and len(usable) == 1:
            log.warning("predictor = running needs several lags, but the only one is %g h", usable[0])

    def pairs_needed(self, form: Form) -> int:
        return 10

    def suits(self, trained_on: Form, given: Form) -> bool:
        return given.kind == trained_on.kind and (self.pool_members or given == trained_on)

    def errors(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.raft import normal_scores

        errors = truth - forecast.values if self.mode == "members" else super().errors(forecast, truth)
        if not normal_scores.may_need_scores(forecast.form, forecast.limits):
            return errors
        return np.concatenate([errors, normal_scores.errors(forecast, truth)])

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.raft.regression import estimate

        self._warn_of_lags(pairs.lags / 3600)
        running = self.predictor == "running" or (self.predictor is None and self.spread == "update")
        fewest = min(max(self.min_pairs or _PAIRS_FOR_A_LAG, _FEWEST_PAIRS), _PAIRS_FOR_A_LAG)
        return estimate(pairs, pooled=self.pool_members, running=running, period=self.adjustment_period, fewest=fewest)

    def update(self, forecast: ppframe.Block, errors: ppframe.Errors, coefficients: ppframe.Coefficients) -> ndarray:
        from ppframe_plugins.raft.updating import update

        return update(
            forecast, errors, coefficients, each_member=self.mode == "members", narrow=self.spread == "update"
        )


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Raft]]:
    return [Raft]
