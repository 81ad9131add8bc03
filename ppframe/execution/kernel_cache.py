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
        self._function = function
        self._settings = settings
        self._original = original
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
        """Log any failure and go on, since the kernel can always be compiled."""
        try:
            yield
        except Exception as error:
            log.info("the kernel %s is not kept on disk: %r", self._name, error)

    def name_by_content(self) -> None:
        """Add a digest of a closure to its name.

        Numba links code by a name and a counter, which two processes may give to different closures.
        """
        if "<" not in self._name:  # no closure, so its module makes its name unique
            return
        mark = uuid.uuid4().hex
        with self._optional():
            mark = digest(f"{of_function(self._function)}{self._settings}".encode())
        self._function.__qualname__ = f"{self._name}_{mark[:12]}"

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        """Where the kernel's file may be, for these argument types, these versions and this processor."""
        function = self._function
        versions = (numba.__version__, np.__version__.split(".")[:2], sys.implementation.cache_tag)
        types = (signature, _field_names(signature))
        processor = context.codegen().magic_tuple()
        variant = (self._name, types, self._settings, of_closure(function), versions, processor)
        mark = digest(repr(variant).encode())[:20]
        name = f"{function.__module__}.{function.__name__.strip('<>')}-{mark}.kernel"
        return [folder / name for folder in folders(Path(function.__code__.co_filename))]


def folders(source: Path) -> list[Path]:
    """The folders for a source file's kernels. All are read, and the first that allows it is written to."""
    found = []
    if chosen := os.environ.get("PPFRAME_CACHE"):
        found.append(Path(chosen))
    if source.is_file():
        found.append(source.parent / "__pycache__")
    # Path.expanduser would raise for a user who has no home.
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    found.append(Path(user_cache, "ppframe"))
    return found


def _without_imports(environment: Any) -> Any:
    """The environment without the globals of Numba's own modules: they are never read, and are slow to import."""
    if not environment.globals["__name__"].startswith("numba."):
        return environment
    bare = type(environment)(vars(numba))
    bare.env_name = environment.env_name
    bare.consts[:] = environment.consts
    return bare


def _field_names(types: Any) -> list[Any]:
    """The fields of any named tuples among some types. Numba's text for a type omits them, and so hides a swap."""
    within = types if isinstance(types, tuple) else getattr(types, "types", None) or getattr(types, "args", ())
    return [getattr(types, "fields", None), *map(_field_names, within)]
