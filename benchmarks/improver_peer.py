"""The Met Office's IMPROVER, called through its own plugins on cubes in memory.

Each function prepares the inputs, which is not timed, and returns the call that is.
"""

import functools
import warnings
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import iris

import ppframe
from harness import once

EMOS, RELIABILITY = "improver.calibration.emos_calibration", "improver.calibration.reliability_calibration"
ECC = "improver.ensemble_copula_coupling.ensemble_copula_coupling"


@functools.cache
def available():
    """The package called improver on PyPI is another one, without these modules."""
    try:
        for module in (EMOS, RELIABILITY, ECC):
            import_module(module)
    except ImportError:
        return False
    return True


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


def own_copy(cube):
    """IMPROVER may change its inputs, and it demands an institution."""
    cube = cube.copy()
    cube.attributes["institution"] = "none"
    return cube


def fitting_emos(forecast, truth, *, point_by_point):
    plugin = import_module(EMOS).EstimateCoefficientsForEnsembleCalibration("norm", point_by_point=point_by_point)
    return functools.partial(quietly, plugin, own_copy(forecast), own_copy(truth))


def as_model(coefficients):
    with TemporaryDirectory() as folder:
        quietly(iris.save, coefficients, path := Path(folder, "coefficients.nc"))
        return ppframe.load_model(path)


def applying_emos(forecast, model):
    """Given members, its plugin ends with ECC."""
    with TemporaryDirectory() as folder:
        ppframe.save(model, path := Path(folder, "coefficients.nc"), format="improver", like=forecast)
        coefficients = iris.cube.CubeList(own_copy(cube.copy(cube.data)) for cube in quietly(iris.load, path))
    return functools.partial(quietly, import_module(EMOS).ApplyEMOS(), own_copy(forecast), coefficients)


@contextmanager
def timing_choose():
    """The time of each call of `choose`, the Python loop over every value with which its ECC places the members."""
    module, times = import_module(ECC), []
    choose = module.choose

    def timed_choose(*arguments):
        result, seconds = once(lambda: choose(*arguments))
        times.append(seconds)
        return result

    with mock.patch.object(module, "choose", timed_choose):
        yield times


def tabulating_reliability(history, events):
    """With the five bins that ppframe has. This step takes all points at once."""
    plugin = import_module(RELIABILITY).ConstructReliabilityCalibrationTables(
        single_value_lower_limit=True, single_value_upper_limit=True
    )
    return functools.partial(quietly, plugin, own_copy(history), own_copy(events))


def applying_reliability(today, tables, min_count):
    """Merging the thin bins and then applying the tables, both point by point."""
    manipulate = import_module(RELIABILITY).ManipulateReliabilityTable(min_count, point_by_point=True)
    apply = import_module(RELIABILITY).ApplyReliabilityCalibration(point_by_point=True)
    today, tables = own_copy(today), own_copy(tables)
    return functools.partial(quietly, lambda: apply(today, manipulate(tables)))


def module(name):
    """One of those that need further packages: pygam for SAMOS, and quantile-forest for the forests."""
    needed = {"samos_calibration": "pygam", "quantile_regression_random_forest": "quantile_forest"}[name]
    return import_module(f"improver.calibration.{name}") if available() and find_spec(needed) else None


def fitting_samos(forecast, truth):
    """Its climates are additive models of all sites: a factor for the site, and a cyclic spline of the season."""
    samos, cubes = module("samos_calibration"), [own_copy(forecast), own_copy(truth)]
    for cube in cubes:
        season = cube.coord("time").points / 86_400 % 365.25
        cube.add_aux_coord(iris.coords.AuxCoord(season, long_name="season"), cube.coord_dims("time"))
    terms, features = [["factor", [0], {}], ["spline", [1], {"basis": "cp", "n_splines": 5}]], ["spot_index", "season"]

    def fit():
        climates = [samos.TrainGAMsForSAMOS(terms).process(cube, features) for cube in cubes]
        return samos.TrainEMOSForSAMOS("norm").process(*cubes, *climates, features)

    return functools.partial(quietly, fit)


def forest(table, members, start, trees, leaf_size, levels):
    """Fitting on a wide table's rows before `start`, and forecasting the others, on both cores."""
    forests = module("quantile_regression_random_forest")
    rows = table.assign(forecast_period=table.time - table.forecast_reference_time, wmo_id=table.station)
    keys = ["forecast_reference_time", "forecast_period", "time", "wmo_id", "latitude", "longitude"]
    long = rows.melt(keys, members, "realization", "air_temperature").sort_values(keys, kind="stable")
    truth = rows[["wmo_id", "time"]].assign(ob_value=rows.observation).drop_duplicates()
    features = {"air_temperature": ["mean", "std", "min", "max", "latitude", "longitude", "day_of_year", "hour_of_day"]}
    past, later = long[long.time <= start], long[long.forecast_reference_time >= start]

    def run():
        settings = {
            "random_state": 0,
            "min_samples_leaf": leaf_size,
            "max_features": 1 / 3,
            "max_samples_leaf": None,
            "n_jobs": 2,
        }
        train = forests.TrainQuantileRegressionRandomForests("air_temperature", features, trees, **settings)
        apply = forests.ApplyQuantileRegressionRandomForests("air_temperature", features, levels)
        return apply.process(train.process(past.copy(), truth), later.copy())

    return functools.partial(quietly, run)
