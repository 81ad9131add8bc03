"""Standardised anomaly model output statistics (Dabernig, Mayr, Messner and Zeileis 2017)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import ppframe
from ppframe import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

#: What a place without observations takes from the stations: the two climates, and the regression that they share.
_CARRIED = ("truth_mean", "truth_log_spread", "forecast_mean", "forecast_log_spread", "a", "b", "c", "d")


class Samos(ppframe.Calibrator):
    """Standardised anomaly MOS: take out each point's seasonal climate, then make one fit for all points.

    The truth's anomaly has the location a + b·m and the scale exp(c + d·log s), where m and s are the mean and the
    spread of the members' anomalies.
    """

    name = "samos"
    settles = ("distribution",)

    distribution: Literal["normal", "logistic", "censored-normal", "censored-logistic"] | None = option(
        None, "The family; if unset, normal, and censored where the quantity has limits."
    )
    loss: Literal["crps", "log"] = option("crps", "The score that the regression minimises; log is maximum likelihood.")
    harmonics: int = option(2, "Waves of the annual cycle in each climate's mean and spread.", at_least=0)

    @property
    def needs(self) -> ppframe.Needs:
        return ppframe.Needs(context=True, borrows=self.pooling == "local", carries_coefficients=_CARRIED)

    @property
    def gives(self) -> str:
        return f"distribution:{self.distribution or 'normal'}"

    def settled(self, climate: ppframe.Climate) -> Self:
        climate.warn_of_short_year(self.harmonics, self.training)
        is_limited = (self.limits or climate.limits) != (-math.inf, math.inf)
        return self.replaced(distribution=self.distribution or "censored-" * is_limited + "normal")

    def unused_options(self, form: Form) -> dict[str, str]:
        return {"max_pairs": "each point's climate uses all its pairs"} if self.pooling == "local" else {}

    def pairs_needed(self, form: Form) -> int:
        return 15

    def suits(self, trained_on: Form, given: Form) -> bool:
        return (trained_on.kind == "distribution") == (given.kind == "distribution")

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        import numpy as np

        mean, variance = forecast.moments()
        return np.stack([mean, np.sqrt(variance)])

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.samos.anomalies import estimate

        return estimate(self, pairs)

    def shared_coefficients(self, sample: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.samos.anomalies import climates, regression

        return regression(self, sample, climates(self, sample), together=True)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        from ppframe_plugins.samos.anomalies import predict

        return predict(self, forecast, coefficients)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Samos]]:
    return [Samos]
