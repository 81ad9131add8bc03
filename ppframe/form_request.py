"""The text that names a form, as in `--to percentiles:10,50,90`. It is checked before any data are read."""

import math
from dataclasses import dataclass
from typing import Self

from ppframe.errors import InputError, error_context, unknown

KINDS = ("members", "percentiles", "probabilities", "probabilities-below", "distribution")
MOST_VALUES = 10_000
#: What `percentiles:all` stands for.
ALL_PERCENTILES = tuple(map(float, range(1, 100)))


@dataclass(frozen=True)
class FormRequest:
    """A kind of form, and as much detail as was asked for. What is left open follows the forecast."""

    kind: str
    numbers: tuple[float, ...] = ()
    below: bool = False
    units: str | None = None
    words: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        kind, _, detail = str(text).partition(":")
        if kind not in KINDS:
            raise unknown("form", kind, KINDS)
        if kind == "distribution":
            return cls(kind, words=tuple(detail.split(",")) if detail else ())
        with error_context(f"the form {text!r}"):
            if kind.startswith("probabilities"):
                detail, _, units = detail.partition(":")
                return cls("probabilities", _numbers(detail), below=kind.endswith("below"), units=units or None)
            numbers = ALL_PERCENTILES if (kind, detail) == ("percentiles", "all") else _numbers(detail)
            if kind == "percentiles" and not all(0 <= level <= 100 for level in numbers):
                raise InputError("percentiles lie from 0 to 100")
            if kind == "members" and numbers and not (len(numbers) == 1 and numbers[0] in range(1, MOST_VALUES + 1)):
                raise InputError(f"the number of members must be a whole number from 1 to {MOST_VALUES}")
            return cls(kind, numbers)

    def check_reachable(self, source_kind: str) -> None:
        if self.kind in ("percentiles", "probabilities") and not self.numbers and source_kind != self.kind:
            example = "percentiles:10,50,90" if self.kind == "percentiles" else "probabilities:273.15,283.15"
            raise InputError(f"to turn {source_kind} into {self.kind}, say which ones, as in {example}")


def _numbers(text: str) -> tuple[float, ...]:
    try:
        numbers = sorted(float(word) for word in text.split(",")) if text else []
    except ValueError:
        raise InputError("expected numbers with commas between them") from None
    if not all(map(math.isfinite, numbers)):
        raise InputError("the numbers must be finite")
    if len(set(numbers)) < len(numbers):
        raise InputError("a number is repeated")
    return tuple(numbers)
