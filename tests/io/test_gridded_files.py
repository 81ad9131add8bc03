"""Real files, PP, lagged runs, and NetCDF as other programs write it."""

import shutil
from pathlib import Path

import iris
import netCDF4
import numpy as np
import pytest

import ppframe
from helpers import filled, mean_crps
from ppframe import InputError, samples

pytestmark = pytest.mark.filterwarnings("ignore:You are using legacy date precision")


@pytest.fixture
def glosea():
    return sorted(Path(pytest.importorskip("iris_sample_data").path).glob("GloSea4/*.pp"))


@pytest.fixture
def netcdf(tmp_path):
    def write(sizes, name="file.nc", **variables):
        """Each variable is (dimensions, values, attributes); one without values is only declared."""
        with netCDF4.Dataset(tmp_path / name, "w") as file:
            for dimension, size in sizes.items():
                file.createDimension(dimension, size)
            for variable, (dims, values, attributes) in variables.items():
                values = None if values is None else np.asarray(values)
                kind = "f4" if values is None else str if values.dtype.kind == "U" else values.dtype
                created = file.createVariable(variable, kind, dims.split(), zlib=values is None)
                created.setncatts(attributes)
                if values is not None:
                    created[...] = values
        return tmp_path / name

    return write


def test_every_gridded_forecast_and_truth_loads(reference):
    pytest.importorskip("eccodes")
    picks = {"ens_storm.grib": "wind_speed_of_gust", "RMM1.observed.interannual.1974-06.2017-07.nc": "rmm1"}
    # IMPROVER's coefficients, tables and fixed fields are neither.
    models, loaded = ("emos_coefficient", "reliability_calibration_table"), 0
    for path in sorted((reference / "data/gridded").rglob("*.*")):
        if path.suffix not in (".nc", ".grib") or path.stem in ("altitude", "landmask"):
            continue
        if path.suffix == ".nc":
            with netCDF4.Dataset(path) as file:
                if any(name.startswith(models) for name in file.variables):
                    continue
        load = ppframe.load_truth if "observed" in path.name or path.parent.name == "truth" else ppframe.load
        cube = load(path, quantity=picks.get(path.name))
        assert cube.has_lazy_data(), path
        assert "improver" in path.parts or np.isfinite(filled(cube)).all(), path  # other tests score IMPROVER's
        loaded += 1
    assert loaded >= 85


def test_seasonal_and_mjo_files_give_their_known_raw_scores(reference):
    both = reference / "data/gridded/seas5/seas5_era5_mediterranean_tas.nc"
    assert round(mean_crps(ppframe.load(both), ppframe.load_truth(both)), 3) == 1.187
    folder = reference / "data/gridded/climpred"
    forecast = ppframe.load(folder / "GMAO*.nc", quantity="rmm1")
    truth = ppframe.load_truth(folder / "RMM1.observed*.nc", quantity="rmm1")
    assert truth.shape == (15613 - 145,)
    with pytest.raises(InputError, match="over 24 h, but the truth is at an instant"):
        mean_crps(forecast, truth)
    truth.coord("time").bounds = truth.coord("time").points[:, None] + [0, 1]
    assert round(mean_crps(forecast, truth), 3) == 0.635


def test_time_lagged_files_make_the_ensemble_that_improver_does(reference):
    folder = reference / "data/gridded/improver/time-lagged-ens"
    cube, expected = ppframe.load(folder / "same_validity/2018*.nc"), ppframe.load(folder / "same_validity/kgo.nc")
    np.testing.assert_array_equal(cube.data, expected.data)
    for name in ("realization", "forecast_reference_time", "forecast_period"):
        np.testing.assert_array_equal(cube.coord(name).points, expected.coord(name).points)
    lags = (cube.coord("forecast_reference_time").points - cube.coord("member_reference_time").points) / 3600
    assert lags.tolist() == np.repeat([5, 4, 3, 2, 1, 0], 3).tolist()
    assert len(ppframe.load(folder / "mixed_validity/*.nc").coord("forecast_reference_time").points) == 2


def test_glosea_is_one_ensemble_whose_members_keep_their_runs(glosea, tmp_path, caplog):
    cube = ppframe.load(glosea[::-1])
    assert "numbers in their names" in caplog.text
    assert "one lagged ensemble of 13" in caplog.text
    assert cube.coord("realization").points.tolist() == [int(path.stem[-3:]) for path in glosea]
    assert cube.has_lazy_data()
    for member in (1, 2, 12):
        own = iris.load_cube(glosea[member])
        np.testing.assert_array_equal(cube.data[:, member], own.data)
        assert cube.coord("member_reference_time").points[member] == 3600 * own.coord("forecast_reference_time").points
    np.testing.assert_array_equal(cube.coord("time").bounds, 3600 * own.coord("time").bounds)
    ppframe.save(cube[:1, :, :3], tmp_path / "a.nc")
    ppframe.save(cube[1:2, :, :3], tmp_path / "b.nc")
    assert ppframe.load(tmp_path / "?.nc").coord("member_reference_time") == cube.coord("member_reference_time")


def test_a_pp_file_that_is_repeated_cut_or_too_large_is_refused(glosea, tmp_path):
    with pytest.raises(InputError, match="is in both"):
        ppframe.load(glosea[0], shutil.copy(glosea[0], tmp_path / "ensemble_001.pp"))
    content, path = glosea[0].read_bytes(), tmp_path / "member"
    for cut in (5, 264, 5000, len(content) // 6 + 2, len(content) - 1):
        path.write_bytes(content[:cut])
        with pytest.raises(InputError, match="member: the PP file is cut short"):
            ppframe.load(path)
    path.write_bytes(content[:72] + 2 * (10**6).to_bytes(4) + content[80:])
    with pytest.raises(InputError, match="points in a field; the limit"):
        ppframe.load(path)


def test_an_archive_is_never_taken_for_one_ensemble():
    forecast, _ = samples.ensemble(runs=2, leads=(24, 48), members=4)
    same_members, moving_on = (forecast[0, 1], forecast[1, 0]), (forecast[0, :, :2], forecast[1, :, 2:])
    for runs in (same_members, moving_on):
        assert len(ppframe.load(runs).coord("forecast_reference_time").points) == 2


def test_members_that_each_state_their_run_are_one_ensemble(netcdf):
    hours = {"units": "hours since 2024-01-01"}
    path = netcdf(
        {"m": 4},
        realization=("m", [0, 1, 0, 1], {"standard_name": "realization"}),
        forecast_reference_time=("m", [0, 0, 6, 6], hours),
        forecast_period=("m", [24, 24, 18, 18], {"units": "hours"}),
        time=("", 24, hours),
        t=("m", [1.0, 2, 3, 4], {"coordinates": "realization forecast_reference_time forecast_period time"}),
    )
    cube = ppframe.convert(ppframe.load(path), "members")
    assert cube.coord("member_name").points.tolist() == ["lag6h_00", "lag6h_01", "lag0h_00", "lag0h_01"]
    assert (cube.coord("member_reference_time").points - cube.coord("forecast_reference_time").points)[0] == -6 * 3600
    assert cube.data.tolist() == [1, 2, 3, 4]


def test_netcdf_from_cfgrib_with_its_control_apart_and_several_levels(netcdf):
    values, seconds = np.arange(24.0).reshape(3, 2, 2, 2), {"units": "seconds since 1970-01-01"}
    described = {"GRIB_paramId": 10, "GRIB_shortName": "ws", "standard_name": "unknown", "units": "m s**-1"}
    shared = {
        "time": ("", 0, seconds | {"standard_name": "forecast_reference_time"}),
        "step": ("step", [6.0, 12], {"standard_name": "forecast_period", "units": "hours"}),
        "valid_time": ("step", [21600, 43200], seconds | {"standard_name": "time"}),
        "isobaricInhPa": ("isobaricInhPa", [850.0, 500], {"standard_name": "air_pressure", "units": "hPa"}),
        "latitude": ("latitude", [1.0, 0], {"standard_name": "latitude", "units": "degrees_north"}),
    }
    sizes, dims = {"step": 2, "isobaricInhPa": 2, "latitude": 2}, "step isobaricInhPa latitude"
    described["coordinates"] = "number time valid_time"
    control = netcdf(sizes, "cf", number=("", 0, {}), ws=(dims, values[0], described), **shared)
    perturbed = netcdf(
        sizes | {"number": 2}, number=("number", [1, 2], {}), ws=(f"number {dims}", values[1:], described), **shared
    )
    cube = ppframe.load(control, perturbed, quantity="wind_speed@500hPa")
    assert (cube.name(), cube.coord("air_pressure").points) == ("wind_speed", 500)
    np.testing.assert_array_equal(cube.data, values[:, :, 1].transpose(1, 0, 2))
    with pytest.raises(InputError, match="not wind_speed@700"):
        ppframe.load(control, quantity="wind_speed@700")


@pytest.mark.parametrize("names", [None, ["c00", "p01", "p05"]])
def test_netcdf_from_xarray_with_bare_dimensions_text_and_nat(netcdf, names):
    values, units = np.arange(18.0).reshape(3, 3, 2), "nanoseconds since 1970-01-01"
    path = netcdf(
        {"time": 3, "member": 3, "station": 2},
        time=("time", [1704067200 * 10**9, -(2**63), 1704153600 * 10**9], {"units": units, "long_name": "Start"}),
        step=("", 1, {"units": "days"}),
        station=("station", ["03772", "Tromsø"], {}),
        t=("time member station", values, {"coordinates": "step"}),
        **({"member": ("member", names, {})} if names else {}),
    )
    cube = ppframe.load(path)
    assert cube.coord("realization").points.tolist() == ([0, 1, 5] if names else [0, 1, 2])
    ppframe.save(cube, table := path.with_suffix(".csv"))
    assert "2024-01-02T00:00:00Z,2024-01-03T00:00:00Z,Tromsø" in table.read_text()
    np.testing.assert_array_equal(filled(ppframe.load(table)), values[::2])


@pytest.mark.filterwarnings("error::FutureWarning")
def test_forecast_months_are_calendar_months(netcdf):
    path = netcdf(
        {"forecast_reference_time": 2, "forecastMonth": 2},
        forecast_reference_time=("forecast_reference_time", [0, 31], {"units": "days since 2024-01-01"}),
        forecastMonth=("forecastMonth", [1, 2], {}),
        t2m=("forecastMonth forecast_reference_time", np.ones((2, 2)), {}),
    )
    days = (ppframe.load(path).coord("time").bounds - 1704067200) / 86400
    assert days.tolist() == [[[0, 31], [31, 60]], [[31, 60], [60, 91]]]


@pytest.mark.parametrize(
    ("sizes", "said"),
    [({"x": 2**31}, "dimension x has 2,147,483,648 values"), (dict.fromkeys("xyz", 10**5), "variable t has 1,000,")],
)
def test_a_small_file_that_declares_an_enormous_array_is_refused(netcdf, sizes, said):
    with pytest.raises(InputError, match=f"{said}.*the limit"):
        ppframe.load(netcdf(sizes, x=("x", None, {}), t=(" ".join(sizes), None, {})))


def test_files_that_would_join_into_a_nearly_empty_array_are_refused():
    forecast, parts = samples.ensemble(runs=60, members=60, points=1)[0], []
    wide = samples.ensemble(runs=1, members=1, points=(300, 300))[0][0]
    for number in range(60):
        parts.append(part := wide.copy(wide.data))
        for name in ("time", "forecast_reference_time", "realization"):
            part.coord(name).points = forecast.coord(name).points[number]
    with pytest.raises(InputError, match=r"60 times by 60 members by 90000 points .* the limit is 250,000,000"):
        ppframe.load(parts)


def test_stations_in_an_array_of_characters_are_a_coordinate(tmp_path):
    with netCDF4.Dataset(tmp_path / "t.nc", "w", format="NETCDF3_64BIT") as file:
        for name, size in {"time": 1, "station": 2, "string7": 7}.items():
            file.createDimension(name, size)
        file.createVariable("time", "i4", "time").units = "days since 2024-01-01"
        file.createVariable("t2m", "f4", ("time", "station"))[:] = [[1, 2]]
        file["time"][:] = 0
        file.createVariable("station", "S1", ("station", "string7"))[:] = (
            np.array([b"03772", "Tromsø".encode()]).view("S1").reshape(2, 7)
        )
        file["station"]._Encoding = "utf-8"
    assert ppframe.load_truth(tmp_path / "t.nc").coord("station").points.tolist() == ["03772", "Tromsø"]
