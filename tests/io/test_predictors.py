from pathlib import Path

import iris
import numpy as np
import pandas as pd
import pytest
import xarray as xr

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


SKY = ["clear", "thin cloud", None, "clear"]
SNOW = [True, False, False, None]
CATEGORIES = {"sky=clear": [1, 0, np.nan, 1], "sky=thin cloud": [0, 1, np.nan, 0], "snow": [1, 0, 0, np.nan]}
TIMES = pd.to_datetime(["2024-01-01T06", "2024-01-02T06"])


def rows_with(**columns):
    return pd.DataFrame({"time": TIMES.repeat(2), "station": ["A", "B", "A", "B"], **columns})


def dataset_with(**fields):
    fields = {name: (("time", "station"), np.reshape(values, (2, 2))) for name, values in fields.items()}
    return xr.Dataset(fields, {"time": TIMES, "station": ["A", "B"]})


def assert_predictors(found, expected):
    np.testing.assert_equal({name: filled(cube).ravel().tolist() for name, cube in found.items()}, expected)


@pytest.mark.parametrize(("text", "boolean"), [(object, object), ("string", "boolean"), ("category", "category")])
def test_text_and_booleans_of_a_pandas_table(text, boolean):
    rows = rows_with(sky=pd.Series(SKY, dtype=text), snow=pd.Series(SNOW, dtype=boolean), ice=[False, True] * 2)
    assert_predictors(ppframe.load_predictors(rows), CATEGORIES | {"ice": [0, 1, 0, 1]})


@pytest.mark.parametrize("snow", [SNOW, ["YES", "no", "No", None], ["true", "false", "false", None]])
@pytest.mark.parametrize(("ending", "writer"), [("csv", "to_csv"), ("parquet", "to_parquet"), ("xlsx", "to_excel")])
def test_text_and_booleans_of_a_file(tmp_path, snow, ending, writer):
    getattr(rows_with(sky=SKY, snow=snow), writer)(tmp_path / f"a.{ending}", index=False)
    assert_predictors(ppframe.load_predictors(tmp_path / f"a.{ending}"), CATEGORIES)


@pytest.mark.parametrize("container", ["xarray", "strings", "characters", "zarr"])
def test_text_booleans_and_flags_of_a_dataset(tmp_path, container):
    source = dataset_with(sky=np.array([each or "" for each in SKY], object), ice=[False, True] * 2, fall=[5, 1, 9, 1])
    source["fall"].attrs = {"flag_values": np.array([1, 5]), "flag_meanings": "rain snow"}
    source["soil"] = "station", ["sand", "clay"]
    source["name"] = "station", ["Aberdeen", "Bath"]
    if container == "zarr":
        source.to_zarr(source := tmp_path / "a.zarr", zarr_format=2)
    elif container != "xarray":
        kind = "NETCDF4" if container == "strings" else "NETCDF3_CLASSIC"
        source.to_netcdf(source := tmp_path / "a.nc", format=kind)
    expected = {name: values for name, values in CATEGORIES.items() if name != "snow"}
    expected |= {"fall=rain": [0, 1, np.nan, 1], "fall=snow": [1, 0, np.nan, 0], "ice": [0, 1, 0, 1]}
    assert_predictors(ppframe.load_predictors(source), expected | {"soil=clay": [0, 1], "soil=sand": [1, 0]})


def test_nullable_booleans_and_categories_of_a_dataset():
    rows = rows_with(sky=pd.Categorical(SKY), snow=pd.array(SNOW, "boolean"))
    assert_predictors(ppframe.load_predictors(rows.set_index(["time", "station"]).to_xarray()), CATEGORIES)
    sites = pd.DataFrame({"station": ["A", "B"], "wet": pd.array([True, None], "boolean")}).set_index("station")
    assert_predictors(ppframe.load_predictors(xr.Dataset.from_dataframe(sites)), {"wet": [1, np.nan]})


def test_a_mark_for_gaps_is_matched_with_the_text_and_not_its_code():
    found = ppframe.load_predictors(dataset_with(sky=["M", "dull", "fine", "M"]), columns={"missing": "M,1"})
    assert_predictors(found, {"sky=dull": [np.nan, 1, 0, np.nan], "sky=fine": [np.nan, 0, 1, np.nan]})


def test_files_with_other_categories_are_joined():
    rows = rows_with(rain=["no", "no", "light", "heavy"], snow=["yes", "no", 0, 1], sky=[np.nan, np.nan, "dull", None])
    found = ppframe.load_predictors(rows[:2].infer_objects(), rows[2:].infer_objects())
    expected = {"rain=heavy": [0, 0, 0, 1], "rain=light": [0, 0, 1, 0], "rain=no": [1, 1, 0, 0], "snow": [1, 0, 0, 1]}
    assert_predictors(found, expected | {"sky=dull": [np.nan, np.nan, 1, np.nan]})


def test_one_site_needs_no_name():
    found = ppframe.load_predictors(pd.DataFrame({"time": TIMES, "sky": ["dull", "fine"]}))
    assert_predictors(found, {"sky=dull": [1, 0], "sky=fine": [0, 1]})


def test_numbers_with_stray_words_are_no_categories():
    rows = rows_with(wind=["3", "4", "calm", "calm"])
    with pytest.raises(InputError, match="'calm' is not a number"):
        ppframe.load_predictors(rows)
    with pytest.raises(InputError, match=r"'wind'.*has numbers in .* words such as 'calm'"):
        ppframe.load_predictors(rows[:2], rows[2:])


def test_free_text_is_left_out_by_name(caplog):
    towns = [f"town {number}" for number in range(31)]
    rows = pd.DataFrame({"station": range(31), "slope": 0.1, "town": towns, "Notes": "moved", "log": "word " * 20})
    assert list(ppframe.load_predictors(rows)) == ["slope"]
    assert [message.split()[0] for message in caplog.messages] == ["'town'", "'Notes'", "'log'"]
    with pytest.raises(InputError, match="no predictor: 'town'"):
        ppframe.load_predictors(rows[["station", "town"]])


def test_names_of_sites_and_our_own_flags_are_no_predictors(caplog):
    names = {heading: ["Aberdeen", "Bath"] * 2 for heading in ("Name", "station_name", "WIGOS id", "SiteCode")}
    assert list(ppframe.load_predictors(rows_with(x=1.0, status="calibrated", **names))) == ["x"]
    assert list(ppframe.load_predictors(rows_with(status="curtailed"))) == ["status=curtailed"]
    assert not caplog.messages


def test_categories_under_a_heading_with_another_meaning_are_named(caplog):
    rows = pd.DataFrame({"station": ["A", "B", "C"], "x": 1.0, "location": ["Aberdeen", "Bath", "Cork"]})
    assert list(ppframe.load_predictors(rows)) == ["x"]
    assert not caplog.messages
    assert list(ppframe.load_predictors(rows.assign(location=["coast", "inland", "coast"]))) == ["x"]
    assert "'location' is not taken for a predictor" in caplog.text


def test_a_partition_key_is_named_as_it_is_passed_over(tmp_path, caplog):
    rows = pd.DataFrame({"station": ["A", "B"], "slope": [0.1, 0.4], "soil": ["clay", "sand"]})
    rows.to_parquet(tmp_path / "sites", partition_cols=["soil", "station"])
    assert list(ppframe.load_predictors(tmp_path / "sites", columns={"ignore": "soil"})) == ["slope"]
    assert not caplog.text
    assert list(ppframe.load_predictors(tmp_path / "sites")) == ["slope"]
    assert "'soil' is not taken for a predictor" in caplog.text


@pytest.mark.parametrize("as_file", [False, True])
def test_a_coordinate_of_text_is_named_as_it_is_passed_over(as_file, tmp_path, caplog):
    coords = {"station": ["A", "B", "C"], "soil": ("station", ["clay", "sand", "clay"])}
    dataset = xr.Dataset({"slope": ("station", [0.1, 0.4, 0.2])}, coords)
    assert sorted(ppframe.load_predictors(dataset.reset_coords("soil"))) == ["slope", "soil=clay", "soil=sand"]
    assert not caplog.text
    dataset.to_netcdf(tmp_path / "sites.nc")
    assert list(ppframe.load_predictors(tmp_path / "sites.nc" if as_file else dataset)) == ["slope"]
    assert "'soil' is not taken for a predictor" in caplog.text
