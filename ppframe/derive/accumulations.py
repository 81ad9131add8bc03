"""From totals since the start of a run to amounts in periods."""

import logging
import re
from dataclasses import replace
from typing import Literal

import numpy as np
from cf_units import Unit
from iris.coords import CellMethod
from iris.cube import Cube

from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.reading import read
from ppframe.cubes.times import VALID, Times, duration_text
from ppframe.cubes.units import linear_conversion
from ppframe.cubes.writing import to_cube
from ppframe.derive.stated_periods import Mark, with_periods
from ppframe.errors import InputError, listing
from ppframe.execution.blocks import Array, is_lazy, take
from ppframe.status import Status

_ADDS_UP = re.compile(r"_amount$|^integral_|^duration_of_")
# Each total is packed by itself, so it may fall a little: by a step of 8 bits, and for water by a trace as well.
_NOISE_SHARE, _NOISE_MILLIMETRES = 0.005, 0.1


def periods(cube: Cube, hours: float | Literal["month"], *, times_at: Mark | None = None) -> Cube:
    """The amount in the `hours` up to each lead, from members that have accumulated since their run started.

    A lead is left out if the forecast lacks the one so many hours before it. Rain and the like are held at 0 where
    packing makes their total fall a little, and are refused, when computed, if it falls further.

    With `times_at`, the values of a truth or a forecast are already over such periods, or over calendar months, and
    are only given the bounds that say so. Their times mark the "start", "middle" or "end".
    """
    if hours == "month":
        if times_at is None:
            raise InputError("a month is only for values that are over one already; say which part their times mark")
        return with_periods(cube, None, times_at)
    if isinstance(hours, str) or not 0 < hours < 1e6 or not (length := round(3600 * hours)):
        raise InputError(f"the period must be more than 0 hours, or a month, not {hours!r}")
    if times_at is not None:
        return with_periods(cube, length, times_at)
    cases = read(cube)
    only_grows = _check_accumulated(cases)
    times = cases.times
    before = times.locate(replace(times, valid=times.valid - length), by_run=True)
    whole = (times.lead == length) | ((times.lead > length) & (before >= 0))
    if not whole.any():
        leads = listing(map(duration_text, np.unique(times.lead)))
        raise InputError(f"no lead is {duration_text(length)} after another, or after the start; its leads are {leads}")
    if (lost := np.flatnonzero(~whole & (times.lead > length))).size:
        logging.getLogger("ppframe").warning(
            "%d periods are left out, as there is no lead at their start; the first ends with %s",
            len(lost),
            times.describe(lost[0]),
        )
    ends = np.flatnonzero(whole)[np.lexsort((times.valid[whole], times.run[whole]))]
    # Nothing has fallen at the start, whether or not a file has a field to say so.
    starts = np.where(times.lead[ends] == length, -1, before[ends])
    totals = take(cases.values, ends, 0)
    amounts = totals - take(cases.values, starts, 0, 0)
    if only_grows:
        trace = linear_conversion(Unit("mm"), cases.quantity.units, water=True) if cases.quantity.is_water else None
        largest = np.where(np.isnan(totals), 0, totals).max(axis=2, keepdims=True)
        amounts = _without_noise(amounts, _NOISE_SHARE * largest + (_NOISE_MILLIMETRES * trace[0] if trace else 0))

    def at_either_end(notes: Array, absent: float) -> Array:
        return None if notes is None else np.maximum(take(notes, ends, 0), take(notes, starts, 0, absent))

    others = tuple(method for method in cases.quantity.cell_methods if VALID not in method.coord_names)
    quantity = replace(cases.quantity, cell_methods=(*others, CellMethod("sum", VALID)))
    result = replace(
        cases,
        values=amounts,
        quantity=quantity.with_history(f"ppframe periods: {duration_text(length)}"),
        times=Times(times.run[ends], times.valid[ends], np.full(len(ends), length), times.calendar),
        status=at_either_end(cases.status, Status.CALIBRATED),
        used=at_either_end(cases.used, NO_TIME),
        layout=Layout(scalar_form=cases.layout.scalar_form),
    )
    return to_cube(result)


def _check_accumulated(cases: Cases) -> bool:
    """Refuse what its metadata show not to be a total since the start. Gives whether the total must never fall."""
    quantity, times = cases.quantity, cases.times
    if cases.form.kind != "members":
        raise InputError(f"only members can be subtracted from one another, not {cases.form.kind}")
    methods = {method.method for method in quantity.cell_methods if VALID in method.coord_names} - {"point"}
    if methods - {"sum"}:
        raise InputError(f"it is a {(methods - {'sum'}).pop()} over time, not an accumulation")
    if (partial := np.flatnonzero((times.period > 0) & (times.period != times.lead))).size:
        raise InputError(
            f"it does not accumulate from the start: {times.describe(partial[0])} is over "
            f"{duration_text(times.period[partial[0]])}"
        )
    is_amount = quantity.is_water and not (quantity.known.name if quantity.known else quantity.name).endswith(
        ("_rate", "_flux")
    )
    if not (methods or is_amount or _ADDS_UP.search(quantity.name) or (quantity.known and quantity.known.accumulates)):
        raise InputError(f"{quantity.name} is not an amount, and has no cell method to say that it is a sum over time")
    if (times.period > 0).any():
        return quantity.limits[0] >= 0
    # Without bounds, only its values can show that it is not already in periods.
    if quantity.limits[0] < 0 and not is_amount and quantity.attributes.get("GRIB_stepType") != "accum":
        raise InputError(
            f"{quantity.name} may fall, so its times need bounds to show that it accumulates from the start"
        )
    return quantity.limits[0] >= 0 or is_amount


def _without_noise(amounts: Array, noise: Array) -> Array:
    if is_lazy(amounts):
        noise = noise.rechunk((*amounts.chunks[:2], 1))
        return amounts.map_blocks(_without_noise, noise, meta=np.empty((0, 0, 0), amounts.dtype))
    if (falls := amounts < -noise).any():
        raise InputError(f"it does not accumulate from the start: its total falls by {-amounts[falls].min():g}")
    return np.maximum(amounts, 0)
