"""A listed coefficient in a file: the shape of each fit's array, and all their values end to end."""

import functools
import math

import numpy as np

from ppframe.errors import InputError
from ppframe.execution.blocks import Array
from ppframe.execution.laziness import call_on_chunks, chunks_in_order, vector_from_chunk

#: In the table of shapes: an axis that the array lacks. A fit without an array has only those.
_NO_AXIS = -1


def packed(fits: Array) -> tuple[np.ndarray, Array, str]:
    """The shapes as (axis, row, column), the values, and NumPy's name for their type. A cluster keeps the values."""
    blocks = chunks_in_order(fits)
    surveys = call_on_chunks(_survey, blocks)
    shapes = [shape for own, _ in surveys for shape in own]
    dtype = np.result_type(*{each for _, types in surveys for each in types} or {np.dtype(float)})
    # A first entry of 1 tells an array without axes from none at all.
    rows = [() if shape is None else (1, *shape) for shape in shapes]
    depth = max(max(map(len, rows)), 1)
    table = np.array([(*row, *[_NO_AXIS] * (depth - len(row))) for row in rows], np.int64).T.reshape(depth, *fits.shape)
    like = _flat(np.empty(0, object), dtype)
    parts = []
    for block, (own, _) in zip(blocks, surveys, strict=True):
        count = sum(math.prod(shape) for shape in own if shape is not None) * dtype.itemsize // like.itemsize
        if count:
            parts.append(vector_from_chunk(functools.partial(_flat, dtype=dtype), block, count, like.dtype))
    # A dimension of length 0 would be an unlimited one.
    return table, np.concatenate(parts) if parts else np.zeros(1, like.dtype), dtype.str


def unpacked(table: np.ndarray, values: np.ndarray, type_name: str) -> np.ndarray:
    dtype, shapes = np.dtype(type_name), table.reshape(len(table), -1).T
    sizes = np.where(shapes[:, 0] == 1, np.where(shapes == _NO_AXIS, 1, shapes).prod(axis=1, dtype=float), 0)
    is_sound = (
        dtype.kind in "biufU" and table.min() >= _NO_AXIS and values.dtype == _flat(np.empty(0, object), dtype).dtype
    )
    if not is_sound or max(sizes.sum() * dtype.itemsize, values.itemsize) != values.nbytes:
        raise InputError("the model is damaged: the shapes of a coefficient do not fit its values")
    flat, fits = values[: len(values) * bool(sizes.any())].view(dtype), np.empty(len(shapes), object)
    for fit, (shape, own) in enumerate(zip(shapes, np.split(flat, np.cumsum(sizes[:-1]).astype(int)), strict=True)):
        fits[fit] = own.reshape(shape[shape != _NO_AXIS][1:]) if shape[0] == 1 else None
    return fits.reshape(table.shape[1:])


def _survey(fits: np.ndarray) -> tuple[list[tuple[int, ...] | None], set[np.dtype]]:
    arrays = list(fits.flat)
    return [None if each is None else each.shape for each in arrays], {e.dtype for e in arrays if e is not None}


def _flat(fits: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """NetCDF has no booleans or halves, and text is stored as its code points."""
    values = np.concatenate(
        [np.empty(0, dtype), *(each.ravel() for each in fits.flat if each is not None)], dtype=dtype
    )
    return values.view({"b": np.int8, "U": np.int32}.get(dtype.kind, np.int16 if dtype == np.float16 else dtype))
