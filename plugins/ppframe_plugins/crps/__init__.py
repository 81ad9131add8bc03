"""The continuous ranked probability score (Matheson and Winkler 1976), whole, in parts and weighted."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe.verification import Statistic

if TYPE_CHECKING:
    from numpy import ndarray

# The weight of the quantile at level τ, as the coefficients of 1, τ and τ².
_EMPHASES = {"upper": (0, 0, 1), "lower": (1, -2, 1), "centre": (0, 1, -1), "tails": (1, -4, 4)}


class Crps(Statistic):
    """Continuous ranked probability score, in the quantity's units; lower is better.

    CRPS = ∫ (F(x) − 1{truth ≤ x})² dx, evaluated exactly for every form. For directions it is
    E α(X, truth) − E α(X, X′) / 2, where α is the shorter arc (Grimit et al. 2006).
    """

    name = "crps"
    needs = ppframe.Needs(directions=True)

    fair: bool = ppframe.option(False, "Score members as a sample from an endless ensemble (Ferro 2014).")
    decompose: bool = ppframe.option(False, "Split the mean into reliability and potential CRPS (Hersbach 2000).")

    def check_options(self) -> None:
        if self.fair and self.decompose:
            raise ppframe.InputError("the fair score has no decomposition; ask for one or the other")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe.forms import Distribution, Percentiles, Probabilities
        from ppframe_plugins.crps.kernels import crps_of_curve, crps_of_directions, crps_of_members

        if forecast.circle:
            if self.decompose:
                raise ppframe.InputError("the CRPS of a direction has no decomposition; score the wind's components")
            return crps_of_directions(forecast.values, truth, int(self.fair), forecast.circle)
        match form := forecast.form:
            case Distribution():
                return form.crps(forecast.values, truth, forecast.limits)
            case Percentiles() | Probabilities():
                return crps_of_curve(form.curve(forecast.values), truth, *forecast.limits)
        return crps_of_members(forecast.stored, truth, self.fair)

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.crps.decomposition import with_stretches

        scores = self.evaluate(forecast, truth)
        return with_stretches(scores, forecast, truth) if self.decompose else scores[None]

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        from ppframe_plugins.crps.decomposition import reliability_of

        if not self.decompose:
            return {self.name: means[0]}
        reliability = reliability_of(means[1:])
        return {self.name: means[0], "reliability": reliability, "potential": means[0] - reliability}


class ThresholdWeightedCrps(ppframe.Scorer):
    """Threshold-weighted CRPS: the part of it between two values.

    ∫ (F(x) − 1{truth ≤ x})² dx from `lower` to `upper` (Gneiting and Ranjan 2011).
    """

    name = "twcrps"

    lower: float = ppframe.option(-math.inf, "Where the range of interest starts, in the forecast's units.")
    upper: float = ppframe.option(math.inf, "Where it ends.")

    def check_options(self) -> None:
        if not self.lower < self.upper:
            raise ppframe.InputError(f"lower must be below upper, not {self.lower:g} and {self.upper:g}")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.crps.weighted import weighted_crps

        return weighted_crps(forecast, truth, (1, 0, 0), self.lower, self.upper)


class QuantileWeightedCrps(ppframe.Scorer):
    """Quantile-weighted CRPS: it stresses a tail or the centre of each forecast.

    2 ∫ w(τ) (1{truth ≤ Q(τ)} − τ) (Q(τ) − truth) dτ (Gneiting and Ranjan 2011).
    """

    name = "qwcrps"

    emphasis: Literal["upper", "lower", "centre", "tails"] = ppframe.option(
        "upper", "The weight at level τ: τ², (1 − τ)², τ(1 − τ) or (2τ − 1)²."
    )

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.crps.weighted import weighted_crps

        return weighted_crps(forecast, truth, _EMPHASES[self.emphasis], -math.inf, math.inf)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[ppframe.Scorer]]:
    return [Crps, ThresholdWeightedCrps, QuantileWeightedCrps]


@ppframe.hookimpl
def ppframe_default_scorer() -> str:
    return Crps.name
