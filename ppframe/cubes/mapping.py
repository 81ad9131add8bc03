"""Running a function of blocks over all the cases of a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.cubes.block import CHAIN, NO_CONTEXT, PREDICTOR, STATE, SURROUNDINGS, Block, Context
from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.execution.blocks import Array, Shared, map_blocks
from ppframe.execution.deferred import AsFloat64
from ppframe.forms import Members
from ppframe.forms.base import NO_LIMITS
from ppframe.numerics.rescaling import in_other_units

_EXTRA = "extra "
_OF_THE_CORE = (PREDICTOR, CHAIN, STATE, *SURROUNDINGS)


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
    """`function(block, **others, **shared)` gets and gives arrays of (value, case).

    Outside, they are (time, value, point). Any of the `others` that is `Cases` arrives as a block too.
    """
    together = cases.points.together
    form, quantity, limits = cases.form, cases.quantity, cases.quantity.limits
    extras = extras or {}
    meanings = {
        name: (each.form, each.quantity.limits)
        if isinstance(each, Cases)
        else (Members.counted(each.shape[1]), NO_LIMITS)
        for name, each in extras.items()
    }

    as_blocks = {name: (each.form, each.quantity.limits) for name, each in others.items() if isinstance(each, Cases)}

    def on_block(arrays: dict[str, np.ndarray], **things: Shared) -> dict[str, np.ndarray]:
        times, _, points = arrays["forecast"].shape
        time_keys, point_keys, year, run = map(arrays.pop, ("time keys", "point keys", "year", "run"))
        stored = {name: _as_stored(arrays.pop(name), times, points) for name in ("forecast", *as_blocks)}
        own = {
            name: _when_read(arrays.pop(_EXTRA + name), times, points)
            for name in extras
            if not name.startswith(_OF_THE_CORE)
        }
        flat: dict[str, Any] = {name: _side_by_side(array, times, points) for name, array in arrays.items()}
        given = {name.removeprefix(_EXTRA): flat.pop(name) for name in list(flat) if name.startswith(_EXTRA)}
        if form.kind in ("members", "percentiles"):
            quantity.check_possible(stored["forecast"], role)
        block = Block(
            AsFloat64(stored.pop("forecast")),
            form,
            limits,
            lambda: (time_keys ^ point_keys).ravel(),
            lambda: year.repeat(points),
            lambda: run.repeat(points),
            extras=lambda: {name: each() if callable(each) else each for name, each in own.items()},
            dimensions=together,
            circle=quantity.circle,
            context=Context(*flat.pop("when"), *flat.pop("where")) if context else NO_CONTEXT,
            _inputs={name: (each, *meanings[name]) for name, each in (own | given).items()},
        )
        for name, (own_form, own_limits) in as_blocks.items():
            flat[name] = block._with(values=AsFloat64(stored.pop(name)), form=own_form, limits=own_limits)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            results = function(block, **flat, **things)
        return {name: np.reshape(a, (-1, times, points)).transpose(1, 0, 2) for name, a in results.items()}

    arrays = {
        "forecast": cases.values,
        "time keys": cases.times.keys[:, None, None],
        "run": cases.times.run[:, None, None],
        "year": cases.times.year[:, None, None],
        "point keys": cases.points.keys[None, None],
        **({"when": cases.times.context[:, :, None], "where": cases.points.context[None]} if context else {}),
        **{_EXTRA + name: each.values if isinstance(each, Cases) else each for name, each in extras.items()},
        **{name: each.values if name in as_blocks else each for name, each in others.items() if each is not None},
    }
    return map_blocks(on_block, arrays, together, may_defer, **shared or {})


def _as_stored(array: np.ndarray, times: int, points: int) -> np.ndarray:
    """As (value, case) and read-only; a view if there is one time, and its points are adjacent."""
    flat = np.broadcast_to(array, (times, array.shape[1], points)).transpose(1, 0, 2).reshape(array.shape[1], -1)
    flat = flat if flat.strides[1] == flat.itemsize else np.ascontiguousarray(flat)
    flat.flags.writeable = False
    return flat


def _when_read(array: np.ndarray, times: int, points: int) -> AsFloat64 | np.ndarray:
    return (
        AsFloat64(_as_stored(array, times, points)) if array.dtype.kind == "f" else _side_by_side(array, times, points)
    )


def _side_by_side(array: np.ndarray, times: int, points: int) -> np.ndarray:
    floating = array.dtype.kind == "f"
    copy = np.empty((array.shape[1], times, points), np.float64 if floating else array.dtype)
    copy[...] = array.transpose(1, 0, 2)
    if floating and np.isinf(array).any():
        copy[np.isinf(copy)] = np.nan
    return copy.reshape(len(copy), -1)


def in_units_of(cases: Cases, other: Quantity, roles: tuple[str, str]) -> Cases:
    """The cases in the units of another quantity, once it is shown to be the same one."""
    return rescaled(cases, *cases.quantity.conversion_to(other, roles), like=other, role=roles[0])


def rescaled(cases: Cases, factor: float, offset: float, *, like: Quantity, role: str = "forecast") -> Cases:
    form, quantity = cases.form, replace(cases.quantity, name=like.name, units=like.units)
    if (factor, offset) == (1, 0):
        return replace(cases, quantity=quantity)
    if quantity.stated_limits:
        limits: Any = in_other_units(np.array(quantity.stated_limits), factor, offset)
        quantity = quantity.limited_to(limits)
    values = map_cases(lambda block: {"values": form.rescale(block.values, factor, offset)}, cases, role=role)["values"]
    return replace(cases, values=values, form=form.rescaled(factor, offset), quantity=quantity)
