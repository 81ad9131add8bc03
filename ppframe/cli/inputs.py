"""A command's arguments, and the files that they name."""

import argparse
import glob
import logging
import re
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

from ppframe.errors import InputError, MissingError, listing
from ppframe.form_request import FormRequest

log = logging.getLogger("ppframe")


class Inputs:
    """A command's arguments, with the files that they name loaded on request."""

    def __init__(self, arguments: argparse.Namespace, bracketed: dict[str, Callable[[], Any]]) -> None:
        self.arguments, self._bracketed = arguments, bracketed
        #: The files that have been read without trouble, to be named if they turn out not to go together.
        self.read: dict[str, list[str]] = {}
        self._forecast: Any = None
        if to := getattr(arguments, "to", None):
            FormRequest.parse(to)

    def cube(self, role: Any, *, may_be_late: bool = False, quantity: str | None = None) -> Any:
        """`quantity` takes the place of the user's."""
        names = getattr(self.arguments, role)
        names = self._arrived(names or []) if may_be_late else names
        if not names:
            return None
        try:
            cube = self._load(role, names, lambda sources: self._loaded_as(role, _by_system(sources), quantity))
        except MissingError as error:  # the files are there, but hold nothing yet
            if not (may_be_late and self.arguments.on_missing == "passthrough"):
                raise
            log.warning("%s", error)
            return None
        if role == "forecast":
            self._forecast = cube
        return self._paired(cube) if role == "truth" else cube

    def _loaded_as(self, role: str, sources: list[Any], quantity: str | None = None) -> Any:
        from ppframe.io.loading import load_as

        told, is_truth = vars(self.arguments), role == "truth"
        own = {name: (is_truth and told.get(f"truth_{name}")) or told[name] for name in ("quantity", "units")}
        kind: Any = {"history": "forecast", "raw": "forecast", "grid": "sites", "orography": "extra"}.get(role, role)
        run = told["run"] if role in ("forecast", "template", "target", "raw") else None
        quantity, units = (None, None) if role in ("grid", "orography") else (quantity or own["quantity"], own["units"])
        return load_as(kind, sources, quantity, units, self._columns, run, told["grid_file"])

    def _paired(self, truth: Any) -> Any:
        """The truth as the user means it to go with the forecast."""
        from ppframe.cubes.form_metadata import read_form
        from ppframe.derive import nearest_in_time

        told = vars(self.arguments)
        if told.get("truth_quantity") and self._forecast is not None:
            own, theirs = (read_form(each).quantity for each in (truth, self._forecast))
            if not (own.standard_name and theirs.standard_name):  # a name that nobody knows says nothing against it
                truth = truth.copy(truth.core_data())
                truth.rename(own.standard_name if theirs.name == "unknown" and own.standard_name else theirs.name)
        if not told.get("tolerance"):
            return truth
        if self._forecast is None:
            raise InputError("--tolerance pairs the truth with a forecast, and there is none")
        return nearest_in_time(truth, self._forecast, told["tolerance"])

    def model(self, name: str | None = None) -> Any:
        from ppframe.io.netcdf.models import load_model

        if not (name := name or self.arguments.model) or not self._arrived([name]):
            return None
        return self._load("model", [name], lambda got: got[0] if name in self._bracketed else load_model(name))

    def extras(self) -> dict[str, Any]:
        from ppframe.io.loading import load_as

        files: dict[str, list[str]] = {}
        for name, file in _pairs(self.arguments.extra, "--extra takes NAME=FILE"):
            if self._arrived([file]):
                files.setdefault(name, []).append(file)
        return {
            name: self._load(name, names, lambda got: load_as("extra", got, grid_file=self.arguments.grid_file))
            for name, names in files.items()
        }

    def predictors(self) -> dict[str, Any]:
        """The keyword, if any were given."""
        from ppframe.io.predictors import load_predictors

        if not (names := self._arrived(getattr(self.arguments, "predictors", None) or [])):
            return {}
        return {
            "predictors": self._load(
                "predictors",
                names,
                lambda got: load_predictors(
                    got, grid_file=self.arguments.grid_file, columns=self._columns, run=self.arguments.run
                ),
            )
        }

    def observations(self) -> Any:
        """Those that came in the forecast's own tables, if any did."""
        names = [name for name in self.arguments.forecast if name not in self._bracketed]
        try:
            truth = self._loaded_as(
                "truth", [name for name in names if not name.rstrip("/").endswith((".nc", ".zarr"))]
            )
        except InputError:
            return None
        return truth if truth.coords("station") else None  # one member on a grid would pass for a truth

    def fitted(self, learner: Any) -> Any:
        """The model of a plugin, or the models of a chain."""
        history = [self.cube(role, may_be_late=True) for role in ("forecast", "truth")]
        return learner.fit(*history, target=self.cube("target"), **self.settings())

    def updated(self, learner: Any) -> Any:
        """The same after an update."""
        return learner.update(self.model(), self.cube("forecast"), self.cube("truth"), **self.settings())

    def settings(self) -> dict[str, Any]:
        """The keywords that methods and chains share."""
        given = {
            name: getattr(self.arguments, name)
            for name in ("to", "now", "notice", "on_missing")
            if name in self.arguments
        }
        return {**given, "extras": self.extras(), **self.predictors()}

    def converted(self, forecast: Any) -> Any:
        from ppframe.derive.conversion import convert

        return convert(forecast, self.arguments.to) if self.arguments.to else forecast

    def replaced(self, **changes: Any) -> "Inputs":
        """The inputs as if other files had been named."""
        other = copy(self)
        other.arguments = argparse.Namespace(**vars(self.arguments) | changes)
        return other

    def _arrived(self, names: list[str]) -> list[str]:
        """Files that are not there are left to be refused when they are read, unless that is excused."""
        if getattr(self.arguments, "on_missing", None) != "passthrough":
            return names
        late = [name for name in names if name not in self._bracketed and not _exists(name)]
        if late:
            log.warning("no such file: %s", listing(late))
        return [name for name in names if name not in late]

    @property
    def _columns(self) -> dict[str, str]:
        columns = _pairs(self.arguments.column, "--column takes NAME=HEADING")
        if len(dict(columns)) < len(columns):
            raise InputError("--column gives two headings for one column")
        return dict(columns)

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
