"""The cells of a table, whatever file they came from."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from ppframe.errors import InputError
from ppframe.io.tables.columns import LONGEST_NAME, unescaped
from ppframe.io.tables.headings import ColumnOptions, Headings

Index: TypeAlias = int | np.integer
GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "None", "#N/A", "-", "--", "---"]
_TRACES = ("t", "tr", "trace")


@dataclass(frozen=True)
class Cells:
    """Columns are asked for by their headings; `cells[name]` is the heading of a known one. Errors name the row."""

    frame: pd.DataFrame
    headings: Headings
    options: ColumnOptions
    #: The number of each row, or line, in the file.
    numbering: np.ndarray
    #: None if the cells were never text.
    delimiter: str | None = None
    #: For a folder or a workbook: the name of each file or sheet, after the number of rows before it.
    parts: Sequence[tuple[int, str]] = ()
    #: The lines above the header.
    preamble: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.numbering)

    def __contains__(self, name: str) -> bool:
        return name in self.headings.known

    def __getitem__(self, name: str) -> str:
        return self.headings.known[name]

    def without(self, headings: Collection[str]) -> Self:
        others = [heading for heading in self.headings.others if heading not in headings]
        frame = self.frame[[heading for heading in self.frame if heading not in headings]].copy()
        return replace(self, frame=frame, headings=replace(self.headings, others=others))

    def take(self, wanted: np.ndarray) -> Self:
        if wanted.all():
            return self
        return replace(self, frame=self.frame[wanted].reset_index(drop=True), numbering=self.numbering[wanted])

    def distinct(self, heading: str) -> tuple[np.ndarray, list[str]]:
        """The different texts in a column, after each row's index among them. An empty cell is ""."""
        if heading not in self._distinct:
            codes, found = pd.factorize(self.frame[heading])
            texts = [*map(_as_text, np.asarray(found)), *[""] * bool((codes < 0).any())]
            merged, texts = pd.factorize(np.array([unescaped(t) for t in texts] if self.delimiter else texts, object))
            self._distinct[heading] = merged[codes], list(texts)
        codes, texts = self._distinct[heading]
        return codes.copy(), texts.copy()

    @cached_property
    def _distinct(self) -> dict[str, tuple[np.ndarray, list[str]]]:
        return {}

    def names(self, heading: str, what: str) -> tuple[np.ndarray, list[str]]:
        """The same for a column that must name something in every row."""
        codes, texts = self.distinct(heading)
        if "" in texts:
            raise InputError(f"{self.row(int(np.argmax(codes == texts.index(''))))} names no {what}")
        if len(longest := max(texts, key=len)) > LONGEST_NAME:
            place = self.placer(heading, codes)(texts.index(longest))
            raise InputError(f"{place}: the name is longer than the limit of {LONGEST_NAME} letters")
        return codes, texts

    def stated(self, heading: str) -> list[str]:
        """The different texts in a column, in order, without the gaps."""
        return sorted(set(self.distinct(heading)[1]) - set(GAPS))

    def cell(self, row: Index, heading: str) -> str:
        return _as_text(self.frame[heading].iloc[row])[:LONGEST_NAME]

    def numbers(self, heading: str) -> np.ndarray:
        column = self.frame[heading]
        if column.dtype.kind in "fiu":
            numbers = column.to_numpy(np.float64)
        else:
            codes, texts = self.distinct(heading)
            marks = self.options.marks.words
            texts = [f"{marks[text]:g}" if text in marks else text for text in texts]
            numbers = self._parsed(pd.Series(texts, dtype=object), self.placer(heading, codes))[codes]
        numbers = self.options.marks.replaced_in(numbers)
        if (wrong := np.abs(numbers) > np.finfo(np.float32).max).any():
            raise InputError(f"{self.place(wrong.argmax(), heading)}: {numbers[wrong.argmax()]} is not a finite number")
        return numbers

    def is_remarks(self, heading: str) -> bool:
        """Whether the column holds words and not one number."""
        if self.frame[heading].dtype.kind in "fiu":
            return False
        texts = pd.Series([text for text in self.stated(heading) if text not in self.options.marks.words], dtype=object)
        return len(texts) > 0 and not texts.str.match(r"\W*\d").any()

    def row(self, row: Index) -> str:
        number = self.numbering[row]
        if not self.parts:
            return f"{'line' if self.delimiter else 'row'} {number}"
        before, name = self.part(row)
        return f"row {number - before} of {name}"

    def part(self, row: Index) -> tuple[int, str]:
        return max((part for part in self.parts if part[0] < self.numbering[row]), default=(0, ""))

    def rows(self, first: Index, second: Index) -> str:
        if self.parts:
            return f"{self.row(first)} and {self.row(second)}"
        return f"{'lines' if self.delimiter else 'rows'} {self.numbering[first]} and {self.numbering[second]}"

    def place(self, row: Index, heading: str) -> str:
        return f"{self.row(row)}, column {heading}"

    def placer(self, heading: str, codes: np.ndarray) -> Callable[[int], str]:
        """Says where one of the distinct texts first stands."""
        return lambda index: self.place(int(np.argmax(codes == index)), heading)

    def _parsed(self, texts: pd.Series, place: Callable[[int], str]) -> np.ndarray:
        texts = texts.str.replace("−", "-")
        texts = self._without_flags(texts, place)
        with_comma = texts[texts.str.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?")]
        could_be_thousands = with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
        if len(with_comma) and (
            texts.str.contains(".", regex=False).any() or (could_be_thousands and self.delimiter != ";")
        ):
            raise InputError(
                f"{place(with_comma.index[0])}: the comma in {with_comma.iloc[0]!r} could mark decimals "
                "or thousands; write numbers with a decimal point and nothing else"
            )
        numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        if (wrong := (numbers.isna() & ~texts.isin(GAPS)).to_numpy()).any():
            word = texts.iloc[wrong.argmax()][:LONGEST_NAME]
            meant = "a trace of rain, say --column trace" if word.lower() in _TRACES else "a gap, say --column missing"
            remedy = f"; if it marks {meant}={word}" * (not any(map(str.isdigit, word)))
            raise InputError(f"{place(wrong.argmax())}: {word!r} is not a number{remedy}")
        return numbers.to_numpy(np.float64)

    def _without_flags(self, texts: pd.Series, place: Callable[[int], str]) -> pd.Series:
        """NOAA's archive of surface reports writes 26.0 °C with its quality flag as +0260,1."""
        stated = texts[~texts.isin(GAPS)]
        padded = r"[-+]?0" if self.delimiter == "," else r"[-+]0"
        if not (stated.str.fullmatch(r"[-+]?\d{4,},[0-9A-Z](,\w)*").all() and stated.str.match(padded).any()):
            return texts
        logging.getLogger("ppframe").warning(
            "%s: %r and the others are read as a whole number and its flags, which are passed over",
            *(place(stated.index[0]), stated.iloc[0]),
        )
        return texts.str.replace(r",.*", "", regex=True)


def _as_text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():  # whole numbers, stored beside a gap
        return str(int(cell))
    return str(cell).strip()
