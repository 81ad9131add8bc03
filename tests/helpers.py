"""Small cubes and plugins for tests."""

import shutil

import numpy as np
import pytest
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube
from scipy import stats

import ppframe

EPOCH = "hours since 2024-01-01"


def cases(values, name="air_temperature", units="K", members=None):
    """One run and lead: a forecast from (member, site), or a truth from (site,)."""
    values = np.asanyarray(values, np.float64)
    cube = Cube(values, units=units)
    cube.rename(name)
    cube.add_aux_coord(AuxCoord([f"s{site}" for site in range(values.shape[-1])], long_name="station"), values.ndim - 1)
    cube.add_aux_coord(DimCoord(24, "time", units=EPOCH))
    if values.ndim == 2:
        cube.add_aux_coord(DimCoord(0, "forecast_reference_time", units=EPOCH))
        cube.add_dim_coord(DimCoord(members or np.arange(len(values)), "realization"), 0)
    return cube


def percentiles(values, levels, **described):
    cube = cases(values, **described)
    cube.remove_coord("realization")
    cube.add_dim_coord(DimCoord(np.float32(levels), long_name="percentile", units="%"), 0)
    return cube


def probabilities(values, thresholds, name="air_temperature", units="K", relation="greater_than"):
    side = "above" if relation.startswith("greater") else "below"
    cube = cases(values, f"probability_of_{name}_{side}_threshold", "1")
    cube.remove_coord("realization")
    attributes = {"spp__relative_to_threshold": relation}
    cube.add_dim_coord(
        DimCoord(np.float32(thresholds), name, var_name="threshold", units=units, attributes=attributes), 0
    )
    return cube


def normal(mean, deviation, **described):
    parameters = np.float32(np.broadcast_arrays(np.atleast_1d(mean), deviation))
    return ppframe.convert(cases(np.abs(parameters[[0, 0]]), **described), "distribution").copy(parameters)


def filled(cube):
    return np.ma.filled(cube.data.astype(np.float64), np.nan)


def status_of(cube):
    return np.asarray(cube.ancillary_variable("calibration_status").data)


def normal_crps(mean, deviation, truth):
    z = (truth - mean) / deviation
    return deviation * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def mean_crps(forecast, truth):
    return ppframe.average(ppframe.create("crps").score(forecast, truth))[0].value


class Shift(ppframe.Calibrator):
    """Removes the mean error."""

    name = "shift"
    takes = ("members",)

    def predictors(self, forecast):
        return forecast.moments()[0][None]

    def pairs_needed(self, form):
        return 3

    def estimate(self, pairs):
        return {"bias": np.nanmean(pairs.predictors[0] - pairs.truth, axis=0)}

    def predict(self, forecast, coefficients):
        return forecast.values - coefficients["bias"]


class Persist(ppframe.Adjuster):
    """Carries a share of the latest error forward."""

    name = "persist"
    takes = ("members",)

    def estimate(self, pairs):
        own, earlier = pairs.predictors[0], pairs.predictors[1:]
        return {"share": np.nansum(earlier * own, axis=1) / np.nansum(earlier**2, axis=1)}

    def update(self, forecast, errors, coefficients):
        return forecast.values + coefficients.pick("share", errors.lag) * errors.latest


def tool(name):
    """A program that `make test` installs apart from ppframe."""
    return shutil.which(name) or pytest.skip(f"{name} is not on the path")


def static(truth, values):
    """An extra on the truth's points that does not change with time."""
    field = truth[0].copy(np.asarray(values, float))
    field.remove_coord("time")
    return field


def station_data(reference, table, **described):
    """A real table's forecast and truth, in memory."""
    path = reference / f"data/stations/{table}.csv.gz"
    return [cube.copy(cube.data) for cube in (ppframe.load(path, **described), ppframe.load_truth(path, **described))]


#: Options that keep the learned methods quick, where a test fits them very many times.
QUICK = {
    "auto": {"effort": "low", "folds": 2},
    "blend": {"folds": 2},
    "boosting": {"rounds": 20, "folds": 2},
    "forest": {"trees": 8},
    "network": {"networks": 2, "width": 8, "epochs": 2},
}


def thorough(*values):
    """A slow case of a test, which only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
