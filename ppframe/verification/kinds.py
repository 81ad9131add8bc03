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

    Examples
    --------
    >>> import ppframe
    >>> from ppframe.verification import Statistic
    >>> class Rms(Statistic):
    ...     name = "rms"
    ...     def terms(self, forecast, truth):
    ...         return (forecast.mean() - truth)[None] ** 2
    ...     def summarise(self, means, cases):
    ...         return {"rms": means[0] ** 0.5}
    >>> round(ppframe.verify(Rms(), *ppframe.samples.ensemble()).value, 2)
    2.14
    """


class ClimateStatistic(statistics.ClimateStatistic, Statistic):
    """A statistic that measures each case against the climate of its point. That arrives as the extra "climate".

    Examples
    --------
    >>> import ppframe
    >>> correlation = ppframe.create("anomaly-correlation", climate="all")
    >>> round(ppframe.verify(correlation, *ppframe.samples.ensemble()).value, 2)
    0.94
    """


class JointScorer(statistics.JointScorer, Statistic):
    """Scores the leads of a run, the points of a field or several quantities together, as one vector.

    A component without forecast or truth is left out of its vector, and so is a member that lacks any of the others.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=3, leads=(24, 48), points=4)
    >>> ppframe.create("energy-score").score(forecast, truth).shape  # one for each run and site
    (3, 4)
    """

    def score(self, forecast: Cube | Sequence[Cube], truth: Cube | Sequence[Cube], *, extras: Extras = None) -> Cube:
        """Score each vector.

        Parameters
        ----------
        forecast, truth
            Over quantities, give a forecast and a truth for each, in the same order.
        extras
            The further inputs that the scorer needs, by name.

        Returns
        -------
        A cube with a value for each vector.
        """
        from ppframe.engine.cube_calls import score

        return score(self, forecast, truth, extras)
