"""Every hook that a package can implement. It names its module in the entry point group "ppframe"."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pluggy

if TYPE_CHECKING:
    from iris.cube import Cube

hookspec = pluggy.HookspecMarker("ppframe")
#: Marks a function as a package's answer to the hook of the same name.
hookimpl = pluggy.HookimplMarker("ppframe")


class ForeignFormat(Protocol):
    """Another program's NetCDF files. For its models, `Model.from_cubes` and `Model.to_cubes` do most of the work."""

    name: str

    def recognises(self, cube: Cube) -> bool:
        """Whether a file with this cube in it is one of its models. It must not read the data."""

    def read(self, cubes: Sequence[Cube]) -> Any:
        """The `Model` in one file's cubes."""

    def write(self, result: Any, like: Cube | None) -> Sequence[Cube]:
        """One file's cubes, of a forecast or of a model for forecasts `like` the given one; or else an InputError."""


@hookspec
def ppframe_plugins() -> Iterable[type]:
    """The package's Calibrator, Reorderer, Adjuster and Scorer classes."""
    return ()


@hookspec
def ppframe_distributions() -> Iterable[Any]:
    """The package's distributions, each a `Family`. Called only when one is needed, so it may import Numba."""
    return ()


@hookspec
def ppframe_quantities() -> Iterable[Any]:
    """The package's entries for the table of quantities, each a `KnownQuantity`. They come before ppframe's own."""
    return ()


@hookspec
def ppframe_foreign_formats() -> Iterable[ForeignFormat]:
    """The package's formats of other programs' files. Called only when a file is read or exported."""
    return ()


@hookspec
def ppframe_readers() -> Iterable[Any]:
    """The package's readers of other services' files, each a `Reader`. Called only when a file is read."""
    return ()


@hookspec
def ppframe_report_scorers() -> Iterable[Any]:
    """Scorers, with their options, that the report shows beside the main one."""
    return ()


@hookspec(firstresult=True)
def ppframe_default_scorer() -> str | None:
    """The name of the scorer that a backtest uses unless it is told otherwise."""


@hookspec(firstresult=True)
def ppframe_demo_chain() -> str | None:
    """The text of the chain file that `ppframe demo` runs."""


@hookspec(firstresult=True)
def ppframe_default_calibrator() -> str | None:
    """The name of the calibrator that a backtest tries if it is given no chain."""
