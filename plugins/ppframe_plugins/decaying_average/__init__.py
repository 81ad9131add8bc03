"""The running bias correction of Cui, Toth, Zhu and Hou (2012)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import ppframe
from ppframe import InputError, Status, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

#: Unless a weight is given, an average is kept for each of these, and a fit finds the best.
WEIGHTS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)


class DecayingAverage(ppframe.Calibrator):
    """Take away a running mean of the errors at each point and lead, which `update` keeps up to date.

    Each new error moves the mean by a share w of their difference. Until there are 1/w errors, all count alike.
    """

    name = "decaying-average"
    takes = ("members", "percentiles")
    settles = ("mode",)

    pooling: Literal["global", "local", "groups"] = option("global", "Which points share the choice of a weight.")
    weight: float | None = option(
        None, "The weight of each new error; if unset, what did best in training.", at_least=0
    )
    mode: Literal["additive", "multiplicative"] | None = option(
        None, "Shift the values or scale them. If unset, a quantity that is often 0 is scaled."
    )
    max_factor: float = option(10.0, "A factor is at most this, and at least its inverse.", at_least=1)
    stale_after: float = option(7.0, "A case is flagged if its latest error is older than this many days.", at_least=0)

    @property
    def needs(self) -> ppframe.Needs:
        """The count of errors; then for each weight the mean error, and then the mean forecast."""
        size = 1 + 2 * len(self._weights)
        return ppframe.Needs(state=size, carries_state=True, options_if_unobserved={"pooling": "global"})

    def check_options(self) -> None:
        super().check_options()
        if self.weight is not None and not 0 < self.weight <= 1:
            raise InputError(f"weight must be above 0 and at most 1, not {self.weight:g}")

    def unused_options(self, form: Form) -> dict[str, str]:
        return super().unused_options(form) | ({"max_factor": "mode is additive"} if self.mode == "additive" else {})

    def settled(self, climate: ppframe.Climate) -> Self:
        usual = "multiplicative" if climate.has_mass_at_zero else "additive"
        return self.replaced(mode=self.mode or usual)

    def suits(self, trained_on: Form, given: Form) -> bool:
        return True

    def observe(self, forecast: ppframe.Block, truth: ndarray) -> ndarray:
        import numpy as np

        mean = forecast.mean()
        return np.stack([truth - mean, mean])

    def advance(self, state: ndarray, observed: ndarray) -> ndarray:
        import numpy as np

        state = np.where(np.isnan(state), 0.0, state)
        count = state[:1] + 1
        means = state[1:].reshape(2, len(self._weights), -1)
        weights = np.maximum(np.array(self._weights)[:, None], 1 / count)
        means += weights * (observed[:, None] - means)
        return np.concatenate([count, *means])

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        """The ensemble mean as each weight would correct it."""
        import numpy as np

        return self._corrected(forecast.mean(), forecast.state, np.array(self._weights)[:, None])

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        import numpy as np

        if self.mode == "multiplicative":
            pairs.check_not_negative("mode = multiplicative")
        errors = np.nanmean((pairs.predictors - pairs.truth) ** 2, axis=1)
        return {"weight": np.array(self._weights)[errors.argmin(axis=0)]}

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        import numpy as np

        distance_from_fitted = np.abs(np.array(self._weights)[:, None] - coefficients["weight"])
        chosen = distance_from_fitted.argmin(axis=0)
        count_row = np.zeros_like(chosen)
        error_row = 1 + chosen
        mean_row = error_row + len(self._weights)
        state = np.take_along_axis(forecast.state, np.stack([count_row, error_row, mean_row]), 0)
        is_stale = ~(forecast.state_age <= 86_400 * self.stale_after)
        status = is_stale * Status.NO_RECENT_TRUTH
        if self.mode == "multiplicative":
            is_beyond = forecast.mean() > 2 * _amount_learnt_from(state, coefficients["weight"])[0]
            status = np.maximum(status, is_beyond * Status.EXTRAPOLATED)
        return self._corrected(forecast.values, state, coefficients["weight"]), status

    @property
    def _weights(self) -> tuple[float, ...]:
        return WEIGHTS if self.weight is None else (self.weight,)

    def _corrected(self, values: ndarray, state: ndarray, weights: ndarray) -> ndarray:
        import numpy as np

        means = np.where(np.isnan(state[1:]), 0.0, state[1:])
        error, mean = np.split(means, 2)
        if self.mode != "multiplicative":
            return values + error
        factor = np.where(mean > 0, 1 + error / mean, 1.0)
        factor = np.clip(factor, 1 / self.max_factor, self.max_factor)
        # A factor from small amounts is unreliable for large ones, so scale no more than the amount learnt from.
        scaled = np.minimum(values, _amount_learnt_from(state, weights))
        return values + (factor - 1) * scaled


def _amount_learnt_from(state: ndarray, weights: ndarray) -> ndarray:
    """The total of the forecasts that each weight's average remembers: their mean, times their number."""
    import numpy as np

    state = np.nan_to_num(state)
    _, mean = np.split(state[1:], 2)
    return mean * np.minimum(state[0], 1 / weights)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[DecayingAverage]]:
    return [DecayingAverage]
