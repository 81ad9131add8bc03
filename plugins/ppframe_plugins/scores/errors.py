"""Scores of one value drawn from the forecast: its mean, its median or a quantile."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe
from ppframe.verification import ClimateStatistic, Statistic

if TYPE_CHECKING:
    from numpy import ndarray


class Mae(ppframe.Scorer):
    """Mean absolute error of the median."""

    name = "mae"
    needs = ppframe.Needs(directions=True)

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.scores.arrays import error, quantile, unwrapped

        return abs(error(quantile(unwrapped(forecast), 0.5), truth, forecast.circle))


class Rmse(Statistic):
    """Root-mean-square error of the mean."""

    name = "rmse"
    needs = ppframe.Needs(directions=True)

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return _error_of_mean(forecast, truth)[None] ** 2

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        return {self.name: means[0] ** 0.5}


class Bias(Statistic):
    """Bias: the forecast's mean minus the truth; 0 is best."""

    name = "bias"
    needs = ppframe.Needs(directions=True)
    has_skill = False

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return _error_of_mean(forecast, truth)

    def penalty(self, value: ndarray) -> ndarray:
        return abs(value)


class QuantileScore(ppframe.Scorer):
    """Quantile score, or pinball loss, at one level.

    (Q(τ) − truth) (1{truth ≤ Q(τ)} − τ). Twice its integral over τ is the CRPS.
    """

    name = "quantile-score"

    level: float = ppframe.option(0.9, "The level τ, between 0 and 1.")

    def check_options(self) -> None:
        check_level("level", self.level)

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.scores.arrays import quantile

        excess = quantile(forecast, self.level) - truth
        return excess * ((excess >= 0) - self.level)


class Pinball(ppframe.Scorer):
    """Mean pinball loss over a set of percentiles, as energy forecasting reports it.

    The mean of the quantile score at those levels. Over the percentiles 1 to 99 it is about half the CRPS.
    """

    name = "pinball"

    percentiles: tuple[float, ...] | None = ppframe.option(None, "Between 0 and 100; 1, 2, ... 99 if unset.")

    def check_options(self) -> None:
        if self.percentiles is None:
            return
        if not self.percentiles or not all(0 < each < 100 for each in self.percentiles):
            raise ppframe.InputError("percentiles must be one or more numbers between 0 and 100")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import quantile

        levels = np.array(self.percentiles or range(1, 100)) / 100
        quantiles = forecast.quantiles(levels) if len(levels) > 1 else quantile(forecast, levels[0])[None]
        excess = quantiles - truth
        losses = excess * ((excess >= 0) - levels[:, None])
        return losses.mean(axis=0)


class AnomalyCorrelation(ClimateStatistic):
    """Correlation of the mean's and the truth's departures from the local climate; 1 is best."""

    name = "anomaly-correlation"
    subtracts_climate = True
    power_of_units = 0

    def from_climate(self, climate: ppframe.Block) -> ndarray:
        return climate.mean()[None]

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        x, y = np.stack([forecast.mean(), truth]) - forecast.extras["climate"]
        return np.stack([x, y, x * x, y * y, x * y])

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        import numpy as np

        x, y, xx, yy, xy = means
        # Terms are stored as float32, so a smaller variance than this is only their rounding.
        varies = (xx - x * x > 1e-6 * xx) & (yy - y * y > 1e-6 * yy)
        correlation = (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y))
        return {self.name: np.where(varies, np.clip(correlation, -1, 1), np.nan)}

    def penalty(self, value: ndarray) -> ndarray:
        return 1 - value


def _error_of_mean(forecast: ppframe.Block, truth: ndarray) -> ndarray:
    from ppframe_plugins.scores.arrays import error, mean

    return error(mean(forecast), truth, forecast.circle)


def check_level(name: str, level: float | None) -> None:
    if level is not None and not 0 < level < 1:
        raise ppframe.InputError(f"{name} must lie between 0 and 1, not {level:g}")


SCORERS = (Mae, Rmse, Bias, QuantileScore, Pinball, AnomalyCorrelation)
