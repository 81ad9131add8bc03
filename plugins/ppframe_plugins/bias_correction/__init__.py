"""The simplest calibration, and the usual baseline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import Status, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class BiasCorrection(ppframe.Calibrator):
    """Take away the mean error, or scale the forecast to the truth's mean."""

    name = "bias-correction"
    takes = ("members", "percentiles")

    mode: Literal["additive", "multiplicative"] = option("additive", "Shift the values, or scale them, as rain needs.")
    max_factor: float = option(10.0, "A factor is at most this, and at least its inverse.", at_least=1)

    def unused_options(self, form: Form) -> dict[str, str]:
        return super().unused_options(form) | ({"max_factor": "mode is additive"} if self.mode == "additive" else {})

    def pairs_needed(self, form: Form) -> int:
        return 3

    def suits(self, trained_on: Form, given: Form) -> bool:
        return True

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        return forecast.mean()[None]

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        import numpy as np

        forecast, truth = np.nanmean(pairs.predictors[0], axis=0), np.nanmean(pairs.truth, axis=0)
        if self.mode == "additive":
            return {"bias": forecast - truth}
        pairs.check_not_negative("mode = multiplicative")
        # Traces in training would otherwise turn a shower into a flood.
        ratio = np.where(forecast > 0, truth / forecast, 1.0)
        factor = np.clip(ratio, 1 / self.max_factor, self.max_factor)
        return {"factor": factor, "status": ((factor != ratio) | (forecast <= 0)) * Status.DEGENERATE_TRAINING}

    def predict(self, forecast: ppframe.Block, coefficients: Mapping[str, ndarray]) -> ndarray:
        if self.mode == "additive":
            return forecast.values - coefficients["bias"]
        return forecast.values * coefficients["factor"]


@ppframe.hookimpl
def ppframe_plugins() -> list[type[BiasCorrection]]:
    return [BiasCorrection]
