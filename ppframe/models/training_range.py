"""The one rule for cases beyond the training, which the core applies for every calibrator.

Each fit records the lowest and the highest raw ensemble mean that it was trained on. A case's own mean is compared with
that range.
"""

import numpy as np

from ppframe.contract.learners import Calibrator, Learner
from ppframe.forms import Form
from ppframe.forms.base import Limits

#: Within this many widths beyond the range, the distance from a limit of the quantity counts little.
_NEAR = 1 / 3
#: A range is at least this share of its values wide, so that rounding to float32 takes no case beyond it.
_ROUNDING = 1e-5


def records_range(method: Learner, form: Form) -> bool:
    """Probabilities and directions have no mean to go by, and a range cannot be taken out of a sum of fits."""
    if not isinstance(method, Calibrator) or form.kind == "probabilities":
        return False
    return not (method.needs.adds_up or method.needs.directions)


def range_of(means: np.ndarray) -> np.ndarray:
    """The lowest and the highest of the means (pair, point), as (2, point)."""
    return np.stack([np.fmin.reduce(means), np.fmax.reduce(means)])


def is_far_beyond(means: np.ndarray, training_range: np.ndarray, limits: Limits) -> np.ndarray:
    """Whether each mean is over one width beyond its range, or much nearer to a limit or further from it."""
    lowest, highest = training_range
    is_far = (means < lowest) | (means > highest)
    if not is_far.any():
        return is_far
    outside = np.flatnonzero(is_far)
    widths = _widths_beyond(means[outside], training_range[:, outside])
    trust = _trust_by_limits(means[outside], training_range[:, outside], limits)
    is_far[outside] = (widths > 1) | (trust < 0.5)
    return is_far


def _widths_beyond(means: np.ndarray, training_range: np.ndarray) -> np.ndarray:
    lowest, highest = training_range
    nearest = np.clip(means, lowest, highest)
    width = np.maximum(highest - lowest, _ROUNDING * np.abs(highest))
    return np.abs(means - nearest) / width


def _trust_by_limits(means: np.ndarray, training_range: np.ndarray, limits: Limits) -> np.ndarray:
    """1/k for a mean that is k times as far from a limit as any in training, and 1/k² for one k times as near."""
    nearest = np.clip(means, *training_range)
    trust = np.ones(len(means))
    for limit in filter(np.isfinite, limits):
        distance = np.abs(np.clip(means, *limits) - limit)
        trained_distance = np.abs(np.clip(nearest, *limits) - limit)
        ratio = distance / trained_distance
        trust = np.fmin(trust, np.minimum(1 / ratio, ratio**2))
    # The ratio of distances is unstable near a limit, so floor the trust.
    floor = 1 - (_widths_beyond(means, training_range) / _NEAR) ** 2
    return np.maximum(trust, floor)
