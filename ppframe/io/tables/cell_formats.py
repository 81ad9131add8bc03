"""Numbers that a workbook shows otherwise than it stores them: as per cent, or with zeros in front."""

import re
from html import unescape
from pathlib import Path, PurePosixPath
from typing import Any

from ppframe.errors import InputError
from ppframe.io.containers import checked_members

_BUILT_IN = {"9": "0%", "10": "0.00%"}


def as_shown(sheets: dict[str, list[list[Any]]], path: Path) -> None:
    """Change those cells of the sheets, in place. The library that has read them knows nothing of formats."""
    with checked_members(path) as (archive, members):
        names = {each.filename for each in members}

        def text_of(name: str) -> str:
            return archive.read(name).decode(errors="replace") if name in names else ""

        if 'value-type="percentage"' in text_of("content.xml"):
            raise InputError("it has cells in per cent; format those as plain numbers, or save it as .xlsx")
        if not (formats := _formats(text_of("xl/styles.xml"))):
            return
        files = {each["Id"]: each["Target"] for each in _tags("Relationship", text_of("xl/_rels/workbook.xml.rels"))}
        for sheet in (each for each in _tags("sheet", text_of("xl/workbook.xml")) if each["name"] in sheets):
            content, rows = text_of(str(PurePosixPath("/xl", files[sheet["r:id"]]))[1:]), sheets[sheet["name"]]
            for letters, row, style in re.findall(rf'<c r="([A-Z]+)(\d+)"[^>]*? s="({"|".join(formats)})"', content):
                cells, column = rows[int(row) - 1] if int(row) <= len(rows) else [], column_number(letters.encode()) - 1
                if column < len(cells) and isinstance(cells[column], int | float):
                    cells[column] = _shown(cells[column], formats[style])


def column_number(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1]))


def _shown(number: float, code: str) -> float | str:
    if "%" in code:
        return round(100 * number, 12)
    return f"{int(number):0{len(code)}d}" if number == int(number) else number


def _formats(styles: str) -> dict[str, str]:
    """The code of each style that matters, by its number. A sign that is quoted or escaped is only a label."""
    codes = _BUILT_IN | {each["numFmtId"]: each["formatCode"] for each in _tags("numFmt", styles)}
    used = _tags("xf", styles.partition("<cellXfs")[2].partition("</cellXfs>")[0])
    plain = (re.sub(r'"[^"]*"|\\.', "", codes.get(each.get("numFmtId", ""), "")) for each in used)
    return {str(number): code for number, code in enumerate(plain) if "%" in code or re.fullmatch("00+", code)}


def _tags(name: str, xml: str) -> list[dict[str, str]]:
    tags = re.findall(rf'<{name} ((?:[^>"]|"[^"]*")*)>', xml)
    return [{key: unescape(value) for key, value in re.findall(r'([\w:]+)="([^"]*)"', tag)} for tag in tags]
