"""Arrays that hold a few distinct values, such as flags or the labels of groups. They may be lazy."""

import functools

import numpy as np

from ppframe.execution.blocks import Array, is_lazy, unique_name
from ppframe.execution.jobs import reduce_blocks

Tally = tuple[np.ndarray, np.ndarray]


def tally(array: Array, most: int) -> Tally:
    """The finite values in an array of (time, value, point), in rising order, and how often each occurs.

    If there are more than `most`, only one more than that is given.
    """
    merge = functools.partial(_merged, most)
    return merge(*reduce_blocks(functools.partial(_of_block, most), merge, [array]))


def position(known: np.ndarray, wanted: Array) -> Array:
    """Where each wanted value is among the known ones, which are in rising order; or -1."""
    if is_lazy(wanted):
        meta = np.empty((0,) * wanted.ndim, np.int64)
        return wanted.map_blocks(functools.partial(position, known), name=unique_name("position"), meta=meta)
    if not known.size:
        return np.full(wanted.shape, -1)
    index = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[index] == wanted, index, -1)


def _of_block(most: int, block: np.ndarray) -> Tally:
    values, counts = np.unique(block[np.isfinite(block)], return_counts=True)
    return values[: most + 1], counts[: most + 1]


def _merged(most: int, *parts: Tally) -> Tally:
    values, counts = map(np.concatenate, zip(*parts, strict=True))
    values, which = np.unique(values, return_inverse=True)
    return values[: most + 1], np.bincount(which, counts).astype(np.int64)[: most + 1]
