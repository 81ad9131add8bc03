"""Quantile regression forests (Meinshausen 2006; Taillardat, Mestre, Zamo and Naveau 2016)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ppframe
from ppframe import option
from ppframe.learning import FeatureCalibrator

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.learning import FeatureTable

#: The percentiles that `percentiles:all` stands for.
LEVELS = range(1, 100)


class Forest(FeatureCalibrator):
    """Quantile regression forest: the truths of past cases that its trees put in the same leaves."""

    name = "forest"
    gives = "percentiles:all"

    trees: int = option(300, "How many trees.", at_least=1)
    leaf_size: int = option(8, "The fewest pairs that a leaf is grown from.", at_least=1)

    def learn(self, table: FeatureTable) -> Mapping[str, ndarray]:
        from ppframe_plugins.forest.growing import grow

        return grow(self, table)

    def forecast_from(self, table: FeatureTable, learnt: Mapping[str, ndarray]) -> ndarray:
        from ppframe_plugins.forest.weighting import quantiles

        return quantiles(table, learnt, LEVELS)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Forest]]:
    return [Forest]
