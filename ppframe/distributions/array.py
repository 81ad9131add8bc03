"""The distributions of many cases: a family, perhaps on a transformed scale, censored at the limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ppframe.distributions.definition import Family
from ppframe.distributions.pointers import evaluate
from ppframe.distributions.transforms import Transform

#: Stands in for a scale of 0, which is a point mass.
_TINY_SCALE = 1e-100

# The tanh-sinh rule on (0, 1). Its nodes crowd the ends, where a quantile function is steep.
_STEPS = np.arange(-24, 25)[:, None] / 8
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 8 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


@dataclass(frozen=True, eq=False)
class DistributionArray:
    """X = centre + size · inverse(location + scale · Z). Every array has one value for each case."""

    family: Family
    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    limits: tuple[float, float]
    transform: Transform | None = None
    #: The transform's centre, size and shape, as (3, case).
    warp: Any = None

    def only(self, cases: np.ndarray) -> Self:
        """The distributions of some of the cases."""
        return replace(
            self,
            location=self.location[..., cases],
            scale=self.scale[..., cases],
            shape=self.shape[..., cases],
            warp=None if self.warp is None else self.warp[..., cases],
        )

    @cached_property
    def bounds(self) -> tuple[Any, Any]:
        """The lowest and the highest possible value."""
        lowest, highest = self.limits
        if self.transform and self.transform.positive:
            return np.maximum(lowest, self.warp[0]), highest
        return lowest, highest

    def transformed(self, x: Any) -> np.ndarray:
        """Values of the quantity, on the scale that the family describes."""
        if not self.transform:
            return x
        centre, size, shape = self.warp
        return self.transform.forward((x - centre) / size, shape)

    def restored(self, w: np.ndarray) -> np.ndarray:
        """The inverse of `transformed`."""
        if not self.transform:
            return w
        centre, size, shape = self.warp
        return centre + size * self.transform.inverse(w, shape)

    def confined(self, x: np.ndarray) -> np.ndarray:
        """Values of the quantity, clipped to the bounds."""
        return x if self._is_unbounded else np.clip(x, *self.bounds)

    def cdf(self, at: np.ndarray) -> np.ndarray:
        return self._censored(self._uncensored_cdf(at), at, 0.0)

    def survival(self, at: np.ndarray) -> np.ndarray:
        return self._censored(self._uncensored_survival(at), at, 1.0)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """For levels given as (row, 1) or (row, case)."""
        return self.confined(self.restored(self.transformed_quantiles(levels)))

    def transformed_quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self.location + self._positive_scale * self.standard_quantiles(levels)

    @property
    def has_one_shape(self) -> bool:
        """Whether the cases differ only in location and scale."""
        return not (self.family.has_shape or self.family.at_limits == "truncated")

    def standard_quantiles(self, levels: np.ndarray) -> np.ndarray:
        if self.has_one_shape:
            return evaluate(self.family.quantile, levels, 0.0, -np.inf, np.inf)
        quantiles = evaluate(self.family.quantile, levels, self.shape, *self._standard_bounds)
        return np.where(self.scale == 0, 0, quantiles)

    def mean(self) -> np.ndarray:
        closed_form = None if self.transform else self.family.mean
        mean = self.location + self.scale * evaluate(closed_form, 0.0, self.shape, *self._standard_bounds)
        if self.limits != (-np.inf, np.inf):  # the closed form takes no account of probability on a limit
            low, high = self._masses
            mean = np.where(low + high < 1e-14, mean, np.nan)
        return self._completed(mean, lambda law, _: law.moments()[0])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance, by quadrature over the quantiles."""
        low, high = self._masses
        between = 1 - high - low
        inner = self.quantiles(np.minimum(low + between * _NODES, 1 - 1e-16))
        ends = [np.where(mass > 0, bound, 0) for mass, bound in zip(self._masses, self.bounds, strict=True)]
        values = np.vstack([inner, *ends])
        weights = np.vstack([between * _WEIGHTS, low, high])
        weights /= weights.sum(axis=0)
        mean = (weights * values).sum(axis=0)
        variance = (weights * (values - mean) ** 2).sum(axis=0)
        return mean, variance

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """The score of the truth clipped to the bounds, plus the distance that it was moved."""
        within = self.confined(truth)
        closed_form = None if self.transform else self.family.crps
        score = self._positive_scale * self._at(closed_form, within)
        point_mass = self.confined(self.restored(self.location))
        score = np.where(self.scale == 0, np.abs(within - point_mass), score)
        score = self._completed(score, lambda law, cases: law._crps_by_quadrature(within[cases]))
        return np.maximum(score, 0) + np.abs(truth - within)

    def log_score(self, truth: np.ndarray) -> np.ndarray:
        """Minus the log of the density, or of the probability that lies on a limit."""
        score = np.log(self._positive_scale) - self._at(self.family.log_density, truth)
        if self.transform:
            centre, size, shape = self.warp
            score += np.log(size) - self.transform.log_slope((truth - centre) / size, shape)
        if self._is_unbounded and not self._has_point_masses and not np.isnan(score).any():
            return score
        score = np.where(self.scale == 0, np.inf, score)
        lowest, highest = self.bounds
        for bound, log_of_mass, mass in (
            (lowest, self.family.log_cdf, self._uncensored_cdf),
            (highest, self.family.log_survival, self._uncensored_survival),
        ):
            is_on_bound = truth == bound
            if is_on_bound.any():
                # The family's own logarithm stays accurate far into the tail.
                has_own_log = (self.scale > 0) & bool(log_of_mass)
                log_mass = np.where(has_own_log, self._at(log_of_mass, truth), np.log(mass(truth)))
                score = np.where(is_on_bound & (log_mass > -np.inf), -log_mass, score)
        is_impossible = (truth < lowest) | (truth > highest) | np.isnan(score)
        score = np.where(is_impossible, np.inf, score)
        is_missing = np.isnan(truth + self.location + self.scale)
        return np.where(is_missing, np.nan, score)

    def _crps_by_quadrature(self, truth: np.ndarray) -> np.ndarray:
        """2∫(1{truth < Q(τ)} − τ)(Q(τ) − truth) dτ, in pieces that end where the integrand has a corner."""
        low, high = self._masses
        lowest, highest = self.bounds
        level = np.clip(self._uncensored_cdf(truth), low, 1 - high)
        on_lowest = np.where(low > 0, low**2 * (truth - lowest), 0)
        on_highest = np.where(high > 0, high**2 * (highest - truth), 0)
        total = on_lowest + on_highest
        for start, stop, indicator in ((low, level, 0), (level, 1 - high, 1)):
            levels = np.clip(start + (stop - start) * _NODES, 1e-300, 1 - 1e-16)
            terms = _WEIGHTS * (indicator - levels) * (self.quantiles(levels) - truth)
            total += 2 * (stop - start) * terms.sum(axis=0)
        return total

    def _completed(self, closed: np.ndarray, numerically: Any) -> np.ndarray:
        """A closed form's values, with those that it could not give found numerically."""
        cases = np.flatnonzero(np.isnan(closed) & ~np.isnan(self.location))
        if cases.size:
            closed[cases] = numerically(self.only(cases), cases)
        return closed

    @property
    def _is_unbounded(self) -> bool:
        return self.limits == (-np.inf, np.inf) and not self.transform

    @cached_property
    def _has_point_masses(self) -> bool:
        return bool((self.scale == 0).any())

    @cached_property
    def _positive_scale(self) -> np.ndarray:
        return np.maximum(self.scale, _TINY_SCALE)

    @cached_property
    def _masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability on the lower and on the upper bound."""
        lowest, highest = self.bounds
        return self._uncensored_cdf(lowest), self._uncensored_survival(highest)

    @cached_property
    def _standard_bounds(self) -> tuple[Any, Any]:
        if self._is_unbounded:
            return self.limits
        lowest, highest = self.bounds
        return self._standard(lowest), self._standard(highest)

    def _standard(self, x: Any) -> np.ndarray:
        """Values of the quantity, on the scale of Z."""
        return (self.transformed(x) - self.location) / self._positive_scale

    def _at(self, function: Any, x: Any) -> np.ndarray:
        """One of the family's functions, at values of the quantity."""
        return evaluate(function, self._standard(x), self.shape, *self._standard_bounds)

    def _uncensored_cdf(self, x: Any) -> np.ndarray:
        cdf = self._at(self.family.cdf, x)
        if not self._has_point_masses:
            return cdf
        return np.where(self.scale == 0, np.heaviside(self._standard(x), 1), cdf)

    def _uncensored_survival(self, x: Any) -> np.ndarray:
        if self.family.survival is None:
            return 1 - self._uncensored_cdf(x)
        survival = self._at(self.family.survival, x)
        if not self._has_point_masses:
            return survival
        return np.where(self.scale == 0, np.heaviside(-self._standard(x), 0), survival)

    def _censored(self, probabilities: np.ndarray, at: np.ndarray, below: float) -> np.ndarray:
        """The probabilities, but `below` under the lower bound, and 1 − `below` from the upper one on."""
        if self._is_unbounded:
            return probabilities
        lowest, highest = self.bounds
        censored = np.where(at >= highest, 1 - below, probabilities)
        censored = np.where(at < lowest, below, censored)
        return np.where(np.isnan(probabilities), np.nan, censored)
