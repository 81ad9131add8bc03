"""Where the fields of a GRIB file lie.

ecCodes would skip what it cannot frame and trust any length that a message states, so the framing is checked here.
"""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ppframe.errors import InputError

START, _END = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL), b"7777"
_LONGEST_HEADING = 512  # bytes of text, as a bulletin has before each message
_GRID, _PACKING, _BITMAP, _DATA = 3, 5, 6, 7
_EARLIER_BITMAP = 254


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
            end, found = (_edition_1 if content[start + 7] == 1 else _edition_2)(content, start)
            yield from found
        _check_gap(content, end, len(content))
        if content[max(end, len(content) - 3) :].endswith((b"G", b"GR", b"GRI")):
            raise _damaged(end)


def whole(path: Path, spans: tuple[tuple[int, int], ...]) -> bytes:
    with path.open("rb") as file:
        pieces = [file.read(end - file.seek(start)) for start, end in spans]
    if len(pieces) > 1:
        pieces[0] = pieces[0][:8] + sum(map(len, pieces)).to_bytes(8) + pieces[0][16:]
    return b"".join(pieces)


def _edition_1(content: mmap.mmap, start: int) -> tuple[int, list[Message]]:
    product = start + 8
    grid = product + _number(content, product, 3)
    flags = _number(content, product + 7, 1)
    bitmap = grid + (_number(content, grid, 3) if flags & 128 else 0)
    data = bitmap + (_number(content, bitmap, 3) if flags & 64 else 0)
    length, data_length = _number(content, start + 4, 3), _number(content, data, 3)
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
    """A message may hold several fields, each of which repeats only the sections that change."""
    end = start + _number(content, start + 8, 8)
    if not start + 20 < end <= len(content) or content[end - 4 : end] != _END:
        raise _damaged(start)
    sections, found, at, previous, bitmap = {0: (start, start + 16)}, [], start + 16, 0, None
    while at < end - 4:
        length, number = _number(content, at, 4), _number(content, at + 4, 1)
        allowed = {1: (2, 3), _DATA: (2, 3, 4)}.get(previous, (previous + 1,))
        if length < 5 or at + length > end - 4 or number not in allowed:
            raise _damaged(start)
        sections[number], previous, at = (at, at + length), number, at + length
        if number == _BITMAP:
            indicator = _number(content, at - length + 5, 1)
            bitmap = sections[number] if indicator == 0 else bitmap
            if indicator == _EARLIER_BITMAP and bitmap:
                sections[number] = bitmap
            elif indicator not in (0, 255):
                raise InputError(f"the GRIB message at byte {start} refers to a bitmap that it does not hold")
        if number == _DATA:
            header = b"".join(content[slice(*sections[each])] for each in sorted(sections) if each < _PACKING)
            spans = (*(sections[each] for each in sorted(sections)), (end - 4, end))
            found.append(Message(header, content[slice(*sections[_GRID])], spans))
    if previous != _DATA:
        raise _damaged(start)
    return end, found if len(found) > 1 else [found[0]._replace(spans=((start, end),))]


def _number(content: mmap.mmap, at: int, size: int) -> int:
    if at + size > len(content):
        raise _damaged(at)
    return int.from_bytes(content[at : at + size])


def _check_gap(content: mmap.mmap, start: int, end: int) -> None:
    """Between messages there may be padding or a heading, but not the remains of another message."""
    gap = content[start : min(end, start + 2**20)]
    if end - start > len(gap) or _END in gap[-128:].rstrip(b"\0")[-4:] or len(gap.strip(b"\0")) > _LONGEST_HEADING:
        raise _damaged(start)


def _damaged(at: int) -> InputError:
    return InputError(f"the GRIB file is cut short or damaged at byte {at}")
