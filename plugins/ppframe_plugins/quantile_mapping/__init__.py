"""The local quantile-quantile transform (Bremnes 2007), as Flowerdew (2014, section 2.1) applies it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class QuantileMapping(ppframe.Calibrator):
    """Map each member from its system's climate to that of the truth."""

    name = "quantile-mapping"
    takes = ("members",)

    percentiles: tuple[float, ...] = option(
        (1.0, 3.0, *map(float, range(5, 100, 5)), 97.0, 99.0), "Where the two climates are matched."
    )
    seasons: int = option(1, "Average the percentiles of this many equal seasons; the paper has 4.", at_least=1)
    seed: int = option(0, "Seed for which dry members become wet, where the forecast is dry too often.", at_least=0)

    def check_options(self) -> None:
        super().check_options()
        levels = self.percentiles
        if len(levels) < 2 or sorted(set(levels)) != list(levels) or not 0 <= levels[0] <= levels[-1] <= 100:
            raise InputError("percentiles must be two or more rising numbers from 0 to 100")

    def pairs_needed(self, form: Form) -> int:
        return 20

    def suits(self, trained_on: Any, given: Any) -> bool:
        return (
            max(len(trained_on.systems), len(given.systems)) == 1 or trained_on.systems.keys() == given.systems.keys()
        )

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.quantile_mapping.mapping import predictors

        return predictors(forecast, self.seasons)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.quantile_mapping.mapping import estimate

        return estimate(pairs, self.percentiles, self.seasons)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> ndarray:
        from ppframe_plugins.quantile_mapping.mapping import predict

        return predict(forecast, coefficients, self.seed)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[QuantileMapping]]:
    return [QuantileMapping]
