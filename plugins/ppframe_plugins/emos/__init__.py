"""Ensemble model output statistics (Gneiting et al. 2005)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.distributions import Family
    from ppframe.forms import Form


def _families() -> list[str]:
    from ppframe.distributions import family_names

    return family_names()


class Emos(ppframe.Calibrator):
    """Ensemble model output statistics: a distribution that is regressed on the ensemble.

    The mean is a + b·(ensemble mean) and the variance c + d·(ensemble variance), with the least CRPS in training.
    """

    name = "emos"

    distribution: str = ppframe.option("normal", "The family of the forecast distribution.", choices=_families)

    @property
    def gives(self) -> str:
        return f"distribution:{self.distribution}"

    @property
    def family(self) -> Family:
        from ppframe.distributions import family

        return family(self.distribution)

    def pairs_needed(self, predictors: int) -> int:
        """Two for each coefficient."""
        return 2 * (predictors + 2)

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Mean and variance can be had from any form, but a distribution has been calibrated already."""
        return (trained_on.kind == "distribution") == (given.kind == "distribution")

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        import numpy as np

        return np.stack(forecast.moments())

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.emos.regression import estimate

        return estimate(self.family, pairs)

    def predict(self, forecast: ppframe.Block, coefficients: Mapping[str, ndarray]) -> tuple[ndarray, ndarray]:
        from ppframe_plugins.emos.regression import predict

        return predict(forecast, coefficients)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Emos]]:
    return [Emos]
