"""Neural networks that give a family's parameters (Rasp and Lerch 2018) or quantiles (Bremnes 2020)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import option
from ppframe.learning import ParametricCalibrator

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form
    from ppframe.learning import FeatureTable

#: The percentiles that `percentiles:all` stands for.
LEVELS = range(1, 100)


class Network(ParametricCalibrator):
    """An ensemble of small neural networks, with an embedding for each site, on every feature."""

    name = "network"

    output: Literal["parameters", "quantiles"] = option(
        "parameters", "Those of the family, or a quantile function made of Bernstein polynomials."
    )
    networks: int = option(8, "How many networks. Each leaves out another block of time.", at_least=2)
    width: int = option(48, "Units in the first of the two hidden layers; the second has half.", at_least=2)
    epochs: int = option(100, "The most passes through the pairs.", at_least=1)

    @property
    def needs(self) -> ppframe.Needs:
        return replace(super().needs, gives_out_of_fold=True)

    @property
    def gives(self) -> str:
        return "percentiles:all" if self.output == "quantiles" else super().gives

    def unused_options(self, form: Form) -> dict[str, str]:
        unused = super().unused_options(form)
        if self.output == "quantiles":
            return unused | {"loss": "output is quantiles"}
        return unused

    def learn(self, table: FeatureTable) -> Mapping[str, ndarray]:
        from ppframe_plugins.network.training import train

        return train(self, table)

    def forecast_from(self, table: FeatureTable, learnt: Mapping[str, ndarray]) -> ndarray:
        from ppframe_plugins.network import heads, layers

        outputs = layers.outputs(learnt, table.features.T, table.point)
        return heads.head_for(self, table).forecast(outputs)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Network]]:
    return [Network]
