"""What is public: the names in each package's `__all__`, their members, the commands and the methods' options."""

import argparse
import enum
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ppframe import hookspecs
from ppframe.cli.command import Group, Parser
from ppframe.cli.core_commands import COMMANDS
from ppframe.cli.main import parser_for
from ppframe.cli.plugin_commands import commands_for
from ppframe.registry import installed

PACKAGES = (
    "ppframe",
    *(
        f"ppframe.{name}"
        for name in (
            "derive",
            "verification",
            "verification.plots",
            "forms",
            "distributions",
            "learning",
            "numerics",
            "samples",
            "testing",
        )
    ),
)
#: Members that other parts of the core need, but users are not offered.
WITHHELD = {
    "Backtest": {"explanations", "extras", "settings"},
    "Distribution": {"described", "family", "as_array", "loadings"},
    "FeatureTable": {"scale"},
    "Form": {"confined", "reads_stored", "sample_by_rank", "rescale", "rescaled", "sized"},
    "Chains": {"of"},
    "Loss": {"slopes", "value", "link", "cdf"},
    "Members": {"counted", "locate", "named"},
    "Model": {
        "added_up",
        "earlier_steps",
        "extra_units",
        "fits",
        "followed",
        "inner",
        "predictor_scales",
        "recent_states",
        "recent_truth",
        "rows",
        "shared_rows",
        "state",
        "stations",
        "systems",
        "time_step",
        "timed",
        "unshared",
        "upgrades",
    },
    "Places": {"around", "points"},
    "Percentiles": {"shares"},
    "Plugin": {"all_extras", "changes", "declared", "learns", "learns_from_forecasts"},
    "Summary": {"has", "in_order", "of", "rivals", "subject"},
}


class Item(NamedTuple):
    """A class, a function, a member of a class, or a constant."""

    name: str
    doc: str
    #: Written as in a signature, without annotations; None for what is not called.
    parameters: list[str] | None = None
    members: tuple["Item", ...] = ()
    bases: tuple[str, ...] = ()
    is_class: bool = False


def python_items() -> dict[str, list[Item]]:
    public = {
        name: {each: getattr(import_module(name), each) for each in import_module(name).__all__} for name in PACKAGES
    }
    classes = {thing for things in public.values() for thing in things.values() if inspect.isclass(thing)}
    items = {package: [_item(*each, classes) for each in things.items()] for package, things in public.items()}
    hooks = {
        name: each for name, each in vars(hookspecs).items() if name.startswith("ppframe_") or name == "ForeignFormat"
    }
    return items | {"hooks": [_item(*each, classes) for each in hooks.items()]}


def built_in_methods() -> dict[str, Any]:
    return {name: each for name, each in installed().plugins.items() if each.__module__.startswith("ppframe_plugins.")}


def commands(methods: dict[str, Any]) -> Iterator[tuple[str, Parser]]:
    for word, command in (COMMANDS | {name: commands_for(each) for name, each in methods.items()}).items():
        for second, each in command.commands.items() if isinstance(command, Group) else [("", command)]:
            name = f"ppframe {word} {second}".strip()
            yield name, parser_for(name, each, outermost=True)


def flags_of(parser: Parser) -> list[argparse.Action]:
    return [action for action in parser._actions if not isinstance(action, argparse._HelpAction)]


def _item(name: str, thing: Any, classes: set[type]) -> Item:
    if inspect.isclass(thing) and thing.__module__.startswith("ppframe"):
        # Verification has its plain data in a private base.
        direct = thing.__mro__[2:] if thing.__name__ == "Verification" else thing.__bases__
        bases = tuple(base.__name__ for base in direct if base in classes or base.__module__ == "builtins")
        doc = inspect.cleandoc(vars(thing).get("__doc__") or "")
        return Item(
            name, "" if doc.startswith(f"{name}(") else doc, _constructor(thing), _members(thing, classes), bases, True
        )
    function = getattr(thing, "py_func", None) or getattr(thing, "_defn", None) or inspect.unwrap(thing)
    if inspect.isfunction(function):
        return Item(name, inspect.getdoc(function) or _note_on(name), _parameters(function))
    return Item(name, _note_on(name))


def _note_on(constant: str) -> str:
    """The `#:` comment above it, in whichever module it is set."""
    sources = (path.read_text() for path in sorted(Path(hookspecs.__file__).parent.rglob("*.py")))
    return next((match[1] for text in sources if (match := re.search(f"^#: (.*)\n{constant} = ", text, re.M))), "")


def _constructor(cls: type) -> list[str] | None:
    """Of the classes that users make. The others are only handed to them."""
    made = (
        "AnomalyLoss",
        "Distribution",
        "Family",
        "KnownQuantity",
        "Needs",
        "Members",
        "Past",
        "Percentiles",
        "Pipeline",
        "Probabilities",
        "Shape",
    )
    return _parameters(cls) if cls.__name__ in made else None


def _parameters(function: Any) -> list[str]:
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name not in ("self", "cls", "_")]
    text = str(signature.replace(parameters=plain, return_annotation=signature.empty))[1:-1]
    return re.split(r", (?![^()]*\))", text) if text else []


def _members(cls: type, classes: set[type]) -> tuple[Item, ...]:
    """Its own, and those from bases that are not public themselves."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("ppframe")]
    above = [base for base in ours[1:] if base in classes]
    hidden = {name for base in ours for name in WITHHELD.get(base.__name__, ())}
    members: dict[str, Item] = {}
    for base in (base for base in ours if not any(base in each.__mro__ for each in above)):
        notes = _notes(base)
        for name in {**inspect.get_annotations(base), **vars(base)}:
            inherited = any(hasattr(each, name) or name in inspect.get_annotations(each) for each in above)
            if not (name.startswith("_") or name in hidden or name in members or inherited):
                members[name] = _member(cls, name, notes.get(name, ""))
    return tuple(members.values())


def _member(cls: type, name: str, note: str) -> Item:
    thing = inspect.getattr_static(cls, name, None)
    if isinstance(thing, enum.Enum) or name in getattr(cls, "__members__", ()):
        return Item(f"{name} = {getattr(cls, name).value}", note)
    if option := getattr(cls, "declared", {}).get(name):
        return Item(name, f"An option. {option.help}")
    if inspect.isfunction(function := inspect.unwrap(getattr(thing, "__func__", thing))):
        return Item(name, inspect.getdoc(function) or "", _parameters(function))
    is_property = hasattr(thing, "fget") or hasattr(thing, "func")
    return Item(name, inspect.cleandoc(thing.__doc__ or "") if is_property else note)


def _notes(cls: type) -> dict[str, str]:
    """The `#:` comment above each field."""
    pattern = r"((?:^    #:.*\n)+)    (\w+)"
    found = re.findall(pattern, inspect.getsource(cls), re.MULTILINE)
    return {name: " ".join(line[7:] for line in comment.splitlines()) for comment, name in found}
