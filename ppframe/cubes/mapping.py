"""Running a function of blocks over all the cases of a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.cubes.block import CHAIN, NO_CONTEXT, PREDICTOR, STATE, SURROUNDINGS, Block, Context, Input
from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.execution.blocks import Array, Shared, map_blocks
from ppframe.execution.deferred import AsFloat64
from ppframe.forms import Form, Members
from ppframe.forms.base import NO_LIMITS, Limits
from ppframe.numerics.rescaling import in_other_units

#: Extras go to a block under this prefix, so that their names cannot clash with those of other arrays.
_EXTRA = "extra "
#: The extras that the core supplies. They are converted at once; a method's own are converted when they are read.
_CORE_EXTRAS = (PREDICTOR, CHAIN, STATE, *SURROUNDINGS)


def map_cases(
    function: Callable[..., Mapping[str, np.ndarray]],
    cases: Cases,
    extras: Mapping[str, Cases | Array] | None = None,
    role: str = "forecast",
    shared: Mapping[str, Shared] | None = None,
    may_defer: bool = False,
    context: bool = False,
    **others: Array | Cases,
) -> dict[str, Array]:
    """Call `function(block, **others, **shared)` on each block of cases, and join its results by name.

    The function gets and gives arrays of (value, case); outside it, they are (time, value, point). Any of the `others`
    that is `Cases` arrives as a block too.
    """
    extras = extras or {}
    # `on_block` may be sent to a worker, so it refers to these descriptions and to no array.
    form = cases.form
    quantity = cases.quantity
    limits = quantity.limits
    vector_size = cases.points.together
    extra_meanings = {name: _form_and_limits(each) for name, each in extras.items()}
    other_meanings = {name: _form_and_limits(each) for name, each in others.items() if isinstance(each, Cases)}

    def on_block(arrays: dict[str, np.ndarray], **shared_objects: Shared) -> dict[str, np.ndarray]:
        times, _, points = arrays["forecast"].shape
        values = _as_stored(arrays.pop("forecast"), times, points)
        if form.kind in ("members", "percentiles"):
            quantity.check_possible(values, role)

        inputs = {}
        for name, meaning in extra_meanings.items():
            flatten = _as_copy if name.startswith(_CORE_EXTRAS) else _as_deferred_copy
            inputs[name] = Input(flatten(arrays.pop(_EXTRA + name), times, points), *meaning)

        case_context = NO_CONTEXT
        if context:
            when = _as_copy(arrays.pop("when"), times, points)
            where = _as_copy(arrays.pop("where"), times, points)
            case_context = Context(*when, *where)

        time_keys = arrays.pop("time keys")
        point_keys = arrays.pop("point keys")
        year = arrays.pop("year")
        run = arrays.pop("run")
        block = Block(
            values=AsFloat64(values),
            form=form,
            limits=limits,
            identity=lambda: (time_keys ^ point_keys).ravel(),
            year=lambda: year.repeat(points),
            run=lambda: run.repeat(points),
            extras=lambda: _own_extras(inputs),
            dimensions=vector_size,
            circle=quantity.circle,
            context=case_context,
            _inputs=inputs,
        )

        # The arrays that remain are the `others`.
        arguments: dict[str, Any] = {}
        for name, (other_form, other_limits) in other_meanings.items():
            stored = _as_stored(arrays.pop(name), times, points)
            arguments[name] = block._with(values=AsFloat64(stored), form=other_form, limits=other_limits)
        for name, array in arrays.items():
            arguments[name] = _as_copy(array, times, points)

        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            results = function(block, **arguments, **shared_objects)
        return {name: _by_time(result, times, points) for name, result in results.items()}

    arrays = _arrays_of(cases, context)
    for name, extra in extras.items():
        arrays[_EXTRA + name] = _values_of(extra)
    for name, other in others.items():
        if other is not None:
            arrays[name] = _values_of(other)
    return map_blocks(on_block, arrays, vector_size, may_defer, **(shared or {}))


def _arrays_of(cases: Cases, context: bool) -> dict[str, Array]:
    """The values, times and points that a block is made from, each with the axes (time, value, point)."""
    arrays = {
        "forecast": cases.values,
        "time keys": cases.times.keys[:, None, None],
        "run": cases.times.run[:, None, None],
        "year": cases.times.year[:, None, None],
        "point keys": cases.points.keys[None, None],
    }
    if context:
        arrays["when"] = cases.times.context[:, :, None]
        arrays["where"] = cases.points.context[None]
    return arrays


def _values_of(given: Cases | Array) -> Array:
    return given.values if isinstance(given, Cases) else given


def _form_and_limits(given: Cases | Array) -> tuple[Form, Limits]:
    """A bare array counts as members without limits."""
    if isinstance(given, Cases):
        return given.form, given.quantity.limits
    return Members.counted(given.shape[1]), NO_LIMITS


def _own_extras(inputs: Mapping[str, Input]) -> dict[str, np.ndarray]:
    """The values of the extras that the method itself named."""
    extras = {}
    for name, each in inputs.items():
        if not name.startswith(_CORE_EXTRAS):
            extras[name] = each.values() if callable(each.values) else each.values
    return extras


def _as_stored(array: np.ndarray, times: int, points: int) -> np.ndarray:
    """As (value, case) and read-only; a view if there is one time, and its points are adjacent."""
    rows = array.shape[1]
    full = np.broadcast_to(array, (times, rows, points))
    flat = full.transpose(1, 0, 2).reshape(rows, -1)
    if flat.strides[1] != flat.itemsize:
        flat = np.ascontiguousarray(flat)
    flat.flags.writeable = False
    return flat


def _as_deferred_copy(array: np.ndarray, times: int, points: int) -> AsFloat64 | np.ndarray:
    """As (value, case). Floats are copied only when they are read."""
    if array.dtype.kind == "f":
        return AsFloat64(_as_stored(array, times, points))
    return _as_copy(array, times, points)


def _as_copy(array: np.ndarray, times: int, points: int) -> np.ndarray:
    """A copy as (value, case). Floats become float64, with NaN in place of infinities."""
    is_float = array.dtype.kind == "f"
    copy = np.empty((array.shape[1], times, points), np.float64 if is_float else array.dtype)
    copy[...] = array.transpose(1, 0, 2)
    if is_float and np.isinf(array).any():
        copy[np.isinf(copy)] = np.nan
    return copy.reshape(len(copy), -1)


def _by_time(result: np.ndarray, times: int, points: int) -> np.ndarray:
    """From (value, case) back to (time, value, point)."""
    return np.reshape(result, (-1, times, points)).transpose(1, 0, 2)


def in_units_of(cases: Cases, other: Quantity, roles: tuple[str, str]) -> Cases:
    """The cases in the units of `other`. Raises InputError if that is not the same quantity."""
    factor, offset = cases.quantity.conversion_to(other, roles)
    return rescaled(cases, factor, offset, like=other, role=roles[0])


def rescaled(cases: Cases, factor: float, offset: float, *, like: Quantity, role: str = "forecast") -> Cases:
    """The cases times `factor` plus `offset`, with the name and units of `like`."""
    quantity = replace(cases.quantity, name=like.name, units=like.units)
    if factor == 1 and offset == 0:
        return replace(cases, quantity=quantity)
    if quantity.stated_limits:
        limits: Any = in_other_units(np.array(quantity.stated_limits), factor, offset)
        quantity = quantity.limited_to(limits)
    form = cases.form
    results = map_cases(lambda block: {"values": form.rescale(block.values, factor, offset)}, cases, role=role)
    return replace(cases, values=results["values"], form=form.rescaled(factor, offset), quantity=quantity)
