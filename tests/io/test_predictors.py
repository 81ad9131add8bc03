from pathlib import Path

import iris
import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError, samples


def table(folder, name, *lines):
    Path(folder, name).write_text("\n".join(lines))
    return folder / name


def test_every_column_of_numbers_is_a_predictor_but_the_observation(tmp_path):
    heading = "run,time,station,observation,cloud,wind,remark"
    first = table(tmp_path, "a.csv", heading, "2024-01-01,2024-01-02,A,5,1,,dull", "2024-01-01,2024-01-02,B,6,2,4,fine")
    second = table(tmp_path, "b.csv", heading, "2024-01-02,2024-01-03,A,7,3,8,wet")
    found = ppframe.load_predictors(first, second, table(tmp_path, "c.csv", "station,slope", "B,0.5", "A,0.25"))
    assert list(found) == ["cloud", "wind", "slope"]
    np.testing.assert_array_equal(filled(found["wind"]), [[np.nan, 4], [8, np.nan]])
    assert dict(zip(found["slope"].coord("station").points, filled(found["slope"]), strict=True)) == {
        "A": 0.25,
        "B": 0.5,
    }


def test_rows_that_disagree_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv"):
        ppframe.load_predictors(table(tmp_path, "a.csv", "station,slope", "A,1", "A,2"))


def test_every_field_and_level_of_a_netcdf_file_is_one(tmp_path):
    levels, wind = iris.cube.CubeList(), samples.ensemble(runs=2, points=(2, 3), quantity="wind")[0]
    for seed, pressure in enumerate((500, 850)):
        levels.append(samples.ensemble(runs=2, points=(2, 3), seed=seed)[0])
        levels[-1].add_aux_coord(iris.coords.DimCoord(pressure, "air_pressure", units="hPa"))
    iris.save([levels.merge_cube(), wind], tmp_path / "fields.nc")
    found = ppframe.load_predictors(tmp_path / "fields.nc")
    assert sorted(found) == ["air_temperature@500hPa", "air_temperature@850hPa", "wind_speed"]
    np.testing.assert_array_equal(filled(found["air_temperature@850hPa"]), levels[1].data)
