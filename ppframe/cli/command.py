"""What a command consists of, and the flags that commands share."""

import argparse
import glob
import inspect
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from ppframe.errors import InputError, MissingError, listing, unknown
from ppframe.form_request import FormRequest
from ppframe.interfaces import ON_MISSING

log = logging.getLogger("ppframe")


@dataclass(frozen=True)
class Outcome:
    #: What `--output` saves, and what the command stands for in brackets.
    result: Any = None
    #: What it prints.
    text: str = ""
    #: Goes into the `observation` column if the result is saved as a table.
    truth: Any = None


@dataclass(frozen=True)
class Command:
    summary: str
    #: Adds the command's flags to a parser.
    declare: Callable[["Parser"], None]
    run: Callable[["Inputs"], Outcome]
    #: The result that `--output` saves, if there is one: "forecast", "model" or "scores".
    writes: str | None = None
    #: Whether the command is of use even when nothing is saved.
    prints: bool = False
    #: Whether it is worth the time that setting up progress bars takes.
    slow: bool = True


@dataclass(frozen=True)
class Group:
    summary: str
    commands: dict[str, Command]


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def parse(self, words: list[str]) -> argparse.Namespace:
        flags = [flag for action in self._actions for flag in action.option_strings]
        lists = (argparse._AppendAction, argparse._ExtendAction)
        repeatable = [flag for action in self._actions if isinstance(action, lists) for flag in action.option_strings]
        seen = set()
        for flag in (word.partition("=")[0] for word in words if word.startswith("--")):
            if flag not in flags:
                raise unknown("flag", flag, flags)
            if flag in seen and flag not in repeatable:
                raise InputError(f"{flag} is given twice")
            seen.add(flag)
        return self.parse_args(words)

    def files(self, role: str, help: str, *, required: bool = True) -> None:
        self.add_argument(f"--{role}", nargs="+", action="extend", required=required, metavar="FILE", help=help)

    def forecast(
        self,
        help: str = "The forecast: NetCDF, GRIB, PP or tables; or SYSTEM=FILE for each of several systems.",
        *,
        required: bool = True,
    ) -> None:
        self.files("forecast", help, required=required)
        self.labels()

    def labels(self) -> None:
        self.add_argument(
            "--quantity",
            help="What a table holds, as a CF standard name; picks one field of several, as in air_temperature@850hPa.",
        )
        self.add_argument("--units", help="The units of files that do not state theirs.")
        self.add_argument(
            "--column",
            action="append",
            default=[],
            metavar="NAME=HEADING",
            help="What a table calls a column, as in station=ICAO; also ignore=, members=, where=, keep=, missing=.",
        )

    def truth(self, *, required: bool = True) -> None:
        self.files("truth", "Analyses, or tables with an observation column.", required=required)

    def target(self) -> None:
        self.files("target", "The run that the model is for; analogues need it.", required=False)

    def model(self, *, required: bool = True) -> None:
        self.add_argument("--model", required=required, metavar="FILE", help="The model that fit wrote.")

    def now(self, *, required: bool = True) -> None:
        self.add_argument("--now", required=required, metavar="TIME", help="Only truth valid by this time is used.")

    def extras(self) -> None:
        self.add_argument("--extra", action="append", default=[], metavar="NAME=FILE", help="A further input.")

    def to(self, *, required: bool = False) -> None:
        forms = "members, members:N, percentiles:10,50,90, probabilities:273.15,283.15 or distribution"
        self.add_argument("--to", required=required, metavar="FORM", help=f"The form of the result: {forms}.")

    def on_missing(self) -> None:
        self.add_argument(
            "--on-missing",
            choices=ON_MISSING,
            help="Refuse, or go on without, a missing model, lead, site or history. If unset, a site is flagged and "
            "the rest are refused.",
        )

    def json(self) -> None:
        self.add_argument("--json", action="store_true", help="Print JSON in place of a table.")


class Inputs:
    """A command's arguments, with the files that they name loaded on request."""

    def __init__(self, arguments: argparse.Namespace, bracketed: dict[str, Callable[[], Any]]) -> None:
        self.arguments, self._bracketed = arguments, bracketed
        #: The files that have been read without trouble, to be named if they turn out not to go together.
        self.read: dict[str, list[str]] = {}
        if to := getattr(arguments, "to", None):
            FormRequest.parse(to)

    def cube(self, role: Any, *, may_be_late: bool = False) -> Any:
        from ppframe.io.loading import load_as

        names = getattr(self.arguments, role)
        names = self._arrived(names or []) if may_be_late else names
        kind: Any = "forecast" if role == "history" else role
        if not names:
            return None
        try:
            return self._load(role, names, lambda sources: load_as(kind, _by_system(sources), *self._labels))
        except MissingError as error:  # the files are there, but hold nothing yet
            if not (may_be_late and self.arguments.on_missing == "passthrough"):
                raise
            log.warning("%s", error)
            return None

    def model(self, name: str | None = None) -> Any:
        from ppframe.io.models import load_model

        if not (name := name or self.arguments.model) or not self._arrived([name]):
            return None
        return self._load("model", [name], lambda got: got[0] if name in self._bracketed else load_model(name))

    def extras(self) -> dict[str, Any]:
        from ppframe.io.loading import load_as

        files: dict[str, list[str]] = {}
        for name, file in _pairs(self.arguments.extra, "--extra takes NAME=FILE"):
            if self._arrived([file]):
                files.setdefault(name, []).append(file)
        return {name: self._load(name, names, lambda got: load_as("extra", got)) for name, names in files.items()}

    def observations(self) -> Any:
        """Those that came in the forecast's own tables, if any did."""
        from ppframe.io.loading import load_as

        names = [name for name in self.arguments.forecast if name not in self._bracketed and not name.endswith(".nc")]
        try:
            truth = load_as("truth", names, *self._labels)
        except InputError:
            return None
        return truth if truth.coords("station") else None  # one member on a grid would pass for a truth

    def fitted(self, learner: Any) -> Any:
        """The model of a plugin, or the models of a chain."""
        history = (self.cube(role, may_be_late=True) for role in ("forecast", "truth"))
        return learner.fit(*history, target=self.cube("target"), **self.settings())

    def settings(self) -> dict[str, Any]:
        """The keywords that methods and chains share."""
        given = {name: getattr(self.arguments, name) for name in ("to", "now", "on_missing") if name in self.arguments}
        return {**given, "extras": self.extras()}

    def converted(self, forecast: Any) -> Any:
        from ppframe.engine.converting import convert

        return convert(forecast, self.arguments.to) if self.arguments.to else forecast

    def _arrived(self, names: list[str]) -> list[str]:
        """Files that are not there are left to be refused when they are read, unless that is excused."""
        if getattr(self.arguments, "on_missing", None) != "passthrough":
            return names
        late = [name for name in names if name not in self._bracketed and not _exists(name)]
        if late:
            log.warning("no such file: %s", listing(late))
        return [name for name in names if name not in late]

    @property
    def _labels(self) -> tuple[str | None, str | None, dict[str, str]]:
        """What the user says that the files hold."""
        columns = _pairs(self.arguments.column, "--column takes NAME=HEADING")
        if len(dict(columns)) < len(columns):
            raise InputError("--column gives two headings for one column")
        return self.arguments.quantity, self.arguments.units, dict(columns)

    def _load(self, role: str, names: list[str], loader: Callable[[list[Any]], Any]) -> Any:
        # While a file is being read, its own errors name it, and the files before it are not to blame.
        read, self.read = self.read, {}
        log.info("opening the %s: %s", role, listing(names, 3))
        loaded = loader([self._bracketed[name]() if name in self._bracketed else name for name in names])
        self.read = {**read, role: names}
        return loaded


def _exists(name: str) -> bool:
    paths = (Path(each).expanduser() for each in (name, re.sub(r"^\w+=", "", name)))
    return any(path.exists() or glob.glob(str(path), recursive=True) for path in paths)  # noqa: PTH207


def _pairs(words: list[str], usage: str) -> list[tuple[str, str]]:
    pairs = [(name, value) for name, _, value in (word.partition("=") for word in words)]
    for word, pair in zip(words, pairs, strict=True):
        if not all(pair):
            raise InputError(f"{usage}, not {word!r}")
    return pairs


def _by_system(sources: list[Any]) -> list[Any]:
    """Files given as SYSTEM=FILE become one mapping."""
    named = [isinstance(each, str) and re.match(r"\w+=", each) and not Path(each).exists() for each in sources]
    if not all(named):
        return sources
    systems: dict[str, list[str]] = {}
    for system, _, file in (each.partition("=") for each in sources):
        systems.setdefault(system, []).append(file)
    return [systems]


def summary_of(plugin: type) -> str:
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]
