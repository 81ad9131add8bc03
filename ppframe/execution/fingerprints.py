"""A digest of all that Numba builds into a kernel: its code, and every function and constant that it names."""

import enum
import functools
import hashlib
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# Their versions are part of a cached file's name, so a name is enough for what they define.
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "math", "cmath", "operator", "_operator", "builtins", "typing")
_OPTIONS = ("error_model", "inline", "boundscheck", "nogil", "parallel")


class UnknownDependencyError(Exception):
    """A kernel uses something whose changes could go unnoticed."""


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _described(thing: Any, names: tuple[str, ...], within: tuple[Any, ...]) -> str:
    """Text that changes whenever a thing that a kernel uses does.

    `names` are the attributes that the kernel may read from it. `within` holds what is being described, to end cycles.
    """
    if any(thing is each for each in within):
        return getattr(thing, "__name__", "")

    def all_of(*parts: Any) -> str:
        return repr([_described(part, names, (*within, thing)) for part in parts])

    def attributes() -> str:
        return all_of(*((name, vars(thing)[name]) for name in names if name in vars(thing)))

    match thing:
        case enum.Enum():
            return all_of(thing.name, thing.value, type(thing))
        case None | int() | float() | complex() | str() | bytes() | np.generic() | range() | slice():
            return repr(thing)
        case np.dtype():
            return str(thing)
        case np.ndarray() if not thing.dtype.hasobject:
            return repr((str(thing.dtype), thing.shape, thing.strides, digest(thing.tobytes())))
        case tuple():
            return repr((getattr(thing, "_fields", None), all_of(*thing)))
        case frozenset():
            return repr(sorted(map(all_of, thing)))
        case CodeType():
            arguments = thing.co_varnames[: thing.co_argcount + thing.co_kwonlyargcount]
            return repr((thing.co_code, thing.co_names, arguments, all_of(thing.co_consts)))
        case ModuleType():
            return thing.__name__ if _is_library(thing.__name__) else attributes()
        case numba.types.ExternalFunction():
            return f"{thing.symbol} {thing.sig}"
        case numba.types.Type():
            return repr(thing)
        case enum.EnumType():
            return repr((thing.__name__, [base.__name__ for base in thing.__bases__])) + all_of(
                *((name, each.value) for name, each in dict[str, Any](thing.__members__).items())
            )
        case type() if issubclass(thing, tuple) and hasattr(thing, "_fields"):
            return all_of(thing.__name__, thing._fields, tuple(thing._field_defaults.items()))  # type: ignore[attr-defined]
        case type() | FunctionType() | BuiltinFunctionType() | np.ufunc() if _is_from_library(thing):
            return f"{getattr(thing, '__module__', '')}.{thing.__name__}"
        case _ if thing is Ellipsis:
            return "..."
    if (function := getattr(thing, "py_func", None)) is not None and numba.extending.is_jitted(thing):
        # Numba links by name, and only our own kernels have names that tell one factory's products apart.
        if "<" in function.__qualname__ and not hasattr(thing, "is_named_by_content"):
            raise UnknownDependencyError(function.__qualname__)
        options = repr([(name, thing.targetoptions.get(name)) for name in _OPTIONS])
        fastmath = thing.targetoptions.get("fastmath")
        exactness = sorted(fastmath) if isinstance(fastmath, set) else fastmath
        return repr((options, exactness, sorted(map(repr, thing.locals.items())), of_function(function, within)))
    if type(thing).__name__ == "_Intrinsic" and getattr(thing, "_defn", None):
        return of_function(thing._defn, within)
    if isinstance(thing, type(np.where)):
        return f"{thing.__module__}.{thing.__name__}"
    # A plain function may be overloaded, and a vectorised one hides its code.
    raise UnknownDependencyError(repr(thing))


#: The digest of each function that has been described.
_KNOWN: dict[Any, str] = {}


def of_function(function: Any, within: tuple[Any, ...] = ()) -> str:
    """The digest of a function's code, defaults and closure, and of the globals that it names."""
    callers = [each for each in within if isinstance(each, FunctionType)]
    if function in callers:
        if function is not callers[-1]:  # a kernel may call itself, but a longer circle has no first digest
            raise UnknownDependencyError(function.__qualname__)
        return function.__name__
    if function not in _KNOWN or not within:
        names = _names(function.__code__)
        used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
        parts = (function.__code__, function.__defaults__, *used, *_enclosed(function))
        _KNOWN[function] = digest(_described(parts, names, (*within, function)).encode())
    return _KNOWN[function]


def of_closure(function: Any) -> str:
    """The digest of a function's defaults and closure, which tells apart the functions that one factory makes."""
    parts = (function.__defaults__, *_enclosed(function))
    return digest(_described(parts, _names(function.__code__), (function,)).encode())


def _enclosed(function: Any) -> tuple[Any, ...]:
    return tuple(cell.cell_contents for cell in function.__closure__ or ())


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_from_library(thing: Any) -> bool:
    if isinstance(thing, np.ufunc):
        return getattr(np, thing.__name__, None) is thing
    return _is_library(thing.__module__ or "")


@functools.cache
def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that some code names, its inner functions included."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names.update(_names(constant))
    return tuple(sorted(names))
