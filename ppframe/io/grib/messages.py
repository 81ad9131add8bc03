"""Where the fields of a GRIB file lie.

ecCodes would skip what it cannot frame and trust any length that a message states, so the framing is checked here.
"""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ppframe.errors import InputError

START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = b"7777"
_LONGEST_HEADING = 512  # bytes of text, as a bulletin has before each message
# The numbers of the sections in edition 2.
_GRID = 3
_PACKING = 5
_BITMAP = 6
_DATA = 7
#: The sections that may follow each, where that is not just the next.
_MAY_FOLLOW = {1: (2, 3), _DATA: (2, 3, 4)}
# What a bitmap section may indicate.
_OWN_BITMAP = 0
_EARLIER_BITMAP = 254
_NO_BITMAP = 255


class Message(NamedTuple):
    #: All that comes before the values.
    header: bytes
    #: Equal for the same grid.
    grid: bytes
    #: The stretches of the file that make a message of this field alone.
    spans: tuple[tuple[int, int], ...]


def messages(path: Path) -> Iterator[Message]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = 0
        while (start := content.find(b"GRIB", end)) >= 0:
            _check_gap(content, end, start)
            if not START.match(content[start : start + 8]):
                raise _damaged(start)
            read_edition = _edition_1 if content[start + 7] == 1 else _edition_2
            end, found = read_edition(content, start)
            yield from found
        _check_gap(content, end, len(content))
        tail = content[max(end, len(content) - 3) :]
        if tail.endswith((b"G", b"GR", b"GRI")):  # it was cut within the first word of a message
            raise _damaged(end)


def whole(path: Path, spans: tuple[tuple[int, int], ...]) -> bytes:
    """The message that some stretches of a file make together."""
    pieces = []
    with path.open("rb") as file:
        for start, end in spans:
            file.seek(start)
            pieces.append(file.read(end - start))
    if len(pieces) > 1:  # bytes 8 to 15 must state the length of the new message
        length = sum(map(len, pieces))
        pieces[0] = pieces[0][:8] + length.to_bytes(8) + pieces[0][16:]
    return b"".join(pieces)


def _edition_1(content: mmap.mmap, start: int) -> tuple[int, list[Message]]:
    """Where the message ends, and its one field. The grid and the bitmap are sections that a flag may leave out."""
    product = start + 8
    grid = product + _number(content, product, 3)
    flags = _number(content, product + 7, 1)
    bitmap = grid + (_number(content, grid, 3) if flags & 128 else 0)
    data = bitmap + (_number(content, bitmap, 3) if flags & 64 else 0)
    length = _number(content, start + 4, 3)
    data_length = _number(content, data, 3)
    if length >= 2**23 and data_length < 120:  # ECMWF's way to state more than three bytes can
        length = (length - 2**23) * 120 - data_length + 4
    elif data + data_length > start + length - 4:
        raise _damaged(start)
    end = start + length
    if grid - product < 28 or data + 11 > end or content[end - 4 : end] != _END:
        raise _damaged(start)
    numbered_grid = content[product + 6 : product + 7]
    return end, [Message(content[start:bitmap], content[grid:bitmap] or numbered_grid, ((start, end),))]


def _edition_2(content: mmap.mmap, start: int) -> tuple[int, list[Message]]:
    """Where the message ends, and its fields. Each of several repeats only the sections that change."""
    end = start + _number(content, start + 8, 8)
    if not start + 20 < end <= len(content) or content[end - 4 : end] != _END:
        raise _damaged(start)
    sections = {0: (start, start + 16)}  # the latest of each number
    latest_bitmap = None
    found = []
    previous = 0
    at = start + 16
    while at < end - 4:
        length = _number(content, at, 4)
        number = _number(content, at + 4, 1)
        if length < 5 or at + length > end - 4 or number not in _MAY_FOLLOW.get(previous, (previous + 1,)):
            raise _damaged(start)
        sections[number] = (at, at + length)
        if number == _BITMAP:
            indicator = _number(content, at + 5, 1)
            if indicator == _OWN_BITMAP:
                latest_bitmap = sections[_BITMAP]
            elif indicator == _EARLIER_BITMAP and latest_bitmap:
                sections[_BITMAP] = latest_bitmap
            elif indicator != _NO_BITMAP:
                raise InputError(f"the GRIB message at byte {start} refers to a bitmap that it does not hold")
        if number == _DATA:
            found.append(_field_of(content, sections, end))
        previous = number
        at += length
    if previous != _DATA:
        raise _damaged(start)
    if len(found) == 1:  # it can be read in one piece
        found[0] = found[0]._replace(spans=((start, end),))
    return end, found


def _field_of(content: mmap.mmap, sections: dict[int, tuple[int, int]], end: int) -> Message:
    numbers = sorted(sections)
    header = b"".join(content[slice(*sections[number])] for number in numbers if number < _PACKING)
    grid = content[slice(*sections[_GRID])]
    spans = [sections[number] for number in numbers]
    end_mark = (end - 4, end)
    return Message(header, grid, (*spans, end_mark))


def _number(content: mmap.mmap, at: int, size: int) -> int:
    if at + size > len(content):
        raise _damaged(at)
    return int.from_bytes(content[at : at + size])


def _check_gap(content: mmap.mmap, start: int, end: int) -> None:
    """Between messages there may be padding or a heading, but not the remains of another message."""
    gap = content[start : min(end, start + 2**20)]
    is_too_long = end - start > len(gap) or len(gap.strip(b"\0")) > _LONGEST_HEADING
    ends_a_message = gap[-128:].rstrip(b"\0").endswith(_END)
    if is_too_long or ends_a_message:
        raise _damaged(start)


def _damaged(at: int) -> InputError:
    return InputError(f"the GRIB file is cut short or damaged at byte {at}")
