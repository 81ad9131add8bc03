"""The contents of many files as one forecast or truth. Files may differ in their times, members and sites."""

import functools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.points import site_labels, union_of
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.cubes.times import Times, check_same_periods
from ppframe.errors import InputError, counted, error_context
from ppframe.execution.blocks import Array, take
from ppframe.forms import Form, Members
from ppframe.status import Status

#: An array of more values than this must have one in _LEAST_FILL of them given. That still allows an archive whose
#: runs take turns with the members' numbers.
_MOST_IF_SPARSE = 250_000_000
_LEAST_FILL = 20


def join(named_parts: Sequence[tuple[str, Cases]], *, by_run: bool) -> Cases:
    """The order of the parts has no effect. A case that two of them hold is refused."""
    named_parts = sorted(named_parts, key=_chronological)
    first_name, first = named_parts[0]
    quantities = [part.quantity for _, part in named_parts]
    # Each part is compared with the first, so that must state all that any of them does.
    first = replace(first, quantity=_fullest_quantity(quantities))
    parts = []
    for name, part in named_parts:
        with error_context(f"{name} does not go with {first_name}"):
            parts.append(_converted_and_checked(part, first))

    form = _all_members(parts)
    points = union_of([part.points for part in parts])
    times = _all_times(parts, by_run)
    check_fill((len(times), form.size, len(points)), sum(part.values.size for part in parts))

    layers = _Layers(times, by_run)
    for (name, _), part in zip(named_parts, parts, strict=True):
        with error_context(f"{name} does not go with {first_name}"):
            where = part.points.locate(points)
            rows = _rows(part.form, form)
            when = times.locate(part.times, by_run=by_run)
            check_same_periods(part.times.period, times.period[when], ("field", "one in another file"))
        layers.add(_Part(name, part, when, rows, where))

    is_adjusted = any(part.used is not None for part in parts)
    return Cases(
        values=layers.overlaid("values", np.nan, np.fmax),
        form=form,
        quantity=_shared_metadata([first.quantity, *quantities]),
        times=times if by_run else replace(times, source=times.valid_axes),
        points=points,
        status=None if first.status is None else layers.overlaid("status", Status.MISSING_FORECAST, np.minimum),
        used=layers.overlaid("used", NO_TIME, np.maximum) if is_adjusted else None,
        ensemble=form if isinstance(form, Members) else first.ensemble,
        layout=Layout(scalar_form=first.layout.scalar_form),
    )


class _Part(NamedTuple):
    """The contents of one file, and their place in the whole."""

    name: str
    cases: Cases
    #: For each of its own times, the index in the whole.
    when: np.ndarray
    #: For each member and each point of the whole, its own index, or -1.
    rows: np.ndarray
    where: np.ndarray

    def shares_members_and_points(self, other: "_Part") -> bool:
        shared_points = (self.where >= 0) & (other.where >= 0)
        shared_members = (self.rows >= 0) & (other.rows >= 0)
        return bool(shared_points.any() and shared_members.any())

    def padded(self) -> Cases:
        """Its cases, with arrays that have all the members and points of the whole."""
        cases = self.cases
        values = take(take(cases.values, self.rows, 1), self.where, 2)
        status = None if cases.status is None else take(cases.status, self.where, 2, Status.MISSING_FORECAST)
        if cases.used is None:
            used = np.broadcast_to(np.int64(NO_TIME), (len(cases.times), 1, len(self.where)))
        else:
            used = take(cases.used, self.where, 2, NO_TIME)
        return replace(cases, values=values, status=status, used=used)


class _Layers:
    """Parts that share no time are laid end to end in a layer. The layers are then laid over one another."""

    def __init__(self, times: Times, by_run: bool) -> None:
        self._times = times
        self._by_run = by_run
        self._layers: list[list[Cases]] = []
        self._parts: list[_Part] = []
        self._layer_of_part: list[int] = []
        self._parts_at_time: dict[int, list[int]] = defaultdict(list)

    def add(self, part: _Part) -> None:
        """Put the part in the first layer that has none of its times."""
        # For each earlier part that shares times with this one, the first of those times.
        first_shared = {}
        for own_time in reversed(range(len(part.when))):
            for other in self._parts_at_time[part.when[own_time]]:
                first_shared[other] = own_time
        for other, own_time in first_shared.items():
            _check_no_repeat(part, self._parts[other], own_time, self._by_run)

        occupied = {self._layer_of_part[other] for other in first_shared}
        layer = min(set(range(len(self._layers) + 1)) - occupied)
        if layer == len(self._layers):
            self._layers.append([])
        self._layers[layer].append(part.padded())
        for time in part.when:
            self._parts_at_time[time].append(len(self._parts))
        self._parts.append(part)
        self._layer_of_part.append(layer)

    def overlaid(self, field: str, absent: float, choose: np.ufunc) -> Array:
        """One of the parts' arrays, for the whole. `choose` must prefer any value to `absent`."""
        arrays = (_end_to_end(layer, field, absent, self._times, self._by_run) for layer in self._layers)
        return functools.reduce(choose, arrays)


def _check_no_repeat(part: _Part, other: _Part, shared_time: int, by_run: bool) -> None:
    """Refuse two parts that hold the same case. `shared_time` is one of the first's times that the other has too."""
    if not part.shares_members_and_points(other):
        return
    cases = part.cases
    # Files of consecutive runs repeat the observations that those share. That is harmless if the values agree.
    if not by_run and (cases.points.tabular or cases.times.lead.any() or other.cases.times.lead.any()):
        differing = _times_that_differ(cases, other.cases)
        if not differing.size:
            return
        shared_time = differing[0]
    remedy = "leave one out, or choose by their order with --column keep=first or keep=last"
    if by_run and len(part.rows) == 1:
        remedy += "; if they are members, give each a name, as NAME=FILE"
    case = cases.times.describe(shared_time, by_run=by_run)
    raise InputError(f"{case} is in both {other.name} and {part.name}; {remedy}")


def _chronological(named_part: tuple[str, Cases]) -> tuple[int, int, str]:
    name, part = named_part
    return part.times.valid.min(), part.times.run.min(), name


def _fullest_quantity(quantities: Sequence[Quantity]) -> Quantity:
    """The first, with whatever it leaves unstated taken from the next that states it."""
    first = quantities[0]
    names = (each.name for each in quantities if each.name != UNNAMED)
    units = (each.units for each in quantities if not each.units.is_unknown())
    cell_methods = (each.cell_methods for each in quantities if each.cell_methods)
    levels = (each.level for each in quantities if each.level.coords)
    return replace(
        first,
        name=next(names, UNNAMED),
        units=next(units, first.units),
        cell_methods=next(cell_methods, ()),
        level=next(levels, first.level),
    )


def without_repeats(named_parts: Sequence[tuple[str, Cases]], *, by_run: bool) -> list[tuple[str, Cases]]:
    """Each part without the times at which an earlier one has some of its members and points."""
    kept: list[tuple[str, Cases]] = []
    for name, part in named_parts:
        repeated = np.zeros(len(part.times), bool)
        for _, other in kept:
            is_shared = other.times.locate(part.times, by_run=by_run) >= 0
            if not is_shared.any():
                continue
            where = other.points.locate(part.points, may_share_none=True, quietly=True)
            rows = _rows(other.form, part.form)
            if (where >= 0).any() and (rows >= 0).any():
                repeated |= is_shared
        if repeated.any():
            logging.getLogger("ppframe").warning(
                "left out %s of %s that another file has", counted(int(repeated.sum()), "time"), name
            )
        if not repeated.all():
            kept.append((name, part.at_times(np.flatnonzero(~repeated))))
    return kept


def check_fill(shape: tuple[int, int, int], held: int) -> None:
    """Refuse an array of (time, value, point) that would be huge and nearly empty."""
    size = math.prod(shape)
    if size > max(_MOST_IF_SPARSE, _LEAST_FILL * held):
        raise InputError(
            f"{shape[0]} times by {shape[1]} members by {shape[2]} points make {size:,} values, and only {held:,} are "
            f"given; the limit is {_MOST_IF_SPARSE:,} for an array that is under {1 / _LEAST_FILL:.0%} full"
        )


def _times_that_differ(part: Cases, other: Cases) -> np.ndarray:
    """The part's times at which both have a value for some point, and not the same one."""
    when = other.times.locate(part.times, by_run=False)
    where = other.points.locate(part.points)
    difference = other.aligned(part, when, where).values - part.values
    differs = np.asarray(np.abs(difference) > 0)
    return np.flatnonzero(differs.any(axis=(1, 2)))


def _converted_and_checked(part: Cases, first: Cases) -> Cases:
    """The part in the first's units. It is refused if the two cannot be joined."""
    part = in_units_of(part, first.quantity, ("one", "other"))
    if part.form != first.form and not part.form.kind == first.form.kind == "members":
        raise InputError(f"the one has {part.form}, but the other has {first.form}")
    if (part.status is None) != (first.status is None):
        raise InputError("only one of them has been calibrated")
    if part.quantity.limits != first.quantity.limits:
        raise InputError(f"the one has the limits {part.quantity.limits}, but the other {first.quantity.limits}")
    if part.times.calendar != first.times.calendar:
        raise InputError(f"the one has the {part.times.calendar} calendar, but the other {first.times.calendar}")
    if (site_labels(part.points) is None) != (site_labels(first.points) is None):
        raise InputError(f"the one is on {part.points}, but the other is on {first.points}")
    if site_labels(first.points) is None and len(part.points) != len(first.points):
        raise InputError(f"they are on different grids: {part.points}, and {first.points}")
    return part


def _all_members(parts: Sequence[Cases]) -> Form:
    forms = [part.form for part in parts if isinstance(part.form, Members)]
    if not forms or all(form == forms[0] for form in forms):
        return parts[0].form
    if any(form.names for form in forms):
        labels = {label.casefold(): label for form in forms for label in form.labels}
        return Members.named(list(labels.values()))
    return Members(tuple(sorted({number for form in forms for number in form.numbers})))


def _rows(own: Form, wanted: Form) -> np.ndarray:
    """The own row for each wanted one, or -1. Forms other than members are known to be equal."""
    if isinstance(own, Members) and isinstance(wanted, Members):
        return own.locate(wanted)
    return np.arange(own.size)


def _all_times(parts: Sequence[Cases], by_run: bool) -> Times:
    times = _concatenated([part.times for part in parts])
    keys = np.stack([times.run if by_run else times.valid, times.valid], axis=1)
    _, distinct = np.unique(keys, axis=0, return_index=True)
    return times.take(distinct)


def _concatenated(times: Sequence[Times]) -> Times:
    run = np.concatenate([each.run for each in times])
    valid = np.concatenate([each.valid for each in times])
    period = np.concatenate([each.period for each in times])
    return Times(run, valid, period, times[0].calendar, by_months=all(each.by_months for each in times))


def _end_to_end(layer: Sequence[Cases], field: str, absent: float, times: Times, by_run: bool) -> Array:
    """One of the parts' arrays, at all the times."""
    index = _concatenated([part.times for part in layer]).locate(times, by_run=by_run)
    return take(np.concatenate([getattr(part, field) for part in layer]), index, 0, absent)


def _shared_metadata(quantities: Sequence[Quantity]) -> Quantity:
    """Attributes that differ, as `history` does, are left out."""
    first = quantities[0]
    attributes = first.attributes.copy()
    for key, value in first.attributes.items():
        if not all(np.array_equal(each.attributes.get(key), value) for each in quantities):
            del attributes[key]
    return replace(first, attributes=attributes)
