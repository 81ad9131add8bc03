"""The lines of text that are a table's rows, whether their cells are split by a delimiter or by spaces.

Cells are counted here because pandas would quietly pad a short row, which may have lost any one of them.
"""

import csv
import re
from typing import NamedTuple

import numpy as np

from ppframe.errors import InputError, MissingError
from ppframe.execution.kernels import kernel

_NEWLINE, _QUOTE, _SPACE = b'\n" '
#: The end of a line is sought in this many bytes at a time.
_STRIDE = 64
# A date with its clock is one cell, and so is a heading with its units in brackets.
_DATE_AND_CLOCK = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*"
_QUOTED = r'"[^"]*"'
_WITH_UNITS = r"\S+(?: [(\[][^()\[\]]*[)\]])?"
_CELL = re.compile(f"{_QUOTED}|{_DATE_AND_CLOCK}|{_WITH_UNITS}")
_WORD = re.compile(rf"{_QUOTED}|\S+")


class Rows(NamedTuple):
    #: The number of each row's line in the file.
    numbering: np.ndarray
    #: The rows are `text[start:]`.
    text: bytes
    start: int
    #: Whether any cell starts with a space. Pandas is slower if it has to look.
    is_padded: bool


def rows_below(content: bytes, lines: int, header: int, delimiter: str, width: int) -> Rows:
    """The rows of `width` cells below the line `header`, counted from 0. `lines` is how many the content has."""
    starts, cells, is_plain, padded = _survey(np.frombuffer(content, np.uint8), lines, ord(delimiter))

    def text_of(line: int) -> bytes:
        return content[starts[line] : starts[line + 1] - 1]

    heading = text_of(header)
    first = header + 1
    # Files that were joined end to end repeat their header.
    may_be_header = np.diff(starts) == len(heading) + 1
    needs_a_look = (is_plain == 0) | (cells != width) | may_be_header

    is_row = np.arange(lines) >= first
    replacements = {}
    for line in (first + np.flatnonzero(needs_a_look[first:])).tolist():
        text = text_of(line).decode()
        row = _as_row(text, line + 1, heading.decode(), delimiter, width)
        if not row:
            is_row[line] = False
            replacements[line] = b""
        elif row != text:
            replacements[line] = row.encode() + b"\n"
    if not is_row.any():
        raise MissingError("the table has no rows")
    numbering = np.flatnonzero(is_row) + 1
    is_padded = padded > 0

    # The content is copied only if a line changes. The empty one after a final newline does not count.
    only_ends_blank = list(replacements) == [lines - 1] and content.endswith(b"\n")
    if not replacements or only_ends_blank:
        return Rows(numbering, content, int(starts[first]), is_padded)
    pieces = []
    unchanged_from = first
    for line, replacement in replacements.items():
        pieces += [content[starts[unchanged_from] : starts[line]], replacement]
        unchanged_from = line + 1
    pieces.append(content[starts[unchanged_from] :])
    return Rows(numbering, b"".join(pieces), 0, is_padded)


def _as_row(line: str, number: int, header: str, delimiter: str, width: int) -> str:
    """The line without surplus delimiters at its end. A blank line or a repeated header becomes empty."""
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
    """Where each line starts, how many cells it has, and whether it is plain; and how many cells start with a space.

    A plain line has no quotes, and starts with a visible ASCII character that is not the delimiter.
    """
    starts = np.empty(lines + 1, np.int64)
    cells = np.empty(lines, np.int64)
    is_plain = np.empty(lines, np.int64)
    starts[0] = 0
    start = 0
    padded = 0
    for line in range(lines):
        stop = start
        while stop + _STRIDE <= len(text) and not _count(text[stop : stop + _STRIDE], _NEWLINE):
            stop += _STRIDE
        while stop < len(text) and text[stop] != _NEWLINE:
            stop += 1
        own = text[start:stop]
        following = text[start + 1 : stop]
        for at in range(len(following)):  # without a branch, so that the loop is vectorised
            padded += (own[at] == delimiter) & (following[at] == _SPACE)
        if len(own) > 0 and own[0] == _SPACE:
            padded += 1
        cells[line] = _count(own, delimiter) + 1
        starts_plainly = len(own) > 0 and _SPACE < own[0] < 128 and own[0] != delimiter
        is_plain[line] = starts_plainly and not _count(own, _QUOTE)
        start = stop + 1
        starts[line + 1] = start
    return starts, cells, is_plain, padded


@kernel
def _count(text: np.ndarray, byte: int) -> int:
    count = 0
    for at in range(len(text)):
        count += text[at] == byte
    return count


def parted_by_tabs(header: str) -> str:
    """A header that is split by spaces, with tabs in their place."""
    return "\t".join(_CELL.findall(header.lstrip("# \t")))


def rows_parted_by_tabs(lines: list[str]) -> list[str]:
    """The header and all that follows it. Comments and rules become blank lines."""
    header = parted_by_tabs(lines[0])
    width = header.count("\t") + 1
    lines = ["" if _is_rule_or_comment(line) else line for line in lines[1:]]
    words = [_WORD.findall(line) if '"' in line else line.split() for line in lines]
    # All rows are split in one way, so that a short one cannot make up its number with a clock.
    if any(len(each) > width for each in words):
        words = [_CELL.findall(line) for line in lines]
    return [header, *map("\t".join, words)]


def _is_rule_or_comment(line: str) -> bool:
    return not line.strip("-= \t") or line.lstrip().startswith("#")
