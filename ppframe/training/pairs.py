"""What a plugin is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ppframe.forms import Form
from ppframe.forms.base import Limits


@dataclass(frozen=True, eq=False)
class Pairs:
    """Past forecasts and their truth, for some points that each need a fit.

    Points that are pooled arrive as one. Pairs are in order of time. One that cannot be used is NaN throughout, and
    every point has enough that can.
    """

    #: (predictor, pair, point)
    predictors: np.ndarray
    #: (pair, point)
    truth: np.ndarray
    #: The form of the forecasts that the predictors were taken from.
    form: Form
    limits: Limits
    #: For a method that borrows: the coefficients of the fit of all points, with what `share` added.
    pooled: Mapping[str, np.ndarray] | None = None
