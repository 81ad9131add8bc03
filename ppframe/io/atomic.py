"""Writing a file so that its path always holds the old one or the new one, whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ppframe.errors import InputError


def check_writable(path: Path) -> None:
    try:
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist")
        if path.exists() and not path.is_file():
            raise InputError("it exists and is not a file")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a hidden path to write to, which takes the place of `path` if all goes well."""
    check_writable(path)
    path = path.resolve()  # a link keeps pointing at its file
    draft = path.with_name(f".ppframe-{uuid.uuid4().hex}.part")
    try:
        draft.touch()
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"was not written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)
