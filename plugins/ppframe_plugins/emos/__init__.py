"""Ensemble model output statistics (Gneiting et al. 2005)."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any, Literal, Self

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.distributions import Family
    from ppframe.forms import Form
    from ppframe_plugins.emos.regression import Regression

# Coefficients from another program do not say what their training covered, so nothing holds them back.
_UNBOUNDED: dict[str, Any] = {
    "lowest_mean": -inf,
    "highest_mean": inf,
    "lowest_centre": -inf,
    "highest_centre": inf,
    "widest_spread": inf,
    "unseen_from": 0.0,
    "unseen_length": 0.0,
    "waves": inf,
}
#: What a place without observations takes from the stations' fits: the regressions of the centre and of the spread.
_CARRIED = (
    "a",
    "b",
    "b_dry",
    "b_extra",
    "b_predictor",
    "a_annual",
    "b_annual",
    "c",
    "d",
    "d_extra",
    "c_annual",
    "shape",
)


def _families() -> list[str]:
    from ppframe.distributions import family_names

    return family_names()


class Emos(ppframe.Calibrator):
    """Ensemble model output statistics: a distribution that is regressed on the ensemble.

    By default it is normal, with the mean a + b·(ensemble mean) and the variance c + d·(ensemble variance).
    """

    name = "emos"
    settles = ("use_predictors",)

    pooling: Literal["shrunk", "global", "local", "groups"] = option(  # type: ignore[assignment]
        "shrunk",
        "Draw each point's fit towards that of all points; or fit all points together, each by itself, "
        "or those with the same label in the extra `groups`.",
    )
    regime: Literal["initialisation", "validation"] | None = option(  # type: ignore[assignment]
        None, "Fit each label of the extra `regime` at the start of a run by itself, or mix by the members' labels."
    )
    distribution: str = option("normal", "The family of the forecast distribution.", choices=_families)
    loss: Literal["crps", "log"] = option("crps", "The score to minimise; log is maximum likelihood.")
    transform: Literal["yeo-johnson", "sqrt", "log"] | None = option(None, "The scale on which the family is fitted.")
    pool_transform: bool = option(False, "Estimate the Yeo-Johnson shape over all points, whatever the pooling.")
    predictor: Literal["mean", "members", "systems"] = option(
        "mean", "Regress the location on the ensemble mean, on each member, or on each system's mean."
    )
    extra_predictors: tuple[str, ...] = option((), "Names of extras that the location is also regressed on.")
    use_predictors: tuple[str, ...] | None = option(
        None, "Which of the predictors the location is also regressed on; all that are given if unset."
    )
    dry_share: bool = option(False, "Also regress the location on the share of members at the lower limit.")
    scale_link: Literal["quadratic", "log", "linear"] = option(
        "quadratic", "Regress the scale's square on the spread's, its log on the spread's, or itself on the spread."
    )
    scale_predictor: Literal["members", "systems", "mean-difference", "mean"] | None = option(
        None,
        "Take the spread from the variance of the members or of the systems' means, from their mean difference, or "
        "from the root of the ensemble mean. If unset: members, but mean for censored-shifted-gamma.",
    )
    extra_scale_predictors: tuple[str, ...] = option((), "Names of extras that the log of the scale is regressed on.")
    harmonics: int = option(0, "Waves of an annual cycle in intercept, slope and scale.", at_least=0)
    parameter_uncertainty: bool = option(False, "Widen the forecast for the errors of coefficients from few pairs.")

    @property
    def needs(self) -> ppframe.Needs:
        is_plain = not self.mixes_regimes
        return replace(
            super().needs,
            predictors=self.use_predictors != () and is_plain,
            windows_together=is_plain,
            carries_coefficients=_CARRIED if self.shrinks else (),
        )

    @property
    def family(self) -> Family:
        from ppframe.distributions import family

        return family(self.distribution)

    @property
    def gives(self) -> str:
        if self.regime == "validation":
            return "distribution:normal,components=1"
        return f"distribution:{self.distribution}" + (f",{self.transform}" if self.transform else "")

    @property
    def extras(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.extra_predictors, *self.extra_scale_predictors)))

    @property
    def borrows(self) -> bool:
        return self.shrinks or self.pool_transform

    @property
    def shrinks(self) -> bool:
        return self.pooling == "shrunk"

    @property
    def mixes_regimes(self) -> bool:
        return self.regime == "validation"

    def check_options(self) -> None:
        super().check_options()
        if self.pool_transform and self.transform != "yeo-johnson":
            raise InputError("pool_transform needs transform = yeo-johnson")
        if self.regime == "validation":
            for name in [name for name in vars(Emos) if name in self.declared and name not in ("pooling", "regime")]:
                if (value := self.options[name]) != self.declared[name].default:
                    raise InputError(f"regime = validation mixes plain normal EMOS, so it cannot have {name} = {value}")
        if self.distribution == "normal":  # it goes with everything, and looking it up would import Numba
            return
        family = self.family
        if self.loss == "crps" and family.crps is None:
            raise InputError(f"distribution = {family.name} has no closed-form CRPS, so it needs loss = log")
        if self.transform in ("log", "yeo-johnson") and (family.positive or family.at_limits == "censored-below"):
            raise InputError(
                f"distribution = {family.name} starts at zero, which transform = {self.transform} does not keep"
            )
        if self.transform == "log" and family.at_limits == "censored":
            raise InputError(f"transform = log sends zero to −∞, where distribution = {family.name} cannot put a mass")

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = super().unused_options(form)
        if self.pooling in ("global", "shrunk"):
            unused["pool_transform"] = f"with pooling = {self.pooling}, all points share the transform anyway"
        return unused

    def settled(self, climate: ppframe.Climate) -> Self:
        if self.harmonics:
            climate.warn_of_short_year(self.harmonics, self.training)
        for name in self.use_predictors or ():
            if name not in climate.predictors:
                raise InputError(
                    f"use_predictors: {name!r} was not given; there is {', '.join(climate.predictors) or 'none'}"
                )
        if self.use_predictors is None and climate.predictors and self.needs.predictors:
            return self.replaced(use_predictors=climate.predictors)
        return self

    def check_forecast(self, form: Form, limits: tuple[float, float]) -> None:
        self._regression(form).design.check(limits)

    def pairs_needed(self, form: Form) -> int:
        """Two for each coefficient. Those of the annual cycle are fitted only where there are pairs for them too."""
        return 2 * (self._regression(form).design.size - 6 * self.harmonics)

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Mean and spread can be had from any form, but a distribution has been calibrated already."""
        by = self.predictor if self.predictor != "mean" else "systems" if self.scale_predictor == "systems" else None
        if by is None:
            return (trained_on.kind == "distribution") == (given.kind == "distribution")
        return given.kind == "members" and trained_on.groups(by).keys() == given.groups(by).keys()  # type: ignore[attr-defined]

    def predictors_used(self, names: Sequence[str], coefficients: Mapping[str, ndarray]) -> Sequence[str]:
        return self.use_predictors or ()

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        return self._regression(forecast.form).predictors(forecast)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        return self._regression(pairs.form).estimate(pairs)

    def shared_coefficients(self, sample: ppframe.Pairs) -> Mapping[str, ndarray]:
        return self._regression(sample.form).shared_coefficients(sample)

    def predict(self, forecast: ppframe.Block, coefficients: Any) -> tuple[ndarray, ndarray]:
        regression = self._regression(forecast.form)
        regression.design.check_fitted(getattr(coefficients, "tables", coefficients))
        return regression.predict(forecast, ChainMap(coefficients, _UNBOUNDED))

    def _regression(self, form: Form) -> Regression:
        from ppframe_plugins.emos.regression import regression_for

        regression = regression_for(self, self.family, form)
        if self.regime != "validation":
            return regression
        from ppframe_plugins.emos.regime_mixture import RegimeMixture

        return RegimeMixture(regression.options, regression.family, regression.design)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Emos]]:
    return [Emos]
