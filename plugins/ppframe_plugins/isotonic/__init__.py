"""Isotonic distributional regression (Henzi, Ziegel and Gneiting 2021)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import ppframe
from ppframe import Status

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

#: The percentiles that `percentiles:all` stands for.
LEVELS = range(1, 100)


class Isotonic(ppframe.Calibrator):
    """Isotonic distributional regression: assume only that the truth tends to rise with the ensemble mean.

    It has no family and nothing to tune, and needs some hundreds of pairs to do as well as one that has.
    """

    name = "isotonic"
    gives = "percentiles:all"

    def pairs_needed(self, form: Form) -> int:
        return 30

    def suits(self, trained_on: Form, given: Form) -> bool:
        return (trained_on.kind == "distribution") == (given.kind == "distribution")

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        return forecast.mean()[None]

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, Any]:
        import numpy as np

        from ppframe_plugins.isotonic.steps import fit_steps

        mean = pairs.predictors[0]
        steps, ends = fit_steps(mean.T.copy(), pairs.truth.T.copy())
        seen = {"lowest_mean": np.fmin.reduce(mean), "highest_mean": np.fmax.reduce(mean)}
        status = np.where(pairs.has_constant_truth, Status.DEGENERATE_TRAINING, Status.CALIBRATED)
        return {"steps": np.split(steps, ends[:-1]), **seen, "status": status}

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        import numpy as np

        from ppframe_plugins.isotonic.steps import quantiles

        mean = forecast.mean()
        steps, starts, stops = coefficients.joined("steps")
        rounding = 1e-6 * abs(mean)
        outside = (mean < coefficients["lowest_mean"] - rounding) | (mean > coefficients["highest_mean"] + rounding)
        values = quantiles(steps.reshape(-1, 4), starts, stops, mean, np.array(LEVELS) / 100)
        return values, outside * Status.EXTRAPOLATED


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Isotonic]]:
    return [Isotonic]
