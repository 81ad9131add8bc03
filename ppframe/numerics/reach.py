"""How far a fit can be trusted beyond what it was trained on."""

import numpy as np

#: Beyond the training range, a forecast may move this many times as fast as its predictor.
STEEPEST = 2.0


def beyond(predictor: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """How much further a forecast may go because its predictor has left the training range."""
    return STEEPEST * np.abs(predictor - np.clip(predictor, lowest, highest))


def trace_of(truth: np.ndarray) -> np.ndarray:
    """What a zero counts as where it has no logarithm: half the smallest positive value along the first axis."""
    return np.nan_to_num(np.fmin.reduce(np.where(truth > 0, truth, np.nan)) / 2, nan=1e-30)
