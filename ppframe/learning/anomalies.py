"""A family's loss for a table's anomalies, and its parameters from them."""

import math
from typing import Any

import numpy as np

from ppframe.distributions.loss import Loss, loss_slopes
from ppframe.execution.kernels import kernel
from ppframe.learning.table import FeatureTable

#: The log of a spread, in usual errors, stays within these.
_NARROWEST = -5.0
_WIDEST = 2.5
#: A trace above the lower limit, in usual errors.
_TRACE = 0.01
#: The loss of a truth that the forecast holds to be impossible.
_LOSS_IF_IMPOSSIBLE = 50.0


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
        self._family = method.family
        self._score = method.loss
        self._table = table
        lower_limit, upper_limit = self._family.fitted_limits(*table.limits)
        self._lower = table.anomaly(lower_limit)
        self._upper = table.anomaly(upper_limit)
        if table.truth is not None:
            lowest_truth = self._lower
            if self._family.positive and self._score == "log":
                # A zero has no density in a family that starts there, so it counts as a trace.
                lowest_truth = self._lower + _TRACE
            self._truth = np.clip(table.truth, lowest_truth, self._upper)

    @property
    def shapes(self) -> np.ndarray:
        """The first, the lowest and the highest shape, as they are searched; all 0 if the family has none."""
        shape = self._family.shape
        if shape is None:
            return np.zeros(3)
        shapes = np.array(shape[:3], float)
        return np.log(shapes) if shape.logarithmic else shapes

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
        centre = self._above_lower_limit(centre, pairs)
        columns = np.broadcast_arrays(self._truth[pairs], centre, log_spread, self._lower[pairs], self._upper[pairs])
        contiguous = [np.ascontiguousarray(column, np.float64) for column in columns]
        return _slopes(Loss.of(self._family, self._score), float(shape), *contiguous)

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
        table = self._table
        lowest, highest = table.trusted
        centre = np.clip(self._above_lower_limit(centre, slice(None)), lowest, highest)
        widest = (highest - lowest) / 8 + 1e-3
        spread = np.exp(np.clip(log_spread, _NARROWEST, _WIDEST))
        spread = np.minimum(spread, widest)

        # From anomalies to the scale that is learnt on.
        centre = table.mean + table.unit * centre
        spread = table.unit * spread
        shape = self._shape_on_scale(shape)
        lower_limit = table.limits[0]

        scale = table.scale
        if scale.is_root:
            # The distribution stays on that scale, and three more values say how it is transformed back.
            values = [*self._family.parameters(centre, spread, shape, lower_limit), 0.0, 1 / scale.factor, 1.0]
        else:
            if self._family.shape and self._family.shape.in_units:
                shape = shape / scale.factor
            values = self._family.parameters(scale.back(centre), spread / scale.factor, shape, scale.back(lower_limit))
        return np.stack(np.broadcast_arrays(*values))

    def _shape_on_scale(self, searched: Any) -> Any:
        """From the shape as it is searched to the family's own, on the scale that is learnt on."""
        description = self._family.shape
        if description is None:
            return 0.0
        shape = np.exp(searched) if description.logarithmic else searched
        return shape * self._table.unit if description.in_units else shape

    def _above_lower_limit(self, centre: Any, pairs: Any) -> np.ndarray:
        """The centre of a family with a link is its mean, which must lie above the lower limit."""
        if self._family.link:
            return np.maximum(centre, self._lower[pairs] + _TRACE)
        return centre


@kernel
def _slopes(
    loss: Loss,
    shape: float,
    truth: np.ndarray,
    centre: np.ndarray,
    log_spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """The seven rows that `AnomalyLoss.slopes` gives."""
    result = np.zeros((7, len(truth)))
    for pair in range(len(truth)):
        spread = math.exp(min(max(log_spread[pair], _NARROWEST), _WIDEST))
        derivatives = loss_slopes(loss, truth[pair], centre[pair], spread, shape, (lower[pair], upper[pair]))
        value, by_centre, by_spread, by_shape, by_centre_twice, _, by_spread_twice, _, _, by_shape_twice = derivatives
        total = value + by_centre + by_spread + by_shape + by_centre_twice + by_spread_twice + by_shape_twice
        if math.isfinite(total):
            result[3, pair] = by_shape
            result[4, pair] = by_centre_twice
            result[5, pair] = by_spread_twice
            result[6, pair] = by_shape_twice
        else:
            # The truth is impossible, so move the forecast towards it and widen it.
            value = _LOSS_IF_IMPOSSIBLE
            by_centre = np.sign(centre[pair] - truth[pair])
            by_spread = -1.0
        is_pushed_too_narrow = by_spread > 0 and log_spread[pair] < _NARROWEST
        is_pushed_too_wide = by_spread < 0 and log_spread[pair] > _WIDEST
        if is_pushed_too_narrow or is_pushed_too_wide:
            by_spread = 0.0
        result[0, pair] = value
        result[1, pair] = by_centre
        result[2, pair] = by_spread
    return result
