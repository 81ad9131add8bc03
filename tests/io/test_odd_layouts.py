"""Times, dimensions and axes that are not as CF asks. Each is read, or refused with a remedy that is then tried."""

import numpy as np
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.cubes.reading import split

pytestmark = pytest.mark.filterwarnings("ignore")

SINCE = {"units": "hours since 2024-01-01"}
HOURS = {"units": "hours"}
GRID = {"lat": [50.0, 51], "lon": [0.0, 1, 2, 3]}
RUN = {"reftime": ((), 0, SINCE)}
VALID = {"time": ("time", [6, 12], SINCE)}
VALUES = np.arange(48.0).reshape(2, 3, 2, 4)


def forecast(time="time", member="number", grid=GRID, attrs=None, **variables):
    """The run of 1 January 2024 at 6 and 12 hours, with three members."""
    field = ((time, member, "lat", "lon"), VALUES, {"units": "MW"})
    return xr.Dataset({"load": field, **variables}, grid, attrs)


def check(cube):
    cases = split(cube, "forecast")
    assert cases.times.describe(0) == "the run of 2024-01-01T00:00:00Z at lead 6 h"
    assert cases.times.lead.tolist() == [21_600, 43_200]
    np.testing.assert_array_equal(cases.values, VALUES.reshape(2, 3, 8))
    assert cases.points.position[:, -1].tolist() == [51, 3]


def positions(dims=("lat", "lon")):
    north, east = np.meshgrid(*GRID.values(), indexing="ij")
    shape = (2,) * (len(dims) - 1) + (4,)
    return [(dims, np.broadcast_to(each, shape)) for each in (north, east)]


NORTH, EAST = positions()
READ = {
    "text": forecast(**RUN).assign(time=["2024-01-01T06:00Z", "2024-01-01T13:00+01"]),
    "CDO's absolute times": forecast(**RUN).assign(
        time=("time", [20240101.25, 20240101.5], {"units": "day as %Y%m%d.%f"})
    ),
    "dates as integers": forecast(**RUN).assign(time=[2024010106, 2024010112]),
    "a run as text": forecast("step", step=("step", [6, 12], HOURS), init="2024-01-01T00"),
    "a run as an integer": forecast("step", step=("step", [6, 12], HOURS), init=2024010100),
    "hours in the name": forecast("forecast_hour", **RUN).assign(forecast_hour=[6, 12]),
    "positions by units": forecast(
        grid={}, nav_lat=(*NORTH, {"units": "degrees_north"}), nav_lon=(*EAST, {"units": "degrees_east"}), **RUN
    )
    .assign(VALID)
    .rename_dims(lat="j", lon="i"),
    "positions at each time": forecast(grid={}, **RUN)
    .assign(VALID)
    .assign(dict(zip(("latitude", "longitude"), positions(("time", "lat", "lon")), strict=True)))
    .rename_dims(lat="j", lon="i"),
}
#: Each layout, and the entries of --column that its refusals must lead to, one after another.
REFUSED = {
    "a lead without units": (forecast("step", step=[6, 12], **RUN), ["lead_hours=step"]),
    "a lead of another name": (forecast("L", L=("L", [6, 12], HOURS), **RUN), ["lead=L"]),
    "neither name nor units": (forecast("fhr", fhr=[6, 12], **RUN), ["lead_hours=fhr"]),
    "a time of another name": (forecast("t", t=("t", [6, 12], SINCE), **RUN), ["valid_time=t"]),
    "a run of another name": (
        forecast("horizon", horizon=("horizon", [6, 12], HOURS), analysis=((), 0, SINCE)),
        ["run=analysis", "lead=horizon"],
    ),
    "a run in an attribute": (forecast(attrs={"cycle": "2024010100"}).assign(VALID), ["run=cycle"]),
    "members of another name": (forecast(member="M", M=[1, 2, 3], **RUN).assign(VALID), ["member=M"]),
    "members without a variable": (forecast(member="record", **RUN).assign(VALID), ["member=record"]),
}


@pytest.mark.parametrize("layout", READ)
def test_a_layout_that_is_certain_is_read(tmp_path, layout):
    READ[layout].to_netcdf(tmp_path / "f.nc")
    check(ppframe.load(tmp_path / "f.nc"))
    check(ppframe.load(READ[layout]))


@pytest.mark.parametrize("layout", REFUSED)
def test_a_refusal_names_the_file_and_a_remedy_that_works(tmp_path, layout):
    dataset, remedies = REFUSED[layout]
    dataset.to_netcdf(file := tmp_path / "f.nc")
    columns = {}
    for remedy in remedies:
        with pytest.raises(InputError, match=rf"f\.nc: .*--column {remedy}"):
            ppframe.load(file, columns=columns)
        columns.update([remedy.split("=")])
    check(ppframe.load(file, columns=columns))
    check(ppframe.load(dataset, columns=columns))


def test_a_truths_only_time_may_have_any_name():
    truth = forecast("t", t=("t", [6, 12], SINCE)).isel(number=0)
    assert split(ppframe.load_truth(truth), "truth").times.span().endswith("2024-01-01T12:00:00Z")


def test_a_lead_that_contradicts_the_times_can_be_ignored():
    dataset = forecast(**RUN).assign(VALID).assign(step=("time", [3, 9], HOURS))
    with pytest.raises(InputError, match="miss its time by 3 h"):
        ppframe.load(dataset)
    check(ppframe.load(dataset, columns={"ignore": "step"}))


def test_a_stated_run_does_not_hide_leads_or_an_epoch():
    with pytest.raises(InputError, match="--column lead=h"):
        ppframe.load(forecast("h", h=("h", [6, 12], HOURS)).assign(time=((), 0, SINCE)), run="2024-01-01")
    with pytest.raises(InputError, match="seconds since 1970"):
        ppframe.load(forecast().assign(time=("time", [1704088800, 1704110400], {"units": "seconds"})), run="2024-01-01")


def test_a_site_without_an_identifier_is_matched_with_none():
    sites = xr.Dataset({"load": (("time", "station"), np.ones((2, 2)))}, {"station": [1, np.nan]} | VALID | RUN)
    with pytest.raises(InputError, match="some sites have no station"):
        ppframe.verify("mae", sites, sites)


def test_a_reforecast_takes_its_own_date():
    dataset = forecast("step", step=("step", [6, 12], HOURS), reftime=((), 8784, SINCE), hdate=20240101)
    check(ppframe.load(dataset, columns={"run": "hdate"}))


def test_a_further_dimension_is_picked_from():
    one = forecast(**RUN).assign(VALID)
    both = one.assign(load=xr.concat([one["load"], one["load"] + 1], "model")).assign(model=["a", "b"])
    with pytest.raises(InputError, match="--column where=model:a"):
        ppframe.verify("crps", both, one.isel(number=0).drop_vars("reftime"))
    check(ppframe.load(both, columns={"where": "model:a"}))


def test_fields_within_groups_are_pointed_to(tmp_path):
    dataset = forecast(**RUN).assign(VALID)
    dataset.to_netcdf(tmp_path / "f.nc", group="surface")
    dataset.to_zarr(tmp_path / "f.zarr", group="surface")
    with pytest.raises(InputError, match="group='surface'"):
        ppframe.load(tmp_path / "f.nc")
    with pytest.raises(InputError, match=r"such as .*f\.zarr/surface"):
        ppframe.load(tmp_path / "f.zarr")
    check(ppframe.load(tmp_path / "f.zarr/surface"))


@pytest.mark.parametrize(
    ("name", "points", "fill", "message"),
    [
        ("lat", [50, np.nan], None, "axis latitude has a gap"),
        ("lat", [-9, 51], -9, "axis latitude has a gap"),
        ("lat", [50, 9.969209968386869e36], None, "axis latitude has a gap"),
        ("lon", [-999, 1, 2, 3], None, "axis longitude has a gap"),
        ("lat", [50, 50], None, "axis latitude has the value 50 twice"),
        ("lon", [0, 1, 1, 2], None, "axis longitude has the value 1 twice"),
        ("number", [-1, 0, 1], -1, "members have no number"),
        ("number", [0, 1, 1], None, "member 1 appears twice"),
        ("time", [6, 6], None, "lead 6 h appears twice"),
    ],
)
def test_an_axis_with_a_gap_or_a_repeat_is_refused(tmp_path, name, points, fill, message):
    attributes = (SINCE if name == "time" else {}) | ({} if fill is None else {"_FillValue": fill})
    dataset = forecast(**RUN).assign(VALID).assign({name: (name, points, attributes)})
    dataset.to_netcdf(tmp_path / "f.nc")
    for source in (tmp_path / "f.nc", dataset):
        with pytest.raises(InputError, match=message):
            ppframe.load(source)


def test_a_time_that_is_a_fill_value_is_left_out(tmp_path, caplog):
    forecast(**RUN).assign(time=("time", [-1, 12], SINCE | {"_FillValue": -1})).to_netcdf(tmp_path / "f.nc")
    np.testing.assert_array_equal(filled(ppframe.load(tmp_path / "f.nc")), VALUES[1:])
    assert "1 entries have no time" in caplog.text


@pytest.mark.parametrize("longitudes", [[0, 120, 240, 360], [180, 60, -60, -180], [0, 120, 240, 0]])
@pytest.mark.parametrize("by_cell", [False, True])
def test_a_cyclic_column_counts_once(longitudes, by_cell, caplog):
    dataset = forecast(grid=GRID | {"lon": longitudes}, **RUN).assign(VALID).isel(number=0)
    dataset["load"] = dataset["load"] * 0 + xr.DataArray([9, 0, 0, 9], dims="lon")
    if by_cell:
        north, east = np.meshgrid(dataset.lat, dataset.lon, indexing="ij")
        dataset = dataset.drop_vars(GRID).rename_dims(lat="j", lon="i")
        dataset = dataset.assign_coords(lat=(("j", "i"), north), lon=(("j", "i"), east))
    truth = dataset.assign(load=dataset["load"] * 0).drop_vars("reftime")
    assert ppframe.verify("mae", dataset, truth).value == pytest.approx(3)
    assert "overlaps itself" in caplog.text
