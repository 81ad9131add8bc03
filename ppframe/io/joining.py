"""The contents of many files as one forecast or truth. Files may differ in their times, members and sites."""

import functools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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

#: An array may be as empty as it likes up to this many values. Beyond, its files must fill one part in _LEAST_FILL:
#: fewer than an archive does whose runs take turns with the members' numbers.
_MOST_IF_SPARSE, _LEAST_FILL = 250_000_000, 20


def join(named_parts: Sequence[tuple[str, Cases]], *, by_run: bool) -> Cases:
    """The order of the parts has no effect. A case that two of them hold is refused."""
    named_parts = sorted(named_parts, key=lambda each: (each[1].times.valid.min(), each[1].times.run.min(), each[0]))
    first_name, first = named_parts[0]
    # Each part is compared with the first, so that must state all that any of them does.
    quantities = [part.quantity for _, part in named_parts]
    stated: dict[str, Any] = {
        "name": next((each.name for each in quantities if each.name != UNNAMED), UNNAMED),
        "units": next((each.units for each in quantities if not each.units.is_unknown()), first.quantity.units),
        "cell_methods": next((each.cell_methods for each in quantities if each.cell_methods), ()),
        "level": next((each.level for each in quantities if each.level.coords), first.quantity.level),
    }
    first = replace(first, quantity=replace(first.quantity, **stated))
    names, parts = [name for name, _ in named_parts], []
    for name, part in named_parts:
        with error_context(f"{name} does not go with {first_name}"):
            parts.append(_like(part, first))
    form, points, times = _all_members(parts), union_of([part.points for part in parts]), _all_times(parts, by_run)
    check_fill((len(times), form.size, len(points)), sum(part.values.size for part in parts))

    # Parts that share no time are laid end to end in a layer; the layers are then laid over one another.
    layers: list[list[Cases]] = []
    holders: dict[int, list[tuple[int, int]]] = defaultdict(list)
    filled = []
    for number, (name, part) in enumerate(zip(names, parts, strict=True)):
        with error_context(f"{name} does not go with {first_name}"):
            where, rows = part.points.locate(points), _rows(part.form, form)
            when = times.locate(part.times, by_run=by_run)
            check_same_periods(part.times.period, times.period[when], ("field", "one in another file"))
        filled.append((where >= 0, rows >= 0))
        sharing = {holder: index for index, time in reversed(list(enumerate(when))) for holder in holders[time]}
        for (other, _), index in sharing.items():
            if all((own & theirs).any() for own, theirs in zip(filled[number], filled[other], strict=True)):
                # Files of consecutive runs repeat the observations that those share, as one file would.
                if not by_run and (part.points.tabular or part.times.lead.any() or parts[other].times.lead.any()):
                    if not (differing := _disagreements(part, parts[other])).size:
                        continue
                    index = differing[0]
                if_members = "; if they are members, give each a name, as NAME=FILE" * (by_run and form.size == 1)
                raise InputError(
                    f"{part.times.describe(index, by_run=by_run)} is in both {names[other]} and {name}; "
                    f"leave one out, or choose by their order with --column keep=first or keep=last{if_members}"
                )
        layer = min(set(range(len(layers) + 1)) - {layer for _, layer in sharing})
        layers += [[]] * (layer == len(layers))
        status = part.status if part.status is None else take(part.status, where, 2, Status.MISSING_FORECAST)
        used = np.broadcast_to(np.int64(NO_TIME), (len(part.times), 1, len(points)))
        used = used if part.used is None else take(part.used, where, 2, NO_TIME)
        layers[layer].append(replace(part, values=take(take(part.values, rows, 1), where, 2), status=status, used=used))
        for time in when:
            holders[time].append((number, layer))

    def overlaid(field: str, absent: float, choose: np.ufunc) -> Array:
        return functools.reduce(choose, (_end_to_end(layer, field, absent, times, by_run) for layer in layers))

    return Cases(
        values=overlaid("values", np.nan, np.fmax),
        form=form,
        quantity=_shared_metadata([first.quantity, *quantities]),
        times=times if by_run else replace(times, source=times.valid_axes),
        points=points,
        status=None if first.status is None else overlaid("status", Status.MISSING_FORECAST, np.minimum),
        used=None if all(part.used is None for part in parts) else overlaid("used", NO_TIME, np.maximum),
        ensemble=form if isinstance(form, Members) else first.ensemble,
        layout=Layout(scalar_form=first.layout.scalar_form),
    )


def without_repeats(named_parts: Sequence[tuple[str, Cases]], *, by_run: bool) -> list[tuple[str, Cases]]:
    """Each part without the times at which an earlier one has some of its members and points."""
    kept: list[tuple[str, Cases]] = []
    for name, part in named_parts:
        repeated = np.zeros(len(part.times), bool)
        for _, other in kept:
            if (shared := other.times.locate(part.times, by_run=by_run) >= 0).any():
                where = other.points.locate(part.points, may_share_none=True, quietly=True)
                repeated |= shared & (where >= 0).any() & (_rows(other.form, part.form) >= 0).any()
        if repeated.any():
            logging.getLogger("ppframe").warning(
                "left out %s of %s that another file has", counted(int(repeated.sum()), "time"), name
            )
        kept += [] if repeated.all() else [(name, part.at_times(np.flatnonzero(~repeated)))]
    return kept


def check_fill(shape: tuple[int, int, int], held: int) -> None:
    """Refuse an array of (time, value, point) that would be huge and nearly empty."""
    if (size := math.prod(shape)) > max(_MOST_IF_SPARSE, _LEAST_FILL * held):
        raise InputError(
            f"{shape[0]} times by {shape[1]} members by {shape[2]} points make {size:,} values, and only {held:,} are "
            f"given; the limit is {_MOST_IF_SPARSE:,} for an array that is under {1 / _LEAST_FILL:.0%} full"
        )


def _disagreements(part: Cases, other: Cases) -> np.ndarray:
    when, where = other.times.locate(part.times, by_run=False), other.points.locate(part.points)
    return np.flatnonzero(
        np.asarray(np.abs(other.aligned(part, when, where).values - part.values) > 0).any(axis=(1, 2))
    )


def _like(part: Cases, first: Cases) -> Cases:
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
        return Members.named(list({label.casefold(): label for form in forms for label in form.labels}.values()))
    return Members(tuple(sorted({number for form in forms for number in form.numbers})))


def _rows(own: Form, wanted: Form) -> np.ndarray:
    return own.locate(wanted) if isinstance(own, Members) and isinstance(wanted, Members) else np.arange(own.size)


def _all_times(parts: Sequence[Cases], by_run: bool) -> Times:
    times = _concatenated([part.times for part in parts])
    keys = np.stack([times.run if by_run else times.valid, times.valid], axis=1)
    return times.take(np.unique(keys, axis=0, return_index=True)[1])


def _concatenated(times: Sequence[Times]) -> Times:
    run, valid, period = (
        np.concatenate([getattr(each, name) for each in times]) for name in ("run", "valid", "period")
    )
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
