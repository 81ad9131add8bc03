"""Reading a chain from TOML."""

import tomllib
from os import PathLike

from ppframe.errors import InputError, blaming, unknown
from ppframe.interfaces import Plugin
from ppframe.registry import create
from ppframe.text import read_text


def read_steps(path: str | PathLike[str]) -> list[Plugin]:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("it is nested too deeply to be a chain") from None
    for key in document:
        if key != "step":
            raise unknown("key", key, ["step"])
    tables = document.get("step")
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("a chain file needs a [[step]] table for each step")

    steps = []
    for number, table in enumerate(tables, 1):
        with blaming(f"step {number}"):
            if not isinstance(method := table.pop("method", None), str):
                raise InputError('it needs a line method = "NAME"; ppframe plugins lists the names')
            steps.append(create(method, **table))
    return steps
