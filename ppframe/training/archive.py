"""Past predictors and their truth, read once and held for every fit that needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.errors import InputError
from ppframe.forms.base import NO_LIMITS, Limits
from ppframe.numerics.blocks import Array


@dataclass(frozen=True, eq=False)
class Archive:
    forecast: Cases
    #: (time, predictor, point)
    predictors: np.ndarray
    #: (time, point)
    truth: np.ndarray
    #: Which cases have both, as (time, point).
    paired: np.ndarray
    extras: Mapping[str, Cases]

    @classmethod
    def gather(cls, forecast: Cases, predictors: Array, truth: Array, extras: Mapping[str, Cases]) -> Self:
        predictors, truth = da.compute(predictors, truth[:, 0])
        return cls(forecast, predictors, truth, np.isfinite(truth) & np.isfinite(predictors).any(axis=1), extras)


def check_possible(truth: np.ndarray, name: str, limits: Limits) -> None:
    """Refuse a truth far outside its limits, the mark of a code for missing data or of the wrong units.

    A little outside is real: humidity of 102%, or a trace of rain written as −0.1.
    """
    if limits == NO_LIMITS or not (known := truth[np.isfinite(truth)]).size:
        return
    lowest, highest = known.min(), known.max()
    slack = 0.25 * (limits[1] - limits[0]) if np.isfinite(limits).all() else 0.1 * np.ptp(np.clip(known, *limits))
    if lowest < limits[0] - slack or highest > limits[1] + slack:
        worst = lowest if lowest < limits[0] - slack else highest
        raise InputError(
            f"the truth has the value {worst:g}, but {name} lies from {limits[0]:g} to {limits[1]:g}; "
            "check its units, mark gaps as missing, or set the option limits"
        )
