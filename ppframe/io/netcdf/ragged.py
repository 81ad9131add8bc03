"""A listed coefficient in a file: the shape of each fit's array, and all their values end to end."""

import functools
import math
from typing import NamedTuple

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
    dtypes = {dtype for survey in surveys for dtype in survey.dtypes}
    dtype = np.result_type(*dtypes) if dtypes else np.dtype(float)
    stored_type = _stored_type(dtype)
    shapes = [shape for survey in surveys for shape in survey.shapes]
    table = _table_of_shapes(shapes).reshape(-1, *fits.shape)

    flatten = functools.partial(_flat, dtype=dtype)
    parts = []
    for block, survey in zip(blocks, surveys, strict=True):
        size = sum(math.prod(shape) for shape in survey.shapes if shape is not None)
        stored_size = size * dtype.itemsize // stored_type.itemsize
        if stored_size:
            parts.append(vector_from_chunk(flatten, block, stored_size, stored_type))
    # With no values, one zero is written, since a dimension of length 0 would be an unlimited one.
    values = np.concatenate(parts) if parts else np.zeros(1, stored_type)
    return table, values, dtype.str


def _table_of_shapes(shapes: list[tuple[int, ...] | None]) -> np.ndarray:
    """As (axis, fit). A first entry of 1 tells an array without axes from no array at all."""
    rows = [() if shape is None else (1, *shape) for shape in shapes]
    depth = max(1, *map(len, rows))
    padded = [row + (_NO_AXIS,) * (depth - len(row)) for row in rows]
    return np.array(padded, np.int64).T


def unpacked(table: np.ndarray, values: np.ndarray, type_name: str) -> np.ndarray:
    """The reverse of `packed`: each fit's array, or None."""
    dtype = np.dtype(type_name)
    shapes = table.reshape(len(table), -1).T
    has_array = shapes[:, 0] == 1
    lengths = np.where(shapes == _NO_AXIS, 1, shapes)
    sizes = np.where(has_array, lengths.prod(axis=1, dtype=float), 0)
    is_sound = dtype.kind in "biufU" and table.min() >= _NO_AXIS and values.dtype == _stored_type(dtype)
    expected_bytes = max(sizes.sum() * dtype.itemsize, values.itemsize)
    if not is_sound or expected_bytes != values.nbytes:
        raise InputError("the model is damaged: the shapes of a coefficient do not fit its values")

    if not sizes.any():
        values = values[:0]  # drop the one zero that stands for no values
    ends = np.cumsum(sizes[:-1]).astype(int)
    pieces = np.split(values.view(dtype), ends)
    fits = np.full(len(shapes), None, object)
    for fit in np.flatnonzero(has_array):
        row = shapes[fit]
        fits[fit] = pieces[fit].reshape(row[row != _NO_AXIS][1:])
    return fits.reshape(table.shape[1:])


class _Survey(NamedTuple):
    #: The shape of each fit's array, or None for a fit without one.
    shapes: list[tuple[int, ...] | None]
    dtypes: set[np.dtype]


def _survey(fits: np.ndarray) -> _Survey:
    shapes = [None if array is None else array.shape for array in fits.flat]
    dtypes = {array.dtype for array in fits.flat if array is not None}
    return _Survey(shapes, dtypes)


def _flat(fits: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The fits' values end to end, as they are stored."""
    arrays = [array.ravel() for array in fits.flat if array is not None]
    values = np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)
    return values.view(_stored_type(dtype))


def _stored_type(dtype: np.dtype) -> np.dtype:
    """NetCDF has no booleans or 16-bit floats, and text is stored as its code points."""
    if dtype.kind == "b":
        return np.dtype(np.int8)
    if dtype.kind == "U":
        return np.dtype(np.int32)
    if dtype == np.float16:
        return np.dtype(np.int16)
    return dtype
