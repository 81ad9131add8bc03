"""The one error that bad input raises, and helpers for wording it."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ppframe.status import Status


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause.

    Examples
    --------
    >>> import ppframe
    >>> ppframe.create("emos", poling="global")
    Traceback (most recent call last):
    ppframe.errors.InputError: emos: unknown option 'poling'; did you mean 'pooling'?
    """


class MisplacedModelError(InputError):
    """A model was given in place of a forecast or a truth."""


class NotATable(InputError):
    """No line of a text is a header."""


class MissingError(InputError):
    """Nothing is wrong with the input, but some of it is not there. A forecast can be passed through without it."""

    def __init__(self, message: str, reason: Status = Status.MISSING_INPUT) -> None:
        super().__init__(message)
        self.reason = reason


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Put the name of a file, step or role in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(number: int, noun: str) -> str:
    """A number and its noun, such as "1 site" or "3 sites"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def unknown(what: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(str(word).lower(), choices, n=1):
        return InputError(f"unknown {what} {word!r}; did you mean {nearest[0]!r}?")
    return InputError(f"unknown {what} {word!r}; choose from: {listing(choices, 20) or 'none'}")


def raise_or_warn(error: MissingError, on_missing: str | None, remedy: str) -> None:
    """Raise the error, unless the user has asked for passthrough."""
    if on_missing != "passthrough":
        raise error
    logging.getLogger("ppframe").warning("%s; %s", error, remedy)
