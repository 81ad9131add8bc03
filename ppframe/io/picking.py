"""Picking one field of several by words such as air_temperature, t2m or air_temperature@850hPa."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from iris.coords import Coord

from ppframe.cubes.quantity import UNNAMED
from ppframe.errors import InputError, listing

_LEVEL_UNITS = ("hPa", "Pa", "m", "K")


class Label(NamedTuple):
    """What a field answers to."""

    #: The quantity's name, then any others.
    names: tuple[str, ...]
    #: Such as its level; the most telling first.
    details: tuple[str, ...] = ()


class Choice(NamedTuple):
    name: str | None
    details: tuple[str, ...]
    #: Whether several fields may match.
    takes_all: bool = False

    @classmethod
    def parse(cls, quantity: str | None) -> Self:
        name, *details = (quantity or "").split("@")
        return cls(name or None, tuple(details))

    def __str__(self) -> str:
        return "@".join([self.name or "", *self.details])

    @property
    def has_level(self) -> bool:
        return any(re.fullmatch(rf"[\d.]+({'|'.join(_LEVEL_UNITS)})?", word, re.IGNORECASE) for word in self.details)

    def names(self, label: Label) -> bool:
        return self.name is None or self.name.casefold() in map(str.casefold, label.names)

    def matches(self, label: Label) -> bool:
        words = [*label.names, *label.details]
        return self.names(label) and all(any(is_same(own, word) for word in words) for own in self.details)

    def among(self, labels: Sequence[Label]) -> list[int]:
        """The labels that match. Letter case counts only where it tells two of them apart."""
        found = [number for number, label in enumerate(labels) if self.matches(label)]
        return [number for number in found if self.name in labels[number].names] or found


def is_same(wanted: str, word: str) -> bool:
    """A level may be given without its units."""
    return wanted.casefold() in (word.casefold(), re.sub(rf"(?<=\d)({'|'.join(_LEVEL_UNITS)})$", "", word))


def level_word(value: float, level: Coord) -> str:
    return f"{value:g}{level.units if str(level.units) in _LEVEL_UNITS else ''}"


def choices(labels: Iterable[Label]) -> str:
    """For each field, words that pick it alone."""
    labels, texts = list(dict.fromkeys(labels)), []
    for label in labels:
        choice = Choice(label.names[0], ())
        rivals = [other for other in labels if choice.matches(other)]
        for word in (*label.details, *label.names[1:]):
            narrower = Choice(choice.name, (*choice.details, word))
            if len(left := [other for other in rivals if narrower.matches(other)]) < len(rivals):
                choice, rivals = narrower, left
        texts.append(str(choice))
    return listing(sorted(set(texts)), 20)


def several(labels: Iterable[Label]) -> InputError:
    return InputError(f"it holds several fields; pick one as the quantity: {choices(labels)}")


class NotHeld(InputError):
    def __init__(self, labels: Iterable[Label], choice: Choice) -> None:
        super().__init__(f"it holds {choices(labels)}, not {choice}")


def full_choice(label: Label, labels: Sequence[Label]) -> Choice:
    """A field's name and level, which are the same in any file; and any other name that it needs among these."""
    is_shared = any(
        other != label and (other.names[0], other.details) == (label.names[0], label.details) for other in labels
    )
    return Choice(label.names[1] if is_shared or label.names[0] == UNNAMED else label.names[0], label.details)
