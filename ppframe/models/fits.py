"""The coefficients of many fits."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ppframe.cubes.points import Points
from ppframe.execution.blocks import Array
from ppframe.execution.cluster import check_reachable
from ppframe.execution.staging import keep

#: The names of the arrays that a fit has beside its coefficients.
STATUS = "fit_status"
PAIRS = "training_pairs"
TRAINING_RANGE = "range_in_training"
#: A learner's forecasts out of fold. They travel as a listed coefficient, and never reach a stored model.
OUT_OF_FOLD = "out_of_fold"
#: A coefficient's name is a plain word that model files do not use for something else.
COEFFICIENT_NAME = re.compile(rf"(?!pooled_|index_of_|{STATUS}$|{PAIRS}$|{TRAINING_RANGE}$)[A-Za-z][A-Za-z0-9_]*")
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
    training_range: Array | None = None

    @staticmethod
    def of(arrays: Mapping[str, Array], points: Points | None) -> Fits:
        """The reverse of `arrays`."""
        coefficients = {name: array for name, array in arrays.items() if name not in (STATUS, PAIRS, TRAINING_RANGE)}
        return Fits(coefficients, arrays[STATUS], arrays[PAIRS], points, arrays.get(TRAINING_RANGE))

    @property
    def arrays(self) -> dict[str, Array]:
        return {STATUS: self.status, PAIRS: self.pairs, **self.estimates}

    @property
    def estimates(self) -> dict[str, Array]:
        """The coefficients and the range: all that a fit hands on to a point that borrows it."""
        if self.training_range is None:
            return self.coefficients
        return {**self.coefficients, TRAINING_RANGE: self.training_range}

    def mapped(self, function: Callable[[Array], Array]) -> Fits:
        return Fits.of({name: function(array) for name, array in self.arrays.items()}, self.points)

    def kept(self) -> Fits:
        """The same fits, computed now. Large ones stay on a cluster's workers."""
        return Fits.of(keep(self.arrays), self.points)

    def check_available(self) -> None:
        """Refuse fits that were `kept` on a cluster that is no longer in use."""
        check_reachable(self.status)
