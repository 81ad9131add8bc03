"""Combining the forecasts of several chains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

LEVELS = range(1, 100)
#: In training, each chain's forecast is kept as this many quantiles.
STAND_INS = 20


class Blend(ppframe.Calibrator):
    """Combine several chains, with the weights that gave the least CRPS on forecasts made out of fold."""

    name = "blend"
    gives = f"percentiles:{','.join(map(str, LEVELS))}"

    chains: ppframe.Chains = option(ppframe.Chains.of([[], "emos"]), "The chains; an empty one is the raw forecast.")
    combine: Literal["quantiles", "pool"] = option(
        "quantiles", "Average the chains' quantiles, or their probabilities (a linear pool)."
    )
    folds: int = option(5, "How many blocks of time are left out in turn.", at_least=2)
    pooling: Literal["global", "local", "groups"] = option("global", "Which points share their weights.")

    @property
    def needs(self) -> ppframe.Needs:
        return ppframe.Needs(chains=self.chains, folds=self.folds)

    def check_options(self) -> None:
        super().check_options()
        if len(self.chains) < 2:
            raise InputError("chains: a blend needs at least two")

    def pairs_needed(self, form: Form) -> int:
        return 10

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Its chains decide."""
        return True

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.blend.weights import stand_ins

        return stand_ins(forecast.chains, STAND_INS)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.blend.weights import best_weights

        quantiles = pairs.predictors.reshape(len(self.chains), STAND_INS, *pairs.truth.shape)
        return {"weight": best_weights(quantiles, pairs.truth, self.combine == "pool")}

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        import numpy as np

        weights = np.asarray(coefficients["weight"])
        fitted = weights[:, np.isfinite(weights).all(axis=0)]
        return {"mean weights": ", ".join(f"{weight:.2f}" for weight in fitted.mean(axis=1))} if fitted.size else {}

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        import numpy as np

        from ppframe_plugins.blend.combining import averaged, pooled

        combine = pooled if self.combine == "pool" else averaged
        chains, weights = forecast.chains, coefficients["weight"]
        lost = (weights * [~chain.present() for chain in chains]).sum(axis=0)
        return combine(chains, weights, np.array(LEVELS) / 100), (lost > 0.05) * ppframe.Status.POOLED_FIT


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Blend]]:
    return [Blend]
