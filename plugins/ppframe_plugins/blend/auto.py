"""Choosing the candidates of a blend from the data."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import ppframe
from ppframe import option
from ppframe.learning import library
from ppframe_plugins.blend.blending import STAND_INS, Blend

if TYPE_CHECKING:
    from numpy import ndarray

#: With fewer runs than these at a run hour and lead, EMOS pools them all; and allows for its coefficients' errors.
FOR_EACH_LEAD, FOR_SURE_COEFFICIENTS = 16, 100
#: EMOS regresses on each system, and has an annual cycle, from this many runs.
FOR_SYSTEMS, FOR_SEASONS = 100, 300
#: Boosting needs this many runs, and this many cases.
FOR_BOOSTING = 16, 300
#: With predictors, its linear model is tried from this many cases.
FOR_PREDICTORS = 80
#: Under this many cases, EMOS gives way to a bias. Under the second, it makes one fit of them all.
FOR_EMOS = 10, 20
#: A censored fit learns its spread from the wet cases alone. It is tried from this many, and by itself from the second.
FOR_CENSORING = 12, 40


class Auto(Blend):
    """The best forecast that ppframe can make with no options: a blend of what suits the data, tried out of fold."""

    name = "auto"
    settles = ("chains", "limits")

    chains: ppframe.Chains | None = option(None, "The candidates; those that suit the data if unset.")  # type: ignore[assignment]
    also: ppframe.Chains = option(ppframe.Chains(), "Further candidates, such as network or forest.")
    effort: Literal["low", "normal", "high"] = option(
        "normal", "Low leaves the trees out of boosting. High grows them slowly, and adds isotonic regression."
    )
    seed: int = option(0, "Seed for everything random.", at_least=0)
    rescale: bool = option(True, Blend.declared["rescale"].help)
    folds: int = option(4, Blend.declared["folds"].help, at_least=2)
    pool_leads: int | Literal["all"] = option("all", Blend.declared["pool_leads"].help, at_least=0)
    max_pairs: int = option(200_000, "The weights are fitted on about this many pairs.", at_least=1000)

    @property
    def needs(self) -> ppframe.Needs:
        """It takes predictors even where it has too little data to use them, so that one command serves every case."""
        chains = self.chains or ppframe.Chains.of(["emos", "boosting", *self.also])
        enough = self.max_pairs if self.pooling == "global" else None
        return replace(super().needs, chains=chains, predictors=True, enough_pairs=enough)

    def pairs_needed(self, form: Any) -> int:
        return 4

    def settled(self, climate: ppframe.Climate) -> Self:
        chosen = self.replaced(limits=self.limits or climate.usual[2])
        return chosen if self.chains else chosen.replaced(chains=[[], *chosen._candidates(climate), *self.also])

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        import numpy as np

        from ppframe_plugins.blend.reach import reach_of

        fitted = super().estimate(pairs)
        means = pairs.predictors.reshape(-1, STAND_INS, *pairs.truth.shape).mean(axis=1)
        departures = np.einsum("cp,cnp->np", fitted["weight"], means) - means[0]
        return {**fitted, "reach": reach_of(means[0], pairs.truth), "departures": reach_of(departures, pairs.truth)}

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        """Beyond the reach of the training, the blend follows the raw forecast, and in the end gives way to it."""
        import numpy as np

        from ppframe_plugins.blend.reach import excess_of, shift_to_follow, trusted_share, widths_beyond

        if self.chains is None or self.chains[0] or "reach" not in coefficients:
            return super().predict(forecast, coefficients)
        means, reach = forecast.chains[0].stand_ins(STAND_INS).mean(axis=0), coefficients["reach"]
        kept, weights = trusted_share(means, reach, forecast.limits), coefficients["weight"]
        values, status = self._combined(forecast, coefficients, kept * weights + np.eye(len(weights), 1) * (1 - kept))
        departure, spread = values.mean(axis=0) - means, values.std(axis=0)
        doubt = np.abs(departure) * (1 - kept) / kept  # how far the raw forecast has drawn it
        if "departures" in coefficients:
            excess = excess_of(departure, means, reach, coefficients["departures"], forecast.limits)
            shift, doubt = shift_to_follow(excess, means, reach), np.fmax(doubt, np.abs(excess))
            own = values[:, moved := np.flatnonzero(shift)]
            values[:, moved] = np.where(np.isin(own, forecast.limits), own, own + shift[moved])
        is_groundless = (kept < 0.5) | (widths_beyond(means, reach) > 1) | (doubt > spread) & (spread > 0)
        return values, np.maximum(status, is_groundless * ppframe.Status.EXTRAPOLATED)

    def _candidates(self, climate: ppframe.Climate) -> list[dict[str, Any]]:
        candidates = [*_regressions(climate), *self._learners(climate)]
        if self.effort == "high" and climate.size[1] >= 10 * FOR_BOOSTING[1]:
            candidates.append({"method": "isotonic", "pooling": "global", "pool_leads": "all"})
        return candidates

    def _learners(self, climate: ppframe.Climate) -> list[dict[str, Any]]:
        (runs, cases), (family, transform, _) = climate.size, climate.usual
        # What is guessed from the values could differ from fold to fold.
        guessed = {} if climate.known else {"distribution": family, "transform": transform or "none"}
        learner: dict[str, Any] = {"method": "boosting", **guessed}
        if runs >= FOR_BOOSTING[0] and cases >= FOR_BOOSTING[1]:
            if self.effort != "low":
                library("lightgbm", extra=None)  # fail before the other candidates are fitted
            efforts: dict[str, Any] = {"low": {"rounds": 0}, "high": {"learning_rate": 0.03, "rounds": 1500}}
            boosting = {
                **learner,
                **efforts.get(self.effort, {}),
                **({"seed": self.seed} if self.seed else {}),
            }
            # The usual scale does not suit every climate, nor every length of period.
            return [boosting, boosting | {"transform": "none", "rounds": 0}] if transform else [boosting]
        if climate.predictors and runs >= FOR_BOOSTING[0] and cases >= FOR_PREDICTORS:
            return [{**learner, "rounds": 0}]
        if climate.predictors and not self.also:
            logging.getLogger("ppframe").warning(
                "auto has too little history to learn from the predictors, and leaves them out"
            )
        return []


def _regressions(climate: ppframe.Climate) -> list[dict[str, Any]]:
    from ppframe.numerics import SeasonGap

    (runs, cases), (family, transform, _) = climate.size, climate.usual
    pooled = {"pooling": "global", "pool_leads": "all", "min_runs": 1, "min_pairs": 1}
    has_spread = climate.form.kind in ("members", "percentiles") and climate.form.size > 1
    if cases < FOR_EMOS[0] and has_spread:
        is_amount = climate.has_mass_at_zero or (climate.limits[0] == 0 and family != "normal")
        mode = "multiplicative" if is_amount else "additive"
        return [{"method": "bias-correction", "mode": mode, **pooled}]
    emos: dict[str, Any] = {"method": "emos", "use_predictors": []}
    emos |= pooled if cases < FOR_EMOS[1] else {}
    emos |= {"pool_leads": "all"} if runs < FOR_EACH_LEAD else {}
    emos |= {"parameter_uncertainty": True} if runs < FOR_SURE_COEFFICIENTS else {}
    if runs >= FOR_SYSTEMS and len(systems := getattr(climate.form, "systems", {})) > 1 and "" not in systems:
        emos["predictor"] = "systems"
    emos |= {"min_runs": 1} if runs < FOR_EACH_LEAD // 2 else {}
    emos |= {"transform": transform} if transform else {}
    plain = dict(emos)
    emos |= {"distribution": family} if family != "normal" else {}
    if climate.has_mass_at_zero and (wet := (climate.sample() > 0).sum()) < FOR_CENSORING[1]:
        return [plain, emos] if wet >= FOR_CENSORING[0] else [plain]
    if runs >= FOR_SEASONS and SeasonGap.of(climate.year[:, None]).waves[0] >= 2:
        return [emos | {"harmonics": 2}] if runs >= 4 * FOR_SEASONS else [emos, emos | {"harmonics": 1}]
    return [emos]
