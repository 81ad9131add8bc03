"""The layouts of archives and services."""

import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError, derive
from ppframe.io.netcdf.cells import healpix_centres

DAYS = pd.date_range("2024-01-01", periods=4)
GRID = {"latitude": [50.0, 51.0], "longitude": [1.0, 2.0]}
TEMPERATURE = {"standard_name": "air_temperature", "units": "K"}


def crps(cli, flags):
    status, printed, said = cli(f"crps --json {flags}")
    assert status == 0, said
    return json.loads(printed)["crps"]


def truth_on_grid(name="t2m"):
    values = 280 + np.arange(4.0)[:, None, None] + np.zeros((2, 2))
    return xr.DataArray(values, {"time": DAYS, **GRID}, ("time", *GRID), name, {"units": "K"})


def one_too_warm(name="2m_temperature"):
    """The run of the first day, with two members that are both 1 K above the truth."""
    members = (truth_on_grid(name)[1:] + 1).expand_dims(number=[0, 1], axis=1).assign_attrs(units="K")
    return members.to_dataset().assign(forecast_reference_time=DAYS[0])


@pytest.mark.parametrize(
    ("forecast", "truth", "flags", "right"),
    [
        ("eupp_fc.nc", "eupp_obs.nc", "", 1.01933),
        ("essd_train_fc.nc", "essd_train_obs.nc", "", 1.01933),
        ("wb2.zarr", "truth_grid_two.nc", "--quantity air_temperature", 1.0088),
        ("meps.nc", "meps_analysis.nc", "", 1.0409),
        ("grib_to_netcdf.nc", "truth_grid.nc", "--run 2018-01-01", 1.0409),
        ("sites_fc.nc", "dsg_contiguous.nc", "", 1.01933),
        ("sites_fc.nc", "dsg_fews.nc", "", 1.01933),
        ("wide.xlsx", "wide.xlsx", "", 1.01933),
    ],
)
def test_each_layout_of_the_same_numbers_has_the_same_score(forecast, truth, flags, right, reference, cli):
    folder = reference / "data/layouts"
    assert crps(cli, f"--forecast {folder / forecast} --truth {folder / truth} {flags}") == pytest.approx(right, 1e-4)


def test_downloads_are_read_as_their_sources_say(reference):
    folder = reference / "data/downloads"
    gridpp = ppframe.load(folder / "gridpp_10x10.nc", quantity="air_temperature")
    assert gridpp.ndim == 3 and str(gridpp.coord("forecast_reference_time").cell(0).point) == "2014-10-24 06:00:00"
    geps = ppframe.load(folder / "caspar_geps.nc", quantity="air_temperature", run="2018-06-01")
    np.testing.assert_allclose(filled(geps)[0, :2], [25.426, 22.167], atol=1e-3)
    assert set(ppframe.to_pandas(ppframe.load_truth(folder / "fews_ts.nc", quantity="u_min")).station) == {
        "loc_a",
        "loc_b",
    }
    verif = folder / "verif_raw.txt"
    first = ppframe.to_pandas(ppframe.load(verif), ppframe.load_truth(verif)).query("station == '415'").iloc[0]
    assert list(first[-2:]) == pytest.approx([-6.52, -6.83]) and ppframe.load(verif).units == "degC"
    assert ppframe.load(verif, columns={"value": "p0"}).coord(var_name="threshold").points.tolist() == [0, 11]
    harp = ppframe.to_pandas(ppframe.load(folder / "FCTABLE_T2m_201902_00.sqlite")).query("station == '1001'")
    assert harp.filter(like="MEPS").shape[1] == 10 and harp.MEPS_prod_000.iloc[0] == pytest.approx(268.1937)
    dwd = ppframe.load_truth(
        folder / "observations_recent_FF_akt.zip", columns={"observation": "F", "time": "MESS_DATUM"}
    )
    assert list(ppframe.to_pandas(dwd).iloc[0]) == [pd.Timestamp("2018-09-15"), "4911", pytest.approx(1.6)]
    poi = ppframe.to_pandas(ppframe.load_truth(folder / "dwd_poi.csv", columns={"observation": "Temperatur (2m)"}))
    assert list(poi.iloc[-1][["time", "observation"]]) == [pd.Timestamp("2020-04-06T08"), pytest.approx(-3.1)]
    healpix = ppframe.load(folder / "healpix_H8.grib2", quantity="t@500")
    assert filled(healpix).flat[0] == pytest.approx(250.5525)
    position = [healpix.coord(name).points for name in ("latitude", "longitude")]
    np.testing.assert_allclose(healpix_centres(np.arange(768), 8, nested=False), position, atol=1e-6)


def test_nested_healpix_cells_lie_within_their_parents():
    def vectors(side, nested):
        north, east = np.radians(healpix_centres(np.arange(12 * side**2), side, nested=nested))
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=1)

    assert {*map(tuple, vectors(8, True).round(9) + 0)} == {*map(tuple, vectors(8, False).round(9) + 0)}
    np.testing.assert_array_equal((vectors(8, True) @ vectors(4, True).T).argmax(axis=1), np.arange(768) // 4)
    np.testing.assert_allclose(vectors(1, True), vectors(1, False), atol=1e-12)


def test_cells_without_positions_get_them_from_their_grid(tmp_path):
    latitude, longitude = healpix_centres(np.arange(768), 8, nested=True)
    field = xr.Dataset({"tas": (("time", "cell"), 280 + latitude[None] / 10, {"units": "K"})}, {"time": DAYS[:1]})
    sites = pd.DataFrame({"station": ["A"], "lat": [30.0], "lon": [100.0]})
    healpix = field.assign_coords(
        crs=((), 0, {"grid_mapping_name": "healpix", "healpix_nside": 8, "healpix_order": "nest"})
    )
    assert filled(derive.interpolate(healpix, sites)).item() == pytest.approx(283, abs=0.02)

    field.assign_attrs(uuidOfHGrid="ab-12").to_netcdf(icon := tmp_path / "icon.nc")
    grid = xr.Dataset({"clat": ("cell", np.radians(latitude)), "clon": ("cell", np.radians(longitude))})
    for name in ("ab-12", "cd-34"):
        grid.assign_attrs(uuidOfHGrid=name).to_netcdf(tmp_path / name)
    placed = ppframe.load_truth(icon, grid_file=tmp_path / "ab-12")
    assert filled(derive.interpolate(placed, sites)).item() == pytest.approx(283, abs=0.02)
    for given, complaint in ((None, "--grid-file"), (tmp_path / "cd-34", "it is the grid cd34")):
        with pytest.raises(InputError, match=complaint):
            ppframe.load_truth(icon, grid_file=given)


def test_general_rules(cli):
    forecast, truth = one_too_warm(), truth_on_grid()
    forecast["2m_temperature"] = forecast["2m_temperature"].expand_dims(height1=[2.0], batch=1)
    forecast.assign(msl=forecast["2m_temperature"] * 0).to_netcdf("f.nc")
    early = truth.time < DAYS[2]
    xr.concat([truth.where(~early), truth.where(early)], pd.Index([5, 1], name="expver")).to_netcdf("t.nc")
    assert crps(cli, "--forecast f.nc --truth t.nc --quantity air_temperature") == 1
    truth.where(early, -77).rename("T_ob").drop_attrs().to_netcdf("t.nc")
    flags = "--forecast f.nc --truth t.nc --quantity t2m --truth-quantity T_ob --truth-units K --column missing=-77"
    assert crps(cli, flags) == 1

    stacked = one_too_warm()["2m_temperature"].rename(number="sample", time="datetime").expand_dims(variable=["t2m"])
    stacked = stacked.assign_coords(time=("datetime", DAYS[1:] - DAYS[0])).swap_dims(datetime="time")
    assert ppframe.verify("crps", ppframe.load(stacked.rename(None), quantity="air_temperature"), truth).value == 1


def test_usual_names_do_not_pair_different_things():
    forecast = one_too_warm()
    aloft = truth_on_grid("temperature").assign_coords(level=((), 850, {"units": "hPa"}))
    for truth, complaint in ((aloft, "aloft"), (truth_on_grid("d2m"), "is of")):
        with pytest.raises(InputError, match=complaint):
            ppframe.verify("crps", forecast, truth)
    with pytest.raises(InputError, match="not air_temperature"):
        ppframe.load_truth(truth_on_grid("d2m"), quantity="air_temperature")


def test_a_truth_by_run_and_lead_must_agree_with_itself():
    runs, leads = xr.DataArray(DAYS[:2], dims="init"), xr.DataArray(pd.to_timedelta([1, 2], "D"), dims="step")
    truth = truth_on_grid().sel(time=runs + leads).drop_vars("time").assign_coords(init=runs, step=leads)
    truth[0, 1, 0, 0] = np.nan
    result = ppframe.verify("crps", one_too_warm(), truth)
    assert (result.value, result.cases) == (1, 12)
    truth[0, 1, 1, 1] += 0.5
    with pytest.raises(InputError, match="a forecast cannot serve as the truth"):
        ppframe.verify("crps", one_too_warm(), truth)


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "incomplete"])
def test_ragged_time_series(layout, tmp_path):
    site, day = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 3, 3, 2])
    values, order = 280.0 + 10 * site + day, [4, 0, 3, 1, 2]
    data = xr.Dataset(
        {"name": ("s", ["B", "A"], {"cf_role": "timeseries_id"}), "lat": ("s", [1.0, 2.0]), "lon": ("s", [3.0, 4.0])}
    )
    if layout == "incomplete":
        time = (("s", "o"), np.append(DAYS[day], np.datetime64("NaT", "s")).reshape(2, 3))
        data = data.assign(t=(("s", "o"), np.append(values, np.nan).reshape(2, 3), TEMPERATURE)).assign_coords(
            time=time
        )
    else:
        data = data.assign(t=("o", values, TEMPERATURE), index=("o", site, {"instance_dimension": "s"}))
        data = data.assign_coords(time=("o", DAYS[day]))
        counts = ("s", [3, 2], {"sample_dimension": "o"})
        data = data.isel(o=order) if layout == "indexed" else data.drop_vars("index").assign(size=counts)
    data.to_netcdf(tmp_path / "t.nc")
    rows = ppframe.to_pandas(truth := ppframe.load_truth(tmp_path / "t.nc"))
    assert truth.has_lazy_data()
    found = {(row.station, row.time, row.latitude): row.observation for row in rows.itertuples()}
    assert found == {("BA"[s], DAYS[d], s + 1): value for s, d, value in zip(site, day, values, strict=True)}


def test_reforecasts_of_euppbench_are_dated_by_their_year_and_may_give_way_to_forecasts(caplog):
    coords = {"time": pd.to_datetime(["2017-01-02", "2018-01-04"]), "year": [1, 20], "step": [pd.Timedelta("6h")]}
    coords |= {"station_id": [6240], "number": [0, 1]}
    old = xr.DataArray(np.full((2, 2, 1, 1, 2), 280.0), coords, name="t2m", attrs={"units": "K"})
    old = old.assign_coords(valid_time=old.time + old.step, station_latitude=("station_id", [52.0]))
    rows = ppframe.to_pandas(ppframe.load(old))
    assert list(rows.time.astype(str).str[:13]) == ["1997-01-02 06", "1998-01-04 06", "2016-01-02 06", "2017-01-04 06"]
    assert set(rows.latitude) == {52}
    new = (old[:1, 0] + 1).drop_vars(["year", "valid_time"]).assign_coords(time=[pd.Timestamp("2017-01-04")])
    with pytest.raises(InputError, match="keep=last"):
        ppframe.load(old, new)
    assert list(ppframe.to_pandas(ppframe.load(old, new, columns={"keep": "last"})).member_0) == [280, 280, 280, 281]


def test_verif_in_text_and_netcdf(cli, tmp_path):
    (tmp_path / "v.txt").write_text(
        "# units: $^oC$\nunixtime offset id obs fcst q0.1 q0.9\n1704067200 6 7 3 5 1 6\n1704067200 12 7 -999 5 2 7\n"
    )
    assert crps(cli, "--forecast v.txt --truth v.txt") == 2
    quantiles = ppframe.to_pandas(ppframe.load("v.txt", columns={"value": "q*"}))
    assert list(quantiles.percentile_90) == [6, 7] and quantiles.time[0] == pd.Timestamp("2024-01-01T06")
    dims, coords = ("time", "leadtime", "location"), {"time": [1704067200], "leadtime": [6, 12], "location": [7]}
    fields = {"obs": (dims, [[[3.0], [-999]]]), "fcst": (dims, [[[5.0], [5.0]]]), "lat": ("location", [50.0])}
    xr.Dataset(fields, coords, {"long_name": "Temperature", "units": "^oC"}).to_netcdf("v.nc")
    assert crps(cli, "--forecast v.nc --truth v.nc") == crps(cli, "--forecast v.txt --truth v.nc") == 2


def test_harp_forecasts_meet_its_observations(cli):
    keys = {"SID": [1001], "lat": [70.0], "lon": [8.0], "valid_dttm": [1704088800]}
    forecast = keys | {"fcst_dttm": 1704067200, "lead_time": 6, "parameter": "T2m", "units": "K", "model_elevation": 9}
    tables = {
        "fc.sqlite": {"FC": forecast | {"p": None, "A_mbr000": 271.0, "A_mbr001": 273.0}},
        "obs.sqlite": {
            "SYNOP": keys | {"elev": 9.0, "T2m": 0.85, "S10m": 4.0},
            "SYNOP_params": {"parameter": ["T2m", "S10m"], "accum_hours": 0, "units": ["degC", "m/s"]},
        },
        "other.sqlite": {"songs": {"title": ["Rain"]}},
    }
    for file, own in tables.items():
        with closing(sqlite3.connect(file)) as database:
            for name, columns in own.items():
                pd.DataFrame(columns).to_sql(name, database, index=False)
    assert crps(cli, "--forecast fc.sqlite --truth obs.sqlite --quantity air_temperature") == pytest.approx(1.5, 1e-4)
    assert "no observations" in cli("crps --forecast fc.sqlite --truth fc.sqlite")[2]
    assert "an SQLite database" in cli("describe other.sqlite")[2]


def test_a_zip_file_stands_for_the_files_in_it(cli, caplog):
    truth_on_grid().to_netcdf("t.nc")
    one_too_warm().to_zarr("f.zarr", consolidated=False)
    with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("t.nc", "../data/t.nc")
        archive.writestr("README.txt", "Thank you for your order.")
    zipfile.main(["-c", "f.zip", "f.zarr"])
    assert crps(cli, "--forecast f.zip --truth t.zip") == 1
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 10_000_000)
    assert "limit of 200 times" in cli("describe bomb.zip")[2]


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"BZh91AY&SY\0", "bzip2"),
        (b"\xfd7zXZ\0", "xz"),
        (b"a" * 257 + b"ustar\0", "tar"),
        (b"<!DOCTYPE html>", "web page"),
    ],
)
def test_other_containers_are_refused_as_what_they_are(start, what, cli, tmp_path):
    (tmp_path / "data.nc").write_bytes(start + bytes(300))
    status, _, said = cli("describe data.nc")
    assert status == 2 and what in said
