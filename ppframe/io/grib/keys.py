"""ecCodes, kept quiet and safe for threads."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from ppframe.errors import InputError

_ONE_AT_A_TIME = threading.RLock()


@functools.cache
def _library() -> tuple[Any, AbstractContextManager[Any], Any]:
    try:
        import eccodes
    except (ImportError, RuntimeError):  # the latter if Python's part is there without the C library
        raise InputError("reading GRIB needs ecCodes: pip install 'ppframe[grib]'") from None
    # Its complaints also come as exceptions. The file must stay open for as long as it may write.
    nowhere = open(os.devnull, "w")  # noqa: SIM115, PTH123
    eccodes.codes_context_set_logging(nowhere)
    return (
        eccodes,
        nullcontext() if "THREADS" in eccodes.codes_get_features(eccodes.CODES_FEATURES_ENABLED) else _ONE_AT_A_TIME,
        nowhere,
    )


class Keys:
    """The keys of one message."""

    def __init__(self, codes: Any, handle: Any) -> None:
        self.codes, self._handle = codes, handle

    def __contains__(self, key: str) -> bool:
        return bool(self.codes.codes_is_defined(self._handle, key))

    def whole(self, key: str) -> int:
        return self.codes.codes_get_long(self._handle, key)

    def real(self, key: str) -> float:
        return self.codes.codes_get_double(self._handle, key)

    def text(self, key: str) -> str:
        """Empty if the message has no such key."""
        return self.codes.codes_get_string(self._handle, key) if key in self else ""

    def optional(self, key: str) -> int | None:
        return self.whole(key) if key in self and not self.codes.codes_is_missing(self._handle, key) else None

    def size(self, key: str) -> int:
        return self.codes.codes_get_size(self._handle, key)

    def array(self, key: str) -> np.ndarray:
        return self.codes.codes_get_double_array(self._handle, key)

    def set(self, key: str, value: object) -> None:
        self.codes.codes_set(self._handle, key, value)


@contextmanager
def opened(message: bytes, *, header_only: bool = False) -> Iterator[Keys]:
    with _ONE_AT_A_TIME:
        codes, guard, _ = _library()
    with guard:
        try:
            handle = codes.codes_new_from_message(message, partial=header_only)
            try:
                yield Keys(codes, handle)
            finally:
                codes.codes_release(handle)
        except (codes.CodesInternalError, UnicodeError) as error:
            raise InputError(f"a GRIB message is damaged, or of a kind that ecCodes cannot read ({error})") from None
