"""Messages, on standard error and in a log file."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ppframe.errors import InputError

log = logging.getLogger("ppframe")


class _LineFormatter(logging.Formatter):
    def __init__(self, timed: bool) -> None:
        super().__init__()
        self.timed = timed

    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created)) if self.timed else ""
        return f"{moment}ppframe: {record.levelname.lower()}: {super().format(record)}"


class _WarnOnce(logging.Filter):
    def __init__(self) -> None:
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        repeated = record.levelno == logging.WARNING and record.getMessage() in self._said
        self._said.add(record.getMessage())
        return not repeated


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)  # progress bars replace the stream while they show


@contextmanager
def messages_shown() -> Iterator[None]:
    """Warnings and errors, until `log_more` asks for more."""
    handlers = list(log.handlers)
    level = log.level
    propagate = log.propagate
    _add_handler(_StandardError(logging.WARNING), timed=False)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        for handler in set(log.handlers) - set(handlers):
            log.removeHandler(handler)
            handler.close()
        log.setLevel(level)
        log.propagate = propagate


def log_more(*, verbose: bool, file: str | None) -> None:
    for handler in log.handlers:
        if verbose and isinstance(handler, _StandardError):
            handler.setLevel(logging.INFO)
            handler.setFormatter(_LineFormatter(timed=True))
    if file:
        try:
            _add_handler(logging.FileHandler(file, encoding="utf-8", errors="backslashreplace"), timed=True)
        except OSError as error:
            raise InputError(f"{file}: the log cannot be written: {error.strerror}") from None


def _add_handler(handler: logging.Handler, *, timed: bool) -> None:
    handler.setFormatter(_LineFormatter(timed))
    handler.addFilter(_WarnOnce())
    log.addHandler(handler)
