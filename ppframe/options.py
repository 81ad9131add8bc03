"""Options are declared once; the declaration gives the keywords, TOML keys, flags and help."""

import inspect
import json
import math
import numbers
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, ClassVar, Literal, Self, dataclass_transform

from ppframe.errors import InputError, error_context, unknown


class Chains(tuple[tuple[Mapping[str, Any], ...], ...]):
    """The type of an option that lists chains of calibrators.

    A step is a method's name, or a table of `method` and its options. A chain is one step or a list of them; an empty
    list stands for the forecast as it is.

    Examples
    --------
    >>> import ppframe
    >>> blend = ppframe.create("blend", chains=["emos", ["bias-correction", {"method": "emos", "pooling": "global"}]])
    >>> [[step["method"] for step in chain] for chain in blend.chains]
    [['emos'], ['bias-correction', 'emos']]
    """

    @classmethod
    def of(cls, chains: Any) -> Self:
        """From a list of chains, any of which may also be a calibrator or a `Pipeline`."""
        if not isinstance(chains, list | tuple):
            raise InputError(f"expected a list of chains, not {chains!r}")
        tables = []
        for chain in chains:
            steps = getattr(chain, "steps", chain)
            if not isinstance(steps, list | tuple):
                steps = [steps]
            tables.append(tuple(map(_as_table, steps)))
        return cls(tables)


def _as_table(step: Any) -> dict[str, Any]:
    """A step as plain data: the key "method" and its options."""
    if isinstance(step, Options) and hasattr(step, "name"):
        own = {name: value for name, value in step.options.items() if vars(step)[name] != step.declared[name].default}
        step = {"method": step.name, **own}
    table = {"method": step} if isinstance(step, str) else step
    if not (isinstance(table, Mapping) and isinstance(table.get("method"), str)):
        raise InputError(f"expected the name of a method, or a table with the key method, not {step!r}")
    try:
        return json.loads(json.dumps(dict(table)))  # as a model file gives it back, so that the two are equal
    except TypeError as error:
        raise InputError(f"the options of {table['method']} must be plain data: {error}") from None


@dataclass(frozen=True)
class Option:
    """The declaration of one option. Its annotation supplies the last three fields."""

    default: Any
    help: str
    at_least: float | None = None
    list_choices: Callable[[], Iterable[str]] | None = None
    type: Any = None
    optional: bool = False
    #: Words that may stand in place of a value of its type.
    words: tuple[str, ...] = ()

    @property
    def choices(self) -> list[str]:
        if self.list_choices:
            return list(self.list_choices())
        return list(typing.get_args(self.type)) if typing.get_origin(self.type) is Literal else []

    @property
    def is_group(self) -> bool:
        return isinstance(self.type, type) and issubclass(self.type, Options)

    def annotated(self, annotation: Any) -> Self:
        """The declaration with its type. A union is a type first, and then any words and None."""
        if typing.get_origin(annotation) not in (types.UnionType, typing.Union):
            return replace(self, type=annotation)
        alternatives = typing.get_args(annotation)
        kind, *literals = [each for each in alternatives if each is not types.NoneType]
        words = tuple(word for literal in literals for word in typing.get_args(literal))
        return replace(self, type=kind, words=words, optional=types.NoneType in alternatives)

    def accept(self, value: Any) -> Any:
        """The value in its declared type."""
        if (value is None and self.optional) or (isinstance(value, str) and value in self.words):
            return value
        if self.type is Chains:
            return Chains.of(value)
        if self.is_group:
            if not isinstance(value, Mapping | self.type):
                raise InputError(f"expected a table with the keys {', '.join(self.type.declared)}, not {value!r}")
            return self.type(**value) if isinstance(value, Mapping) else value
        if choices := self.choices:
            if not isinstance(value, str) or value not in choices:
                raise unknown("value", value, choices)
            return value
        value = _as_type(value, self.type)
        if self.at_least is not None and value < self.at_least:
            raise InputError(f"must be at least {self.at_least}, not {value}")
        return value


def option(
    default: Any, help: str, *, at_least: float | None = None, choices: Callable[[], Iterable[str]] | None = None
) -> Any:
    """Declare an option in a plugin's class body.

    Its annotation is bool, int, float, str, a Literal of words, a tuple of one of these, or `Chains`; with `| None` if
    it may be unset.

    Parameters
    ----------
    default
        Its value unless the user gives another.
    help
        A sentence for `--help` and the reference.
    at_least
        The lowest number that is accepted.
    choices
        A function that lists the words, if they are only known when the program runs.

    Returns
    -------
    The declaration. On an instance, the attribute is the option's checked value.

    Examples
    --------
    >>> import ppframe
    >>> class Window(ppframe.Plugin):
    ...     size: int = ppframe.option(30, "Runs to train on.", at_least=1)
    >>> Window(size=0)
    Traceback (most recent call last):
    ppframe.errors.InputError: size: must be at least 1, not 0
    """
    return Option(default, help, at_least, choices)


def _as_type(value: Any, kind: Any) -> Any:
    if typing.get_origin(kind) is tuple:
        item, *rest = typing.get_args(kind)
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            raise InputError(f"expected a list, not {value!r}")
        items = tuple(_as_type(each, item) for each in value)
        if rest != [...] and len(items) != 1 + len(rest):
            raise InputError(f"expected {1 + len(rest)} values, not {len(items)}")
        return items
    if typing.get_origin(kind) is Literal:
        if value not in typing.get_args(kind):
            raise unknown("value", value, typing.get_args(kind))
        return value
    accepted, description = {
        bool: (bool, "true or false"),
        int: (numbers.Integral, "a whole number"),
        float: (numbers.Real, "a number"),
        str: (str, "text"),
    }[kind]
    if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
        raise InputError(f"expected {description}, not {value!r}")
    accepted_value = kind(value)
    if kind is int and abs(accepted_value) >= 2**63:
        raise InputError(f"{value} is too large")
    if kind is float and math.isnan(accepted_value):
        raise InputError("expected a number, not NaN")
    return accepted_value


@dataclass_transform(kw_only_default=True)
class Options:
    """An immutable set of checked options."""

    declared: ClassVar[dict[str, Option]] = {}

    def __init_subclass__(cls) -> None:
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Option)}
        annotations = inspect.get_annotations(cls)
        for name, declaration in own.items():
            if name not in annotations:
                raise TypeError(f"the option {cls.__name__}.{name} needs a type annotation")
            # Resolve this annotation alone: the class's others may name types that are imported only for mypy.
            holder = type("Holder", (), {"__annotations__": {name: annotations[name]}, "__module__": cls.__module__})
            own[name] = declaration.annotated(typing.get_type_hints(holder)[name])
        inherited: dict[str, Option] = {}
        for base in reversed(cls.__bases__):
            if issubclass(base, Options):
                inherited |= base.declared
        cls.declared = inherited | own

    def __init__(self, /, **given: Any) -> None:
        for name in given:
            if name not in self.declared:
                raise unknown("option", name, self.declared)
        for name, declaration in self.declared.items():
            with error_context(name):
                vars(self)[name] = declaration.accept(given[name]) if name in given else declaration.default
        self.check_options()

    def check_options(self) -> None:
        """Raise InputError if the options do not go together."""

    @property
    def options(self) -> dict[str, Any]:
        """Every option, as plain data."""
        values = {name: vars(self)[name] for name in self.declared}
        return {name: value.options if isinstance(value, Options) else value for name, value in values.items()}

    def replaced(self, **changes: Any) -> Self:
        """Make a copy with other values for some options.

        Parameters
        ----------
        changes
            The new values, by name.

        Returns
        -------
        The copy, whose options have been checked again.
        """
        return type(self)(**self.options | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} holds its options and nothing else, and they cannot change")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.changes})"

    @property
    def changes(self) -> str:
        """The options that differ from their defaults, written as keywords."""
        changed = [name for name, declaration in self.declared.items() if vars(self)[name] != declaration.default]
        return ", ".join(f"{name}={self.options[name]!r}" for name in changed)


def seconds_in(duration: str | timedelta, what: str) -> int:
    """A duration such as "30min" or "2h", in seconds. An error calls it `what`."""
    if isinstance(duration, timedelta) and duration >= timedelta(0):
        return round(duration.total_seconds())
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|min|h|d)", str(duration))
    if not match:
        raise InputError(f"{str(duration)!r} is not a {what}; write it like 30min, 2h or 1d")
    number, unit = match.groups()
    return round(float(number) * {"s": 1, "min": 60, "h": 3600, "d": 86_400}[unit])
