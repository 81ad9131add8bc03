"""The one rule for cases beyond the training, which the core applies to every calibrator.

Each fit records the range of the raw ensemble means that it was trained on, and their usual errors. Distances beyond
that range are measured in its widths. Just beyond it, the method's forecast stands. Further out it is drawn towards the
raw forecast, and flagged.
"""

import numpy as np

from ppframe.contract.learners import Calibrator, Learner
from ppframe.cubes.block import Block
from ppframe.forms import Distribution, Form, Percentiles
from ppframe.forms.base import NO_LIMITS, Limits, middle_levels
from ppframe.forms.conversion import convert_or_liken

#: The rows of a training range: the lowest and the highest mean; the mean error less and plus its standard deviation.
LOWEST, HIGHEST, LEAST_ERROR, GREATEST_ERROR = range(4)
#: Within this many widths beyond the range, the distance from a limit of the quantity counts little.
_NEAR = 1 / 3
#: A forecast that moves at least this much for each unit that the raw one does is left as it is.
_SOUND_SLOPE = 0.65
#: A range is at least this share of its values wide, so that rounding to float32 takes no case beyond it.
_ROUNDING = 1e-5
#: A distribution is mixed with the raw forecast by way of these percentiles.
_MIXED_AS = Percentiles(tuple(100 * middle_levels(40)))


def records_range(method: Learner, form: Form) -> bool:
    """Probabilities and directions have no mean to go by, and a range cannot be taken out of a sum of fits."""
    if not isinstance(method, Calibrator) or form.kind == "probabilities":
        return False
    return not (method.needs.adds_up or method.needs.directions)


def range_of(means: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The training range of pairs that are given as (pair, point), as (4, point)."""
    errors = truth - means
    is_paired = np.isfinite(errors)
    count = np.maximum(is_paired.sum(axis=0), 1)
    errors = np.where(is_paired, errors, 0)
    mean_error = errors.sum(axis=0, dtype=np.float64) / count
    variance = (errors**2).sum(axis=0, dtype=np.float64) / count - mean_error**2
    deviation = np.sqrt(np.maximum(variance, 0))
    return np.stack([np.fmin.reduce(means), np.fmax.reduce(means), mean_error - deviation, mean_error + deviation])


class BeyondTraining:
    """The cases of a block whose raw mean is outside their fit's training range."""

    def __init__(self, raw: Block, training_range: np.ndarray) -> None:
        """It must be made before the method sees the block, since a method may change the block's values."""
        means = raw.mean()
        self._cases = np.flatnonzero((means < training_range[LOWEST]) | (means > training_range[HIGHEST]))
        self._form = raw.form
        self._limits = raw.limits
        self._raw = raw.stored[:, self._cases].astype(np.float64)
        self._means = means[self._cases]
        self._range = training_range[:, self._cases].astype(np.float64)

        lowest, highest = self._range[[LOWEST, HIGHEST]]
        self._nearest = np.clip(self._means, lowest, highest)
        width = np.maximum(highest - lowest, _ROUNDING * np.abs(highest))
        self._widths = np.abs(self._means - self._nearest) / width
        self._trust = self._trust_by_limits()

    @property
    def far_cases(self) -> np.ndarray:
        """Those that are over one width beyond the range, or much nearer to a limit or further from it."""
        return self._cases[(self._widths > 1) | (self._trust < 0.5)]

    def drawn_towards_raw(self, values: np.ndarray, form: Form, *, learns_as_it_goes: bool) -> np.ndarray:
        """The method's forecast, in its own form, with the rule applied."""
        if not self._cases.size or (isinstance(form, Distribution) and form.joint):
            return values
        if self._limits != NO_LIMITS:
            return self._mixed_with_raw(values, form)
        # The correction of a running state comes from recent cases, and may rightly be unlike those of the training.
        return values if learns_as_it_goes else self._shifted_with_raw(values, form)

    def _trust_by_limits(self) -> np.ndarray:
        """1/k for a mean that is k times as far from a limit as any in training, and 1/k² for one k times as near."""
        trust = np.ones(len(self._cases))
        for limit in filter(np.isfinite, self._limits):
            distance = np.abs(np.clip(self._means, *self._limits) - limit)
            trained_distance = np.abs(np.clip(self._nearest, *self._limits) - limit)
            ratio = distance / trained_distance
            trust = np.fmin(trust, np.minimum(1 / ratio, ratio**2))
        # The ratio of distances is unstable near a limit, so floor the trust.
        return np.maximum(trust, 1 - (self._widths / _NEAR) ** 2)

    def _mixed_with_raw(self, values: np.ndarray, form: Form) -> np.ndarray:
        """For a quantity with limits, the raw forecast takes over from where the case is flagged."""
        kept = np.minimum(2 * self._trust, (2 / self._widths) ** 2)
        is_mixed = kept < 1
        if not is_mixed.any():
            return values
        cases = self._cases[is_mixed]
        values = np.array(values)
        values[:, cases] = _mix(
            values[:, cases], form, self._raw[:, is_mixed], self._form, kept[is_mixed], self._limits
        )
        return values

    def _shifted_with_raw(self, values: np.ndarray, form: Form) -> np.ndarray:
        """Without limits, a forecast that stays behind the raw one is moved after it, from half a width out.

        A steady spell gives a regression no slope, and this restores a slope of 1. A line that has a slope holds.
        """
        is_shifted = self._widths > 0.5
        if not is_shifted.any() or form.kind == "probabilities":
            return values
        cases = self._cases[is_shifted]
        means = self._means[is_shifted]
        training_range = self._range[:, is_shifted]
        correction = form.mean(values[:, cases], self._limits) - means
        shortfall = np.clip(correction, *training_range[[LEAST_ERROR, GREATEST_ERROR]]) - correction
        slope = 1 - shortfall / (means - training_range[[LOWEST, HIGHEST]].mean(axis=0))

        # Both conditions set in gradually, so that the forecast has no jump.
        share = np.minimum(2 * self._widths[is_shifted] - 1, 1) * np.clip((_SOUND_SLOPE - slope) / 0.2, 0, 1)
        beyond = means - self._nearest[is_shifted]
        shift = np.nan_to_num(share * np.clip(shortfall, np.minimum(beyond, 0), np.maximum(beyond, 0)))
        values = np.array(values)
        values[:, cases] = _shift(values[:, cases], form, shift)
        return values


def _shift(values: np.ndarray, form: Form, shift: np.ndarray) -> np.ndarray:
    if isinstance(form, Distribution):
        return form.rescale(values, 1.0, shift)  # type: ignore[arg-type]
    return values + shift


def _mix(own: np.ndarray, form: Form, raw: np.ndarray, raw_form: Form, kept: np.ndarray, limits: Limits) -> np.ndarray:
    """A share `kept` of a forecast's own values, and the rest of the raw forecast's."""
    own = form.confined(own, limits)
    mixed_as = _MIXED_AS if isinstance(form, Distribution) else form
    mixed = kept * convert_or_liken(own, form, mixed_as, limits)
    mixed += (1 - kept) * convert_or_liken(raw, raw_form, mixed_as, limits)
    return np.where(form.present(own), convert_or_liken(mixed, mixed_as, form, limits), np.nan)
