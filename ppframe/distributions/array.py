"""The distributions of many cases: a family, perhaps on a transformed scale, censored at the limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ppframe.distributions.definition import Family
from ppframe.distributions.pointers import evaluate
from ppframe.distributions.transforms import Transform

#: Stands in for a scale of 0, which is a point mass.
NEEDLE = 1e-100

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
        arrays: dict[str, Any] = {
            name: value[..., cases] for name, value in vars(self).items() if name in _ARRAYS and value is not None
        }
        return replace(self, **arrays)

    @cached_property
    def bounds(self) -> tuple[Any, Any]:
        """The lowest and the highest possible value."""
        lowest, highest = self.limits
        return np.maximum(lowest, self.warp[0]) if self.transform and self.transform.positive else lowest, highest

    def transformed(self, x: Any) -> np.ndarray:
        return self.transform.forward((x - self.warp[0]) / self.warp[1], self.warp[2]) if self.transform else x

    def restored(self, w: np.ndarray) -> np.ndarray:
        return self.warp[0] + self.warp[1] * self.transform.inverse(w, self.warp[2]) if self.transform else w

    def confined(self, x: np.ndarray) -> np.ndarray:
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
        return np.where(self.scale == 0, 0, evaluate(self.family.quantile, levels, self.shape, *self._ends))

    def mean(self) -> np.ndarray:
        mean = self.location + self.scale * evaluate(
            None if self.transform else self.family.mean, 0.0, self.shape, *self._ends
        )
        if self.limits != (-np.inf, np.inf):
            mean = np.where(np.add(*self._masses) < 1e-14, mean, np.nan)
        return self._completed(mean, lambda law, _: law.moments()[0])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """By quadrature over the quantiles."""
        low, high = self._masses
        values = self.quantiles(np.minimum(low + (1 - high - low) * _NODES, 1 - 1e-16))
        ends = [np.where(mass > 0, bound, 0) for mass, bound in zip(self._masses, self.bounds, strict=True)]
        values, weights = np.vstack([values, *ends]), np.vstack([(1 - high - low) * _WEIGHTS, low, high])
        weights /= weights.sum(axis=0)
        mean = (weights * values).sum(axis=0)
        return mean, (weights * (values - mean) ** 2).sum(axis=0)

    def crps(self, truth: np.ndarray) -> np.ndarray:
        within = self.confined(truth)
        inside = self._positive_scale * self._at(None if self.transform else self.family.crps, within)
        inside = np.where(self.scale == 0, np.abs(within - self.confined(self.restored(self.location))), inside)
        inside = self._completed(inside, lambda law, cases: law._crps_by_quadrature(within[cases]))
        return np.maximum(inside, 0) + np.abs(truth - within)

    def log_score(self, truth: np.ndarray) -> np.ndarray:
        """Minus the log of the density, or of the probability that lies on a limit."""
        score = np.log(self._positive_scale) - self._at(self.family.log_density, truth)
        if self.transform:
            score += np.log(self.warp[1]) - self.transform.log_slope(
                (truth - self.warp[0]) / self.warp[1], self.warp[2]
            )
        if self._is_unbounded and not self._has_point_masses and not np.isnan(score).any():
            return score
        score = np.where(self.scale == 0, np.inf, score)
        lowest, highest = self.bounds
        for bound, precise, plain in (
            (lowest, self.family.log_cdf, self._uncensored_cdf),
            (highest, self.family.log_survival, self._uncensored_survival),
        ):
            if (on_it := truth == bound).any():
                log_mass = np.where((self.scale > 0) & bool(precise), self._at(precise, truth), np.log(plain(truth)))
                score = np.where(on_it & (log_mass > -np.inf), -log_mass, score)
        impossible = (truth < lowest) | (truth > highest) | np.isnan(score)
        return np.where(np.isnan(truth + self.location + self.scale), np.nan, np.where(impossible, np.inf, score))

    def _crps_by_quadrature(self, truth: np.ndarray) -> np.ndarray:
        """2∫(1{truth < Q(τ)} − τ)(Q(τ) − truth) dτ, in pieces that end where the integrand has a corner."""
        (low, high), (lowest, highest) = self._masses, self.bounds
        level = np.clip(self._uncensored_cdf(truth), low, 1 - high)
        total = np.where(low > 0, low**2 * (truth - lowest), 0) + np.where(high > 0, high**2 * (highest - truth), 0)
        for start, stop, step in ((low, level, 0), (level, 1 - high, 1)):
            levels = np.clip(start + (stop - start) * _NODES, 1e-300, 1 - 1e-16)
            total += 2 * (stop - start) * (_WEIGHTS * (step - levels) * (self.quantiles(levels) - truth)).sum(axis=0)
        return total

    def _completed(self, closed: np.ndarray, numerically: Any) -> np.ndarray:
        """A closed form's values, with those that it could not give found numerically."""
        if (cases := np.flatnonzero(np.isnan(closed) & ~np.isnan(self.location))).size:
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
        return np.maximum(self.scale, NEEDLE)

    @cached_property
    def _masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability on the lower and on the upper bound."""
        lowest, highest = self.bounds
        return self._uncensored_cdf(lowest), self._uncensored_survival(highest)

    @cached_property
    def _ends(self) -> tuple[Any, Any]:
        if self._is_unbounded:
            return self.limits
        return self._standard(self.bounds[0]), self._standard(self.bounds[1])

    def _standard(self, x: Any) -> np.ndarray:
        return (self.transformed(x) - self.location) / self._positive_scale

    def _at(self, function: Any, x: Any) -> np.ndarray:
        return evaluate(function, self._standard(x), self.shape, *self._ends)

    def _uncensored_cdf(self, x: Any) -> np.ndarray:
        cdf = self._at(self.family.cdf, x)
        return np.where(self.scale == 0, np.heaviside(self._standard(x), 1), cdf) if self._has_point_masses else cdf

    def _uncensored_survival(self, x: Any) -> np.ndarray:
        if self.family.survival is None:
            return 1 - self._uncensored_cdf(x)
        share = self._at(self.family.survival, x)
        return (
            np.where(self.scale == 0, np.heaviside(-self._standard(x), 0), share) if self._has_point_masses else share
        )

    def _censored(self, values: np.ndarray, at: np.ndarray, below: float) -> np.ndarray:
        if self._is_unbounded:
            return values
        lowest, highest = self.bounds
        return np.where(
            np.isnan(values), np.nan, np.where(at < lowest, below, np.where(at >= highest, 1 - below, values))
        )


_ARRAYS = ("location", "scale", "shape", "warp")
