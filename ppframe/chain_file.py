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

LARGEST, MOST_STEPS, DEEPEST = 2**18, 100, 16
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
            if not isinstance(method := table.pop("method", None), str):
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
    level: list[Any] = [document]
    for _ in range(DEEPEST):
        inner = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return document


def as_toml(steps: Iterable[Plugin]) -> str:
    """The chain file that would give these steps."""

    def value(given: Any) -> str:
        if isinstance(given, dict):
            return (
                "{ " + ", ".join(f"{name} = {value(each)}" for name, each in given.items() if each is not None) + " }"
            )
        if isinstance(given, tuple | list):
            return f"[{', '.join(map(value, given))}]"
        return repr(given) if isinstance(given, float) else json.dumps(given, ensure_ascii=False)

    tables = []
    for step in steps:
        lines = {
            name: f"{name} = {value(each)}"
            for name, each in step.options.items()
            if each is not None and (each != () or step.declared[name].default != ())
        }
        changed = [name for name in lines if getattr(step, name) != step.declared[name].default]
        # Spaces that do not break keep each option on one line.
        usual = ", ".join(line.replace(" ", "\xa0") for name, line in lines.items() if name not in changed)
        comment = textwrap.wrap(
            usual, 100, initial_indent="# By default: ", subsequent_indent="#   ", break_on_hyphens=False
        )
        tables.append("\n".join(["[[step]]", f"method = {value(step.name)}", *(lines[n] for n in changed), *comment]))
    return "\n\n".join(tables).replace("\xa0", " ")
