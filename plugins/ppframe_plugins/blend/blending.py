"""The calibrator that combines chains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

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
    rescale: bool = option(False, "Widen or narrow the blend, in its middle and in its tails, as its errors ask.")
    folds: int = option(5, "How many blocks of time are left out in turn; at least 10 under 100 cases.", at_least=2)
    pooling: Literal["global", "local", "groups"] = option("global", "Which points share their weights.")

    @property
    def needs(self) -> ppframe.Needs:
        return ppframe.Needs(chains=self.chains, folds=self.folds)

    def check_options(self) -> None:
        super().check_options()
        if self.chains is not None and len(self.chains) < 2:
            raise InputError("chains: a blend needs at least two")
        if self.rescale and self.combine == "pool":
            raise InputError("rescale goes with combine = quantiles")

    def pairs_needed(self, form: Form) -> int:
        return 10

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Its chains decide."""
        return True

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.blend.weights import stand_ins

        return stand_ins(forecast.chains, STAND_INS)

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        """Only its chains use any."""
        return ()

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        import numpy as np

        from ppframe_plugins.blend import scaling, weights

        quantiles = pairs.predictors.reshape(len(self.chains), STAND_INS, *pairs.truth.shape)
        result = {"weight": weights.best_weights(quantiles, pairs.truth, self.combine == "pool")}
        result["chain_crps"] = np.stack([weights.mean_crps(each, pairs.truth) for each in quantiles])
        if self.rescale:
            result["stretch"] = scaling.stretches(np.einsum("cp,clnp->lnp", result["weight"], quantiles), pairs.truth)
        return result

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        import numpy as np

        if not (fitted := np.isfinite(np.asarray(coefficients["weight"])[0])).any():
            return {}
        means = {name: np.asarray(values)[:, fitted].mean(axis=1) for name, values in coefficients.items()}
        facts = {
            f"chain {number}": f"weight {weight:.2f}, CRPS out of fold {crps:.4g}: {_in_words(chain)}"
            for number, (chain, weight, crps) in enumerate(
                zip(self.chains, means["weight"], means["chain_crps"], strict=True), 1
            )
        }
        return facts | (
            {
                "spread": "× {:.2f}, {:.2f}, {:.2f} and {:.2f}, from the lower tail to the upper".format(
                    *means["stretch"]
                )
            }
            if self.rescale
            else {}
        )

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        return self._combined(forecast, coefficients, coefficients["weight"])

    def _combined(
        self, forecast: ppframe.Block, coefficients: ppframe.Coefficients, weights: ndarray
    ) -> tuple[ndarray, ndarray]:
        import numpy as np

        from ppframe_plugins.blend.combining import averaged, pooled, with_masses
        from ppframe_plugins.blend.scaling import stretched

        combine, chains = pooled if self.combine == "pool" else averaged, forecast.chains
        lost = (weights * [~chain.present() for chain in chains]).sum(axis=0)
        levels = np.array(LEVELS) / 100
        values = combine(chains, weights, levels)
        if self.combine == "quantiles":
            wider = stretched(values, levels, coefficients["stretch"]) if self.rescale else values
            values = with_masses(wider, values, chains, weights, levels, forecast.limits)
        return values, (lost > 0.05) * ppframe.Status.POOLED_FIT


def _in_words(chain: tuple[Mapping[str, Any], ...]) -> str:
    options = (", ".join(f"{name}={value}" for name, value in step.items() if name != "method") for step in chain)
    steps = (step["method"] + f"({own})" * bool(own) for step, own in zip(chain, options, strict=True))
    return ", then ".join(steps) or "the raw forecast"
