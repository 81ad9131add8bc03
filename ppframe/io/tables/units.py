"""The units of a table's values, from its headings, its column of units, or the user."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from cf_units import Unit

from ppframe.cubes.units import linear_conversion, parse_units
from ppframe.errors import InputError, listing
from ppframe.forms import Distribution, Probabilities
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import THRESHOLD, UNITS
from ppframe.io.tables.labels import brackets_of, units_in
from ppframe.io.tables.values import Values
from ppframe.numerics.rescaling import in_other_units

log = logging.getLogger("ppframe")


def in_one_unit(source: Values, values: np.ndarray, given: Unit) -> Unit:
    """The units of the values, which are converted in place if their headings differ.

    As in NetCDF, the units that the user gives only fill in what the file does not state.
    """
    cells, headings = source.cells, source.labels or source.columns
    if isinstance(source.form, Probabilities):  # the quantity's units are those of the thresholds
        if all(units_in(heading) == Unit("%") for heading in source.columns):
            values /= 100
        headings = [*headings, cells[THRESHOLD]] if THRESHOLD in cells else headings
        own = next((units for units in map(units_in, headings) if units is not None and units != Unit("%")), None)
    elif (own := _converted(source, values, headings)) is None and source.labels:
        own = units_in(source.columns[0])
    in_column = _of_column(cells)
    if own is not None and in_column not in (None, own):
        raise InputError(
            f"its headings say {own}, but the column {cells[UNITS]} says {in_column}; "
            f"--column ignore={cells[UNITS]} goes by the headings"
        )
    if (own := in_column if own is None else own) is None:
        _warn_of_unread(source.columns, given)
        return given
    if not given.is_unknown() and given != own:
        log.warning("the table states its own units, %s, so it is not taken to be in %s", own, given)
    return own


def _converted(source: Values, values: np.ndarray, headings: Sequence[str]) -> Unit | None:
    stated = {slot: units for slot, heading in enumerate(headings) if (units := units_in(heading)) is not None}
    if not stated or any(re.search(r"[(\[]B[)\]]", heading) for heading in headings):  # then (C) is a third model
        return None
    first, target = next(iter(stated.items()))
    for slot, units in ((slot, units) for slot, units in stated.items() if units != target):
        if (conversion := linear_conversion(units, target, water=True)) is None or len(stated) < len(headings):
            raise InputError(
                f"{headings[first]!r} and {headings[slot]!r} are in different units; "
                "name the members of one forecast with --column members=A,B"
            )
        at = np.s_[:, slot] if source.slot is None else source.slot == slot
        is_spread = isinstance(source.form, Distribution)
        values[at] = in_other_units(values[at], conversion[0], 0 if is_spread else conversion[1])
    return target


def _of_column(cells: Cells) -> Unit | None:
    texts = cells.stated(cells[UNITS]) if UNITS in cells else []
    try:
        stated = [parse_units(text) for text in texts[:20]]
    except InputError as error:
        raise InputError(
            f"column {cells[UNITS]}: {error}; or give --units and --column ignore={cells[UNITS]}"
        ) from None
    if len(texts) > len(stated) or any(units != stated[0] for units in stated):
        raise InputError(
            f"its rows are in different units: {listing(texts)}; "
            f"pick one, as in --column where={cells[UNITS]}:{texts[0]}"
        )
    return stated[0] if stated and not stated[0].is_unknown() else None


def _warn_of_unread(headings: Sequence[str], given: Unit) -> None:
    """What every heading has in brackets is likely to be units, unless it is a height or a period."""
    for text in sorted(set.intersection(*(set(brackets_of(heading)) for heading in headings))):
        with suppress(InputError):
            if parse_units(text) == given:
                continue
        if not text[0].isdigit() and not (text == "%" and "probab" in headings[0].lower()):
            taken = "--units gives them" if given.is_unknown() else f"they are taken to be {given}"
            log.warning("%r in the heading %r is not read as units; %s", text, headings[0], taken)
