"""A plugin's options as flags. The option `size` of the group `training` is `--training-size`."""

import argparse
import typing
from collections.abc import Iterator
from typing import Any

from ppframe.chain_file import read_steps
from ppframe.cli.command import Parser
from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError, error_context
from ppframe.options import Chains, Option, Options


def declare_options(parser: Parser, plugin: type[Plugin]) -> None:
    group = parser.add_argument_group(f"options of {plugin.name}")
    for path, option in leaves(plugin):
        help = option.help if option.default in (None, ()) else f"{option.help} Default: {as_word(option.default)}."
        style: dict[str, Any] = {"metavar": "|".join(option.choices or [_placeholder(option.type), *option.words])}
        if option.type is bool:
            style = {"action": argparse.BooleanOptionalAction}
        parser.give_up(_flag(path, plugin))
        try:
            group.add_argument(_flag(path, plugin), dest=_dest(path), help=help.replace("%", "%%"), **style)
        except argparse.ArgumentError:
            raise InputError(f"the option {'.'.join(path)} of {plugin.name} clashes with a flag of ppframe's") from None


def create_from(arguments: argparse.Namespace, plugin: type[Plugin]) -> Any:
    options: dict[str, Any] = {}
    for path, option in leaves(plugin):
        if (word := getattr(arguments, _dest(path), None)) is not None:
            table = options
            for group in path[:-1]:
                table = table.setdefault(group, {})
            with error_context(_flag(path, plugin)):
                table[path[-1]] = option.accept(_parse(word, option.type))
    with error_context(plugin.name):
        return plugin(**options)


def leaves(options: type[Options], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Option]]:
    for name, option in options.declared.items():
        if option.is_group:
            yield from leaves(option.type, (*above, name))
        else:
            yield (*above, name), option


def _flag(path: tuple[str, ...], plugin: type[Plugin]) -> str:
    path = (plugin.name, *path) if path == ("output",) else path  # --output is the file
    return "--" + "-".join(path).replace("_", "-")


def _dest(path: tuple[str, ...]) -> str:
    return ".".join(("option", *path))


def _parse(word: Any, kind: Any) -> Any:
    if kind is Chains:
        return [read_steps(each) if each.endswith(".toml") else each for each in word.split(",")]
    if typing.get_origin(kind) is tuple:
        return [_parse(each, typing.get_args(kind)[0]) for each in word.split(",")]
    try:
        return kind(word) if kind in (int, float) else word
    except ValueError:
        return word  # the option itself says what it expected


def _placeholder(kind: Any) -> str:
    if typing.get_origin(kind) is tuple:
        return ",".join("..." if item is ... else _placeholder(item) for item in typing.get_args(kind))
    if typing.get_origin(kind) is typing.Literal:
        return "|".join(typing.get_args(kind))
    return {Chains: "METHOD|CHAIN.toml,...", int: "N", float: "X"}.get(kind, "TEXT")


def as_word(value: Any) -> str:
    if isinstance(value, Chains):
        return " and ".join(", then ".join(step["method"] for step in chain) or "the raw forecast" for chain in value)
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
