"""Kernels that other kernels call are only linked into those.

Numba would optimise each and make machine code of it, with all that it calls in turn, and so do the innermost work once
for every level above. This goes through Numba's private names; without them kernels compile as usual, only more slowly.
"""

import contextlib
import functools
from typing import Any

import numba
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    """Called from Python it is itself, and from another kernel its twin, which has no machine code of its own."""

    @functools.cached_property
    def _numba_type_(self) -> Any:
        try:
            self._cache.name_by_content()
            options = {name: value for name, value in self.targetoptions.items() if name != "nopython"}
            options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _linking_compiler()}
            self._twin = numba.njit(**options)(self.py_func)  # its type holds it only weakly
        except (ImportError, AttributeError, TypeError):
            return numba.types.Dispatcher(self)
        return numba.types.Dispatcher(self._twin)

    def add_overload(self, compiled: Any) -> None:
        """A twin that prints needs its environment, which has a place only once it is linked."""
        super().add_overload(compiled)
        with contextlib.suppress(AttributeError):
            for each in compiled._find_referenced_environments():
                compiled.library.codegen.set_env(each.env_name, each)


class _WithoutAddresses:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


@functools.cache
def _linking_compiler() -> type:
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

    for name in ("_optimize_final_module", "_finalize_final_module", "_ensure_finalized", "get_pointer_to_function"):
        getattr(JITCodeLibrary, name)
    return Linking
