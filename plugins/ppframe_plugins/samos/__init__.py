"""Standardised anomaly model output statistics (Dabernig, Mayr, Messner and Zeileis 2017)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import ppframe
from ppframe import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class Samos(ppframe.Calibrator):
    """Standardised anomaly MOS: take out each point's seasonal climate, then make one fit for all points.

    The truth's anomaly has the location a + b·m and the scale exp(c + d·log s), where m and s are the mean and the
    spread of the members' anomalies. Where the quantity has limits, the fit is censored at them.
    """

    name = "samos"

    distribution: Literal["normal", "logistic"] = option("normal", "The family of the forecast distribution.")
    loss: Literal["crps", "log"] = option("crps", "The score that the regression minimises; log is maximum likelihood.")
    harmonics: int = option(2, "Waves of the annual cycle in each climate's mean and spread.", at_least=0)

    @property
    def needs(self) -> ppframe.Needs:
        return ppframe.Needs(context=True, borrows=self.pooling == "local")

    @property
    def gives(self) -> str:
        return f"distribution:{self.distribution}"

    def settled(self, climate: ppframe.Climate) -> Self:
        climate.warn_of_short_year(self.harmonics, self.training)
        return self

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
