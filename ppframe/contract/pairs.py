"""What a plugin is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ppframe.cubes.block import NO_CONTEXT, Context
from ppframe.errors import InputError
from ppframe.forms import Form
from ppframe.forms.base import Limits
from ppframe.numerics.seasons import blocks_of_time


@dataclass(frozen=True, eq=False)
class Pairs:
    """Past forecasts and their truth, for some points that each need a fit.

    Points that are pooled arrive as one. Pairs are in order of time. One that cannot be used is NaN throughout, and
    every point has enough that can.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> from ppframe.forms import Members
    >>> means, truth = np.array([[[3.0], [5.0], [np.nan]]]), np.array([[2.0], [3.0], [np.nan]])
    >>> pairs = ppframe.Pairs(means, truth, Members((0, 1)), limits=(-np.inf, np.inf))
    >>> ppframe.create("bias-correction").estimate(pairs)["bias"].tolist()
    [1.5]
    """

    #: What the method's `predictors` gave for each forecast, as (predictor, pair, point).
    predictors: np.ndarray
    #: The truth in the forecast's units, as (pair, point).
    truth: np.ndarray
    #: The form of the forecasts that the predictors were taken from.
    form: Form
    #: The quantity's lowest and highest possible value; infinite where it has none.
    limits: Limits
    #: For a method that borrows: the coefficients of the fit of all points, with what `shared_coefficients` added.
    pooled: Mapping[str, np.ndarray] | None = None
    #: For a joint method: this many points in a row make one vector.
    dimensions: int = 1
    #: How many regimes there are.
    regimes: int = 0
    #: For an adjuster: how long before each case its earlier errors are valid, in seconds.
    lags: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: The names in `Block.predictors`, in order.
    predictor_names: tuple[str, ...] = ()
    #: If the method needs it: when and where each pair is, as arrays of (pair, point).
    context: Context = NO_CONTEXT
    #: Whether a method with `Needs.gives_out_of_fold` is to give "out_of_fold" from `estimate`.
    wants_out_of_fold: bool = False

    @property
    def has_constant_truth(self) -> np.ndarray:
        """Whether each point's truth never varies. Its fit is then to be flagged as `DEGENERATE_TRAINING`."""
        return np.fmin.reduce(self.truth) == np.fmax.reduce(self.truth)

    def folds(self, count: int) -> np.ndarray:
        """Number each pair by its block of time, from 0, for cross-validation. A run is never split.

        Successive days share their weather, so folds that were drawn at random would flatter a fit.

        Parameters
        ----------
        count
            How many folds.

        Returns
        -------
        The fold of each pair, as (pair, point); -1 for one that cannot be used.
        """
        known = np.isfinite(self.truth)
        runs = np.unique(self.context.run[known])
        fold_of_run = blocks_of_time(runs, count)
        folds = fold_of_run.take(np.searchsorted(runs, self.context.run), mode="clip")
        return np.where(known, folds, -1)

    def check_not_negative(self, what: str) -> None:
        """Refuse a negative truth, unless the quantity's limit of 0 shows it to be a trace that was written so.

        Parameters
        ----------
        what
            The method or the option that needs this, for the message.
        """
        if self.limits[0] == 0:
            return
        lowest = np.nanmin(self.truth)
        if lowest < 0:
            raise InputError(
                f"{what} is for quantities that are never negative, but the truth has the value {lowest:g}"
            )
