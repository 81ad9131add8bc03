"""Writing a file so that its path always holds the old one or the new one, whole."""

import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ppframe.errors import InputError


def check_writable(path: Path, *, is_folder: bool = False) -> None:
    try:
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist")
        if path.exists() and not (path.is_file() or is_folder):
            raise InputError("it exists and is not a file")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}") from None


@contextmanager
def replacing(path: Path, *, is_folder: bool = False) -> Iterator[Path]:
    """Gives a hidden path to write to, which takes the place of `path` if all goes well."""
    check_writable(path, is_folder=is_folder)
    path = path.resolve()  # a link keeps pointing at its file
    draft = path.with_name(f".ppframe-{uuid.uuid4().hex}.part")
    try:
        draft.mkdir() if is_folder else draft.touch()
        yield draft
        if not is_folder:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        if path.exists():
            _copy_ownership(path, draft)
            shutil.copymode(path, draft)
        _swap_folders(draft, path) if is_folder and path.exists() else draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"was not written: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True) if is_folder else draft.unlink(missing_ok=True)


def _swap_folders(draft: Path, path: Path) -> None:
    """One folder cannot take the place of another in one step, so for an instant there is none."""
    old = path.replace(draft.with_suffix(".old"))
    try:
        draft.replace(path)
    except BaseException:
        old.replace(path)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _copy_ownership(source: Path, target: Path) -> None:
    """The next task of a suite may read the file through its group. Only the superuser can keep the owner too."""
    old = source.stat()
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            return os.chown(target, owner, old.st_gid)
    if old.st_gid != target.stat().st_gid:
        logging.getLogger("ppframe").warning("%s loses its group, which this user does not belong to", source)


def _sync_folder(folder: Path) -> None:
    """Or a power cut could undo the renaming. Some file systems cannot, and the file is written all the same."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
