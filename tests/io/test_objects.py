"""xarray objects, pandas tables, Zarr and Parquet."""

import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError, create, derive, samples

RUNS, LEADS = pd.date_range("2024-01-01", periods=20), pd.to_timedelta([24, 48], "h")
VALID = pd.date_range("2024-01-02", periods=21)
KELVIN = {"units": "K"}


def plain_crps(members, truth):
    return abs(members - truth[..., None]).mean(-1) - abs(members[..., None] - members[..., None, :]).mean((-1, -2)) / 2


def arrays(places):
    """A forecast with its members last, its truth, and the CRPS."""
    random, shape = np.random.default_rng(0), [len(each) for each in places.values()]
    observed = 280 + 3 * random.normal(size=(21, *shape))
    due = observed[np.arange(20)[:, None] + [0, 1]]
    members = (due[..., None] + 1 + random.normal(size=(*due.shape, 5))).astype(np.float32)
    forecast = xr.DataArray(members, {"init": RUNS, "lead": LEADS, **places}, ("init", "lead", *places, "member"))
    truth = xr.DataArray(observed, {"time": VALID, **places}, ("time", *places), "t2m", KELVIN)
    return forecast.rename("2m_temperature").assign_attrs(KELVIN), truth, plain_crps(members, due)


GRID, SITES = {"lat": [50.0, 51.0], "lon": [1.0, 2.0, 3.0]}, {"station": ["03772", "Tromsø", "NA"]}


@pytest.mark.parametrize("places", [GRID, SITES], ids=["grid", "sites"])
def test_results_come_back_under_their_own_names(places):
    forecast, truth, right = arrays(places)
    before = forecast.copy(deep=True)
    scores = ppframe.to_xarray(create("crps").score(forecast, truth.to_dataset()))
    assert scores.dims == ("init", "lead", *places)
    np.testing.assert_allclose(scores, right, atol=1e-4)
    chain = ppframe.Pipeline([create("emos", pooling="global"), create("ecc")])
    members = ppframe.to_xarray(chain.apply(forecast, chain.fit(forecast, truth)))
    assert members.dims == forecast.dims and (members.calibration_status == 0).all()
    for name in forecast.coords:
        np.testing.assert_array_equal(members[name], forecast[name])
    assert ppframe.verify("crps", members, truth).value < 0.6 * right.mean()
    tested = ppframe.to_xarray(ppframe.backtest(chain, forecast, truth, test_from="2024-01-15").forecast)
    assert set(tested.dims) == set(forecast.dims)
    xr.testing.assert_identical(forecast, before)


def test_nothing_is_read_until_it_is_wanted(tmp_path):
    forecast, truth, right = arrays(GRID)

    def refuse(block):
        raise AssertionError("it was read")

    never = forecast.copy(data=forecast.chunk(init=5).data.map_blocks(refuse, meta=forecast.data[:0]))
    assert dask.is_dask_collection(ppframe.to_xarray(create("crps").score(never, truth)))
    forecast.to_netcdf(
        tmp_path / "f.nc", encoding={forecast.name: {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}}
    )
    with xr.open_dataarray(tmp_path / "f.nc") as opened:
        assert ppframe.load(opened).has_lazy_data()
        assert ppframe.verify("crps", opened, truth).value == pytest.approx(right.mean(), abs=1e-3)
        opened.load().data += 500  # beyond what its file's packing could hold
        assert filled(ppframe.load(opened)).mean() == pytest.approx(float(forecast.mean()) + 500, abs=0.01)


@pytest.mark.parametrize("form", ["members", "percentiles:10,90", "probabilities:0.5,2", "distribution"])
@pytest.mark.parametrize("way", ["xarray", "pandas", "out.zarr", "out.parquet"])
def test_every_form_keeps_its_values_periods_and_flags(form, way, tmp_path):
    forecast, truth = samples.ensemble(runs=12, leads=(6, 12), points=3, quantity="rain")
    forecast, truth = (derive.periods(each, 6, times_at="end") for each in (forecast, truth))
    truth.data[:, 1] = np.nan
    method = create("bias-correction", mode="multiplicative")
    result = method.apply(forecast, method.fit(forecast, truth), to=form, on_missing="passthrough")
    if way.startswith("out"):
        ppframe.save(result, tmp_path / way)
    back = ppframe.load(tmp_path / way if way.startswith("out") else getattr(ppframe, f"to_{way}")(result))
    assert (back.name(), back.units) == (result.name(), result.units)
    ours, theirs = ppframe.to_pandas(back), ppframe.to_pandas(result)
    pd.testing.assert_frame_equal(ours, theirs)
    assert set(ours.period) == {pd.Timedelta("6h")} and ours.status.nunique() > 1


def test_a_table_in_memory_is_read_as_its_file_would_be():
    forecast, truth, right = arrays(SITES)
    rows = forecast.to_series().unstack("member")
    rows.index = rows.index.set_levels(RUNS.tz_localize("UTC").tz_convert("Asia/Tokyo"), level="init")
    observed = truth.to_series()
    assert ppframe.verify("crps", rows, observed).value == pytest.approx(right.mean(), abs=1e-4)
    table = ppframe.to_pandas(ppframe.convert(rows, "percentiles:50"), observed).set_index(["init", "time", "station"])
    assert table.loc[(RUNS[3], VALID[4], "NA"), "percentile_50"] == forecast.sel(station="NA")[3, 1].median()
    assert ppframe.verify("mae", table, table).cases == right.size


def test_predictors_and_derived_forecasts_take_objects_too():
    forecast, truth, _ = arrays(GRID)
    error = (forecast.mean("member") - truth.sel(time=forecast.init + forecast.lead).drop_vars("time")).rename("error")
    emos, given = create("emos", pooling="global"), {"predictors": error.to_dataset()}
    assert ppframe.verify("mae", emos.apply(forecast, emos.fit(forecast, truth, **given), **given), truth).value < 0.01
    sites = pd.DataFrame({"station": ["A"], "lat": [51.0], "lon": [2.5]})
    np.testing.assert_allclose(filled(derive.interpolate(truth, sites))[:, 0], truth[:, 1, 1:].mean("lon"))
    highest = derive.periods(truth, 48, statistic="maximum")
    np.testing.assert_allclose(ppframe.to_xarray(highest), truth.rolling(time=2).max()[1:])


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_is_replaced_whole_in_its_own_format(version, cli, tmp_path):
    forecast, truth, right = arrays(SITES)
    forecast.assign_coords(station=forecast.station.astype(object)).to_zarr(
        "f.zarr", zarr_format=version, consolidated=False
    )
    truth.to_netcdf("t.nc")
    assert json.loads(cli("crps --json --forecast f.zarr/ --truth t.nc")[1])["crps"] == pytest.approx(
        right.mean(), 1e-4
    )
    stale = ppframe.load("f.zarr")
    assert cli("convert --forecast f.zarr --to percentiles:50 --output f.zarr")[0] == 0
    assert (tmp_path / "f.zarr/zarr.json").exists() == (version == 3)
    (median,) = xr.open_zarr("f.zarr").data_vars.values()
    np.testing.assert_allclose(median.squeeze(), forecast.median("member"))
    assert sorted(each.name for each in tmp_path.iterdir()) == ["f.zarr", "t.nc"]
    with pytest.raises(InputError, match="replaced"):
        stale.data  # noqa: B018


def test_a_folder_that_is_no_store_is_not_overwritten_and_pickles_are_not_run(tmp_path):
    forecast, _, _ = arrays(GRID)
    (folder := tmp_path / "mine.zarr").mkdir()
    (folder / "thesis.txt").write_text("the only copy")
    with pytest.raises(InputError, match="not a Zarr store"):
        ppframe.save(forecast, folder)
    forecast.to_zarr(store := tmp_path / "f.zarr", zarr_format=2, consolidated=False)
    (store / "lat/.zarray").write_text(json.dumps({"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickles"):
        ppframe.load(store)


@pytest.mark.thorough
def test_workers_write_a_store_themselves(address, tmp_path):
    from distributed import Client

    forecast, _, _ = arrays(GRID)
    with Client(address) as client, dask.config.set({"ppframe.block-size": 64}):
        ppframe.save(ppframe.convert(forecast.chunk(init=4), "percentiles:50"), tmp_path / "out.zarr")
        tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert any("store" in name for name in tasks)
    (median,) = xr.open_zarr(tmp_path / "out.zarr").data_vars.values()
    np.testing.assert_allclose(median.squeeze(), forecast.median("member"))


def test_periods_survive_a_file_that_xarray_writes(tmp_path):
    rain, _ = samples.ensemble(runs=2, leads=(6, 12, 18), points=3, quantity="rain")
    rain = derive.periods(rain, 6, times_at="end")
    ppframe.to_xarray(rain).to_netcdf(tmp_path / "six.nc")
    np.testing.assert_array_equal(
        *(filled(derive.periods(each, 12)) for each in (rain, ppframe.load(tmp_path / "six.nc")))
    )


def test_quantiles_zones_and_levels_as_xarray_has_them():
    forecast, truth, right = arrays(SITES)
    median = ppframe.verify("mae", forecast.quantile([0.1, 0.5, 0.9], "member"), truth).value
    assert median == pytest.approx(ppframe.verify("mae", forecast, truth).value)
    zoned = truth.assign_coords(time=truth.time.to_index().tz_localize("UTC").tz_convert("Asia/Tokyo"))
    assert ppframe.verify("crps", forecast, zoned).value == pytest.approx(right.mean(), abs=1e-4)
    with pytest.raises(InputError, match="850"):
        ppframe.verify("crps", forecast.assign_coords(isobaricInhPa=850.0), truth.assign_coords(isobaricInhPa=500.0))
    with pytest.raises(InputError, match="only the word"):
        ppframe.verify("crps", forecast, truth, weights=truth)


def test_one_file_of_maxima_among_instants_is_remarked_on(caplog):
    forecast, _, _ = arrays(SITES)
    ppframe.load(forecast[:3], forecast[3:].assign_attrs(cell_methods="time: maximum"))
    assert "says that it is a maximum" in caplog.text


def test_xarray_reads_the_gaps_in_a_saved_result_as_gaps(tmp_path):
    forecast, truth = samples.ensemble(runs=15, leads=(3, 6), points=3)
    forecast.data[-1, :, :, 1] = np.nan
    raft = create("raft")
    ppframe.save(
        raft.adjust(forecast[-2:], raft.fit(forecast, truth), truth, now="2024-01-15T03:00"), tmp_path / "out.nc"
    )
    with xr.open_dataset(tmp_path / "out.nc") as opened:
        assert opened.air_temperature[-1, :, :, 1].isnull().all() and opened.air_temperature.max() < 350
        assert opened.observation_used.to_series().max() == np.datetime64("2024-01-15T03:00")
