"""What a command consists of, and the flags that commands share."""

import argparse
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from ppframe.cli.inputs import Inputs
from ppframe.contract.plugins import ON_MISSING
from ppframe.errors import InputError, unknown

_RUN_HELP = "When the run started, for a forecast that does not say."
#: Flags that ppframe gained after plugins could be written. A plugin's option of the same name takes precedence.
_LATER_FLAGS = (
    "--predictors",
    "--run",
    "--grid-file",
    "--truth-quantity",
    "--truth-units",
    "--tolerance",
    "--neighbourhood",
    "--predictand",
)


@dataclass(frozen=True)
class Outcome:
    #: What `--output` saves, and what the command stands for in brackets.
    result: Any = None
    #: What it prints.
    text: str = ""
    #: Goes into the `observation` column if the result is saved as a table.
    truth: Any = None
    #: The exit status, if the command's finding is to stop a suite.
    exit_status: int = 0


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
    """Commands that share their first word, as `emos fit` and `emos apply` do."""

    summary: str
    commands: dict[str, Command]


class Parser(argparse.ArgumentParser):
    """A parser that raises `InputError`, with a method to declare each of the flags that commands share."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def parse(self, words: list[str]) -> argparse.Namespace:
        self._check_flags(words)
        joined: list[str] = []
        for word in words:
            # A southern latitude starts with a minus sign, and would be taken for a flag.
            if joined and joined[-1].endswith("--site") and word.startswith("-"):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return self.parse_args(joined)

    def _check_flags(self, words: list[str]) -> None:
        """Refuse an unknown flag, and a repeated one of which argparse would silently keep the last."""
        known: list[str] = []
        repeatable: list[str] = []
        for action in self._actions:
            known += action.option_strings
            if isinstance(action, argparse._AppendAction | argparse._ExtendAction):
                repeatable += action.option_strings
        seen = set()
        for word in words:
            if not word.startswith("--"):
                continue
            flag = word.partition("=")[0]
            if flag not in known:
                raise unknown("flag", flag, known)
            if flag in seen and flag not in repeatable:
                raise InputError(f"{flag} is given twice")
            seen.add(flag)

    def free_for_plugin(self, flag: str) -> None:
        """If this is one of ppframe's later flags, rename it to --ppframe-FLAG, so that a plugin can keep its own."""
        if flag not in _LATER_FLAGS or flag not in self._option_string_actions:
            return
        action = self._option_string_actions.pop(flag)
        renamed = flag.replace("--", "--ppframe-")
        action.option_strings = [renamed]
        self._option_string_actions[renamed] = action

    def files(self, role: str, help: str, *, required: bool = True) -> None:
        self.add_argument(f"--{role}", nargs="+", action="extend", required=required, metavar="FILE", help=help)

    def forecast(
        self,
        help: str = "The forecast: NetCDF, Zarr, GRIB, PP or tables; or SYSTEM=FILE for each of several systems.",
        *,
        required: bool = True,
        run: str = _RUN_HELP,
    ) -> None:
        self.files("forecast", help, required=required)
        self.file_hints(run)

    def file_hints(self, run: str = _RUN_HELP) -> None:
        """The flags that say what the files leave unsaid. `run` is the help of --run."""
        self.add_argument(
            "--quantity",
            help="What a table holds, as a CF standard name; picks one field of several, as in air_temperature@850hPa.",
        )
        self.add_argument(
            "--units",
            help="The units of files that do not state theirs; or TEXT=UNITS, to say what a file's text means.",
        )
        self.add_argument(
            "--column",
            action="append",
            default=[],
            metavar="NAME=HEADING",
            help="What a file calls a column or a coordinate, as in station=ICAO; also ignore=, members=, where=, "
            "keep=, sheet=, missing= and trace=.",
        )
        self.add_argument("--run", metavar="TIME", help=run)
        self.add_argument("--grid-file", metavar="FILE", help="ICON's grid file, for fields on its cells.")

    def truth(self, help: str = "Analyses, or tables with an observation column.", *, required: bool = True) -> None:
        self.files("truth", help, required=required)
        self.add_argument("--truth-quantity", metavar="QUANTITY", help="As --quantity, for the truth alone.")
        self.add_argument("--truth-units", metavar="UNITS", help="As --units, for the truth alone.")
        self.add_argument("--tolerance", metavar="10min", help="Pair a forecast with the nearest truth within this.")

    def target(self) -> None:
        self.files("target", "The run that the model is for; analogues need it.", required=False)

    def model(self, *, required: bool = True) -> None:
        self.add_argument("--model", required=required, metavar="FILE", help="The model that fit wrote.")

    def now(self, *, required: bool = True) -> None:
        self.add_argument("--now", required=required, metavar="TIME", help="Only truth valid by this time is used.")

    def predictand(self) -> None:
        self.add_argument(
            "--predictand",
            metavar="NAME",
            help="The truth is of another quantity, such as power, which is then forecast.",
        )

    def expected_predictand(self) -> None:
        self.add_argument(
            "--predictand",
            metavar="NAME",
            help="What the model must forecast. Without a model, nothing is then passed through.",
        )

    def upgraded(self) -> None:
        self.add_argument(
            "--upgraded", nargs="+", action="extend", metavar="DATE", help="The weather model changed with these runs."
        )

    def extras(self) -> None:
        self.add_argument("--extra", action="append", default=[], metavar="NAME=FILE", help="A further input.")

    def predictors(self) -> None:
        self.files("predictors", "Further fields to learn from: every column or field, by name.", required=False)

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

    def update_inputs(self) -> None:
        """A model, and the runs and truth to update it with."""
        self.model()
        self.forecast("The runs that have been verified since the last fit or update.")
        self.truth()
        self.now(required=False)
        self.upgraded()
        self.extras()
        self.predictors()

    def json(self) -> None:
        self.add_argument("--json", action="store_true", help="Print JSON in place of a table.")


def summary_of(plugin: type) -> str:
    """The first line of its docstring."""
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]
