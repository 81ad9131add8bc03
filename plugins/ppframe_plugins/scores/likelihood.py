"""The logarithmic score, and its versions for extremes (Diks, Panchenko and van Dijk 2011)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe
from ppframe.verification import Statistic
from ppframe_plugins.scores.events import EventScorer

if TYPE_CHECKING:
    from numpy import ndarray

_OPPOSITE = {"above": "at-or-below", "at-or-above": "below", "below": "at-or-above", "at-or-below": "above"}


class LogScore(Statistic):
    """Logarithmic score, or ignorance: minus the log of the density at the truth.

    At a limit that holds a point mass, such as no rain, that probability takes the place of the density.
    """

    name = "log-score"
    takes = ("distribution",)
    power_of_units = 0
    has_skill = False

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return _log_score(forecast, truth)


class CensoredLikelihood(EventScorer):
    """Log score where an event happens; elsewhere, that of its not happening."""

    name = "censored-likelihood"
    takes = ("distribution",)
    has_skill = False

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        # One minus the event's probability would round to 0 long before the other tail does.
        chance, outcome = self.chance_and_outcome(forecast, truth, _OPPOSITE[self.event])
        return np.where(outcome == 0, _log_score(forecast, truth), -np.log(chance) * outcome)


class ConditionalLikelihood(EventScorer):
    """Log score of the forecast given an event, where that happens; elsewhere 0."""

    name = "conditional-likelihood"
    takes = ("distribution",)
    has_skill = False

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        chance, outcome = self.chance_and_outcome(forecast, truth)
        given_event = np.where(chance > 0, _log_score(forecast, truth) + np.log(chance), np.inf)
        return np.where(outcome == 1, given_event, outcome)


def _log_score(forecast: ppframe.Block, truth: ndarray) -> ndarray:
    from ppframe.forms import Distribution

    assert isinstance(forecast.form, Distribution)
    return forecast.form.log_score(forecast.values, truth, forecast.limits)


SCORERS = (LogScore, CensoredLikelihood, ConditionalLikelihood)
