"""A model file may come from anywhere: whatever is in it, it loads or gets one InputError, and quickly."""

import functools
import json

import netCDF4
import numpy as np
import pytest

import ppframe
from ppframe import InputError, samples
from ppframe.io.netcdf.cubes import write_cubes
from ppframe.io.netcdf.models import cubes_of_models

HEADER = "step1_pooled_fit_status"


@functools.cache
def fitted(method):
    forecast, truth = samples.ensemble()
    return forecast[-1], ppframe.Pipeline([ppframe.create(method)]).fit(forecast, truth)


def changed(attribute, **fields):
    def change(file):
        file[HEADER].setncattr(attribute, json.dumps(json.loads(file[HEADER].getncattr(attribute)) | fields))

    return change


def vast(file):
    for name in "xy":
        file.createDimension(name, 2**20)
    file.createVariable("vast", "f8", ("x", "y"), chunksizes=(9, 9))


def unknown_flag(file):
    file["step1_fit_status"][0, 0] = 99


@pytest.mark.parametrize(
    ("method", "damage", "message"),
    [
        ("emos", lambda file: file.setncattr("steps", 2**31), "its steps is 2147483648, and must be from 1 to 1000"),
        ("emos", lambda file: file[HEADER].setncattr("step", np.int32(7)), "its step is 7"),
        ("emos", lambda file: file[HEADER].setncattr("options", "[" * 100_000 + "]" * 100_000), "nested over 20 deep"),
        ("emos", lambda file: file[HEADER].setncattr("details", "[" * 500 + "]" * 500), "nested over 20 deep"),
        ("emos", lambda file: file[HEADER].delncattr("coordinates"), "the model is damaged"),
        ("emos", vast, "more than a file of .* can hold"),
        ("emos", lambda file: [file.createVariable(f"v{k}", "i1") for k in range(2000)], "the limit is 2000"),
        ("emos", unknown_flag, "its flags do not fit"),
        ("emos", changed("details", dimensions=0), "its dimensions is 0"),
        ("emos", changed("details", lags=["soon"]), "its details do not fit"),
        ("emos", changed("options", harmonics=2**31), "call for 4294967296 of a_annual, and it has 0"),
        ("reliability", changed("options", thresholds=list(range(500))), "lacks a table for each of its 500"),
    ],
)
def test_a_damaged_model_gets_one_error(tmp_path, method, damage, message):
    today, models = fitted(method)
    ppframe.save(models, tmp_path / "model.nc")
    with netCDF4.Dataset(tmp_path / "model.nc", "a") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        ppframe.create(method).apply(today, ppframe.load_model(tmp_path / "model.nc")[0])


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda cube: None if cube.long_name == "levels" else cube, "has lost the variable levels"),
        (lambda cube: cube if "pooled" in cube.long_name else None, "has lost the variable fit_status"),
        (
            lambda cube: cube[:2] if cube.long_name.endswith("truth") else cube,
            r"truth had the shape \[\d+\], and has \[2",
        ),
    ],
)
def test_a_model_that_was_cut_down_is_refused(tmp_path, cut, message):
    _, models = fitted("quantile-mapping")
    write_cubes(list(filter(None, map(cut, cubes_of_models(models)))), tmp_path / "model.nc")
    with pytest.raises(InputError, match=message):
        ppframe.load_model(tmp_path / "model.nc")
