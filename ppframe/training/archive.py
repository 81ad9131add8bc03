"""Past predictors and their truth, read once and held for every fit that needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np

from ppframe.cubes.cases import Cases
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
