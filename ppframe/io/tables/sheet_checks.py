"""What the library for workbooks does not notice: stray cells, and formulas that were never calculated."""

import logging
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ppframe.errors import InputError, error_context
from ppframe.io.containers import checked_members
from ppframe.io.tables.cell_formats import column_number, sheet_files, text_of

#: In the rectangle that holds all of a sheet's values.
MOST_CELLS = 50_000_000
#: A rectangle of more cells than this must not have more than so many for each value.
_ALWAYS_READ, _CELLS_FOR_A_VALUE = 500_000, 20
_FILLED_CELL = re.compile(r'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FORMULA = re.compile(
    r"<(?:\w+:)?c (?P<attributes>[^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)"
    r"\s*(?:<(?:\w+:)?v>(?P<result>[^<]*))?"
)
_OPEN_DOCUMENT_TAG = re.compile(r"<table:(table|table-row|(?:covered-)?table-cell)(\s[^>]*|/)?>")
_RECALCULATE = "recalculate the workbook (Ctrl+Shift+F9 in LibreOffice, or open it in Excel) and save it"


def check_extent(path: Path, chosen: Collection[str]) -> None:
    """The library makes room for every cell up to the furthest."""
    with checked_members(path) as (archive, _):
        for name, places in _open_document_places(text_of(archive, "content.xml")).items():
            _check_places(name, places)
        for name, file in sheet_files(archive).items():
            if name in chosen or not chosen:
                found = _FILLED_CELL.findall(text_of(archive, file))
                columns = {letters: column_number(letters) for letters in {letters for letters, _ in found}}
                _check_places(name, [(int(row), columns[letters], 1) for letters, row in found])


def check_formulas(path: Path, names: Collection[str]) -> None:
    """A program that cannot calculate stores no result, or 0, and asks Excel to calculate on opening."""
    with checked_members(path) as (archive, _):
        is_uncalculated = bool(re.search('fullCalcOnLoad="(1|true)"', text_of(archive, "xl/workbook.xml")))
        for name, file in sheet_files(archive).items():
            if name in names:
                with error_context(f"the sheet {name!r}"):
                    _check_results(text_of(archive, file), is_uncalculated, path)


def _check_results(sheet: str, is_uncalculated: bool, path: Path) -> None:
    zeros = []
    count = 0
    for formula in _FORMULA.finditer(sheet):
        cell = re.sub(r'.*\br="(\w+)".*', r"\1", formula["attributes"])
        if not formula["result"] and 't="str"' not in formula["attributes"]:
            raise InputError(f"the formula in cell {cell} has no result; {_RECALCULATE}")
        count += 1
        if formula["result"] in ("0", "0.0"):
            zeros.append(cell)
    are_all_zero = len(zeros) == count
    if zeros and is_uncalculated and are_all_zero:
        raise InputError(f"the formula in cell {zeros[0]} was never calculated, and its 0 is no result; {_RECALCULATE}")
    if zeros and (is_uncalculated or are_all_zero):
        logging.getLogger("ppframe").warning(
            "%s: %d of %d formulas, from cell %s on, have 0 as their result; if that is a placeholder, %s",
            *(path, len(zeros), count, zeros[0], _RECALCULATE),
        )


def _check_places(sheet: str, places: list[tuple[int, int, int]]) -> None:
    """Each place is the last row and column of a block of equal values, and their number."""
    if not places:
        return
    rows, columns, counts = np.array(places, np.float64).T
    size = int(rows.max() * columns.max())
    if size > max(_ALWAYS_READ, _CELLS_FOR_A_VALUE * counts.sum()):
        stray = np.argmax(np.maximum(rows / np.median(rows), columns / np.median(columns)))
        raise InputError(
            f"the sheet {sheet!r} has a stray value in cell {_letters(int(columns[stray]))}{int(rows[stray])}, "
            f"so that its {int(counts.sum()):,} values span {size:,} cells; delete that cell"
        )
    if size > MOST_CELLS:
        raise InputError(f"the values of the sheet {sheet!r} span {size:,} cells; the limit is {MOST_CELLS:,}")


def _open_document_places(content: str) -> dict[str, list[tuple[int, int, int]]]:
    """OpenDocument numbers no cells. It says how often each row and cell repeats."""
    sheets: dict[str, list[tuple[int, int, int]]] = {}
    places: list[tuple[int, int, int]] = []
    row = column = height = 0
    for kind, attributes in _OPEN_DOCUMENT_TAG.findall(content):
        repeated = re.search(r'-repeated="(\d{1,12})"', attributes)
        repeats = int(repeated[1]) if repeated else 1
        if kind == "table":
            name = re.search(r'table:name="([^"]*)"', attributes)
            places = sheets.setdefault(name[1] if name else "", [])
            row = 0
        elif kind == "table-row":
            height = repeats
            row += height
            column = 0
        else:
            column += repeats
            if "value-type" in attributes:
                places.append((row, column, height * repeats))
    return sheets


def _letters(column: int) -> str:
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before else "") + chr(ord("A") + last)
