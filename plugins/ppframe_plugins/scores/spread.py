"""Is the forecast as wide as its errors?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe
from ppframe.verification import Statistic
from ppframe_plugins.scores.errors import check_level

if TYPE_CHECKING:
    from numpy import ndarray


class CentralInterval(Statistic):
    has_skill = False

    probability: float = ppframe.option(0.8, "The probability within the central interval.")

    def check_options(self) -> None:
        check_level("probability", self.probability)

    @property
    def subject(self) -> str:
        return f"the central {100 * self.probability:g}%"


class Coverage(CentralInterval):
    """Coverage: the share of truths within an interval."""

    name = "coverage"
    power_of_units = 0

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        return self.terms(forecast, truth)[0]

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import central_interval, stored

        low, high, nominal = central_interval(forecast, self.probability)
        within = (stored(low) <= stored(truth)) & (stored(truth) <= stored(high))
        return np.stack([np.where(np.isnan(high - low), np.nan, within), nominal])

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        return {self.name: means[0], "nominal": means[1]}

    def penalty(self, value: ndarray) -> ndarray:
        return abs(value - self.probability)


class Width(CentralInterval):
    """Width of the central interval: the forecast's sharpness."""

    name = "width"

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        from ppframe_plugins.scores.arrays import central_interval

        low, high, _ = central_interval(forecast, self.probability)
        return high - low


class SpreadError(Statistic):
    """Spread over the root-mean-square error; 1 is best.

    The spread is the root of the mean variance. That of M members is raised by (M + 1) / M, as the error of their mean
    is (Fortin et al. 2014).
    """

    name = "spread-error"
    has_skill = False

    def terms(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import counts

        mean, variance = forecast.moments()
        if forecast.form.kind == "members":
            variance = variance * (1 + 1 / counts(forecast))
        return np.stack([variance, (mean - truth) ** 2])

    def summarise(self, means: ndarray, cases: ndarray) -> dict[str, ndarray]:
        spread, error = means**0.5
        return {self.name: spread / error, "spread": spread, "rmse": error}

    def penalty(self, value: ndarray) -> ndarray:
        return abs(value - 1)

    def power_of(self, figure: str) -> float:
        return 0 if figure == self.name else 1


class DawidSebastiani(Statistic):
    """Dawid-Sebastiani score, of the mean and the variance alone.

    log σ² + (truth − μ)² / σ². It is missing where σ is 0.
    """

    name = "dawid-sebastiani"
    power_of_units = 0
    has_skill = False

    unbiased: bool = ppframe.option(True, "Divide the variance of members by M − 1; if not, by M.")

    def evaluate(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.arrays import counts

        mean, variance = forecast.moments()
        if forecast.form.kind == "members" and not self.unbiased:
            variance = variance * (1 - 1 / counts(forecast))
        # Equal members leave a variance of rounding errors.
        variance = np.where(variance > (1e-12 * mean) ** 2, variance, np.nan)
        return np.log(variance) + (truth - mean) ** 2 / variance


SCORERS = (Coverage, Width, SpreadError, DawidSebastiani)
