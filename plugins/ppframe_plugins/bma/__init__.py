"""Bayesian model averaging (Raftery et al. 2005; Sloughter et al. 2007 and 2010)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form
    from ppframe_plugins.bma.dressing import Dressing


class Bma(ppframe.Calibrator):
    """Bayesian model averaging: a mixture with a corrected and dressed component for each member."""

    name = "bma"
    takes = ("members",)

    regime: Literal["initialisation", "validation"] | None = option(  # type: ignore[assignment]
        None, "Fit each label of the extra `regime` at the start of a run by itself, or dress each member by its own."
    )
    distribution: Literal["normal", "gamma", "zero-gamma"] = option(
        "normal", "The components: gamma for wind; for rain, a mass at zero and a gamma on the cube root."
    )
    members: Literal["exchangeable", "distinct", "systems"] = option(
        "exchangeable", "Whether all members share their weight and correction, none do, or those of a system do."
    )
    correction: Literal["least-squares", "likelihood"] = option(
        "least-squares", "Fit the members' lines first, or together with the rest. Regimes at validation do the latter."
    )

    @property
    def gives(self) -> str:
        return f"distribution:{'gamma,cbrt' if self.distribution == 'zero-gamma' else self.distribution},components=1"

    @property
    def mixes_regimes(self) -> bool:
        return self.regime == "validation"

    def check_options(self) -> None:
        super().check_options()
        if self.regime == "validation" and self.members != "exchangeable":
            raise InputError(
                f"regime = validation groups the members itself, so it cannot have members = {self.members}"
            )

    def check_forecast(self, form: Any, limits: tuple[float, float]) -> None:
        if self.members == "systems" and len(form.systems) < 2:
            raise InputError("members = systems needs members of several systems, named like ECMF_07")

    def pairs_needed(self, form: Form) -> int:
        return 6 + 2 * len(self._dressing(form).groups)

    def suits(self, trained_on: Form, given: Form) -> bool:
        return self._dressing(trained_on).groups.keys() == self._dressing(given).groups.keys()

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        return self._dressing(forecast.form).predictors(forecast)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        return self._dressing(pairs.form).estimate(pairs)

    def predict(self, forecast: ppframe.Block, coefficients: Mapping[str, ndarray]) -> tuple[ndarray, ndarray]:
        return self._dressing(forecast.form).predict(forecast, coefficients)

    def _dressing(self, form: Any) -> Dressing:
        from ppframe_plugins.bma.dressing import Dressing

        return Dressing(self, form)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Bma]]:
    return [Bma]
