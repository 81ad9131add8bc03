"""Past predictors and their truth, read once and held for every fit that needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.numerics.holding import Held, by_times


@dataclass(frozen=True, eq=False)
class Archive:
    """Its arrays are (time, value, point)."""

    forecast: Cases
    predictors: Held
    truth: Held
    #: For analogues: the mean of each system.
    means: Held | None = None
    #: For an adjuster: each time and then those before it by each lag, or -1. Their predictors are all its own.
    earlier: np.ndarray | None = None

    @cached_property
    def pairs(self) -> np.ndarray:
        """How many cases at each time have both a forecast and a truth."""
        predictors = by_times(self.predictors)
        return np.asarray(paired(predictors, by_times(self.truth, predictors)).sum(axis=1))

    @property
    def width(self) -> int:
        """How many predictors a pair has."""
        return self.predictors.shape[1] * (1 if self.earlier is None else self.earlier.shape[1])


def paired(predictors: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """As (time, point)."""
    return np.isfinite(truth[:, 0]) & np.isfinite(predictors).any(axis=1)
