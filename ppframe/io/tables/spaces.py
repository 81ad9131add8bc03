"""Tables whose cells are split by spaces."""

import re

# A date with its clock is one cell, and so is a heading with its units in brackets.
_DATE_AND_CLOCK = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*"
_QUOTED, _WITH_UNITS = r'"[^"]*"', r"\S+(?: [(\[][^()\[\]]*[)\]])?"
_CELL = re.compile(f"{_QUOTED}|{_DATE_AND_CLOCK}|{_WITH_UNITS}")
_WORD = re.compile(rf"{_QUOTED}|\S+")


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
