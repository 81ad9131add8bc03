"""The calibrators that combine chains, and that follow the errors of what they have issued."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import ppframe
from ppframe import InputError, Status, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

#: A case is flagged if the chains that lack it have more than this share of the weight.
MOST_WEIGHT_LOST = 0.05


class Following(ppframe.Calibrator):
    """A calibrator whose percentiles are corrected by their own recent errors."""

    gives = "percentiles:all"

    @abstractmethod
    def fitted_quantiles(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients, levels: ndarray) -> ndarray:
        """The forecast as the fit alone would give it, as (level, case)."""

    def pairs_needed(self, form: Form) -> int:
        return 10

    def compare(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients, truth: ndarray) -> ndarray:
        """The truth, the fitted quantiles, and then each chain's."""
        import numpy as np

        from ppframe_plugins.blend.following import LEVELS

        fitted = self.fitted_quantiles(forecast, coefficients, LEVELS)
        chains = [np.where(chain.present(), chain.quantiles(LEVELS), fitted) for chain in forecast.chains]
        return np.concatenate([truth[None], fitted, *chains])

    def follow(
        self,
        memory: ndarray,
        compared: ndarray,
        context: ppframe.Context,
        limits: tuple[float, float],
        upgrades: ndarray,
    ) -> tuple[ndarray, ndarray]:
        from ppframe_plugins.blend.following import LEVELS, follow

        quantiles = compared[1:].reshape(-1, len(LEVELS), compared.shape[1])
        return follow(memory, quantiles, compared[0], context, limits, upgrades)

    def issued_percentiles(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> ndarray:
        import numpy as np

        from ppframe_plugins.blend.following import corrected

        levels = np.arange(1, 100) / 100
        quantiles = self.fitted_quantiles(forecast, coefficients, levels)
        if forecast.followed is None:
            return quantiles
        return corrected(quantiles, forecast.chains, levels, np.nan_to_num(forecast.followed), forecast.limits)


class Follow(Following):
    """Correct the bias, the spread and the tails of a calibrated forecast by its recent errors at all points."""

    name = "follow"
    takes = ("percentiles", "distribution", "members", "probabilities")
    needs = ppframe.Needs(follows=True)

    pooling: Literal["global", "local", "groups"] = option("global", "Which points share their fitted spread.")
    pool_leads: int | Literal["all"] = option("all", ppframe.Calibrator.declared["pool_leads"].help, at_least=0)

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        super().check_forecast(form, limits)
        if form.kind in ("members", "percentiles") and form.size == 1:
            raise InputError(
                "follow measures errors against the spread, and a single value has none; put emos before it"
            )

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.blend.weights import LEVELS

        return forecast.quantiles(LEVELS)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.blend.weights import best_stretch

        return {"stretch": best_stretch(pairs.predictors, pairs.truth)}

    def fitted_quantiles(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients, levels: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.blend.combining import stretch, with_masses_on_limits

        quantiles = forecast.quantiles(levels)
        stretched = stretch(quantiles, levels, coefficients["stretch"])
        weights = np.ones((1, quantiles.shape[1]))
        return with_masses_on_limits(stretched, quantiles, [forecast], weights, levels, forecast.limits)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> ndarray:
        return self.issued_percentiles(forecast, coefficients)


class Blend(Following):
    """Combine several chains, with the weights that gave the least CRPS on forecasts made out of fold."""

    name = "blend"

    chains: ppframe.Chains = option(ppframe.Chains.of([[], "emos"]), "The chains; an empty one is the raw forecast.")
    combine: Literal["quantiles", "pool"] = option(
        "quantiles", "Average the chains' quantiles, or their probabilities (a linear pool)."
    )
    rescale: bool = option(False, "Widen or narrow the blend, in its middle and in its tails, as its errors ask.")
    following: bool = option(
        False, "Go on correcting the bias, the weights, the spread and the tails by recent errors."
    )
    folds: int = option(5, "How many blocks of time are left out in turn; at least 10 under 100 cases.", at_least=2)
    pooling: Literal["global", "local", "groups"] = option("global", "Which points share their weights.")

    @property
    def needs(self) -> ppframe.Needs:
        return ppframe.Needs(chains=self.chains, folds=self.folds, follows=self.following, context=self.rescale)

    def check_options(self) -> None:
        super().check_options()
        if self.chains is not None and len(self.chains) < 2:
            raise InputError("chains: a blend needs at least two")
        if self.rescale and self.combine == "pool":
            raise InputError("rescale goes with combine = quantiles")

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Its chains decide."""
        return True

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.blend.weights import quantiles_of_chains

        return quantiles_of_chains(forecast.chains)

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        """Only its chains use any."""
        return ()

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        import numpy as np

        from ppframe_plugins.blend.weights import (
            EQUAL_SHARES,
            LEVELS,
            allowance_for_short_archive,
            best_stretch,
            best_weights,
            mean_crps,
        )

        quantiles = pairs.predictors.reshape(len(self.chains), len(LEVELS), *pairs.truth.shape)
        equal_shares = quantiles[:, EQUAL_SHARES]
        weights = best_weights(equal_shares, pairs.truth, for_pool=self.combine == "pool")
        result = {"weight": weights, "chain_crps": np.stack([mean_crps(each, pairs.truth) for each in equal_shares])}
        if self.rescale:
            blended = np.einsum("cp,clnp->lnp", weights, quantiles)
            # The raw forecast has learnt nothing from the archive, so its share needs no allowance.
            fitted_share = weights[[bool(chain) for chain in self.chains]].sum(axis=0)
            allowance = 1 + fitted_share * (allowance_for_short_archive(pairs) - 1)
            result["stretch"] = allowance * best_stretch(blended, pairs.truth)
        return result

    def fitted_quantiles(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients, levels: ndarray) -> ndarray:
        from ppframe_plugins.blend.combining import average_quantiles, pool_quantiles, stretch, with_masses_on_limits

        weights = coefficients["weight"]
        if self.combine == "pool":
            return pool_quantiles(forecast.chains, weights, levels)
        averaged = average_quantiles(forecast.chains, weights, levels)
        stretched = stretch(averaged, levels, coefficients["stretch"]) if self.rescale else averaged
        return with_masses_on_limits(stretched, averaged, forecast.chains, weights, levels, forecast.limits)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        import numpy as np

        is_absent = np.array([~chain.present() for chain in forecast.chains])
        weight_lost = np.where(is_absent, coefficients["weight"], 0).sum(axis=0)
        status = np.where(weight_lost > MOST_WEIGHT_LOST, Status.POOLED_FIT, Status.CALIBRATED)
        return self.issued_percentiles(forecast, coefficients), status

    def describe(self, coefficients: Mapping[str, ndarray]) -> dict[str, str]:
        import numpy as np

        is_fitted = np.isfinite(np.asarray(coefficients["weight"])[0])
        if not is_fitted.any():
            return {}
        means = {name: np.asarray(values)[:, is_fitted].mean(axis=1) for name, values in coefficients.items()}
        facts = {}
        for index, chain in enumerate(self.chains):
            weight = means["weight"][index]
            crps = means["chain_crps"][index]
            facts[f"chain {index + 1}"] = f"weight {weight:.2f}, CRPS out of fold {crps:.4g}: {_in_words(chain)}"
        if self.rescale:
            factors = ", ".join(f"{factor:.2f}" for factor in means["stretch"])
            facts["spread"] = f"× {factors}, from the lower tail to the upper"
        return facts


def _in_words(chain: Sequence[Mapping[str, Any]]) -> str:
    steps = []
    for step in chain:
        options = ", ".join(f"{name}={value}" for name, value in step.items() if name != "method")
        steps.append(f"{step['method']}({options})" if options else step["method"])
    return ", then ".join(steps) or "the raw forecast"
