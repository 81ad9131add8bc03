"""Quicker compilation of kernels that call other kernels.

Numba optimises each called kernel and makes machine code of it, and then does so again within each caller. Here a
called kernel is only linked into its caller, so that work is done once. This goes through Numba's private names;
without them kernels compile as usual, only more slowly.
"""

import contextlib
import functools
from typing import Any

import numba

_CHANGED_NUMBA = (ImportError, AttributeError, TypeError)
_METHODS_USED = ("_optimize_final_module", "_finalize_final_module", "_ensure_finalized", "get_pointer_to_function")


def link_into_callers(dispatcher: Any) -> None:
    """Have other kernels link a compiled function in, if this version of Numba allows it."""
    with contextlib.suppress(*_CHANGED_NUMBA):
        dispatcher.__class__ = _kernel_class()


@functools.cache
def _kernel_class() -> type:
    from numba.core.registry import CPUDispatcher

    class Kernel(CPUDispatcher):
        """Python calls it as usual. Other kernels call its twin, which has no machine code of its own."""

        @functools.cached_property
        def _numba_type_(self) -> Any:
            try:
                self._twin = _twin_of(self)  # kept here, since its type holds it only weakly
            except _CHANGED_NUMBA:
                return numba.types.Dispatcher(self)
            return numba.types.Dispatcher(self._twin)

        def add_overload(self, compiled: Any) -> None:
            """Register the environments of the twins that were linked in. A twin that prints needs its own."""
            super().add_overload(compiled)
            with contextlib.suppress(AttributeError):
                for environment in compiled._find_referenced_environments():
                    compiled.library.codegen.set_env(environment.env_name, environment)

    return Kernel


def _twin_of(kernel: Any) -> Any:
    """The same function with the same options, to be compiled for linking only."""
    kernel._cache.name_by_content()
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _linking_compiler()}
    return numba.njit(**options)(kernel.py_func)


class _WithoutAddresses:
    """A code generator that skips `set_env`, which needs an address that unlinked code does not have."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


@functools.cache
def _linking_compiler() -> type:
    """Numba's compiler, without its last two steps: optimising, and making machine code."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Library(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class Linking(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
            super().__init__(typing, target, Library(_WithoutAddresses(target.codegen()), "linked"), *rest)

    for name in _METHODS_USED:
        getattr(JITCodeLibrary, name)  # raises if Numba has renamed it
    return Linking
