"""Numbers that a workbook shows otherwise than it stores them: as per cent, or with zeros in front."""

import re
from html import unescape
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZipFile

from ppframe.errors import InputError
from ppframe.io.containers import checked_members

_BUILT_IN = {"9": "0%", "10": "0.00%"}


def as_shown(sheets: dict[str, list[list[Any]]], path: Path) -> None:
    """Change those cells of the sheets, in place. The library that has read them knows nothing of formats."""
    with checked_members(path) as (archive, _):
        if 'value-type="percentage"' in text_of(archive, "content.xml"):
            raise InputError("it has cells in per cent; format those as plain numbers, or save it as .xlsx")
        if not (formats := _formats(text_of(archive, "xl/styles.xml"))):
            return
        styled_cell = re.compile(rf'<c r="([A-Z]+)(\d+)"[^>]*? s="({"|".join(formats)})"')
        for name, file in sheet_files(archive).items():
            rows = sheets.get(name, [])
            for letters, row, style in styled_cell.findall(text_of(archive, file)):
                cells = rows[int(row) - 1] if int(row) <= len(rows) else []
                column = column_number(letters) - 1
                if column < len(cells) and isinstance(cells[column], int | float):
                    cells[column] = _shown(cells[column], formats[style])


def text_of(archive: ZipFile, name: str) -> str:
    return archive.read(name).decode(errors="replace") if name in archive.namelist() else ""


def sheet_files(archive: ZipFile) -> dict[str, str]:
    """The file in an .xlsx that holds each sheet, by the sheet's name."""
    relations = _tags("Relationship", text_of(archive, "xl/_rels/workbook.xml.rels"))
    files = {each.get("Id"): str(PurePosixPath("/xl", each.get("Target", "")))[1:] for each in relations}
    return {
        sheet.get("name", ""): files.get(value, "")
        for sheet in _tags("sheet", text_of(archive, "xl/workbook.xml"))
        for key, value in sheet.items()
        if key.endswith(":id")
    }


def column_number(letters: str) -> int:
    return sum(26**power * (ord(letter) - 64) for power, letter in enumerate(letters[::-1]))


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
    tags = re.findall(rf'<(?:\w+:)?{name} ((?:[^>"]|"[^"]*")*)>', xml)
    return [{key: unescape(value) for key, value in re.findall(r'([\w:]+)="([^"]*)"', tag)} for tag in tags]
