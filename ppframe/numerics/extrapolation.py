"""How far a fit can be trusted beyond what it was trained on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ppframe.status import Status

#: Beyond the training range, a forecast may move this many times as fast as its predictor.
STEEPEST = 2.0


def beyond(predictor: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Say how much further a forecast may go because its predictor has left the training range.

    Parameters
    ----------
    predictor
        Its value in each case.
    lowest, highest
        Its range in training.

    Returns
    -------
    Twice the predictor's distance from that range. Clip a result to the training truth's range, widened by this.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import beyond
    >>> beyond(np.array([-1.0, 5.0, 13.0]), 0.0, 10.0).tolist()
    [2.0, 0.0, 6.0]
    """
    return STEEPEST * np.maximum(np.maximum(lowest - predictor, predictor - highest), 0.0)


def held_back(
    centre: np.ndarray,
    spread: np.ndarray,
    *,
    centres: tuple[np.ndarray, np.ndarray],
    widest: np.ndarray,
    reach: np.ndarray,
    further: Callable[[np.ndarray, np.ndarray], Any] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hold a forecast's centre and spread within what its training supports.

    A steep line that was fitted to small values, such as traces of rain, would otherwise give absurd large ones.

    Parameters
    ----------
    centre, spread
        The forecast of each case.
    centres
        The lowest and the highest centre that are trusted.
    widest
        The largest spread that is trusted.
    reach
        How far to widen the range of centres, as `beyond` gives it.
    further
        A function of the centre and the spread that may narrow them more, as `held_on_own_scale` does.

    Returns
    -------
    The centre, the spread, and a status that is `EXTRAPOLATED` where they moved.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import held_back
    >>> held = held_back(np.array([5.0, 40.0]), np.array([1.0, 9.0]), centres=(0.0, 10.0), widest=3.0, reach=2.0)
    >>> [each.tolist() for each in held]
    [[5.0, 12.0], [1.0, 3.0], [0, 4]]
    """
    lowest, highest = centres
    if not further and ((centre >= lowest) & (centre <= highest) & (spread <= widest) & (reach >= 0)).all():
        return centre, spread, np.zeros(centre.shape, np.int8)
    held_centre = np.clip(centre, lowest - reach, highest + reach)
    held_spread = np.minimum(spread, widest)
    if further:
        held_centre, held_spread = further(held_centre, held_spread)
    change = np.abs(held_centre - centre) + (spread - held_spread)
    has_moved = change > 1e-6 * np.abs(centre)
    return held_centre, held_spread, has_moved * Status.EXTRAPOLATED


def held_on_own_scale(
    centre: np.ndarray,
    spread: np.ndarray,
    predictor: np.ndarray,
    *,
    predictors: tuple[np.ndarray, np.ndarray],
    truths: tuple[np.ndarray, np.ndarray],
    forward: Callable[[np.ndarray], np.ndarray],
    back: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Bound a transformed distribution, because the inverse transform magnifies a small extrapolation.

    On the quantity's own scale, the centre stays within one range of the truth, plus what `beyond` allows; three
    spreads further is at most twice as far from the range's other end.

    Parameters
    ----------
    centre, spread, predictor
        Of each case, on the transformed scale.
    predictors, truths
        Their ranges in training, on that scale too.
    forward, back
        The transform and its inverse.

    Returns
    -------
    The centre and the spread, on the transformed scale.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import held_on_own_scale
    >>> ranges = {"predictors": (0.0, 2.0), "truths": (0.0, 2.0)}
    >>> centre, _ = held_on_own_scale(np.array([5.0]), 0.1, 1.0, **ranges, forward=np.cbrt, back=lambda x: x**3)
    >>> (centre**3).round().tolist()  # not 125, where the truth was never above 8
    [16.0]
    """
    lowest, highest = map(back, truths)
    room = highest - lowest + beyond(back(predictor), *map(back, predictors))
    centre = np.clip(centre, forward(lowest - room), forward(highest + room))
    far = highest - lowest + 2 * room
    room_above = forward(highest + far) - centre
    room_below = centre - forward(lowest - far)
    widest = np.fmin(room_above, room_below) / 3
    return centre, np.fmin(spread, widest)


def trace_of(truth: np.ndarray) -> np.ndarray:
    """Give what a zero counts as where it has no logarithm.

    Parameters
    ----------
    truth
        As (pair, point).

    Returns
    -------
    Half the smallest positive value along the first axis; 1e-30 if there is none.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import trace_of
    >>> trace_of(np.array([[0.0], [0.2], [3.0]])).tolist()
    [0.1]
    """
    smallest = np.fmin.reduce(np.where(truth > 0, truth, np.nan))
    return np.nan_to_num(smallest / 2, nan=1e-30)
