"""Finding the installed plugins. One that is broken costs only itself."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import entry_points
from typing import Any

import pluggy

from ppframe import hookspecs
from ppframe.errors import InputError, unknown
from ppframe.options import Options


class Registry:
    """The plugins that work, by name, and the problems of those that do not."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager("ppframe")
        self._manager.add_hookspecs(hookspecs)
        for entry in entry_points(group="ppframe"):
            try:
                self._manager.register(entry.load(), name=entry.value)
            except (Exception, SystemExit) as error:
                self._report(entry.value, error)

        claims: dict[str, list[Any]] = defaultdict(list)
        for source, plugin in self.contributions("ppframe_plugins"):
            if not (
                isinstance(plugin, type)
                and issubclass(plugin, Options)
                and isinstance(getattr(plugin, "name", None), str)
            ):
                self.problems.append(f"{source} offers {plugin!r}, which is not a plugin class with a name")
            elif plugin not in (rivals := claims[getattr(plugin, "name", "")]):
                rivals.append(plugin)
        self.plugins = {name: rivals[0] for name, rivals in sorted(claims.items()) if len(rivals) == 1}
        # Neither rival is used: picking one could silently change a suite's forecasts.
        self._clashes = {name: _clash(name, rivals) for name, rivals in claims.items() if len(rivals) > 1}
        self.problems += self._clashes.values()

    @property
    def hook(self) -> Any:
        return self._manager.hook

    def contributions(self, hook_name: str) -> Iterator[tuple[str, Any]]:
        """Each item that a hook's implementations list, with its source. They are called singly, as one may fail."""
        for implementation in getattr(self.hook, hook_name).get_hookimpls():
            try:
                items: Any = implementation.function()
                yield from [(implementation.plugin_name, item) for item in items]
            except Exception as error:
                self._report(implementation.plugin_name, error)

    def find(self, name: str, *, what: str = "method", others: Iterable[str] = ()) -> Any:
        """`others` are further names that a misspelt one could have meant."""
        if name in self._clashes:
            raise InputError(self._clashes[name])
        if name not in self.plugins:
            problems = "".join(f" ({problem})" for problem in self.problems)
            raise InputError(f"{unknown(what, name, [*others, *self.plugins])}{problems}")
        return self.plugins[name]

    def _report(self, source: str, error: BaseException) -> None:
        self.problems.append(f"{source} failed to load: {type(error).__name__}: {error}")


def _clash(name: str, rivals: list[Any]) -> str:
    classes = " and ".join(f"{rival.__module__}.{rival.__qualname__}" for rival in rivals)
    return f"the name {name!r} is claimed by {classes}; uninstall or rename all but one"


@functools.cache
def installed() -> Registry:
    return Registry()
