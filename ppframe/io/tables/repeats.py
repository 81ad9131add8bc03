"""Rows of a table that are about the same thing."""

import logging

import numpy as np

from ppframe.cubes.points import STATION
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, listing
from ppframe.io.tables.columns import DATE, HOUR, LEAD, LONG_KEYS, MEMBER, OBSERVATION, ROW_NUMBER, SYSTEM, meaning
from ppframe.io.tables.values import Values

log = logging.getLogger("ppframe")


def distinct_rows(source: Values, key: np.ndarray, values: np.ndarray, *, is_truth: bool) -> np.ndarray:
    """One row for each key. An observation may stand beside every run that forecast it, if it is always the same."""
    rows = np.flatnonzero(~np.isnan(values[:, 0])) if is_truth else np.arange(len(key))
    rows = rows[np.argsort(key[rows], kind="stable")]
    earlier = rows[:-1]
    later = rows[1:]
    repeats = key[later] == key[earlier]
    clashes = repeats
    if is_truth:
        clashes = repeats & (values[later, 0] != values[earlier, 0])
    keep = source.cells.options.keep
    if clashes.any():
        if not keep:
            clash = clashes.argmax()
            raise InputError(
                _clash_message(source, earlier[clash], later[clash], int(clashes.sum()), is_truth=is_truth)
            )
        log.warning("%s rows repeat another; the %s of each is kept", f"{clashes.sum():,}", keep)
    is_kept = np.full(len(rows), True)
    if keep == "last":
        is_kept[:-1] = ~repeats
    else:
        is_kept[1:] = ~repeats
    return rows[is_kept]


def _clash_message(source: Values, first: int, second: int, count: int, *, is_truth: bool) -> str:
    cells = source.cells
    words = {RUN: "run", VALID: VALID, DATE: DATE, HOUR: HOUR, LEAD: LEAD} | {name: name for name in LONG_KEYS}
    if VALID in cells:
        words = {name: word for name, word in words.items() if name not in (DATE, HOUR, LEAD)}
        words = {VALID: VALID} if is_truth else words
    shared = [f"the {word} {cells.cell(first, cells[name])}" for name, word in words.items() if name in cells]
    station = f" at the station {cells.cell(first, cells[STATION])!r}" if STATION in cells else ""
    what = "give different observations for" if is_truth else "both have"
    more = f", and {count - 1:,} more rows repeat others" if count > 1 else ""
    case = " and ".join(shared) or "the same time"
    return f"{cells.rows(first, second)} {what} {case}{station}{more}; {_remedy(source, first, second)}"


def _remedy(source: Values, first: int, second: int) -> str:
    cells = source.cells
    not_labels = {*source.columns, *(cells[name] for name in (OBSERVATION, RUN, LEAD) if name in cells)}
    differing = [
        heading
        for heading in cells.frame
        if heading not in not_labels
        and meaning(heading) != ROW_NUMBER
        and cells.cell(first, heading) != cells.cell(second, heading)
    ]
    labels = [heading for heading in differing if heading not in cells.headings.others or cells.is_remarks(heading)]
    # What the column that tells the rows apart is most likely to be.
    name = STATION
    if STATION in cells:
        name = MEMBER if source.slot is None else SYSTEM
    if not labels and STATION not in cells and cells.part(first) != cells.part(second):
        return (
            f"if those are different stations, give each a column {STATION} that names it; "
            "if not, choose with --column keep=first or keep=last"
        )
    if not labels:
        return (
            "no column of labels tells them apart, so choose by their order with --column keep=first or keep=last, "
            f"or name the column that does, as in --column {name}=HEADING"
        )
    return (
        f"they differ in {listing(labels)}, so pick rows, as in --column where={labels[0]}:"
        f"{cells.cell(first, labels[0])}, or say what the column is, as in --column {name}={labels[0]}"
    )
