"""A command's arguments, and the files that they name."""

import argparse
import glob
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from ppframe.errors import InputError, MissingError, listing
from ppframe.form_request import FormRequest

log = logging.getLogger("ppframe")

#: The role in which a flag's files are loaded, where that is not the flag's own name.
_LOADED_AS = {"history": "forecast", "raw": "forecast", "grid": "sites", "orography": "extra", "background": "extra"}
#: The flags whose files --run describes.
_TAKE_RUN = ("forecast", "template", "target", "raw")
#: The flags whose files --quantity and --units do not describe.
_OTHER_QUANTITY = ("grid", "orography")


class Inputs:
    """A command's arguments, with the files that they name loaded on request."""

    def __init__(self, arguments: argparse.Namespace, bracketed: dict[str, Callable[[], Any]]) -> None:
        self.arguments = arguments
        #: The files of each role that have been read, to be named if they turn out not to go together.
        self.files_read: dict[str, list[str]] = {}
        self._bracketed = bracketed
        self._forecast: Any = None
        #: That of --predictand, or of the model once it is loaded.
        self._predictand: str | None = getattr(arguments, "predictand", None)
        if to := getattr(arguments, "to", None):
            FormRequest.parse(to)  # refuses a bad form before any work is done

    def cube(self, role: Any, *, may_be_late: bool = False, quantity: str | None = None) -> Any:
        """Load the files of the flag --ROLE, or give None if there are none.

        With `may_be_late`, `--on-missing passthrough` excuses absent or empty files. `quantity` overrides --quantity.
        """
        names = getattr(self.arguments, role)
        if may_be_late:
            names = self._without_late(names or [])
        elif role == "forecast":
            names = self._without_late_systems(names or [])
        if not names:
            return None
        try:
            with self._opening(role, names) as sources:
                cube = self._load_as(role, _by_system(sources), quantity)
        except MissingError as error:  # the files are there, but hold nothing yet
            if not (may_be_late and self.arguments.on_missing == "passthrough"):
                raise
            log.warning("%s", error)
            return None
        if role == "forecast":
            self._forecast = cube
        if role == "truth":
            return self._within_tolerance(self._named_as_forecast(cube))
        return cube

    def _load_as(self, role: str, sources: list[Any], quantity: str | None = None) -> Any:
        from ppframe.io.loading import load_as

        if role == "truth" and self._predictand:
            return self._load_predictand(sources)
        quantity = quantity or self._hint("quantity", role)
        units = self._hint("units", role)
        if role in _OTHER_QUANTITY:
            quantity = units = None
        if role == "background":  # --units is for the stations' table
            units = None
        run = self.arguments.run if role in _TAKE_RUN else None
        loaded_as: Any = _LOADED_AS.get(role, role)
        return load_as(loaded_as, sources, quantity, units, self._columns, run, self.arguments.grid_file)

    def _load_predictand(self, sources: list[Any]) -> Any:
        """--quantity and --units are then the forecast's alone. The predictand's name picks a field, if one has it."""
        from ppframe.io.loading import load_as

        arguments = self.arguments
        explains_text = "=" in (arguments.units or "")
        units = arguments.truth_units or (arguments.units if explains_text else None)
        load = partial(load_as, "truth", sources, units=units, columns=self._columns, grid_file=arguments.grid_file)
        if arguments.truth_quantity:
            return load(quantity=arguments.truth_quantity)
        try:
            return load(quantity=self._predictand)
        except InputError:
            return load()

    def _hint(self, name: str, role: str) -> str | None:
        """The value of --NAME; for the truth, that of --truth-NAME if it is given."""
        for_truth = getattr(self.arguments, f"truth_{name}", None) if role == "truth" else None
        return for_truth or getattr(self.arguments, name)

    def _named_as_forecast(self, truth: Any) -> Any:
        """A field that --truth-quantity picks is the forecast's quantity, unless both have standard names."""
        from ppframe.cubes.form_metadata import read_form

        if not getattr(self.arguments, "truth_quantity", None) or self._forecast is None or self._predictand:
            return truth
        observed = read_form(truth).quantity
        predicted = read_form(self._forecast).quantity
        if observed.standard_name and predicted.standard_name:
            return truth
        name = predicted.name
        if name == "unknown" and observed.standard_name:
            name = observed.standard_name
        renamed = truth.copy(truth.core_data())
        renamed.rename(name)
        return renamed

    def _within_tolerance(self, truth: Any) -> Any:
        """With --tolerance, the truth that is nearest to each of the forecast's times."""
        from ppframe.derive import nearest_in_time

        tolerance = getattr(self.arguments, "tolerance", None)
        if not tolerance:
            return truth
        if self._forecast is None:
            raise InputError("--tolerance pairs the truth with a forecast, and there is none")
        return nearest_in_time(truth, self._forecast, tolerance)

    def model(self, name: str | None = None) -> Any:
        """Load the named model, or else that of --model. None if there is none."""
        from ppframe.engine.predictand import response_of
        from ppframe.io.netcdf.models import load_model

        name = name or self.arguments.model
        if not name or not self._without_late([name]):
            return None
        with self._opening("model", [name]) as sources:
            model = sources[0] if name in self._bracketed else load_model(name)
        response = response_of(model if isinstance(model, tuple) else [model])
        if response is not None:
            self._predictand = response.quantity.name
        return model

    def extras(self) -> dict[str, Any]:
        """The cube of each --extra NAME=FILE, by name."""
        from ppframe.io.loading import load_as

        files: dict[str, list[str]] = {}
        for name, file in _split_pairs(self.arguments.extra, "--extra takes NAME=FILE"):
            if self._without_late([file]):
                files.setdefault(name, []).append(file)
        cubes = {}
        for name, names in files.items():
            with self._opening(name, names) as sources:
                cubes[name] = load_as("extra", sources, grid_file=self.arguments.grid_file)
        return cubes

    def predictors(self) -> dict[str, Any]:
        """The keyword argument `predictors`, or no keyword if none were given."""
        from ppframe.io.predictors import load_predictors

        arguments = self.arguments
        names = self._without_late(getattr(arguments, "predictors", None) or [])
        if not names:
            return {}
        with self._opening("predictors", names) as sources:
            fields = load_predictors(sources, grid_file=arguments.grid_file, columns=self._columns, run=arguments.run)
        return {"predictors": fields}

    def observations(self) -> Any:
        """The observations in the forecast's own tables, if it came in tables that have any."""
        tables = [name for name in self.arguments.forecast if name not in self._bracketed and may_be_table(name)]
        try:
            truth = self._load_as("truth", tables)
        except InputError:
            return None
        return truth if truth.coords("station") else None  # one member on a grid would pass for a truth

    def fit(self, learner: Any) -> Any:
        """Fit a plugin or a chain to the files."""
        forecast = self.cube("forecast", may_be_late=True)
        truth = self.cube("truth", may_be_late=True)
        target = self.cube("target")
        return learner.fit(forecast, truth, target=target, **self.settings())

    def update(self, learner: Any) -> Any:
        """Update the model of a plugin, or the models of a chain, with the files."""
        model = self.model()
        forecast = self.cube("forecast")
        truth = self.cube("truth")
        return learner.update(model, forecast, truth, **self.settings())

    def settings(self) -> dict[str, Any]:
        """The keywords that methods and chains share."""
        declared = [
            name for name in ("to", "now", "notice", "on_missing", "upgraded", "predictand") if name in self.arguments
        ]
        given = {name: getattr(self.arguments, name) for name in declared}
        return {**given, "extras": self.extras(), **self.predictors()}

    def converted(self, forecast: Any) -> Any:
        """The forecast in the form that --to asks for."""
        from ppframe.derive.conversion import convert

        return convert(forecast, self.arguments.to) if self.arguments.to else forecast

    def replaced(self, **changes: Any) -> "Inputs":
        """The inputs as if other files had been named."""
        other = copy(self)
        other.arguments = argparse.Namespace(**vars(self.arguments) | changes)
        return other

    def _without_late(self, names: list[str]) -> list[str]:
        """With `--on-missing passthrough`, drop the files that do not exist. Otherwise reading will refuse them."""
        if getattr(self.arguments, "on_missing", None) != "passthrough":
            return names
        late = [name for name in names if name not in self._bracketed and not _exists(name)]
        if late:
            log.warning("no such file: %s", listing(late))
        return [name for name in names if name not in late]

    def _without_late_systems(self, names: list[str]) -> list[str]:
        """Of files that are given as SYSTEM=FILE, some may be late, but not all."""
        if _by_system(names) == names or not any(map(_exists, names)):
            return names
        return self._without_late(names)

    @property
    def _columns(self) -> dict[str, str]:
        columns = _split_pairs(self.arguments.column, "--column takes NAME=HEADING")
        if len(dict(columns)) < len(columns):
            raise InputError("--column gives two headings for one column")
        return dict(columns)

    @contextmanager
    def _opening(self, role: str, names: list[str]) -> Iterator[list[Any]]:
        """Gives what to load: the files' names, with each bracketed command replaced by its result."""
        # An error in reading names its own file, so the files before it are not listed meanwhile.
        earlier = self.files_read
        self.files_read = {}
        log.info("opening the %s: %s", role, listing(names, 3))
        yield [self._bracketed[name]() if name in self._bracketed else name for name in names]
        self.files_read = {**earlier, role: names}


def may_be_table(name: str) -> bool:
    """Whether a file's ending is not that of NetCDF or Zarr."""
    return not name.rstrip("/").endswith((".nc", ".zarr"))


def _exists(name: str) -> bool:
    """Whether a path or pattern finds a file, with or without a leading SYSTEM=."""
    without_system = re.sub(r"^\w+=", "", name)
    paths = (Path(each).expanduser() for each in (name, without_system))
    return any(path.exists() or glob.glob(str(path), recursive=True) for path in paths)  # noqa: PTH207


def _split_pairs(words: list[str], usage: str) -> list[tuple[str, str]]:
    """The two sides of each NAME=VALUE."""
    pairs = []
    for word in words:
        name, _, value = word.partition("=")
        if not (name and value):
            raise InputError(f"{usage}, not {word!r}")
        pairs.append((name, value))
    return pairs


def _by_system(sources: list[Any]) -> list[Any]:
    """Files that are all given as SYSTEM=FILE become one mapping."""
    named = [isinstance(each, str) and re.match(r"\w+=", each) and not Path(each).exists() for each in sources]
    if not all(named):
        return sources
    systems: dict[str, list[str]] = {}
    for source in sources:
        system, _, file = source.partition("=")
        systems.setdefault(system, []).append(file)
    return [systems]
