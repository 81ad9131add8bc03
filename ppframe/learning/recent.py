"""Recent errors at a point and lead: the running state, and the features that are made of it."""

import numpy as np

from ppframe.cubes.block import Block
from ppframe.learning.ensemble import Scale, moments
from ppframe.learning.half_lives import HALF_LIVES

#: The rows of the state, after a mean error for each half-life.
SIZE, LAST_TRUTH, LAST_ERROR, USUAL_FORECAST, COUNT = range(len(HALF_LIVES), len(HALF_LIVES) + 5)
_WEIGHTS = 1 - 0.5 ** (1 / np.array([*HALF_LIVES, 16, 1e-9, 1e-9, 8]))[:, None]


def observe(scale: Scale, forecast: Block, truth: np.ndarray) -> np.ndarray:
    return np.stack([moments(scale, forecast)[0], scale.forward(np.clip(truth, *forecast.limits))])


def advance(state: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """At first all cases count alike. The mean errors start from one case of no error, which shrinks them."""
    state, (mean, truth) = np.nan_to_num(state), observed
    count, error = state[COUNT] + 1, truth - mean
    new = np.stack([*[error] * len(HALF_LIVES), np.abs(error - state[SIZE - 2]), truth, error, mean])
    state[:COUNT] += np.maximum(_WEIGHTS, 1 / (count + (np.arange(COUNT) < SIZE)[:, None])) * (new - state[:COUNT])
    state[COUNT] = count
    return state


def features(state: np.ndarray, days: np.ndarray, mean: np.ndarray) -> dict[str, np.ndarray]:
    """`days` is the age of the state. As it grows, each memory fades by its half-life into the longest."""
    missed, count = np.nan_to_num(np.maximum(days - 1, 0), nan=1e4), np.nan_to_num(state[COUNT])
    state = np.where(count > 0, state, np.nan)

    def faded(values: np.ndarray, half_life: float) -> np.ndarray:
        return np.nan_to_num(values) * 0.5 ** (missed / half_life)

    longest = faded(state[SIZE - 1], 4 * HALF_LIVES[-1])
    errors = {f"mean error of {h}": longest + faded(state[n] - longest, h) for n, h in enumerate(HALF_LIVES[:-1])}
    return {
        **errors,
        f"mean error of {HALF_LIVES[-1]}": longest,
        "size of errors": np.where(count >= 3, state[SIZE], np.nan),
        "last error": faded(state[LAST_ERROR] - state[SIZE - 2], 0.5),
        "last truth": faded(state[LAST_TRUTH] - mean - longest, 1),
        "departure from recent forecasts": faded(mean - state[USUAL_FORECAST], 8),
        "age of errors": 1 - 0.5 ** (missed / 4),
        "lack of errors": 1 / (1 + count),
    }
