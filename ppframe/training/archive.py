"""Past predictors and their truth, read once and held for every fit that needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppframe.cubes.cases import Cases


@dataclass(frozen=True, eq=False)
class Archive:
    forecast: Cases
    #: (time, predictor, point)
    predictors: np.ndarray
    #: (time, point)
    truth: np.ndarray
    #: For an adjuster: each time and then those before it by each lag, or -1. Their predictors are all its own.
    earlier: np.ndarray | None = None

    @cached_property
    def paired(self) -> np.ndarray:
        """Which cases have both a forecast and a truth, as (time, point)."""
        return np.isfinite(self.truth) & np.isfinite(self.predictors).any(axis=1)

    @property
    def width(self) -> int:
        """How many predictors a pair has."""
        return self.predictors.shape[1] * (1 if self.earlier is None else self.earlier.shape[1])

    def take(self, times: np.ndarray, points: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predictors as (predictor, time, point), and the truth as (time, point). They may be views."""
        wanted = times if self.earlier is None else self.earlier[times].ravel()
        if isinstance(points, slice) and self.earlier is None and len(times) and (np.diff(times) == 1).all():
            when = slice(times[0], times[-1] + 1)
            return self.predictors[when, :, points].transpose(1, 0, 2), self.truth[when, points]
        if isinstance(points, slice):
            predictors, truth = self.predictors[wanted, :, points], self.truth[times, points]
        else:
            predictors, truth = (
                self.predictors[wanted[:, None], :, points].transpose(0, 2, 1),
                self.truth[times[:, None], points],
            )
        predictors[wanted < 0] = np.nan
        return predictors.reshape(len(times), self.width, truth.shape[1]).transpose(1, 0, 2), truth
