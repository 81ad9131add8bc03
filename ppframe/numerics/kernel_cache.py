"""Keeping compiled kernels on disk.

Numba's own cache will not do. It ignores a folder that it cannot write to, so a read-only installation compiles
afresh each time; and it keeps a kernel although one that it calls, in another file, has changed.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, runtime, serialize
from numba.core.caching import NullCache


class KernelCache(NullCache):
    """A file for each signature, so that processes which compile side by side need no lock."""

    def __init__(self, function: Any, settings: object) -> None:
        self._function, self._settings = function, settings

    def load_overload(self, signature: Any, context: Any) -> Any:
        for path in self._paths(signature, context):
            try:
                fingerprint, checksum, content = pickle.loads(path.read_bytes())
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                continue
            if fingerprint == _fingerprint(self._function) and checksum == _digest(content):
                runtime.rtsys.initialize(context)  # all that loading needs; the compiler is slow to import
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses that are only good in this process
            return
        content = serialize.dumps(compiled._reduce())
        for path in self._paths(signature, compiled.target_context):
            draft = path.with_name(f"{uuid.uuid4().hex}.part")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(pickle.dumps((_fingerprint(self._function), _digest(content), content)))
                draft.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        function = self._function
        enclosed = [_fingerprint(cell.cell_contents) for cell in function.__closure__ or ()]
        versions = numba.__version__, np.__version__.split(".")[:2], sys.implementation.cache_tag
        types = signature, _field_names(signature)
        processor = context.codegen().magic_tuple()
        which = _digest(repr((function.__qualname__, types, self._settings, enclosed, versions, processor)).encode())
        name = f"{function.__module__}.{function.__name__.strip('<>')}-{which[:20]}.kernel"
        return [folder / name for folder in folders(Path(function.__code__.co_filename))]


def folders(source: Path) -> list[Path]:
    """All are read, and the first that can be is written to."""
    chosen, users = os.environ.get("PPFRAME_CACHE"), os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    beside = [source.parent / "__pycache__"] if source.is_file() else []
    return [*([Path(chosen)] if chosen else []), *beside, Path(users, "ppframe")]


def _field_names(types: Any) -> list[Any]:
    """Numba writes a named tuple's type without them, so two fields could change places unnoticed."""
    within = types if isinstance(types, tuple) else getattr(types, "types", None) or getattr(types, "args", ())
    return [getattr(types, "fields", None), *map(_field_names, within)]


def _fingerprint(thing: Any) -> str:
    """Of all that Numba builds into a kernel: its code, and the kernels and constants that it names."""
    function = getattr(thing, "py_func", None) or getattr(thing, "_defn", None) or thing
    if hasattr(function, "__code__") and not function.__module__.startswith(("numba", "numpy", "scipy")):
        return _of_function(function)
    match thing:
        case CodeType():
            return _digest(repr((thing.co_code, thing.co_names, _fingerprint(thing.co_consts))).encode())
        case ModuleType():
            return thing.__name__
        case np.ndarray():
            return _digest(thing.tobytes())
        case tuple():
            return repr([_fingerprint(each) for each in thing])
        case frozenset():
            return repr(sorted(map(_fingerprint, thing)))
        case int() | float() | str() | np.generic():
            return repr(thing)
    return repr(getattr(thing, "_fields", None))


_VISITING: set[Any] = set()  # kernels may call themselves; Numba's lock keeps other threads out


@functools.cache
def _of_function(function: Any) -> str:
    if function in _VISITING:
        return function.__name__
    _VISITING.add(function)
    names = sorted(set(_names(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    used += [vars(each)[name] for each in used if isinstance(each, ModuleType) for name in names if name in vars(each)]
    fingerprint = _digest(_fingerprint((function.__code__, function.__defaults__, *used)).encode())
    _VISITING.remove(function)
    return fingerprint


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
