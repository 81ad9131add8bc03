"""Checks that a plugin gives the same, complete answer however it is run."""

import re
import tempfile
from pathlib import Path

import dask
import numpy as np
from iris.coords import AuxCoord, CellMethod
from iris.cube import Cube

from ppframe.cubes.reading import read
from ppframe.derive.conversion import convert
from ppframe.interfaces import Scorer
from ppframe.io.loading import load
from ppframe.io.netcdf.models import load_model
from ppframe.io.saving import save
from ppframe.testing.trial import Trial, require, require_same, values_of


def gives_a_result(trial: Trial) -> None:
    result = trial.run()
    require(result.dtype == np.float32, f"fields must be stored as float32, not {result.dtype}")
    require(np.isfinite(values_of(result)).all(), "complete input gave missing or infinite values")
    require(values_of(result).shape[::2] == values_of(trial.today).shape[::2], "the result must keep every case")


def describes_itself(trial: Trial) -> None:
    plugin = trial.plugin
    require(re.fullmatch(r"[a-z][a-z0-9-]*", plugin.name), "`name` must be lower-case words joined by hyphens")
    require(type(plugin).__doc__, "give the class a docstring; its first line is the summary in the help")
    require(type(plugin)(**plugin.options) == plugin, "a plugin must hold its options and nothing else")


def leaves_its_input_alone(trial: Trial) -> None:
    before = trial.changed(lambda cube: cube)
    first = trial.run()
    for name in ("history", "truth", "today", "template"):
        require(getattr(trial, name) == getattr(before, name), f"it changed the cube given as {name}; work on a copy")
    advice = "two runs differ; keep no state, and draw random numbers from `Block.random`"
    require_same(values_of(trial.run()), values_of(first), advice)


def does_not_depend_on_blocks(trial: Trial) -> None:
    whole = values_of(trial.run())
    advice = "the result depends on how the cases are cut into blocks; treat each case, or each point, by itself"
    with dask.config.set({"ppframe.block-size": 100}):
        require_same(values_of(trial.run()), whole, advice, within=1e-5)
    with dask.config.set({"ppframe.block-size": 400, "scheduler": "synchronous"}):
        lazy = trial.changed(lambda cube: cube.copy(cube.lazy_data().rechunk({0: 30, cube.ndim - 1: 4})))
        require_same(values_of(lazy.run()), whole, advice, within=1e-5)
    require(lazy.history.has_lazy_data() and lazy.today.has_lazy_data(), "it loaded its caller's lazy data for good")


def does_not_depend_on_precision(trial: Trial) -> None:
    def in_float64_and_hours(cube: Cube) -> Cube:
        for name in ("time", "forecast_reference_time", "forecast_period"):
            for coord in cube.coords(name):
                coord.points = coord.points.astype(np.float64)
                coord.convert_units("hours" if name == "forecast_period" else "hours since 2000-01-01")
        return cube.copy(cube.data.astype(np.float64))

    other = trial.changed(in_float64_and_hours, "history", "today").run()
    require_same(values_of(other), values_of(trial.run()), "float64 input gives another result", within=1e-3)


def keeps_metadata(trial: Trial) -> None:
    numbers = [0, 7, 12, 13, 20, 21, 22, 30, 31, 40]

    def as_maximum(cube: Cube) -> Cube:
        cube.add_cell_method(CellMethod("maximum", "time"))
        cube.add_aux_coord(AuxCoord(np.float32(1.5), "height", units="m"))
        for coord in (*cube.coords("time"), *cube.coords("forecast_period")):
            coord.bounds = np.stack([coord.points - 6 * 3600, coord.points], axis=-1)
        for coord in cube.coords("realization"):
            coord.points = np.array(numbers, np.int32)
        return cube

    trial = trial.changed(as_maximum)
    with tempfile.TemporaryDirectory() as folder:
        save(trial.run(), Path(folder, "result.nc"))
        result = load(Path(folder, "result.nc"))
        if not isinstance(trial.plugin, Scorer):
            result = convert(result, "members")
            require(list(result.coord("realization").points) == numbers, "the members' numbers were lost")
            require((result.name(), result.units) == (trial.today.name(), trial.today.units), "name or units were lost")
    require(result.cell_methods == trial.today.cell_methods, "the cell methods were lost")
    title = trial.today.attributes["title"]
    if not isinstance(trial.plugin, Scorer):
        title = f"Post-Processed {title}"
    require(result.attributes.get("title") == title, "the attributes were lost")
    for name in ("time", "forecast_period", "forecast_reference_time", "height", "station", "latitude"):
        require(result.coords(name), f"the coordinate {name} was lost")
        kept = result.coord(name)
        given = trial.today.coord(name)
        same = np.array_equal(kept.points, given.points) and np.array_equal(kept.bounds, given.bounds)
        require(same, f"the points or the bounds of {name} were changed")


def model_survives_a_save(trial: Trial) -> None:
    if trial.learns:
        model = trial.fit()
        with tempfile.TemporaryDirectory() as folder:
            save(model, Path(folder, "model.nc"))
            loaded = load_model(Path(folder, "model.nc"))
        advice = "a saved model gives another result; keep all that is learnt in the coefficients"
        require_same(values_of(trial.run(loaded)), values_of(trial.run(model)), advice)


def stays_within_limits(trial: Trial) -> None:
    if not isinstance(trial.plugin, Scorer) and trial.quantity != "temperature":
        members = read(convert(trial.run(), "members:50")).in_memory().values
        require(np.nanmin(members) >= 0, f"it gave negative {trial.quantity}")


CHECKS = (
    gives_a_result,
    describes_itself,
    leaves_its_input_alone,
    does_not_depend_on_blocks,
    does_not_depend_on_precision,
    keeps_metadata,
    model_survives_a_save,
    stays_within_limits,
)
