"""Sorting many samples at once. A network takes each by the same steps, so one instruction serves many of them."""

import functools

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.numerics.ensembles import order_statistics

#: A network has too many steps for a sample longer than this.
_LONGEST = 4096
_LANES = 64


@functools.lru_cache(64)
def sorting_network(size: int) -> np.ndarray:
    """Give the steps that sort any sample of one size: Batcher's odd-even merge sort.

    Parameters
    ----------
    size
        How many values a sample has.

    Returns
    -------
    The pairs of places to put in order, one after another, as (step, 2).

    Examples
    --------
    >>> from ppframe.numerics import sorting_network
    >>> sorting_network(4).tolist()
    [[0, 1], [2, 3], [0, 2], [1, 3], [1, 2]]
    """
    steps = [np.empty((0, 3), int)]
    for power in range((size - 1).bit_length()):
        run = 2**power  # sorted runs of this length are merged in pairs
        for halvings in range(power + 1):
            gap = run >> halvings
            first = gap % run
            low = np.arange(first, size - gap)
            is_lower_of_pair = (low - first) // gap % 2 == 0
            is_within_merge = low // (2 * run) == (low + gap) // (2 * run)
            low = low[is_lower_of_pair & is_within_merge]
            end_of_merge = low | (2 * run - 1)
            steps.append(np.c_[low, low + gap, end_of_merge])
    # Two runs are merged as soon as both are sorted, while they are still in the cache.
    every = np.concatenate(steps)
    return every[np.argsort(every[:, 2], kind="stable"), :2].astype(np.uint32, order="C")


@kernel
def sort_columns(tile: np.ndarray, network: np.ndarray) -> None:
    """A kernel: sort each column in place.

    Parameters
    ----------
    tile
        As (member, case), without NaN.
    network
        What `sorting_network` gives for so many members.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import sort_columns, sorting_network
    >>> tile = np.array([[3.0, 4.0], [1.0, 6.0], [2.0, 5.0]])
    >>> sort_columns(tile, sorting_network(3))
    >>> tile.tolist()
    [[1.0, 4.0], [2.0, 5.0], [3.0, 6.0]]
    """
    for step in range(len(network)):
        low, high = network[step, 0], network[step, 1]
        for case in range(tile.shape[1]):
            a, b = tile[low, case], tile[high, case]
            tile[low, case], tile[high, case] = a if a < b else b, b if a < b else a


def in_order(members: np.ndarray) -> np.ndarray:
    """Sort the members of each case.

    Parameters
    ----------
    members
        As (member, case).

    Returns
    -------
    A sorted copy in float64, with NaN last.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import in_order
    >>> in_order(np.array([[3.0], [np.nan], [1.0]])).tolist()
    [[1.0], [3.0], [nan]]
    """
    if len(members) > _LONGEST or members.shape[1] < _LANES:
        return np.sort(members, axis=0).astype(np.float64, copy=False)
    return _sorted_by_network(members, sorting_network(len(members)))


@kernel
def _sorted_by_network(members: np.ndarray, network: np.ndarray) -> np.ndarray:
    result, tile = np.empty(members.shape), np.empty((len(members), _LANES), members.dtype)
    for next_case in range(0, members.shape[1], _LANES):
        start = min(next_case, members.shape[1] - _LANES)  # the last tile overlaps the one before
        _sort_tile(members, start, network, tile)
        for row in range(len(members)):
            own = result[row, start : start + _LANES]
            for case in range(_LANES):
                own[case] = tile[row, case]
    return result


@kernel
def _sort_tile(samples: np.ndarray, start: int, network: np.ndarray, tile: np.ndarray) -> None:
    for row in range(len(samples)):
        own = np.ascontiguousarray(samples[row, start : start + _LANES])
        for case in range(_LANES):
            tile[row, case] = own[case] if own[case] == own[case] else np.inf
    sort_columns(tile, network)
    for row in range(len(samples)):
        for case in range(_LANES):
            tile[row, case] = tile[row, case] if tile[row, case] < np.inf else np.nan


def sample_quantiles(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Give quantiles of each column, by NumPy's default rule and in float32's precision.

    Parameters
    ----------
    samples
        As (value, case). NaN is left out.
    levels
        From 0 to 1, as (level, case).

    Returns
    -------
    An array of (level, case).

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import sample_quantiles
    >>> sample_quantiles(np.array([[4.0], [np.nan], [1.0], [2.0]]), np.array([[0.5], [0.75]])).tolist()
    [[2.0], [3.0]]
    """
    if len(samples) > _LONGEST or samples.shape[1] < _LANES:
        return order_statistics(np.sort(samples.T.astype(np.float32, order="C")).T, levels, 0.0)
    return _quantiles_by_network(samples, levels, sorting_network(len(samples)))


@kernel
def _quantiles_by_network(samples: np.ndarray, levels: np.ndarray, network: np.ndarray) -> np.ndarray:
    (size, cases), result = samples.shape, np.empty(levels.shape)
    tile = np.empty((size, _LANES), np.float32)
    for next_case in range(0, cases, _LANES):
        start = min(next_case, cases - _LANES)  # the last tile overlaps the one before
        _sort_tile(samples, start, network, tile)
        result[:, start : start + _LANES] = order_statistics(tile, levels[:, start : start + _LANES], 0.0)
    return result
