"""Arrays that hold a few distinct values, such as flags or the labels of groups. They may be lazy."""

import functools

import numpy as np

from ppframe.execution.blocks import Array, is_lazy, unique_name
from ppframe.execution.jobs import reduce_blocks

Tally = tuple[np.ndarray, np.ndarray]


def tally(array: Array, most: int) -> Tally:
    """The finite values in an array of (time, value, point), in rising order, and how often each occurs.

    At most `most` + 1 values are given, which is enough to show that there are too many.
    """
    merge = functools.partial(_merged, most)
    tallies = reduce_blocks(functools.partial(_tally_block, most), merge, [array])
    return merge(*tallies)


def position(known: np.ndarray, wanted: Array) -> Array:
    """Where each wanted value is among the known ones, which are in rising order; or -1."""
    if is_lazy(wanted):
        meta = np.empty((0,) * wanted.ndim, np.int64)
        return wanted.map_blocks(functools.partial(position, known), name=unique_name("position"), meta=meta)
    if not known.size:
        return np.full(wanted.shape, -1)
    index = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[index] == wanted, index, -1)


def _tally_block(most: int, block: np.ndarray) -> Tally:
    values, counts = np.unique(block[np.isfinite(block)], return_counts=True)
    return values[: most + 1], counts[: most + 1]


def _merged(most: int, *parts: Tally) -> Tally:
    values, counts = map(np.concatenate, zip(*parts, strict=True))
    values, which = np.unique(values, return_inverse=True)
    totals = np.bincount(which, counts).astype(np.int64)
    return values[: most + 1], totals[: most + 1]
