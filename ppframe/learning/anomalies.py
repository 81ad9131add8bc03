"""A family's loss for a table's anomalies, and its parameters from them."""

import math
from typing import Any

import numpy as np

from ppframe.distributions.loss import Loss, loss_slopes
from ppframe.execution.kernels import kernel
from ppframe.learning.table import FeatureTable

#: The log of a spread, in usual errors, stays within these.
_NARROWEST, _WIDEST = -5.0, 2.5


class AnomalyLoss:
    """A family's loss for a table's anomalies. A forecast is a centre, the log of a spread, and one shape.

    Parameters
    ----------
    method
        A `ParametricCalibrator`, which gives the family and the score.
    table
        Its table, in `learn` or in `forecast_from`.

    Examples
    --------
    >>> import ppframe
    >>> from ppframe.learning import AnomalyLoss, ParametricCalibrator
    >>> class Telling(ParametricCalibrator):
    ...     name, forecast_from = "telling", None
    ...     def learn(self, table):
    ...         print([round(float(AnomalyLoss(self, table).slopes(c, 0.0, 0.0)[0].mean()), 1) for c in (0.0, 3.0)])
    ...         return {}
    >>> model = Telling().fit(*ppframe.samples.ensemble())
    [0.8, 1.7]
    """

    def __init__(self, method: Any, table: FeatureTable) -> None:
        self._family, self._score, self._table = method.family, method.loss, table
        self._ends = np.stack([table.anomaly(end) for end in self._family.fitted_limits(*table.limits)])
        if table.truth is not None:
            # A zero has no density in a family that starts there, so it counts as a trace.
            trace = 0.01 * (self._family.positive and self._score == "log")
            self._truth = np.clip(table.truth, self._ends[0] + trace, self._ends[1])

    @property
    def shapes(self) -> np.ndarray:
        """The first, the lowest and the highest shape, as they are searched; all 0 if the family has none."""
        shape = self._family.shape
        return np.zeros(3) if shape is None else np.log(shape[:3]) if shape.logarithmic else np.array(shape[:3], float)

    def slopes(self, centre: Any, log_spread: Any, shape: float, pairs: Any = slice(None)) -> np.ndarray:
        """Give the loss of training pairs, with its derivatives.

        Parameters
        ----------
        centre, log_spread
            The forecast of each of those pairs, in usual errors.
        shape
            The shape, as it is searched.
        pairs
            An index of the pairs; all of them if unset.

        Returns
        -------
        An array of (7, pair): the loss, then its slopes and its curvatures in centre, log spread and shape.
        """
        ends = self._ends[:, pairs]
        given = (
            np.ascontiguousarray(each, np.float64)
            for each in np.broadcast_arrays(self._truth[pairs], self._held(centre, pairs), log_spread, *ends)
        )
        return _slopes(Loss.of(self._family, self._score), float(shape), *given)

    def parameters(self, centre: np.ndarray, log_spread: np.ndarray, shape: Any) -> np.ndarray:
        """Turn a learner's output into a forecast, held within what the training supports.

        Parameters
        ----------
        centre, log_spread, shape
            As for `slopes`, for every case of the table.

        Returns
        -------
        The distribution's parameters as (value, case), for `forecast_from` to return.
        """
        table, own = self._table, self._family.shape
        lowest, highest = table.trusted
        centre = np.clip(self._held(centre, slice(None)), lowest, highest)
        spread = table.unit * np.minimum(
            np.exp(np.clip(log_spread, _NARROWEST, _WIDEST)), (highest - lowest) / 8 + 1e-3
        )
        shape = (np.exp(shape) if own.logarithmic else shape) * (table.unit if own.in_units else 1) if own else 0.0
        centre, scale = table.mean + table.unit * centre, table.scale
        values: list[Any]
        if scale.is_root:
            values = [*self._family.parameters(centre, spread, shape, table.limits[0]), 0.0, 1 / scale.factor, 1.0]
        else:
            shape = shape / scale.factor if own and own.in_units else shape
            values = self._family.parameters(
                scale.back(centre), spread / scale.factor, shape, scale.back(table.limits[0])
            )
        return np.stack(np.broadcast_arrays(*values))

    def _held(self, centre: Any, pairs: Any) -> np.ndarray:
        """The centre of a family with a link is its mean, which must lie above the lower limit."""
        return np.maximum(centre, self._ends[0, pairs] + 0.01) if self._family.link else centre


@kernel
def _slopes(
    loss: Loss,
    shape: float,
    truth: np.ndarray,
    centre: np.ndarray,
    log_spread: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    result = np.zeros((7, len(truth)))
    for i in range(len(truth)):
        spread = math.exp(min(max(log_spread[i], _NARROWEST), _WIDEST))
        value, m, r, t, mm, _, rr, _, _, tt = loss_slopes(loss, truth[i], centre[i], spread, shape, (low[i], high[i]))
        if not math.isfinite(value + m + r + t + mm + rr + tt):  # the truth is impossible, so widen the forecast
            value, m, r, t, mm, rr, tt = 50.0, np.sign(centre[i] - truth[i]), -1.0, 0.0, 0.0, 0.0, 0.0
        if (r > 0 and log_spread[i] < _NARROWEST) or (r < 0 and log_spread[i] > _WIDEST):
            r = 0.0
        for row, each in enumerate((value, m, r, t, mm, rr, tt)):
            result[row, i] = each
    return result
