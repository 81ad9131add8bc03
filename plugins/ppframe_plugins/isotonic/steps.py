"""For each threshold, P(truth ≤ threshold) is a falling step function of the mean.

A fit is a table with a row for each step: its threshold, the least and the greatest mean in it, and its probability.
The rows are in order of threshold, and then of the mean.
"""

import numpy as np

from ppframe.numerics import kernel

THRESHOLD, FROM, TO, PROBABILITY = range(4)
#: With more different truths than this, each is rounded to the nearest of this many.
MOST_THRESHOLDS = 1000


@kernel
def fit_steps(mean: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From arrays of (point, pair): every point's steps, and the row at which each point's end."""
    steps, count, ends = np.empty((1024, 4)), 0, np.empty(len(mean), np.int64)
    for point in range(len(mean)):
        known = np.flatnonzero(np.isfinite(truth[point]))
        order = known[np.argsort(mean[point][known])]
        x, y = mean[point][order], truth[point][order]
        thresholds, sums = _thresholds(y), np.empty((2, len(x)))
        for k in range(len(thresholds)):
            if count + len(x) > len(steps):
                steps = np.concatenate((steps, np.empty((len(steps) + len(x), 4))))
            edge = (thresholds[k] + thresholds[k + 1]) / 2 if k + 1 < len(thresholds) else np.inf
            count += _pool_adjacent_violators(x, y, thresholds[k], edge, sums, steps[count:])
        ends[point] = count
    return steps[:count].copy(), ends


@kernel
def _thresholds(truth: np.ndarray) -> np.ndarray:
    distinct = np.unique(truth)
    if len(distinct) <= MOST_THRESHOLDS:
        return distinct
    return distinct[np.arange(MOST_THRESHOLDS) * (len(distinct) - 1) // (MOST_THRESHOLDS - 1)]


@kernel
def _pool_adjacent_violators(
    x: np.ndarray, y: np.ndarray, threshold: float, edge: float, sums: np.ndarray, steps: np.ndarray
) -> int:
    """Write the falling regression of 1{y < edge} on x, which is sorted. Returns how many steps it has."""
    top, i = -1, 0
    while i < len(x):
        start, value, events, pairs = x[i], x[i], 0.0, 0.0
        while i < len(x) and x[i] == value:
            events, pairs, i = events + (y[i] < edge), pairs + 1, i + 1
        while top >= 0 and sums[0, top] * pairs <= events * sums[1, top]:
            start, events, pairs, top = steps[top, FROM], events + sums[0, top], pairs + sums[1, top], top - 1
        top += 1
        sums[0, top], sums[1, top] = events, pairs
        steps[top, THRESHOLD], steps[top, FROM], steps[top, TO] = threshold, start, value
        steps[top, PROBABILITY] = events / pairs
    return top + 1


@kernel
def quantiles(
    steps: np.ndarray, starts: np.ndarray, stops: np.ndarray, mean: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """For each level, the lowest threshold whose probability reaches it; linear between two means of the training."""
    result = np.full((len(levels), len(mean)), np.nan)
    for case in range(len(mean)):
        row, x, stop = starts[case], mean[case], stops[case]
        # How many levels are reached at the training mean below x, and at the one above.
        below, above, share = 0, 0, 0.0
        while row < stop and above < len(levels) and x == x:
            threshold = steps[row, THRESHOLD]
            while row + 1 < stop and steps[row + 1, THRESHOLD] == threshold and steps[row + 1, FROM] <= x:
                row += 1
            is_between = x > steps[row, TO] and row + 1 < stop and steps[row + 1, THRESHOLD] == threshold
            if is_between:
                share = (x - steps[row, TO]) / (steps[row + 1, FROM] - steps[row, TO])
            while below < len(levels) and steps[row, PROBABILITY] >= levels[below] - 1e-9:
                result[below, case], below = threshold, below + 1
            while above < len(levels) and steps[row + is_between, PROBABILITY] >= levels[above] - 1e-9:
                result[above, case] += share * (threshold - result[above, case])
                above += 1
            while row < stop and steps[row, THRESHOLD] == threshold:
                row += 1
    return result
