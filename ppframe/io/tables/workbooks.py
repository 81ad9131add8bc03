"""Workbooks of Excel and LibreOffice. A sheet is read as the text that it would be saved as."""

import datetime
import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ppframe.cubes.times import RUN
from ppframe.errors import InputError, MissingError, NotATable, error_context, listing
from ppframe.io.tables.cell_formats import as_shown
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import LEAD, OBSERVATION
from ppframe.io.tables.headings import ColumnOptions
from ppframe.io.tables.sheet_checks import check_extent, check_formulas
from ppframe.io.tables.text import cells_in
from ppframe.io.tables.zones import zones_above_header


def read_workbook(path: Path, options: ColumnOptions, marks: Collection[str], wanted: str, *, is_truth: bool) -> Cells:
    """Sheets that have the same headings are one table, and those that have no header are passed over."""
    tables, faults = {}, []
    sheets = _sheets(path, options.sheets)
    for name, lines in sheets.items():
        try:
            with error_context(f"the sheet {name!r}"):
                tables[name] = cells_in("\n".join(lines).encode(), path, options, marks, wanted)
        except (NotATable, MissingError) as error:
            faults.append(error)
    if zipfile.is_zipfile(path):
        check_formulas(path, tables or sheets)
    if not tables:
        raise next((each for each in faults if isinstance(each, MissingError)), NotATable(f"no sheet has {wanted}"))
    if len({frozenset(cells.frame) for cells in tables.values()}) > 1:
        has_runs = {name: RUN in cells or LEAD in cells for name, cells in tables.items()}
        suited = [name for name in tables if (OBSERVATION in tables[name] if is_truth else has_runs[name])]
        suited = suited or [name for name in tables if is_truth and not has_runs[name]]
        tables = {name: tables[name] for name in suited or tables}
    if len({frozenset(cells.frame) for cells in tables.values()}) > 1:
        raise InputError(
            f"its sheets {listing(map(repr, tables))} have different columns; "
            f"choose, as in --column sheet={next(iter(tables))}"
        )
    if len({frozenset(zone for zone, _ in zones_above_header(cells)) for cells in tables.values()}) > 1:
        raise InputError(
            f"its sheets state different time zones; read each by itself, as in --column sheet={next(iter(tables))}"
        )
    first, *others = tables.values()
    starts = np.cumsum([0, *(cells.numbering[-1] for cells in tables.values())])[:-1].tolist()
    return replace(
        first,
        frame=pd.concat([cells.frame for cells in tables.values()], ignore_index=True) if others else first.frame,
        numbering=np.concatenate([cells.numbering + at for at, cells in zip(starts, tables.values(), strict=True)]),
        parts=[(start, f"the sheet {name!r}") for start, name in zip(starts, tables, strict=True)],
    )


def _sheets(path: Path, chosen: Collection[str]) -> dict[str, list[str]]:
    try:
        import python_calamine
    except ImportError:
        raise InputError("reading a workbook needs python-calamine: pip install 'ppframe[workbooks]'") from None
    if zipfile.is_zipfile(path):
        check_extent(path, chosen)
    try:
        with path.open("rb") as file, python_calamine.CalamineWorkbook.from_filelike(file) as book:
            names = [name for name in book.sheet_names if name in chosen or not chosen]
            rows = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
            if not names:
                raise InputError(f"it has no sheet {listing(chosen)}, only {listing(book.sheet_names)}")
    except python_calamine.CalamineError as error:
        raise InputError(f"the workbook is damaged or has a password ({error})") from None
    if zipfile.is_zipfile(path):
        as_shown(rows, path)
    return {name: [*("\t".join(map(_text, row)) for row in own), ""] for name, own in rows.items()}


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.datetime):  # one that was counted up by formulas is a hair off
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, datetime.time):
        return _text(datetime.datetime.combine(datetime.date.min, cell))[-8:]
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    text = " ".join(str(cell).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
