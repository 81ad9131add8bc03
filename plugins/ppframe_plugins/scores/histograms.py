"""Where the truth falls within the forecast. If that is calibrated, the histogram is flat."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import ppframe
from ppframe.verification import Binned, Statistic

if TYPE_CHECKING:
    from numpy import ndarray


class Histogram(Statistic):
    """Its main figure is the reliability index Σ |frequency − 1 / bins|.

    Skewness and dispersion are those of Barnes et al. (2019): 0 and 1 if it is flat. The chi-squared test takes the
    cases to be independent.
    """

    power_of_units = 0

    seed: int = ppframe.option(0, "Seed for everything random.", at_least=0)

    def counted(self, bin_of_case: ndarray, place: ndarray, bins: int) -> Binned:
        """`place` has the mean 0 and the variance 1 / 12 if the histogram is flat."""
        return Binned(bins, bin_of_case, plain=(place, squared := place * place, squared * place))

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        import numpy as np
        from scipy import special

        (first, second, third), frequency = means[:3], means[3:]
        excess, variance = frequency - 1 / len(frequency), second - first**2
        variance = np.where(variance > 1e-7, variance, 0)  # less is the rounding of the terms
        chi_squared = cases * len(frequency) * (excess**2).sum(axis=0)
        return {
            "reliability_index": abs(excess).sum(axis=0),
            "skewness": np.where(variance, (third - 3 * first * variance - first**3) / variance**1.5, np.nan),
            "dispersion": 12 * variance,
            "chi_squared": chi_squared,
            "p_chi_squared": special.chdtrc(len(frequency) - 1, chi_squared),
            "frequency": frequency,
        }


class PitHistogram(Histogram):
    """Histogram of the probability integral transform F(truth), randomised at ties and point masses."""

    name = "pit-histogram"

    bins: int = ppframe.option(10, "How many bins.", at_least=2)

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.scores.arrays import pit

        return pit(forecast, truth, self.seed)

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> Binned:
        import numpy as np

        pit = self.evaluate(forecast, truth)
        return self.counted(np.floor(pit * self.bins).clip(0, self.bins - 1), pit - 0.5, self.bins)


class OfRanks(Histogram):
    """`evaluate` gives ranks from 1 to M + 1. Those among fewer members are spread over that range at random."""

    takes: ClassVar[tuple[str, ...]] = ("members",)

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> Binned:
        rank, size = self.evaluate(forecast, truth), forecast.form.size
        return self.counted(rank - 1, (rank - 1 - size / 2) / (size * (size + 2)) ** 0.5, size + 1)


class RankHistogram(OfRanks):
    """Histogram of the truth's rank among the members, with ties broken at random."""

    name = "rank-histogram"

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import pit

        return 1 + np.floor(pit(forecast, truth, self.seed) * (forecast.form.size + 1))


SCORERS = (PitHistogram, RankHistogram)
