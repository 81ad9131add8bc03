"""Long loops report here. Nothing is shown unless a front end is listening."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

listener: ContextVar[Callable[[Sequence[Any], str], Iterable[Any]] | None] = ContextVar("listener", default=None)


def track(items: Sequence[Item], description: str) -> Iterable[Item]:
    """The items, through the listener's progress bar if there are several."""
    if len(items) <= 1:
        return items
    logging.getLogger("ppframe").info("%s, in %d parts", description[0].lower() + description[1:], len(items))
    report = listener.get()
    return report(items, description) if report else items
