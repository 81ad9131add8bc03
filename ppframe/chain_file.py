"""Chains as TOML."""

import difflib
import json
import re
import textwrap
import tomllib
from collections.abc import Iterable
from os import PathLike
from typing import Any

from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError, error_context, unknown
from ppframe.registry import create
from ppframe.text import read_text

#: The limits of a chain file: its bytes, its steps and its levels of nesting.
LARGEST = 2**18
MOST_STEPS = 100
DEEPEST = 16
# The parser's memory grows with the square of the number of dots in a key, so these are looked for first.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{DEEPEST}}}""")
_TOO_DEEP = f"it is nested too deeply to be a chain; the limit is {DEEPEST} levels"


def read_steps(path: str | PathLike[str]) -> list[Plugin]:
    document = _parsed(read_text(path, LARGEST))
    for key in document:
        if key != "step":
            raise unknown("key", key, ["step"])
    tables = document.get("step")
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("a chain file needs a [[step]] table for each step")
    if len(tables) > MOST_STEPS:
        raise InputError(f"it has {len(tables):,} steps; the limit is {MOST_STEPS}")

    steps = []
    for number, table in enumerate(tables, 1):
        with error_context(f"step {number}"):
            method = table.pop("method", None)
            if not isinstance(method, str):
                if misspelt := difflib.get_close_matches("method", table, n=1, cutoff=0.8):
                    raise unknown("key", misspelt[0], ["method"])
                raise InputError('it needs a line method = "NAME"; ppframe plugins lists the names')
            steps.append(create(method, **table))
    return steps


def _parsed(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        pasted = re.search("[“”‘’\xa0\u200b]", text)
        hint = f"; it has the character {pasted[0]!a}, so retype its quotes and spaces" if pasted else ""
        raise InputError(f"it is not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    _check_depth(document, 1)
    return document


def _check_depth(container: dict[str, Any] | list[Any], depth: int) -> None:
    if depth > DEEPEST:
        raise InputError(_TOO_DEEP)
    items = container.values() if isinstance(container, dict) else container
    for item in items:
        if isinstance(item, dict | list):
            _check_depth(item, depth + 1)


def as_toml(steps: Iterable[Plugin]) -> str:
    """The chain file that would give these steps."""
    return "\n\n".join(map(_step_as_toml, steps))


def _step_as_toml(step: Plugin) -> str:
    """A line for each option that was changed, and a comment with the others."""
    lines = ["[[step]]", f"method = {_value_as_toml(step.name)}"]
    defaults = []
    for name, value in step.options.items():
        default = step.declared[name].default
        if value is None or value == default == ():
            continue
        line = f"{name} = {_value_as_toml(value)}"
        if getattr(step, name) != default:
            lines.append(line)
        else:
            defaults.append(line.replace(" ", "\xa0"))  # spaces that do not break keep each option on one line
    lines += textwrap.wrap(
        ", ".join(defaults), 100, initial_indent="# By default: ", subsequent_indent="#   ", break_on_hyphens=False
    )
    return "\n".join(lines).replace("\xa0", " ")


def _value_as_toml(value: Any) -> str:
    if isinstance(value, dict):
        entries = [f"{name} = {_value_as_toml(each)}" for name, each in value.items() if each is not None]
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value_as_toml, value))}]"
    if isinstance(value, float):
        return repr(value)  # JSON spells infinity in a way that TOML does not
    return json.dumps(value, ensure_ascii=False)
