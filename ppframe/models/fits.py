"""The coefficients of many fits."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppframe.cubes.points import Points
from ppframe.execution.blocks import Array
from ppframe.execution.staging import keep
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

STATUS, PAIRS, MEAN_RANGE = "fit_status", "training_pairs", "range_of_raw_means"
COEFFICIENT_NAME = re.compile(rf"(?!pooled_|index_of_|{STATUS}$|{PAIRS}$|{MEAN_RANGE}$)[A-Za-z][A-Za-z0-9_]*")
#: The column of the fit of all points together.
GLOBAL = -1


@dataclass(frozen=True, eq=False)
class Fits:
    """Coefficients for several training sets. Each array ends in the axes (training set, column).

    There is a column for each point or group that has a fit of its own, and a last one for all others. So the index -1,
    which marks a point that was not found, selects what such a point is to get. Large fits that lie on a
    cluster have lazy arrays. A listed coefficient is an array of objects: each fit's own array, or None.
    """

    coefficients: dict[str, Array]
    status: Array
    pairs: Array
    points: Points | None
    #: The lowest and the highest raw mean that each fit was trained on, if it records them.
    mean_range: Array | None = None

    @staticmethod
    def of(arrays: Mapping[str, Array], points: Points | None) -> Fits:
        coefficients = {name: array for name, array in arrays.items() if name not in (STATUS, PAIRS, MEAN_RANGE)}
        return Fits(coefficients, arrays[STATUS], arrays[PAIRS], points, arrays.get(MEAN_RANGE))

    @property
    def arrays(self) -> dict[str, Array]:
        return {STATUS: self.status, PAIRS: self.pairs, **self.estimates}

    @property
    def estimates(self) -> dict[str, Array]:
        """The coefficients and the range: all that a fit hands on to a point that borrows it."""
        if self.mean_range is None:
            return self.coefficients
        return {**self.coefficients, MEAN_RANGE: self.mean_range}

    def mapped(self, function: Callable[[Array], Array]) -> Fits:
        return Fits.of({name: function(array) for name, array in self.arrays.items()}, self.points)

    def kept(self) -> Fits:
        """Computed now."""
        return Fits.of(keep(self.arrays), self.points)

    def with_too_few_runs_flagged(self, runs: np.ndarray, needed: int) -> Fits:
        """For fits that add up, given the runs in each row. A column has no more runs than its row, nor than pairs."""
        short = (np.minimum(self.pairs, runs[:, None]) < needed) & (self.status < FIRST_WITHOUT_FORECAST)
        return replace(self, status=np.where(short, np.int8(Status.TOO_FEW_PAIRS), self.status))
