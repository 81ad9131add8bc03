"""The rows of a table that are wanted, and the quantity that they hold."""

import difflib
import logging
import re

import numpy as np
import pandas as pd
from iris.std_names import STD_NAMES

from ppframe.cubes.known_quantities import usual_meaning
from ppframe.cubes.quantity import UNNAMED
from ppframe.errors import InputError, listing
from ppframe.io.tables.cells import GAPS, Cells
from ppframe.io.tables.columns import CF_NAME, EXPERIMENT, QUANTITY
from ppframe.io.tables.headings import check_spelling, refers_to

log = logging.getLogger("ppframe")


def chosen_rows(cells: Cells) -> Cells:
    """Those that meet the user's conditions. A table without the column is left whole."""
    for word, wanted in cells.options.where.items():
        headings = [each for each in cells.frame if refers_to(word, each) and cells.options.means(word, each)]
        if not headings:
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
    return asked.casefold() in (label.casefold(), _cf_name(label).casefold(), usual_meaning(label))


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
    if not found:
        _warn_if_misspelt(asked)
    name = asked
    for heading in columns:
        if len(labels := sorted(cells.names(heading, QUANTITY)[1])) > 1:
            problem = "several quantities" if found or asked == UNNAMED else f"no {asked}"
            raise InputError(
                f"it holds {problem}; pick one of its {heading} with --quantity: {listing(map(repr, labels), 20)}"
            )
        name = name if labels[0] in GAPS else _cf_name(labels[0])
    if asked == usual_meaning(name):
        name = asked
    elif not found and asked not in (UNNAMED, name):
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


def _warn_if_misspelt(name: str) -> None:
    """Any name is allowed, but only a standard one brings its limits and matches another file's."""
    if name != UNNAMED and name not in STD_NAMES:
        for nearest in difflib.get_close_matches(name.lower(), STD_NAMES, n=1, cutoff=0.9):
            log.warning("%r is not a CF standard name; did you mean %r?", name, nearest)


def _cf_name(label: str) -> str:
    """IMPROVER's tables of observations have only its own names, such as wind_speed_at_10m."""
    stem = re.sub(r"_at_(screen_level|10m)$", "", label)
    return next((name for name in (stem, f"air_{stem}") if stem != label and name in STD_NAMES), label)
