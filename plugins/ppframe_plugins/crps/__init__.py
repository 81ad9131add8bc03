"""The continuous ranked probability score (Matheson and Winkler 1976)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from numpy import ndarray


class Crps(ppframe.Scorer):
    """Continuous ranked probability score, in the quantity's units; lower is better.

    CRPS = ∫ (F(x) − 1{truth ≤ x})² dx, evaluated exactly for every form.
    """

    name = "crps"

    fair: bool = ppframe.option(False, "Score members as a sample from an endless ensemble (Ferro 2014).")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe.forms import Distribution, Percentiles, Probabilities
        from ppframe_plugins.crps.kernels import crps_of_curve, crps_of_members

        match form := forecast.form:
            case Distribution():
                return form.crps(forecast.values, truth, forecast.limits)
            case Percentiles() | Probabilities():
                return crps_of_curve(form.curve(forecast.values), truth, *forecast.limits)
        return crps_of_members(forecast.values, truth, self.fair)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Crps]]:
    return [Crps]


@ppframe.hookimpl
def ppframe_default_scorer() -> str:
    return Crps.name
