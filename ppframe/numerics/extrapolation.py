"""How far a fit can be trusted beyond what it was trained on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ppframe.status import Status

#: Beyond the training range, a forecast may move this many times as fast as its predictor.
STEEPEST = 2.0


def beyond(predictor: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """How much further a forecast may go because its predictor has left the training range.

    It is twice the predictor's distance from that range. Clip a result to the training truth's range, widened by this.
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
    """A forecast's centre and spread within what its training supports, and the status that says where they moved.

    A steep line fitted to traces of rain would otherwise turn a shower into a flood. The trusted range of `centres` is
    widened by `reach`, which `beyond` gives. `further` may narrow the result, as `held_on_own_scale` does.
    """
    if not further and ((centre >= centres[0]) & (centre <= centres[1]) & (spread <= widest) & (reach >= 0)).all():
        return centre, spread, np.zeros(centre.shape, np.int8)
    held = np.clip(centre, centres[0] - reach, centres[1] + reach), np.minimum(spread, widest)
    held = further(*held) if further else held
    moved = np.abs(held[0] - centre) + (spread - held[1]) > 1e-6 * np.abs(centre)
    return held[0], held[1], moved * Status.EXTRAPOLATED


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
    """The bounds for a transformed distribution, because the inverse transform magnifies a small extrapolation.

    `predictors` and `truths` are their ranges in training. The centre stays within one range of the
    truth, plus what `beyond` allows; three spreads further is at most twice as far from the range's other end.
    """
    lowest, highest = map(back, truths)
    room = highest - lowest + beyond(back(predictor), *map(back, predictors))
    centre = np.clip(centre, forward(lowest - room), forward(highest + room))
    far = highest - lowest + 2 * room
    return centre, np.fmin(spread, np.fmin(forward(highest + far) - centre, centre - forward(lowest - far)) / 3)


def trace_of(truth: np.ndarray) -> np.ndarray:
    """What a zero counts as where it has no logarithm: half the smallest positive value along the first axis."""
    return np.nan_to_num(np.fmin.reduce(np.where(truth > 0, truth, np.nan)) / 2, nan=1e-30)
