"""Past predictors and their truth, read once and staged for every fit that needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.execution.staging import Staged, by_times


@dataclass(frozen=True, eq=False)
class Archive:
    """Its arrays are (time, value, point)."""

    forecast: Cases
    predictors: Staged
    truth: Staged
    #: For analogues: the mean of each system.
    means: Staged | None = None
    #: For an adjuster: each time and then those before it by each lag, or -1. Their predictors are all its own.
    earlier: np.ndarray | None = None
    #: For pooling by groups: the column of each point, as (1, 1, point).
    groups: Staged | None = None

    @cached_property
    def pairs(self) -> np.ndarray:
        """How many cases at each time have both a forecast and a truth."""
        predictors = by_times(self.predictors)
        return np.asarray(paired(predictors, by_times(self.truth, predictors)).sum(axis=1))


def paired(predictors: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """As (time, point)."""
    return np.isfinite(truth[:, 0]) & np.isfinite(predictors).any(axis=1)
