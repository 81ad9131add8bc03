"""Smooth curves through the truth against the forecast: one for all sites, and each site's departure from it.

They are linear splines with a penalty on second differences. Cross-validation over blocks of time chooses how smooth
they are, and how far a site's curve is shrunk towards that of all.
"""

from typing import NamedTuple

import numpy as np

from ppframe.models.response import between_knots

#: The knots divide the forecast's range in training into this many steps.
_STEPS = 24
#: So many more knots lie beyond each end. A curve goes straight on there.
_STEPS_BEYOND = 4
FOLDS = 4
#: The penalties that are tried: on bending, and on a site's departure. Each counts as so many pairs.
_STIFFNESSES = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_SHRINKAGES = (0.3, 3.0, 30.0, 1000.0)


class _Sums(NamedTuple):
    """The normal equations of the least-squares fit: as (..., knot, knot) and as (..., knot)."""

    products: np.ndarray
    targets: np.ndarray

    def total(self, axis: int) -> "_Sums":
        return _Sums(self.products.sum(axis), self.targets.sum(axis))

    def outside_each_fold(self) -> "_Sums":
        """The folds are on the first axis."""
        whole = self.total(0)
        return _Sums(whole.products - self.products, whole.targets - self.targets)

    def about(self, curves: np.ndarray) -> "_Sums":
        """The same for the truth's departures from those curves."""
        return _Sums(self.products, self.targets - _times(self.products, curves))

    def solved(self, penalty: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.products + penalty, self.targets[..., None])[..., 0]

    def squared_error(self, curves: np.ndarray) -> float:
        """Apart from a term that is the same for all curves."""
        return float((curves * (_times(self.products, curves) - 2 * self.targets)).sum())


def knots_for(forecast: np.ndarray) -> np.ndarray:
    """A few stray values must not stretch the knots apart, so the outermost thousandths do not count."""
    lowest, highest = np.quantile(forecast, [0.001, 0.999])
    if lowest == highest:
        lowest = forecast.min()
        highest = forecast.max()
    step = (highest - lowest) / _STEPS
    return lowest + step * np.arange(-_STEPS_BEYOND, _STEPS + _STEPS_BEYOND + 1)


def fit_curves(
    forecast: np.ndarray, truth: np.ndarray, site: np.ndarray, fold: np.ndarray, knots: np.ndarray, sites: int
) -> np.ndarray:
    """The values at the knots, as (site, knot) with a last row for all sites. The first four arguments are by pair."""
    level = truth.mean()
    by_site = _sum_up(forecast, truth - level, fold * sites + site, knots, sites)
    pooled = by_site.total(1)
    identity = np.eye(len(knots))
    second_differences = np.diff(identity, 2, axis=0)
    # The trace of shrinkage keeps the equations solvable if a fold has too few pairs.
    bending = second_differences.T @ second_differences + 1e-10 * identity

    penalty = _best_penalty(pooled, pooled.outside_each_fold(), [each * bending for each in _STIFFNESSES])
    common = pooled.total(0).solved(penalty)
    if sites == 1:
        return level + _with_cautious_ends(np.stack([common, common]))

    common_outside_fold = pooled.outside_each_fold().solved(penalty)[:, None]
    tested = by_site.about(common_outside_fold)
    trained = by_site.outside_each_fold().about(common_outside_fold)
    penalties = [stiffer * penalty + each * identity for stiffer in (1, 10) for each in _SHRINKAGES]
    departures = by_site.total(0).about(common).solved(_best_penalty(tested, trained, penalties))
    return level + _with_cautious_ends(np.vstack([common + departures, common]))


def _with_cautious_ends(curves: np.ndarray) -> np.ndarray:
    """Beyond the training, the least of the slopes over the last few steps; none if they differ in sign.

    The last step alone may be only a ripple, as after turbines have cut out.
    """
    curves = curves.copy()
    end = _STEPS_BEYOND + _STEPS
    for towards_end in (curves, curves[:, ::-1]):
        slopes = np.stack([(towards_end[:, end] - towards_end[:, end - steps]) / steps for steps in (1, 2, 4)])
        slope = np.maximum(slopes.min(axis=0), 0) + np.minimum(slopes.max(axis=0), 0)
        towards_end[:, end + 1 :] = towards_end[:, [end]] + np.outer(slope, np.arange(1, _STEPS_BEYOND + 1))
    return curves


def _best_penalty(tested: _Sums, trained: _Sums, penalties: list[np.ndarray]) -> np.ndarray:
    errors = [tested.squared_error(trained.solved(penalty)) for penalty in penalties]
    return penalties[int(np.argmin(errors))]


def _sum_up(forecast: np.ndarray, truth: np.ndarray, group: np.ndarray, knots: np.ndarray, sites: int) -> _Sums:
    """For each fold and site, which `group` numbers. A pair counts for the two knots beside it."""
    size = len(knots)
    below, share = between_knots(forecast, knots)
    weights = (1 - share, share)
    products = np.zeros(FOLDS * sites * size * size)
    targets = np.zeros(FOLDS * sites * size)
    for first in (0, 1):
        row = group * size + below + first
        targets += np.bincount(row, weights[first] * truth, len(targets))
        for second in (0, 1):
            products += np.bincount(row * size + below + second, weights[first] * weights[second], len(products))
    return _Sums(products.reshape(FOLDS, sites, size, size), targets.reshape(FOLDS, sites, size))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
