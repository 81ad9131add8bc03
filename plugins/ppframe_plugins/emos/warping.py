"""Estimating and applying the transform. Its centre, size and shape are called the warp."""

import numpy as np

from ppframe.distributions import TRANSFORMS

WARP = ("transform_centre", "transform_size", "transform_shape")
_GOLDEN = (np.sqrt(5) - 1) / 2


def estimate_warp(transform: str, truth: np.ndarray) -> np.ndarray:
    """For each point of `truth`, which is (pair, point). The result is (3, point)."""
    ones = np.ones(truth.shape[1])
    if transform != "yeo-johnson":
        return np.stack([0 * ones, ones, ones])
    centre = np.nanmean(truth, axis=0)
    size = np.nanstd(truth, axis=0)
    varies = size > 1e-7 * np.abs(centre)
    size = np.where(varies, size, 1.0)
    shape = _likeliest_shape((truth - centre) / size)
    return np.stack([centre, size, np.where(varies, shape, 1.0)])


def _likeliest_shape(standard: np.ndarray) -> np.ndarray:
    """By golden-section search of the profile likelihood (Yeo and Johnson 2000), which has one maximum."""
    log_jacobian_per_shape = np.nanmean(np.sign(standard) * np.log1p(np.abs(standard)), axis=0)

    def deviance(shape: np.ndarray) -> np.ndarray:
        transformed = TRANSFORMS["yeo-johnson"].forward(standard, shape)
        return np.log(np.nanvar(transformed, axis=0)) / 2 - shape * log_jacobian_per_shape

    # The interval runs from `start` to `end` in either direction, with the best shape so far nearer to `start`.
    start = np.zeros(standard.shape[1])
    end = np.full(standard.shape[1], 2.0)
    best = end + _GOLDEN * (start - end)
    least = deviance(best)
    for _ in range(22):
        trial = start + _GOLDEN * (end - start)
        value = deviance(trial)
        better = value < least
        end = np.where(better, end, start)
        start = np.where(better, best, trial)
        best = np.where(better, trial, best)
        least = np.minimum(value, least)
    return best


def warped(
    transform: str, values: np.ndarray | float, warp: np.ndarray, smallest: np.ndarray | float = 0.0
) -> np.ndarray:
    """Values on the transformed scale. Where that starts at zero, those at or below it count as `smallest`."""
    function = TRANSFORMS[transform]
    values = np.where(values <= 0, smallest, values) if function.positive else values
    centre, size, shape = warp
    return function.forward((values - centre) / size, shape)
