"""The mixtures of many cases: weighted components of one family, on one scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ppframe.distributions.array import DistributionArray
from ppframe.distributions.pointers import address_of, call_value
from ppframe.execution.kernels import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
#: An integral leaves out this much probability at either end.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Mixture:
    """It has the methods of a `DistributionArray`. `weights` and the arrays of `components` are (component, case)."""

    weights: np.ndarray
    components: DistributionArray
    #: The components describe the root of this degree of the quantity.
    degree: int = 1

    def cdf(self, at: np.ndarray) -> np.ndarray:
        return np.minimum(sum(weight * law.cdf(at) for weight, law in self._each()), 1)

    def survival(self, at: np.ndarray) -> np.ndarray:
        return np.minimum(sum(weight * law.survival(at) for weight, law in self._each()), 1)

    def mean(self) -> Any:
        return sum(weight * law.mean() for weight, law in self._each())

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        means, variances = np.array([law.moments() for _, law in self._each()]).transpose(1, 0, 2)
        mean = (self.weights * means).sum(axis=0)
        return mean, (self.weights * (variances + (means - mean) ** 2)).sum(axis=0)

    def log_score(self, truth: np.ndarray) -> np.ndarray:
        scores = np.array([law.log_score(truth) for _, law in self._each()])
        # If any component has probability on the truth's limit, those that have only a density there do not count.
        masses = self.components.cdf(truth) * (truth == self.components.bounds[0])
        scores = np.where((masses > 0).any(axis=0) & (masses == 0), np.inf, scores)
        return -logsumexp(np.log(self.weights) - scores, axis=0)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        law = self.components
        levels = np.broadcast_to(levels, (len(levels), self.weights.shape[1])).copy()
        low, high = self._range(np.fmin.reduce(levels), np.fmax.reduce(levels))
        cdf = address_of(law.family.cdf)
        log_density = address_of(law.family.log_density)
        transformed = _quantiles(cdf, log_density, self._stack(), levels, low, high)
        return law.confined(law.restored(transformed))

    def crps(self, truth: np.ndarray) -> np.ndarray:
        law = self.components
        if law.family.name == "normal" and not law.transform and law.limits == (-np.inf, np.inf):
            return _normal_crps(self._stack(), np.array(truth))
        within = law.confined(truth)
        low, high = self._range(_NEGLIGIBLE, 1 - _NEGLIGIBLE)
        # Beyond its range, the distribution function is 0 or 1.
        split = np.clip(law.transformed(within), low, high)
        size = law.warp[1] if law.transform else 1.0
        inside = _squared_distance(address_of(law.family.cdf), self._stack(), low, split, high, self.degree)
        return size * inside + np.abs(law.restored(split) - within) + np.abs(truth - within)

    def _each(self) -> Iterator[tuple[np.ndarray, DistributionArray]]:
        """Each component's weight and distribution."""
        law = self.components
        for weight, location, scale, shape in zip(self.weights, law.location, law.scale, law.shape, strict=True):
            yield weight, replace(law, location=location, scale=scale, shape=shape)

    def _stack(self) -> np.ndarray:
        """Weight, location, scale and shape, as (case, component, 4)."""
        law = self.components
        return np.ascontiguousarray(np.stack([self.weights, law.location, law.scale, law.shape]).T)

    def _range(self, lowest: Any, highest: Any) -> tuple[np.ndarray, np.ndarray]:
        """Transformed values within the limits, between which the quantiles at those levels must lie."""
        law = self.components
        used = self.weights != 0
        low = np.where(used, law.transformed_quantiles(np.asarray(lowest)), np.inf).min(axis=0)
        high = np.where(used, law.transformed_quantiles(np.asarray(highest)), -np.inf).max(axis=0)
        ends = [law.transformed(bound) for bound in law.bounds]
        return np.clip(low, *ends), np.clip(high, *ends)


@kernel
def _cdf(cdf: int, components: np.ndarray, x: float) -> float:
    total = 0.0
    for k in range(len(components)):
        weight, location, scale, shape = components[k, 0], components[k, 1], components[k, 2], components[k, 3]
        if weight > 1e-14:
            total += weight * (
                call_value(cdf, (x - location) / scale, shape, -math.inf, math.inf) if scale else x >= location
            )
    return total


@kernel
def _density(log_density: int, components: np.ndarray, x: float) -> float:
    total = 0.0
    for k in range(len(components)):
        weight, location, scale, shape = components[k, 0], components[k, 1], components[k, 2], components[k, 3]
        if weight > 1e-14 and scale:
            total += (
                weight / scale * math.exp(call_value(log_density, (x - location) / scale, shape, -math.inf, math.inf))
            )
    return total


@kernel
def _quantiles(
    cdf: int, log_density: int, stack: np.ndarray, levels: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Newton's method from the quantile before, falling back on bisection when it leaves the bracket or stalls."""
    result = np.full(levels.shape, np.nan)
    for case in range(len(stack)):
        components, start, end = stack[case], low[case], high[case]
        if not math.isfinite(end - start):
            for row in range(len(levels)):
                result[row, case] = math.inf if end == end and start == start else np.nan
            continue
        at_start, x = _cdf(cdf, components, start), (start + end) / 2
        level_at, slope = _cdf(cdf, components, x), _density(log_density, components, x)
        for row in range(len(levels)):
            level, left, right, step = levels[row, case], start, end, math.inf
            if not level > at_start:
                result[row, case] = start if level == level else np.nan
                continue
            for _ in range(200):
                left, right = (max(x, left), right) if level_at < level else (left, min(x, right))
                guess = x + (level - level_at) / slope
                if abs(guess - x) * slope < 1e-7 * min(level, 1 - level) or right - left < 1e-14 * (end - start):
                    break
                guess = guess if left < guess < right and abs(guess - x) < step / 2 else (left + right) / 2
                step, x = abs(guess - x), guess
                level_at, slope = _cdf(cdf, components, x), _density(log_density, components, x)
            result[row, case] = guess if left <= guess <= right else right
    return result


@kernel
def expected_distance(mean: float, variance: float) -> float:
    """E|X| for a normal X."""
    if variance == 0:
        return abs(mean)
    return mean * math.erf(mean / math.sqrt(2 * variance)) + math.sqrt(2 * variance / math.pi) * math.exp(
        -mean * mean / (2 * variance)
    )


@kernel
def _normal_crps(stack: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """E|X − y| − E|X − X′| / 2 (Grimit et al. 2006)."""
    result = np.zeros(len(stack))
    for case in range(len(stack)):
        for j in range(stack.shape[1]):
            weight, location, variance = stack[case, j, 0], stack[case, j, 1], stack[case, j, 2] ** 2
            total = expected_distance(truth[case] - location, variance) - weight * math.sqrt(variance / math.pi)
            for k in range(j):
                total -= stack[case, k, 0] * expected_distance(
                    location - stack[case, k, 1], variance + stack[case, k, 2] ** 2
                )
            result[case] += weight * total
    return result


# One piece of the integral of (F − step)² over the quantity, by Gauss-Legendre on the scale of its root.
@kernel
def _piece(cdf: int, components: np.ndarray, start: float, stop: float, step: float, degree: int) -> float:
    total = 0.0
    for node in range(len(_NODES)):
        x = start + (stop - start) * (1 + _NODES[node]) / 2
        total += _WEIGHTS[node] * (_cdf(cdf, components, x) - step) ** 2 * degree * x ** (degree - 1)
    return total * (stop - start) / 2


@kernel
def _squared_distance(
    cdf: int, stack: np.ndarray, low: np.ndarray, split: np.ndarray, high: np.ndarray, degree: int
) -> np.ndarray:
    """∫F² from low to split and ∫(1 − F)² from there to high, halving each piece until that changes nothing."""
    result, waiting = np.full(len(stack), np.nan), np.empty((64, 3))
    for case in range(len(stack)):
        if not math.isfinite(low[case] + split[case] + high[case]):
            continue
        result[case], tolerance = 0.0, 1e-10 * (high[case] ** degree - low[case] ** degree)
        for step, start, stop in ((0.0, low[case], split[case]), (1.0, split[case], high[case])):
            waiting[0, 0], waiting[0, 1], waiting[0, 2], count = start, stop, math.inf, 1
            while count:
                count -= 1
                start, stop, whole = waiting[count, 0], waiting[count, 1], waiting[count, 2]
                middle = (start + stop) / 2
                first, second = (
                    _piece(cdf, stack[case], start, middle, step, degree),
                    _piece(cdf, stack[case], middle, stop, step, degree),
                )
                done = abs(first + second - whole) <= tolerance
                # A steep rise could slip between the nodes, but not past the ends.
                done = done and _cdf(cdf, stack[case], stop) - _cdf(cdf, stack[case], start) < 0.3
                if done or count > 60 or stop - start <= 1e-9 * (high[case] - low[case]):
                    result[case] += first + second
                else:
                    waiting[count, 0], waiting[count, 1], waiting[count, 2] = start, middle, first
                    waiting[count + 1, 0], waiting[count + 1, 1], waiting[count + 1, 2] = middle, stop, second
                    count += 2
    return result
