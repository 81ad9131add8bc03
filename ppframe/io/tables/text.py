"""Delimited text, as people and spreadsheets save it."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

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


def read_delimited(path: Path, options: ColumnOptions, marks: Collection[str], wanted: str) -> Cells:
    """The header is a line that has one of the columns `marks`. `wanted` words that for a message."""
    return cells_in(read_as_utf8(path), path, options, marks, wanted)


def cells_in(content: bytes, source: object, options: ColumnOptions, marks: Collection[str], wanted: str) -> Cells:
    if (count := content.count(b"\n")) > MOST_ROWS:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} lines; split it")
    lines = [line.removesuffix(b"\n").decode() for line in itertools.islice(io.BytesIO(content), LINES_ABOVE_HEADER)]
    if (header := find_header(lines, options, marks)) is None:
        spaced = [parted_by_tabs(line[:100_000]) for line in lines]
        if header := find_header(spaced, options, marks):
            body = rows_parted_by_tabs(content.decode().split("\n")[header[0] :])
            content = "\n".join([*lines[: header[0]], *body]).encode()
    if header is None:
        first = re.split(f"[{_DELIMITERS}]", next(filter(str.strip, lines), "")[:2000])
        start = listing(cell[:30] if cell.isprintable() else ascii(cell[:10]) for cell in first)
        if layout := times_in_headings([cell.strip(' "')[:LONGEST_NAME] for cell in first]):
            raise NotATable(layout)
        raise NotATable(f"it is not NetCDF, nor a table with {wanted}; it starts: {start}" if start else "it is empty")
    line, delimiter, cells = header
    options = options.within(cells)
    headings = Headings.of([cell for cell in cells if cell], options)
    rows = rows_below(content, count + 1, line, delimiter, len(cells))
    if rows.numbering[-1] == count + 1:
        last = rows.text[max(rows.start, len(rows.text) - _BYTES_IN_A_PART) :].decode(errors="replace").splitlines()
        _warn_if_cut(source, last[-_ROWS_COMPARED:], delimiter, count + 1)
    names = [cell or f"\0{number}" for number, cell in enumerate(cells)]
    words = {heading for name, heading in headings.known.items() if name not in _NUMERIC} | {*headings.spare_stations}
    words |= {*headings.spare_times[RUN], *headings.spare_times[VALID], *filter(names_a_clock, headings.others)}
    if delimiter != "," and rows.text.find(b",", rows.start) >= 0:
        numeric = {at: name for at, name in enumerate(names) if name not in words and not options.ignores(name)}
        _check_points(rows.text[rows.start :], rows.numbering, delimiter, numeric)
    frame = _parsed(rows, delimiter, names, words, [*GAPS, *options.missing_words])
    if len(frame) != len(rows.numbering):
        raise InputError("its rows cannot be told apart; look for stray quotes")
    for number, name in enumerate(names, 1):
        if name.startswith("\0") and frame[name].notna().any() and not (number == 1 and _counts_rows(frame[name])):
            raise InputError(f"column {number} has values but no heading; name it or remove it")
    return Cells(
        frame[[cell for cell in cells if cell]], headings, options, rows.numbering, delimiter, preamble=lines[:line]
    )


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

    cuts = {
        text.find(b"\n", start) + 1 or first for start in range(first + _BYTES_IN_A_PART, len(text), _BYTES_IN_A_PART)
    }
    try:
        parts = run_blocks(parse, [slice(*ends) for ends in itertools.pairwise(sorted({first, *cuts, len(text)}))])
        # A column that has words in one part must keep the very text of its numbers in the others.
        if len({tuple(kind.kind in "fiu" for kind in part.dtypes) for part in parts}) > 1:
            parts = [parse(slice(first, None))]
    except (pd.errors.ParserError, OverflowError) as error:
        raise InputError(f"its cells cannot be read: {str(error).strip()}") from None
    return parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)


def find_header(lines: list[str], options: ColumnOptions, marks: Collection[str]) -> tuple[int, str, list[str]] | None:
    """The line with most known headings, since a title such as "Date, 3 May" may have one too."""
    best, most = None, 0
    for number, line in enumerate(lines):
        for delimiter in (delimiter for delimiter in _DELIMITERS if delimiter in line):
            check_width(line.count(delimiter) + 1)
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            cells = [unescaped(cell.strip()) for cell in cells]
            own_options = options.within(cells)
            known = {own_options.meaning(cell) for cell in cells if _LETTER.search(cell)} - {None}
            if len(known) > most and not known.isdisjoint(marks):
                best, most = (number, delimiter, cells), len(known)
        if most > 3:
            break
    return best


def _warn_if_cut(path: object, rows: list[str], delimiter: str, line: int) -> None:
    """For a file that does not end its last line. Many sound ones do not, so only a short last cell tells."""
    *others, last = (row.rpartition(delimiter)[2].strip() for row in rows)
    lengths = [len(cell) for cell in others if not last or cell not in GAPS]
    if lengths and last not in set(GAPS) - {"", "-"} and min(lengths) - len(last) >= (1 if len(lengths) > 4 else 2):
        logging.getLogger("ppframe").warning(
            "%s may be cut short: line %d has no end, and its last cell, %r, is shorter than those above it",
            *(path, line, last[:30]),
        )


def _check_points(rows: bytes, numbering: np.ndarray, delimiter: str, columns: dict[int, str]) -> None:
    """Where commas mark the decimals, 1.200 may be twelve hundred."""

    def cells_like(number: str) -> Iterator[re.Match[bytes]]:
        return re.finditer(rf'(?<![^{delimiter}\n "])-?{number}(?![^{delimiter}\n "])'.encode(), rows)

    for match in cells_like(r"[1-9]\d{0,2}\.\d{3}") if any(cells_like(r"\d+,\d+")) else ():
        column = rows.count(delimiter.encode(), rows.rfind(b"\n", 0, match.start()) + 1, match.start())
        if column in columns:
            line = numbering[rows.count(b"\n", 0, match.start())]
            raise InputError(
                f"line {line}, column {columns[column]}: beside decimal commas, the point in {match[0].decode()!r} "
                "could mark decimals or thousands; write numbers with one decimal mark and nothing else"
            )


def _counts_rows(column: pd.Series) -> bool:
    """Pandas and R write the rows' numbers first, under no heading."""
    return column.dtype.kind in "iu" and column.is_unique
