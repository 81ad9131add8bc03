"""The cells of a delimited text file, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ppframe.cubes.points import STATION
from ppframe.cubes.reading import USED_NAME
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, listing
from ppframe.io.table_columns import DISTRIBUTION, STATUS, canonical, unescaped
from ppframe.io.table_dates import seconds_of
from ppframe.text import read_text

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_TEXT_COLUMNS = (RUN, VALID, STATION, STATUS, DISTRIBUTION, USED_NAME)
_GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "None", "#N/A", "-"]


class Cells:
    """A table's columns by their canonical names. Errors name the line."""

    def __init__(self, path: Path, given: Mapping[str, str], needed: tuple[str, str] = (VALID, STATION)) -> None:
        lines = read_text(path).split("\n")
        start, self._delimiter, headings = _find_header(
            lines, {heading: name for name, heading in given.items()}, needed
        )
        self.lines, rows = zip(*_data_rows(lines, start, self._delimiter, len(headings)), strict=True)
        names = [heading or f"\0{number}" for number, heading in enumerate(headings)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"it has two columns for {repeated[0]!r}")
        self._frame = pd.read_csv(
            io.StringIO("\n".join(rows)),
            sep=self._delimiter,
            names=names,
            index_col=False,
            dtype={name: str for name in names if name in _TEXT_COLUMNS},
            keep_default_na=False,
            na_values={name: _GAPS for name in names if name not in _TEXT_COLUMNS},
            skipinitialspace=True,
            low_memory=False,
        )
        for number, name in enumerate(names, 1):
            if name.startswith("\0") and self._frame[name].notna().any():
                raise InputError(f"column {number} has values but no heading; name it or remove it")
        self.columns = [heading for heading in headings if heading]

    def text(self, column: str) -> np.ndarray:
        codes, distinct = pd.factorize(self._frame[column].fillna(""))
        return np.array([unescaped(text.strip()) for text in distinct], dtype=object)[codes]

    def times(self, columns: list[str]) -> list[np.ndarray]:
        """Seconds since 1970. The columns are read together, since one may settle how the other writes its dates."""
        codes, distinct = pd.factorize(np.concatenate([self.text(column) for column in columns]))

        def place(index: int) -> str:
            column, row = divmod(int(np.argmax(codes == index)), len(self.lines))
            return self.place(row, columns[column])

        return np.split(seconds_of(list(distinct), place)[codes], len(columns))

    def numbers(self, column: str, *, finite: bool = True) -> np.ndarray:
        cells = self._frame[column]
        if cells.dtype.kind not in "fiu":
            text = cells.astype(object).fillna("").astype(str).str.strip().str.replace("−", "-")
            cells = pd.to_numeric(self._with_decimal_points(text, column), errors="coerce")
            if (wrong := (cells.isna() & ~text.isin(_GAPS)).to_numpy()).any():
                raise InputError(f"{self.place(wrong.argmax(), column)}: {text.iloc[wrong.argmax()]!r} is not a number")
        numbers = cells.to_numpy(np.float64)
        if finite and (wrong := np.abs(numbers) > np.finfo(np.float32).max).any():
            raise InputError(f"{self.place(wrong.argmax(), column)}: {numbers[wrong.argmax()]} is not a finite number")
        return numbers

    def is_remarks(self, column: str) -> bool:
        """Whether the column holds words and not one number."""
        cells = self._frame[column].dropna()
        return cells.dtype.kind not in "fiu" and len(cells) > 0 and not cells.astype(str).str.match(r"\W*\d").any()

    def _with_decimal_points(self, text: pd.Series, column: str) -> pd.Series:
        with_comma = text[text.str.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?")]
        could_be_thousands = with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
        if len(with_comma) and (
            text.str.contains(".", regex=False).any() or (could_be_thousands and self._delimiter != ";")
        ):
            raise InputError(
                f"{self.place(with_comma.index[0], column)}: the comma in {with_comma.iloc[0]!r} could mark decimals "
                "or thousands; write numbers with a decimal point and nothing else"
            )
        return text.str.replace(",", ".")

    def place(self, row: int, column: str) -> str:
        return f"line {self.lines[row]}, column {column}"


def _find_header(lines: list[str], names: Mapping[str, str], needed: tuple[str, str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in _DELIMITERS if len(line) < csv.field_size_limit() else "":
            headings = [
                canonical(names.get(cell.strip(), cell))
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
            if set(needed) <= set(headings):
                return number + 1, delimiter, headings
    first = [cell[:30] for cell in re.split(f"[{_DELIMITERS}]", next(filter(str.strip, lines), ""))]
    raise InputError(
        f"it is not NetCDF, nor a table with the columns {' and '.join(needed)}; it starts: {listing(first)}"
    )


def _data_rows(lines: list[str], start: int, delimiter: str, width: int) -> Iterator[tuple[int, str]]:
    """Each row with its line number. Pandas would quietly pad a short row, which may have lost any of its cells."""
    rows = 0
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip(f' \t\xa0"{delimiter}'):
            continue
        try:
            cells = line.count(delimiter) + 1
            if '"' in line:
                cells = len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True)))
        except csv.Error as error:
            raise InputError(f"line {number} has unmatched quotes: {error}") from None
        if cells > width and line.endswith(delimiter * (cells - width)):
            line, cells = line[: width - cells], width
        if cells != width:
            raise InputError(f"line {number} has {cells} cells, but the header has {width}")
        rows += 1
        yield number, line
    if not rows:
        raise InputError("the table has no rows")
