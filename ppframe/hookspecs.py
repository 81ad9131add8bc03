"""Every hook that a package can implement. It names its module in the entry point group "ppframe"."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from ppframe.distributions import Family
    from ppframe.interfaces import Plugin, Scorer

hookspec = pluggy.HookspecMarker("ppframe")
hookimpl = pluggy.HookimplMarker("ppframe")


@hookspec
def ppframe_plugins() -> Iterable[type[Plugin]]:
    """The package's Calibrator, Reorderer, Adjuster and Scorer classes."""
    return ()


@hookspec
def ppframe_distributions() -> Iterable[Family]:
    """The package's families of distributions. Called only when one is needed, so it may import Numba."""
    return ()


@hookspec
def ppframe_report_scorers() -> Iterable[Scorer]:
    """Scorers, with their options, that the report shows beside the main one."""
    return ()


@hookspec(firstresult=True)
def ppframe_default_scorer() -> str | None:
    """The name of the scorer that a backtest uses unless it is told otherwise."""


@hookspec(firstresult=True)
def ppframe_demo_chain() -> str | None:
    """The text of the chain file that `ppframe demo` runs."""
