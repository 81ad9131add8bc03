"""Handing pairs to a method's `estimate`, and checking what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.pairs import Pairs
from ppframe.cubes.block import Context
from ppframe.forms.base import NO_LIMITS
from ppframe.models.fits import COEFFICIENT_NAME, OUT_OF_FOLD, STATUS, TRAINING_RANGE
from ppframe.models.sums import FitRules, Minimum, rules_for
from ppframe.models.training_range import range_of, records_range
from ppframe.status import Status

_PAIRS_FOR_A_RANGE = 15
#: Coefficients by name, with the points last.
Estimate = Mapping[str, np.ndarray]


class Sample(NamedTuple):
    """The pairs of some points, as the archive has them."""

    #: As (value, pair, point): the raw mean if the fit records its range, the method's predictors, and any context.
    predictors: np.ndarray
    #: As (pair, point).
    truth: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method, with what it is told of every sample."""

    method: Learner
    #: It has no pairs, but all else that `Pairs` tell a method.
    blank: Pairs

    @property
    def rules(self) -> FitRules:
        return rules_for(self.method)

    @property
    def fits_each_point(self) -> bool:
        return self.method.pooling not in ("global", "groups")

    @property
    def minimum(self) -> Minimum:
        return self.rules.minimum(self.method, self.blank.form)

    @property
    def minimum_at_a_point(self) -> Minimum:
        """A point's own fit can do with one pair, if it is shrunk towards the global fit."""
        if self.method.needs.shrinks:
            return self.minimum._replace(pairs=self.method.min_pairs or 1)
        return self.minimum

    def estimate(self, samples: Sequence[Sample], pooled: Estimate | None = None) -> dict[str, np.ndarray]:
        """The coefficients, the status and the training range of every point of the samples, in one call.

        `pooled` is the global fit, for a method that borrows from it.
        """
        pairs = self._as_pairs(samples, pooled)
        with np.errstate(invalid="ignore", divide="ignore"):
            given = dict(self.method.estimate(pairs))
        points = pairs.truth.shape[1]
        status = np.broadcast_to(given.pop("status", Status.CALIBRATED), points)
        if pairs.wants_out_of_fold:
            given[OUT_OF_FOLD] = _with_their_cases(given[OUT_OF_FOLD], pairs)
        result = {name: _checked_coefficient(name, values, points) for name, values in given.items()}
        if records_range(self.method, self.blank.form):
            result[TRAINING_RANGE] = self._training_range(samples, pooled)
        result[STATUS] = status
        return result

    def shared_coefficients(self, sample: Sample, pooled: Estimate) -> Estimate:
        pairs = self._as_pairs([sample], pooled)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.method.shared_coefficients(pairs)

    def _as_pairs(self, samples: Sequence[Sample], pooled: Estimate | None) -> Pairs:
        """The points of the samples side by side, in arrays of their own."""
        needs = self.method.needs
        first = 1 if records_range(self.method, self.blank.form) else 0  # the raw mean is not for the method
        predictors = _side_by_side([each.predictors[first:] for each in samples])
        truth = _side_by_side([each.truth for each in samples])
        context = self.blank.context
        if needs.context:
            predictors, context_rows = np.split(predictors, [-len(Context._fields)])
            context = Context(*context_rows)
        borrowed = None
        if pooled is not None and needs.borrows:
            borrowed = _as_the_method_gave_it(pooled)
        return replace(self.blank, predictors=predictors, truth=truth, context=context, pooled=borrowed)

    def _training_range(self, samples: Sequence[Sample], pooled: Estimate | None) -> np.ndarray:
        """A fit that is shrunk towards `pooled` has that fit's range, unless its own pairs are enough to show one."""
        own = np.concatenate([range_of(each.predictors[0], each.truth) for each in samples], axis=-1)
        if pooled is None or not self.method.needs.shrinks:
            return own
        pairs = np.concatenate([np.isfinite(each.truth).sum(axis=0) for each in samples])
        # The wettest day at one site says little, since the other sites' storms have shaped its fit.
        has_own_range = (pairs >= _PAIRS_FOR_A_RANGE) & (self.blank.limits == NO_LIMITS)
        return np.where(has_own_range, own, pooled[TRAINING_RANGE])


def _with_their_cases(forecasts: np.ndarray, pairs: Pairs) -> list[np.ndarray]:
    """For each point: the run, the validity time and the place of each pair, and then the values of its forecast."""
    context = pairs.context
    rows = np.concatenate([[context.run, context.valid, context.point], forecasts])
    is_forecast = np.isfinite(forecasts).any(axis=0)
    return [rows[:, is_forecast[:, point], point] for point in range(rows.shape[-1])]


def _as_the_method_gave_it(estimate: Estimate) -> Estimate:
    given = {name: values for name, values in estimate.items() if name != TRAINING_RANGE}
    return {"status" if name == STATUS else name: values for name, values in given.items()}


def _checked_coefficient(name: str, values: Any, points: int) -> np.ndarray:
    if isinstance(values, list):
        values = _array_of_objects(name, values)
    if not COEFFICIENT_NAME.fullmatch(name):
        raise TypeError(f"{name!r} cannot name a coefficient: it must be a plain word that model files do not use")
    shape = np.shape(values)
    if shape[-1:] != (points,):
        raise TypeError(f"the coefficient {name} must end in an axis of points, not have the shape {shape}")
    return values


def _array_of_objects(name: str, arrays: list[Any]) -> np.ndarray:
    result = np.empty(len(arrays), object)
    for point, given in enumerate(arrays):
        array = np.asarray(given)
        if array.dtype.kind not in "biufU":
            raise TypeError(f"the coefficient {name} must hold numbers, booleans or text, not {array.dtype}")
        result[point] = array
    return result


def _side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Joined along the last axis, in a new contiguous array of float64."""
    points = sum(each.shape[-1] for each in arrays)
    joined = np.empty((*arrays[0].shape[:-1], points))
    return np.concatenate(arrays, axis=-1, out=joined)
