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
        flag = _flag(path, plugin)
        settings = _argparse_settings(option)
        parser.free_for_plugin(flag)
        try:
            group.add_argument(flag, dest=_dest(path), **settings)
        except argparse.ArgumentError:
            raise InputError(f"the option {'.'.join(path)} of {plugin.name} clashes with a flag of ppframe's") from None


def _argparse_settings(option: Option) -> dict[str, Any]:
    help = option.help
    if option.default not in (None, ()):
        help += f" Default: {as_word(option.default)}."
    help = help.replace("%", "%%")
    if option.type is bool:
        return {"help": help, "action": argparse.BooleanOptionalAction}
    accepted = option.choices or [_placeholder(option.type), *option.words]
    return {"help": help, "metavar": "|".join(accepted)}


def create_from(arguments: argparse.Namespace, plugin: type[Plugin]) -> Any:
    """An instance of the plugin, with the options that its flags give."""
    options: dict[str, Any] = {}
    for path, option in leaves(plugin):
        word = getattr(arguments, _dest(path), None)
        if word is None:
            continue
        *groups, name = path
        table = options
        for group in groups:
            table = table.setdefault(group, {})
        with error_context(_flag(path, plugin)):
            table[name] = option.accept(_parse(word, option.type))
    with error_context(plugin.name):
        return plugin(**options)


def leaves(options: type[Options], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Option]]:
    """Each option that is not a group, with its path through the groups, such as ("training", "size")."""
    for name, option in options.declared.items():
        if option.is_group:
            yield from leaves(option.type, (*above, name))
        else:
            yield (*above, name), option


def _flag(path: tuple[str, ...], plugin: type[Plugin]) -> str:
    if path == ("output",):  # --output already names the file to write
        path = (plugin.name, "output")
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
    """An option's value as the help shows it."""
    if isinstance(value, Chains):
        chains = []
        for chain in value:
            methods = ", then ".join(step["method"] for step in chain)
            chains.append(methods or "the raw forecast")
        return " and ".join(chains)
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return str(value)
