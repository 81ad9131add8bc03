"""A blend whose candidates are chosen from the data, and which follows its errors."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import ppframe
from ppframe import option
from ppframe.learning import FeatureCalibrator, library
from ppframe_plugins.blend.blending import Blend

Step = dict[str, Any]


class Data(NamedTuple):
    """What the choice of candidates goes by. Only runs and cases that have a truth are counted."""

    #: At one run hour and lead.
    runs: int
    cases: int
    covers_year: bool
    has_spread: bool
    has_systems: bool
    has_predictors: bool
    #: For a quantity that is often 0, the number of cases that are not; else infinite.
    wet_cases: float
    #: Whether it is positive, with a long upper tail, as river flow is.
    is_skewed: bool


class Rule(NamedTuple):
    holds: Callable[[Data], bool]
    step: Step


_ONE_FIT: Step = {"pooling": "global", "pool_leads": "all", "min_runs": 1, "min_pairs": 1}
#: The candidates beside the raw forecast.
CANDIDATES = (
    # Too few cases for a spread: mend only the bias.
    Rule(lambda data: data.cases < 10 and data.has_spread, {"method": "bias-correction", **_ONE_FIT}),
    Rule(lambda data: (data.cases >= 10 or not data.has_spread) and data.wet_cases >= 12, {"method": "emos"}),
    # A censored fit learns its spread from the wet cases alone.
    Rule(
        lambda data: (data.cases >= 10 or not data.has_spread) and data.wet_cases < 40,
        {"method": "emos", "distribution": "normal"},
    ),
    Rule(
        lambda data: data.cases >= 10 and data.is_skewed,
        {"method": "emos", "distribution": "normal", "transform": "log"},
    ),
    Rule(lambda data: data.runs >= 16 and data.cases >= 300, {"method": "boosting"}),
    Rule(lambda data: data.runs >= 16 and data.cases >= 300, {"method": "network"}),
    Rule(
        lambda data: data.runs >= 16 and 80 <= data.cases < 300 and data.has_predictors,
        {"method": "boosting", "rounds": 0},
    ),
)
#: The options of EMOS. Later rules override earlier ones.
EMOS_OPTIONS = (
    Rule(lambda data: data.runs < 100, {"parameter_uncertainty": True}),
    Rule(lambda data: data.runs < 16, {"pool_leads": "all", "min_runs": 1}),
    Rule(lambda data: data.cases < 20, _ONE_FIT),
    Rule(lambda data: data.runs >= 100 and data.has_systems, {"predictor": "systems"}),
    Rule(lambda data: data.runs >= 300 and data.covers_year, {"harmonics": 1}),
)
#: The options of each learner for each effort. One that is not listed is left out.
EFFORTS: dict[str, dict[str, Step]] = {
    "low": {"boosting": {"rounds": 0}},
    "normal": {"boosting": {}, "network": {}},
    "high": {"boosting": {"learning_rate": 0.03, "rounds": 1500}, "network": {"networks": 16}},
}


class Auto(Blend):
    """The best forecast that ppframe can make with no options: a blend of what suits the data, kept up to date."""

    name = "auto"
    settles = ("chains", "limits")

    chains: ppframe.Chains | None = option(None, "The candidates; those that suit the data if unset.")  # type: ignore[assignment]
    also: ppframe.Chains = option(ppframe.Chains(), "Further candidates, such as forest or isotonic.")
    effort: Literal["low", "normal", "high"] = option(
        "normal", "Low leaves out the network and the trees. High grows the trees slowly, and has twice the networks."
    )
    without: tuple[Literal["ensemble", "time", "place", "surroundings", "recent"], ...] = option(
        (), FeatureCalibrator.declared["without"].help + " Without recent, it follows no errors either."
    )
    seed: int = option(0, "Seed for everything random.", at_least=0)
    rescale: bool = option(True, Blend.declared["rescale"].help)
    following: bool = option(True, Blend.declared["following"].help)
    folds: int = option(4, Blend.declared["folds"].help, at_least=2)
    pool_leads: int | Literal["all"] = option("all", Blend.declared["pool_leads"].help, at_least=0)
    max_pairs: int = option(200_000, "The weights are fitted on about this many pairs.", at_least=1000)

    @property
    def needs(self) -> ppframe.Needs:
        """It takes predictors even where it has too little data to use them, so that one command serves every case."""
        return replace(
            super().needs,
            chains=self.chains or ppframe.Chains.of(["emos", "boosting", *self.also]),
            predictors=True,
            enough_pairs=self.max_pairs if self.pooling == "global" else None,
            follows=self.following and "recent" not in self.without,
        )

    def pairs_needed(self, form: Any) -> int:
        return 4

    def settled(self, climate: ppframe.Climate) -> Self:
        _, _, guessed_limits = climate.usual
        method = self.replaced(limits=self.limits or guessed_limits)
        if self.chains:
            return method
        return method.replaced(chains=[[], *self._candidates(climate), *self.also])

    def _candidates(self, climate: ppframe.Climate) -> list[Step]:
        data = _data_of(climate)
        candidates = []
        for rule in CANDIDATES:
            name = rule.step["method"]
            if not rule.holds(data):
                continue
            if name == "bias-correction":
                candidates.append(rule.step | {"mode": _mode_of_bias(climate)})
            elif name == "emos":
                candidates.append(_emos(rule.step, data, climate))
            elif name in EFFORTS[self.effort]:
                candidates.append(self._learner(rule.step, climate))

        has_learner = any(each["method"] in EFFORTS["normal"] for each in candidates)
        if data.has_predictors and not has_learner and not self.also:
            logging.getLogger("ppframe").warning(
                "auto has too little history to learn from the predictors, and leaves them out"
            )
        if any(each["method"] == "boosting" and each.get("rounds") != 0 for each in candidates):
            library("lightgbm", extra=None)  # fail before the other candidates are fitted
        return candidates

    def _learner(self, step: Step, climate: ppframe.Climate) -> Step:
        learner = {"method": step["method"], **EFFORTS[self.effort][step["method"]], **step}
        if not climate.known:  # a pinned chain file must not guess them again
            family, transform, _ = climate.usual
            learner |= {"distribution": family, "transform": transform or "none"}
        if self.without:
            learner["without"] = list(self.without)
        if self.seed:
            learner["seed"] = self.seed
        return learner


def _data_of(climate: ppframe.Climate) -> Data:
    import numpy as np

    from ppframe.numerics import SeasonGap

    runs, cases = climate.size
    form = climate.form
    systems = getattr(form, "systems", {})
    truth = climate.sample()
    is_positive = climate.limits[0] == 0 and not climate.has_mass_at_zero and truth.size > 0
    median, upper_tail = np.quantile(truth, [0.5, 0.99]) if is_positive else (0, 0)
    return Data(
        runs=runs,
        cases=cases,
        covers_year=bool(runs and SeasonGap.of(climate.year[:, None]).waves[0] >= 2),
        has_spread=form.kind in ("members", "percentiles") and form.size > 1,
        has_systems=len(systems) > 1 and "" not in systems,
        has_predictors=bool(climate.predictors),
        wet_cases=(truth > 0).sum() if climate.has_mass_at_zero else np.inf,
        is_skewed=bool(upper_tail > 3 * median > 0),
    )


def _emos(step: Step, data: Data, climate: ppframe.Climate) -> Step:
    family, transform, _ = climate.usual
    emos: Step = {"method": "emos", "use_predictors": [], "distribution": family}
    if transform:
        emos["transform"] = transform
    for rule in EMOS_OPTIONS:
        if rule.holds(data):
            emos |= rule.step
    emos |= step
    if emos["distribution"] == "normal":  # the default need not be said
        del emos["distribution"]
    return emos


def _mode_of_bias(climate: ppframe.Climate) -> str:
    family, _, _ = climate.usual
    is_amount = climate.has_mass_at_zero or (climate.limits[0] == 0 and family != "normal")
    return "multiplicative" if is_amount else "additive"
