"""Methods by name, and the chains that a method holds."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import Plugin
from ppframe.discovery import Registry, installed
from ppframe.errors import InputError, error_context

__all__ = ["Registry", "create", "every_step", "inner_chains", "installed"]

_DEEPEST = 4


def create(name: str, /, **options: Any) -> Any:
    """Make an installed method by its name.

    Parameters
    ----------
    name
        As `ppframe plugins` lists it.
    options
        The method's options. An unknown name or a bad value is refused at once.

    Returns
    -------
    A calibrator, a reorderer, an adjuster or a scorer.

    Examples
    --------
    >>> import ppframe
    >>> ppframe.create("emos", training={"size": 40}).options["training"]
    {'select': 'window', 'size': 40, 'days': None, 'each_point': False}
    """
    plugin = installed().find(name)
    with error_context(name):
        method = plugin(**options)
        list(every_step([method]))  # a misspelt inner step is refused now, and not after the data are read
    return method


def inner_chains(method: Plugin) -> list[list[Calibrator]]:
    """The steps of each chain that a method holds."""
    chains = []
    for number, tables in enumerate(method.needs.chains, 1):
        with error_context(f"chain {number}"):
            chains.append([_calibrator(table) for table in tables])
    if chains and getattr(method, "training", None):
        raise InputError("it learns from all earlier runs; set training for the steps of its chains instead")
    return chains


def every_step(steps: Iterable[Plugin], depth: int = 0) -> Iterator[Plugin]:
    """The steps, and all that they hold."""
    for step in steps:
        yield step
        for chain in inner_chains(step):
            if depth == _DEEPEST:
                raise InputError(f"its chains are nested over {_DEEPEST} deep")
            yield from every_step(chain, depth + 1)


def _calibrator(table: Mapping[str, Any]) -> Calibrator:
    options = dict(table)
    name = options.pop("method")
    plugin = installed().find(name)
    if not issubclass(plugin, Calibrator):
        raise InputError(f"{name} is not a calibrator")
    with error_context(name):
        return plugin(**options)
