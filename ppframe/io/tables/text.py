"""Delimited text, as people and spreadsheets save it."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, NotATable, listing
from ppframe.execution.blocks import run_blocks
from ppframe.io.tables.cells import GAPS, Cells
from ppframe.io.tables.clocks import names_a_clock
from ppframe.io.tables.columns import LIMITS, LONGEST_NAME, MOST_ROWS, OBSERVATION, POSITION, VALUE, unescaped
from ppframe.io.tables.headings import ColumnOptions, Headings, check_width
from ppframe.io.tables.lines import Rows, parted_by_tabs, rows_below, rows_parted_by_tabs
from ppframe.io.tables.time_layouts import times_in_headings
from ppframe.text import read_as_utf8

_DELIMITERS = ",;\t|"
_LETTER = re.compile(r"[^\W\d]")
LINES_ABOVE_HEADER = 100
_ROWS_COMPARED = 200
_BYTES_IN_A_PART = 2**23
_NUMERIC = (*POSITION, OBSERVATION, VALUE, *LIMITS)


class Header(NamedTuple):
    #: The number of its line, from 0.
    line: int
    delimiter: str
    cells: list[str]


def read_delimited(path: Path, options: ColumnOptions, marks: Collection[str], wanted: str) -> Cells:
    """The header is a line that has one of the columns `marks`. `wanted` describes those in a message."""
    return cells_in(read_as_utf8(path), path, options, marks, wanted)


def cells_in(content: bytes, source: object, options: ColumnOptions, marks: Collection[str], wanted: str) -> Cells:
    """As `read_delimited`, for the UTF-8 content of a file. `source` names it in a warning."""
    newlines = content.count(b"\n")
    if newlines > MOST_ROWS:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} lines; split it")
    top = itertools.islice(io.BytesIO(content), LINES_ABOVE_HEADER)
    lines = [line.removesuffix(b"\n").decode() for line in top]
    header = find_header(lines, options, marks)
    if header is None:  # the cells may be split by spaces
        header = find_header([parted_by_tabs(line[:100_000]) for line in lines], options, marks)
        if header is None:
            raise _why_no_table(lines, wanted)
        body = rows_parted_by_tabs(content.decode().split("\n")[header.line :])
        content = "\n".join([*lines[: header.line], *body]).encode()

    options = options.within(header.cells)
    named = [cell for cell in header.cells if cell]
    headings = Headings.of(named, options)
    rows = rows_below(content, newlines + 1, header.line, header.delimiter, len(header.cells))
    if rows.numbering[-1] == newlines + 1:  # the last row has no newline
        _warn_if_cut(source, rows, header.delimiter)
    frame = _frame_of(rows, header, headings, options)
    return Cells(frame[named], headings, options, rows.numbering, header.delimiter, preamble=lines[: header.line])


def _why_no_table(lines: list[str], wanted: str) -> NotATable:
    first_line = next(filter(str.strip, lines), "")
    cells = re.split(f"[{_DELIMITERS}]", first_line[:2000])
    if layout := times_in_headings([cell.strip(' "')[:LONGEST_NAME] for cell in cells]):
        return NotATable(layout)
    start = listing(cell[:30] if cell.isprintable() else ascii(cell[:10]) for cell in cells)
    return NotATable(f"it is not NetCDF, nor a table with {wanted}; it starts: {start}" if start else "it is empty")


def _frame_of(rows: Rows, header: Header, headings: Headings, options: ColumnOptions) -> pd.DataFrame:
    """The rows, parsed and checked. A column without a heading gets a name that no heading can have."""
    names = [cell or f"\0{number}" for number, cell in enumerate(header.cells)]
    texts = _text_columns(headings)
    if header.delimiter != "," and rows.text.find(b",", rows.start) >= 0:
        numeric = {at: name for at, name in enumerate(names) if name not in texts and not options.ignores(name)}
        _check_decimal_points(rows.text[rows.start :], rows.numbering, header.delimiter, numeric)
    frame = _parsed(rows, header.delimiter, names, texts, [*GAPS, *options.missing_words])
    if len(frame) != len(rows.numbering):
        raise InputError("its rows cannot be told apart; look for stray quotes")
    for number, name in enumerate(names, 1):
        if not name.startswith("\0") or frame[name].isna().all():
            continue
        if number > 1 or not _counts_rows(frame[name]):
            raise InputError(f"column {number} has values but no heading; name it or remove it")
    return frame


def _text_columns(headings: Headings) -> set[str]:
    """The columns that are kept as text even if they look like numbers, such as stations and times."""
    texts = {heading for name, heading in headings.known.items() if name not in _NUMERIC}
    texts.update(headings.spare_stations, headings.spare_times[RUN], headings.spare_times[VALID])
    texts.update(filter(names_a_clock, headings.others))
    return texts


def _parsed(rows: Rows, delimiter: str, names: list[str], words: set[str], gaps: list[str]) -> pd.DataFrame:
    """A long table is parsed in parts, on every core."""
    _, text, first, is_padded = rows

    def parse(part: slice) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text[part]),
            sep=delimiter,
            names=names,
            index_col=False,
            dtype=dict.fromkeys(words, object),
            keep_default_na=False,
            na_values={name: gaps for name in names if name not in words},
            skipinitialspace=is_padded,
            low_memory=False,
        )

    cuts = {first, len(text)}
    for start in range(first + _BYTES_IN_A_PART, len(text), _BYTES_IN_A_PART):
        newline = text.find(b"\n", start)
        if newline >= 0:
            cuts.add(newline + 1)
    spans = [slice(start, stop) for start, stop in itertools.pairwise(sorted(cuts))]
    try:
        parts = run_blocks(parse, spans)
        # A column that has words in one part must keep the very text of its numbers in the others.
        which_are_numeric = {tuple(dtype.kind in "fiu" for dtype in part.dtypes) for part in parts}
        if len(which_are_numeric) > 1:
            parts = [parse(slice(first, None))]
    except (pd.errors.ParserError, OverflowError) as error:
        raise InputError(f"its cells cannot be read: {str(error).strip()}") from None
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


def find_header(lines: list[str], options: ColumnOptions, marks: Collection[str]) -> Header | None:
    """The line with most known headings, since a title such as "Date, 3 May" may have one too."""
    best = None
    most = 0
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if delimiter not in line:
                continue
            check_width(line.count(delimiter) + 1)
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            cells = [unescaped(cell.strip()) for cell in cells]
            own_options = options.within(cells)
            known = {own_options.meaning(cell) for cell in cells if _LETTER.search(cell)} - {None}
            if len(known) > most and not known.isdisjoint(marks):
                best = Header(number, delimiter, cells)
                most = len(known)
        if most > 3:
            break
    return best


def _warn_if_cut(path: object, rows: Rows, delimiter: str) -> None:
    """For a file that does not end its last line. Many sound ones do not, so only a short last cell tells."""
    tail_start = max(rows.start, len(rows.text) - _BYTES_IN_A_PART)
    lines = rows.text[tail_start:].decode(errors="replace").splitlines()
    *above, last = (line.rpartition(delimiter)[2].strip() for line in lines[-_ROWS_COMPARED:])
    if last in GAPS and last not in ("", "-"):  # a whole word for a gap
        return
    if last:
        above = [cell for cell in above if cell not in GAPS]
    if not above:
        return
    shortfall = min(map(len, above)) - len(last)
    if shortfall >= (1 if len(above) > 4 else 2):
        logging.getLogger("ppframe").warning(
            "%s may be cut short: line %d has no end, and its last cell, %r, is shorter than those above it",
            path,
            rows.numbering[-1],
            last[:30],
        )


def _check_decimal_points(rows: bytes, numbering: np.ndarray, delimiter: str, columns: dict[int, str]) -> None:
    """Where commas mark the decimals, 1.200 may be twelve hundred."""

    def cells_like(number: str) -> Iterator[re.Match[bytes]]:
        return re.finditer(rf'(?<![^{delimiter}\n "])-?{number}(?![^{delimiter}\n "])'.encode(), rows)

    if not any(cells_like(r"\d+,\d+")):
        return
    for match in cells_like(r"[1-9]\d{0,2}\.\d{3}"):
        line_start = rows.rfind(b"\n", 0, match.start()) + 1
        column = rows.count(delimiter.encode(), line_start, match.start())
        if column in columns:
            line = numbering[rows.count(b"\n", 0, match.start())]
            raise InputError(
                f"line {line}, column {columns[column]}: beside decimal commas, the point in {match[0].decode()!r} "
                "could mark decimals or thousands; write numbers with one decimal mark and nothing else"
            )


def _counts_rows(column: pd.Series) -> bool:
    """Pandas and R write the rows' numbers first, under no heading."""
    return column.dtype.kind in "iu" and column.is_unique
