"""Keeping compiled kernels on disk.

Numba's own cache will not do. It ignores a folder that it cannot write to, so a read-only installation compiles
afresh each time; and it keeps a kernel although one that it calls, in another file, has changed.
"""

import contextlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ppframe.execution.fingerprints import digest, of_closure, of_function

log = logging.getLogger("ppframe")


class KernelCache:
    """A file for each signature, so that processes which compile side by side need no lock.

    It stands in for Numba's cache through private names. Whatever goes wrong with those costs only a compilation.
    """

    def __init__(self, function: Any, settings: object, original: Any) -> None:
        self._function, self._settings, self._original = function, settings, original
        self._name = function.__code__.co_qualname

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.name_by_content()
        with self._optional():
            from numba.core import compiler, runtime

            for path in self._paths(signature, context):
                try:
                    fingerprint, checksum, content = pickle.loads(path.read_bytes())
                except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                    continue
                if fingerprint == of_function(self._function) and checksum == digest(content):
                    runtime.rtsys.initialize(context)  # all that loading needs; the compiler is slow to import
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with self._optional():
            from numba.core import serialize

            if compiled.library.has_dynamic_globals:  # it holds addresses that are only good in this process
                return
            *parts, environments = compiled._reduce()
            content = serialize.dumps((*parts, tuple(map(_without_imports, environments))))
            record = pickle.dumps((of_function(self._function), digest(content), content))
            for path in self._paths(signature, compiled.target_context):
                draft = path.with_name(f"{uuid.uuid4().hex}.part")
                try:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    draft.write_bytes(record)
                    draft.replace(path)
                    return
                except OSError:
                    with contextlib.suppress(OSError):
                        draft.unlink()

    @contextlib.contextmanager
    def _optional(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.info("the kernel %s is not kept on disk: %r", self._name, error)

    def name_by_content(self) -> None:
        """Numba links code by a name and a counter, which two processes may give to different closures."""
        if "<" not in self._name:  # it stands in its module, whose name is part of its own
            return
        mark = uuid.uuid4().hex
        with self._optional():
            mark = digest(f"{of_function(self._function)}{self._settings}".encode())
        self._function.__qualname__ = f"{self._name}_{mark[:12]}"

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        function = self._function
        versions = numba.__version__, np.__version__.split(".")[:2], sys.implementation.cache_tag
        types, processor = (signature, _field_names(signature)), context.codegen().magic_tuple()
        which = digest(repr((self._name, types, self._settings, of_closure(function), versions, processor)).encode())
        name = f"{function.__module__}.{function.__name__.strip('<>')}-{which[:20]}.kernel"
        return [folder / name for folder in folders(Path(function.__code__.co_filename))]


def folders(source: Path) -> list[Path]:
    """All are read, and the first that can be is written to."""
    chosen, users = os.environ.get("PPFRAME_CACHE"), os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    beside = [source.parent / "__pycache__"] if source.is_file() else []
    return [*([Path(chosen)] if chosen else []), *beside, Path(users, "ppframe")]


def _without_imports(environment: Any) -> Any:
    """Compiled code never reads the globals of Numba's own modules, but loading them would import much of it."""
    if not environment.globals["__name__"].startswith("numba."):
        return environment
    bare = type(environment)(vars(numba))
    bare.env_name, bare.consts[:] = environment.env_name, environment.consts
    return bare


def _field_names(types: Any) -> list[Any]:
    """Numba writes a named tuple's type without them, so two fields could change places unnoticed."""
    within = types if isinstance(types, tuple) else getattr(types, "types", None) or getattr(types, "args", ())
    return [getattr(types, "fields", None), *map(_field_names, within)]
