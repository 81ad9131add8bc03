"""Distributional regression by a penalised linear model, with gradient-boosted trees on top."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import ppframe
from ppframe import option
from ppframe.learning import ParametricCalibrator, library

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.learning import FeatureTable


class Boosting(ParametricCalibrator):
    """Boosted trees on a penalised linear model, for the centre and the spread, from every feature."""

    name = "boosting"

    rounds: int = option(500, "The most trees for the centre or the spread; 0 leaves the linear model.", at_least=0)
    leaves: int | None = option(None, "The most leaves of a tree; from 24 to 64, by the data, if unset.", at_least=2)
    learning_rate: float = option(0.08, "The share of its fit that each tree adds.", at_least=1e-4)
    folds: int = option(4, "How many blocks of time choose the penalties and the number of trees.", at_least=2)

    @property
    def needs(self) -> ppframe.Needs:
        """Longer steps need fewer trees, and hardly change how it compares with other methods."""
        longer = max(self.learning_rate, min(2.5 * self.learning_rate, 0.2))
        return replace(super().needs, in_trials={"learning_rate": longer}, gives_out_of_fold=True)

    def settled(self, climate: ppframe.Climate) -> Self:
        if self.rounds:
            library("lightgbm", extra=None)  # fail before the features are made
        return super().settled(climate)

    def learn(self, table: FeatureTable) -> Mapping[str, ndarray]:
        from ppframe_plugins.boosting.fitting import fit

        return fit(self, table)

    def forecast_from(self, table: FeatureTable, learnt: Mapping[str, ndarray]) -> ndarray:
        from ppframe_plugins.boosting.fitting import forecast

        return forecast(self, table, learnt)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Boosting]]:
    return [Boosting]
