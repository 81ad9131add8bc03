"""Finding the installed plugins. One that is broken is reported, and the others still work."""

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

        by_name: dict[str, list[Any]] = defaultdict(list)
        for source, plugin in self.contributions("ppframe_plugins"):
            if not _is_named_plugin(plugin):
                self.problems.append(f"{source} offers {plugin!r}, which is not a plugin class with a name")
            elif plugin not in by_name[plugin.name]:
                by_name[plugin.name].append(plugin)
        self.plugins = {name: classes[0] for name, classes in sorted(by_name.items()) if len(classes) == 1}
        # If two classes have one name, neither is used: picking one could silently change a suite's forecasts.
        self._clashes = {name: _clash(name, classes) for name, classes in by_name.items() if len(classes) > 1}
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
        """The plugin class of that name. `others` are further names that a misspelt one could have meant."""
        if name in self._clashes:
            raise InputError(self._clashes[name])
        if name not in self.plugins:
            problems = "".join(f" ({problem})" for problem in self.problems)
            raise InputError(f"{unknown(what, name, [*others, *self.plugins])}{problems}")
        return self.plugins[name]

    def _report(self, source: str, error: BaseException) -> None:
        self.problems.append(f"{source} failed to load: {type(error).__name__}: {error}")


def _is_named_plugin(offered: Any) -> bool:
    is_plugin = isinstance(offered, type) and issubclass(offered, Options)
    return is_plugin and isinstance(getattr(offered, "name", None), str)


def _clash(name: str, rivals: list[Any]) -> str:
    classes = " and ".join(f"{rival.__module__}.{rival.__qualname__}" for rival in rivals)
    return f"the name {name!r} is claimed by {classes}; uninstall or rename all but one"


@functools.cache
def installed() -> Registry:
    return Registry()
