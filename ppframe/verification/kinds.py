"""The kinds of scorer that need more than one forecast and one truth at a time, as their users see them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ppframe.contract import statistics
from ppframe.interfaces import Scorer

if TYPE_CHECKING:
    from iris.cube import Cube

    from ppframe.interfaces import Extras


class Statistic(statistics.Statistic, Scorer):
    """A scorer whose results are functions of means: a root mean square, a decomposition, a histogram.

    It writes `evaluate` only if a single case has a value of its own.
    """


class ClimateStatistic(statistics.ClimateStatistic, Statistic):
    """A statistic that measures each case against the climate of its point. That arrives as the extra "climate"."""


class JointScorer(statistics.JointScorer, Statistic):
    """Scores the leads of a run, the points of a field or several quantities together, as one vector.

    A component without forecast or truth is left out of its vector, and so is a member that lacks any of the others.
    """

    def score(self, forecast: Cube | Sequence[Cube], truth: Cube | Sequence[Cube], *, extras: Extras = None) -> Cube:
        """A value for each vector. Over quantities, give a forecast and a truth for each, in the same order."""
        from ppframe.engine.cube_calls import score

        return score(self, forecast, truth, extras)
