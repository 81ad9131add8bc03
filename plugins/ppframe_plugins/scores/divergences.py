"""Does the forecast have the truth's climate? Both are pooled over the cases (Thorarinsdottir et al. 2013)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Self

import ppframe
from ppframe.verification import Binned, Statistic
from ppframe_plugins.scores.events import EventScorer

if TYPE_CHECKING:
    from numpy import ndarray

#: In the quadratic divergence, a forecast without members counts as this many quantiles.
STAND_INS = 200


class MeanDivergence(Statistic):
    """Squared difference between the mean of all forecasts and that of all truths."""

    name = "mean-divergence"
    power_of_units = 2

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return (forecast.mean() - truth)[None]

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        return {self.name: means[0] ** 2}


class BrierDivergence(EventScorer):
    """Squared difference between an event's mean probability and its frequency."""

    name = "brier-divergence"

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        chance, outcome = self.chance_and_outcome(forecast, truth)
        return (chance - outcome)[None]

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        return {self.name: means[0] ** 2}


class BinnedDivergence(Statistic):
    edges: tuple[float, ...] = ppframe.option((), "Rising values that make the bins; from the data if unset.")

    def check_options(self) -> None:
        if list(self.edges) != sorted(set(self.edges)) or not all(map(math.isfinite, self.edges)):
            raise ppframe.InputError(f"the edges must be finite and rise, unlike {self.edges}")

    @property
    def needs_survey(self) -> bool:
        return not self.edges


class QuadraticDivergence(BinnedDivergence):
    """Integrated quadratic divergence of all forecasts, pooled, from all truths.

    ∫ (F(x) − G(x))² dx, from the mean of F − G in each bin. Unless given, there are up to 300, finest among the data.
    """

    name = "quadratic-divergence"

    def check_options(self) -> None:
        super().check_options()
        if len(self.edges) == 1:
            raise ppframe.InputError("an integral needs at least two edges")
        if self.edges and math.isinf(self.edges[-1] - self.edges[0]):
            raise ppframe.InputError("the edges are too far apart")

    def settled(self, forecasts: ndarray, truth: ndarray) -> Self:
        import numpy as np

        lowest = min(forecasts.min(), truth.min())
        highest = max(forecasts.max(), truth.max())
        if not highest > lowest:
            highest = lowest + 1 + abs(lowest)
        dense = [np.quantile(each, np.linspace(0, 1, 100), method="inverted_cdf") for each in (forecasts, truth)]
        even = np.linspace(float(lowest), float(highest), 100)
        return type(self)(edges=np.unique([*dense, even]).tolist())

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> Binned:
        """How much F − G rises from each bin to the next."""
        import numpy as np

        from ppframe_plugins.scores.arrays import binned_steps

        values = forecast.stored if forecast.form.kind == "members" else forecast.stand_ins(STAND_INS)
        bins, rises = binned_steps(values, truth, np.array(self.edges))
        return Binned(len(self.edges), bins, [rises])

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        import numpy as np

        def summed_from_below(rises: ndarray) -> ndarray:
            return rises.cumsum(axis=0)[:-1]

        def summed_from_above(rises: ndarray) -> ndarray:
            return rises[::-1].cumsum(axis=0)[-2::-1]

        # The rises add up to 0, so their sum on either side of a bin gives its F − G, but for the sign. The side with
        # the smaller terms has less rounding, which a wide, empty bin would magnify.
        below_is_smaller = summed_from_below(abs(means)) < summed_from_above(abs(means))
        difference = np.where(below_is_smaller, summed_from_below(means), summed_from_above(means))
        return {self.name: np.diff(self.edges) @ difference**2}


class KlDivergence(BinnedDivergence):
    """Kullback-Leibler divergence of all forecasts, pooled and binned, from all truths.

    Σ f log(f / g). A bin includes its upper edge; unless they are given, the edges are the truth's deciles.
    """

    name = "kl-divergence"
    power_of_units = 0

    def settled(self, forecasts: ndarray, truth: ndarray) -> Self:
        import numpy as np

        deciles = np.unique(np.quantile(truth, np.arange(1, 10) / 10, method="inverted_cdf"))
        edges = deciles[deciles < truth.max()].tolist()
        if not edges:
            raise ppframe.InputError("nearly all of the truth has one value, so its deciles make no bins; give edges")
        return type(self)(edges=edges)

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import stored

        edges = stored(np.array(self.edges))[:, None]
        cdfs = (forecast.cdf(edges), stored(truth) <= edges)
        return np.vstack(cdfs, dtype=np.float32)

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        import numpy as np

        forecast, observed = (np.diff(cdf, axis=0, prepend=0.0, append=1.0) for cdf in np.split(means, 2))
        return {self.name: np.where(forecast > 0, forecast * np.log(forecast / observed), 0).sum(axis=0)}


SCORERS = (MeanDivergence, BrierDivergence, QuadraticDivergence, KlDivergence)
