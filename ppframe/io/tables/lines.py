"""The lines of delimited text that are rows. Pandas would quietly pad a short one, which may have lost any cell."""

import csv
import re
from typing import NamedTuple

import numpy as np

from ppframe.errors import InputError, MissingError
from ppframe.execution.kernels import kernel

_NEWLINE, _QUOTE, _SPACE = b'\n" '
#: The end of a line is sought in so many bytes at once.
_STRIDE = 64
# A date with its clock is one cell, and so is a heading with its units in brackets.
_DATE_AND_CLOCK = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*"
_QUOTED, _WITH_UNITS = r'"[^"]*"', r"\S+(?: [(\[][^()\[\]]*[)\]])?"
_CELL = re.compile(f"{_QUOTED}|{_DATE_AND_CLOCK}|{_WITH_UNITS}")
_WORD = re.compile(rf"{_QUOTED}|\S+")


class Rows(NamedTuple):
    #: The number of each one's line in the file.
    numbering: np.ndarray
    #: They are in this from `start` on.
    text: bytes
    start: int
    #: Whether any cell starts with a space. Pandas is slower if it has to look.
    is_padded: bool


def rows_below(content: bytes, lines: int, header: int, delimiter: str, width: int) -> Rows:
    """It has so many `lines`, and `header` is the number of one, from 0."""
    edges, cells, is_plain, padded = _survey(np.frombuffer(content, np.uint8), lines, ord(delimiter))
    heading, first = content[edges[header] : edges[header + 1] - 1], header + 1
    # Files that were joined end to end repeat their header.
    is_plain = (is_plain > 0) & (cells == width) & (np.diff(edges) != len(heading) + 1)
    kept, changed = np.arange(len(cells)) >= first, {}
    for line in (first + np.flatnonzero(~is_plain[first:])).tolist():
        text = content[edges[line] : edges[line + 1] - 1].decode()
        if (row := _as_row(text, line + 1, heading.decode(), delimiter, width)) != text or not row:
            kept[line], changed[line] = bool(row), row.encode()
    if not kept.any():
        raise MissingError("the table has no rows")
    numbering = np.flatnonzero(kept) + 1
    if not changed or (list(changed) == [len(cells) - 1] and content.endswith(b"\n")):
        return Rows(numbering, content, int(edges[first]), padded > 0)
    pieces = []
    for line, new in changed.items():
        pieces += [content[edges[first] : edges[line]], new + b"\n" * bool(new)]
        first = line + 1
    return Rows(numbering, b"".join([*pieces, content[edges[first] :]]), 0, padded > 0)


def _as_row(line: str, number: int, header: str, delimiter: str, width: int) -> str:
    """Nothing for a line that is to be passed over."""
    if not line.strip(f' \t\xa0"{delimiter}') or line.lstrip("\ufeff") == header:
        return ""
    try:
        cells = line.count(delimiter) + 1
        if '"' in line:
            cells = len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)))
    except csv.Error as error:
        raise InputError(f"line {number} has unmatched quotes: {error}") from None
    if cells > width and line.endswith(delimiter * (cells - width)):
        return line[: width - cells]
    if cells != width:
        raise InputError(f"line {number} has {cells} cells, but the header has {width}")
    return line


@kernel
def _survey(text: np.ndarray, lines: int, delimiter: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Where each line starts, how many cells it has, and whether it is free of quotes and starts with a sign.

    Last, how many cells of all start with a space.
    """
    edges, cells, is_plain = np.empty(lines + 1, np.int64), np.empty(lines, np.int64), np.empty(lines, np.int64)
    edges[0] = start = padded = 0
    for line in range(lines):
        stop = start
        while stop + _STRIDE <= len(text) and not _count(text[stop : stop + _STRIDE], _NEWLINE):
            stop += _STRIDE
        while stop < len(text) and text[stop] != _NEWLINE:
            stop += 1
        own, later = text[start:stop], text[start + 1 : stop]
        for at in range(len(later)):
            padded += (own[at] == delimiter) & (later[at] == _SPACE)
        padded += len(own) > 0 and own[0] == _SPACE
        cells[line] = _count(own, delimiter) + 1
        is_plain[line] = not _count(own, _QUOTE) and len(own) > 0 and _SPACE < own[0] < 128 and own[0] != delimiter
        edges[line + 1] = start = stop + 1
    return edges, cells, is_plain, padded


@kernel
def _count(text: np.ndarray, sign: int) -> int:
    count = 0
    for at in range(len(text)):
        count += text[at] == sign
    return count


def parted_by_tabs(header: str) -> str:
    return "\t".join(_CELL.findall(header.lstrip("# \t")))


def rows_parted_by_tabs(lines: list[str]) -> list[str]:
    """The header and all that follows it. Comments and rules become blank lines."""
    header = parted_by_tabs(lines[0])
    width = header.count("\t") + 1
    lines = [line if line.strip("-= \t") and not line.lstrip().startswith("#") else "" for line in lines[1:]]
    words = [_WORD.findall(line) if '"' in line else line.split() for line in lines]
    # All rows are split in one way, so that a short one cannot make up its number with a clock.
    if any(len(each) > width for each in words):
        words = [_CELL.findall(line) for line in lines]
    return [header, *map("\t".join, words)]
