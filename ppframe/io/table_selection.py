"""The rows of a table that are wanted, and the quantity that they hold."""

import logging
import re

import numpy as np
import pandas as pd
from cf_units import Unit
from iris.std_names import STD_NAMES

from ppframe.cubes.quantity import UNNAMED
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError, listing
from ppframe.io.table_cells import GAPS, Cells
from ppframe.io.table_columns import CF_NAME, EXPERIMENT, QUANTITY, UNITS
from ppframe.io.table_headings import check_spelling, refers_to

log = logging.getLogger("ppframe")

# To UDUNITS these are coulombs, farads, kilotonnes or nothing.
_EVERYDAY_UNITS = {
    "c": "degC",
    "deg c": "degC",
    "f": "degF",
    "deg f": "degF",
    "kt": "knot",
    "kts": "knot",
    "kn": "knot",
}


def chosen_rows(cells: Cells) -> Cells:
    """Those that meet the user's conditions. A table without the column is left whole."""
    for word, wanted in cells.advice.where.items():
        if not (headings := [heading for heading in cells.frame if refers_to(word, heading)]):
            check_spelling([word], list(cells.frame))
        for heading in headings:
            codes, texts = cells.distinct(heading)
            matches = np.array([text == wanted for text in texts])
            if not matches.any():  # 1.50 for 1.5
                numbers = pd.to_numeric(pd.Series([*texts, wanted], dtype=object), errors="coerce").to_numpy(float)
                matches = numbers[:-1] == numbers[-1]
            if not matches.any():
                raise InputError(f"no row has {wanted!r} in the column {heading}, only {listing(sorted(texts))}")
            cells = cells.take(matches[codes])
    return cells


def is_called(asked: str, label: str) -> bool:
    return asked.casefold() in (label.casefold(), _cf_name(label).casefold())


def of_one_quantity(cells: Cells, asked: str) -> tuple[Cells, str]:
    """The rows of the quantity, and its name."""
    columns = [cells[name] for name in (QUANTITY, CF_NAME) if name in cells and cells.stated(cells[name])]
    found = False
    for heading in columns if asked != UNNAMED else ():
        codes, labels = cells.names(heading, QUANTITY)
        matches = [label == asked if asked in labels else is_called(asked, label) for label in labels]
        if found := any(matches):
            cells = cells.take(np.array(matches)[codes])
            break
    name = asked
    for heading in columns:
        if len(labels := sorted(cells.names(heading, QUANTITY)[1])) > 1:
            problem = "several quantities" if found or asked == UNNAMED else f"no {asked}"
            raise InputError(
                f"it holds {problem}; pick one of its {heading} with --quantity: {listing(map(repr, labels), 20)}"
            )
        name = name if labels[0] in GAPS else _cf_name(labels[0])
    if not found and asked not in (UNNAMED, name):
        # A table's own word for its one quantity, such as t2m, may be given a standard name.
        if name in STD_NAMES or asked not in STD_NAMES:
            raise InputError(f"it holds {name}, not {asked}")
        log.warning("the table's %s is taken to be %s", name, asked)
        name = asked
    if EXPERIMENT in cells and len(labels := cells.stated(heading := cells[EXPERIMENT])) > 1:
        raise InputError(
            f"it holds the experiments {listing(labels)}; pick one, as in --column where={heading}:{labels[0]}"
        )
    return cells, name


def units_of(cells: Cells, given: Unit) -> Unit:
    """As in NetCDF, the units that the user gives only fill in what the file does not state."""
    texts = cells.stated(cells[UNITS]) if UNITS in cells else []
    try:
        stated = [parse_units(_EVERYDAY_UNITS.get(text.lower(), text)) for text in texts[:20]]
    except InputError as error:
        if given.is_unknown() or len(texts) > 1:
            raise InputError(
                f"column {cells[UNITS]}: {error}; or give --units and --column ignore={cells[UNITS]}"
            ) from None
        return given
    if len(texts) > len(stated) or any(units != stated[0] for units in stated):
        raise InputError(
            f"its rows are in different units: {listing(texts)}; "
            f"pick one, as in --column where={cells[UNITS]}:{texts[0]}"
        )
    if not stated or stated[0].is_unknown():
        return given
    if not given.is_unknown() and given != stated[0]:
        log.warning("the table states its own units, %s, so it is not taken to be in %s", stated[0], given)
    return stated[0]


def _cf_name(label: str) -> str:
    """IMPROVER's tables of observations have only its own names, such as wind_speed_at_10m."""
    stem = re.sub(r"_at_(screen_level|10m)$", "", label)
    return next((name for name in (stem, f"air_{stem}") if stem != label and name in STD_NAMES), label)
