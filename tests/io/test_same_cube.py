"""The same data as NetCDF, as Zarr and as an xarray object, decoded or not; and damage to those files."""

import os
import tempfile
from pathlib import Path

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.cubes.reading import split

pytestmark = pytest.mark.filterwarnings("ignore")

DIMS = ("init", "step", "number", "lat")
SHAPE = (2, 2, 2, 3)
GAPS = ("_FillValue", "missing_value", "valid_range", "valid_max", "default")
#: What a file may call each, and what ppframe does.
CALENDARS = {name: name for name in ("standard", "360_day", "julian")}
CALENDARS |= {"proleptic_gregorian": "standard", "noleap": "365_day", "all_leap": "366_day"}


@st.composite
def stored_fields(draw):
    """Stored numbers, their attributes, and the values that those stand for. The first is a gap."""
    kind = draw(st.sampled_from(["i1", "u1", "i2", "unsigned", "i4", "f4", "f8"]))
    gap = draw(st.sampled_from(GAPS[:-1] if kind == "unsigned" else GAPS))
    count_type = np.dtype("u2" if kind == "unsigned" else kind)
    stored_type = np.dtype("i2" if kind == "unsigned" else kind)
    lowest = 40_000 if kind == "unsigned" else 0
    counts = (lowest + np.random.default_rng(draw(st.integers(0, 9))).integers(0, 101, SHAPE)).astype(count_type)
    counts.flat[-1] = lowest + 100
    attributes = {"_Unsigned": "true"} if kind == "unsigned" else {}
    values = counts.astype(float)
    precision = draw(st.sampled_from([None, np.float32, np.float64]))
    if precision:
        attributes |= {"scale_factor": precision(0.1), "add_offset": precision(5)}
        values = values * 0.1 + 5
    ends = np.array([lowest, lowest + 100], count_type).view(stored_type)
    if stored_type.kind == "f" and precision:
        ends = ends * 0.1 + 5
    counts.flat[0] = netCDF4.default_fillvals[kind] if gap == "default" else lowest + 120
    values.flat[0] = np.nan
    stored = counts.view(stored_type)
    marks = {"_FillValue": stored.flat[0], "missing_value": stored.flat[0], "valid_range": ends, "valid_max": ends[1]}
    return stored, attributes | ({gap: marks[gap]} if gap in marks else {}), values


def undecoded(stored, attributes, calendar="standard", step=("hours", 1), *, with_bounds=False):
    """Runs at 12 UTC on 28 February 2023 and two days later, with leads of 6 and 12 hours."""
    step_units, per_hour = step
    leads = np.array([6, 12]) * per_hour
    coords = {
        "init": ("init", [0.5, 2.5], {"units": "days since 2023-02-28", "calendar": calendar}),
        "step": ("step", leads, {"units": step_units} | ({"bounds": "step_bounds"} if with_bounds else {})),
        "number": [0, 1],
        "lat": [50.0, 51, 52],
        "lon": 3.0,
    }
    dataset = xr.Dataset({"load": (DIMS, stored, attributes | {"units": "MW"})}, coords)
    if with_bounds:
        dataset["step_bounds"] = (("step", "ends"), np.stack([leads - 6 * per_hour, leads], 1), {"units": step_units})
    if "_FillValue" not in attributes:
        dataset["load"].encoding["_FillValue"] = None
    return dataset


# Shrinking an example would write hundreds of files.
@settings(max_examples=20, phases=[Phase.generate])
@given(
    field=stored_fields(),
    calendar=st.sampled_from(list(CALENDARS)),
    step=st.sampled_from([("hours", 1), ("minutes", 60), ("days", 1 / 24)]),
    with_bounds=st.booleans(),
    version=st.sampled_from([2, 3]),
)
def test_every_container_gives_the_same_cube(field, calendar, step, with_bounds, version):
    stored, attributes, values = field
    dataset = undecoded(stored, attributes, calendar, step, with_bounds=with_bounds)
    first_run = cftime.date2num(cftime.datetime(2023, 2, 28, 12, calendar=calendar), "seconds since 1970-01-01")
    with tempfile.TemporaryDirectory() as folder:
        file, store = Path(folder, "f.nc"), Path(folder, "f.zarr")
        dataset.to_netcdf(file)
        dataset.to_zarr(store, zarr_format=version)
        with xr.open_dataset(file, decode_timedelta=True) as decoded, xr.open_dataset(file, decode_cf=False) as raw:
            for source in (file, store, dataset, decoded, raw):
                cube = ppframe.load(source)
                np.testing.assert_allclose(filled(cube), values, rtol=1e-6)
                assert (cube.name(), cube.units) == ("load", "MW")
                assert not cube.attributes.keys() & attributes.keys()
                times = split(cube, "forecast").times
                assert (times.run - first_run).tolist() == [0, 0, 172_800, 172_800]
                assert times.lead.tolist() == [21_600, 43_200] * 2
                assert set(times.period) == {21_600 * with_bounds}
                assert times.calendar == CALENDARS[calendar]


@pytest.mark.parametrize(("scale", "top"), [(1 / 255, 1), (np.float32(100 / 255), 100), (0.4, np.nan)])
def test_the_last_count_of_a_byte_is_a_value_if_the_packing_needs_it(scale, top, tmp_path):
    dataset = undecoded(np.full(SHAPE, 255, np.uint8), {"scale_factor": scale})
    dataset.to_netcdf(tmp_path / "f.nc")
    with xr.open_dataset(tmp_path / "f.nc", decode_timedelta=True) as decoded:
        for source in (tmp_path / "f.nc", dataset, decoded):
            np.testing.assert_allclose(filled(ppframe.load(source)), top, rtol=1e-6)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_decoded_times_keep_their_calendar_and_their_bounds(calendar):
    edges = xr.date_range("2023-02-27", periods=4, calendar=calendar)
    truth = xr.Dataset(
        {"rain": ("time", [1.0, 2, 3]), "ends": (("time", "two"), np.stack([edges[:-1], edges[1:]], 1))},
        {"time": ("time", edges[1:], {"bounds": "ends"})},
    )
    times = split(ppframe.load_truth(truth), "truth").times
    assert [times.text(each)[:10] for each in times.valid] == list(edges[1:].strftime("%Y-%m-%d"))
    assert times.period.tolist() == [86_400] * 3


@pytest.mark.parametrize("decode_cf", [True, False])
def test_each_field_of_a_dataset_keeps_its_own_height_and_its_sites(tmp_path, decode_cf):
    height = {"standard_name": "height", "units": "m"}
    dataset = xr.Dataset(
        {
            "t2m": (("time", "place"), [[280.0, 281]], {"coordinates": "screen station"}),
            "u10": (("time", "place"), [[3.0, 4]], {"coordinates": "mast station"}),
            "screen": ((), 2.0, height),
            "mast": ((), 10.0, height),
            "station": ("place", ["Kew", "Oxford"]),
            "time": ("time", [0], {"units": "days since 2024-01-01"}),
        }
    )
    dataset.to_netcdf(file := tmp_path / "f.nc", format="NETCDF3_CLASSIC")
    for source in (file, xr.load_dataset(file, decode_cf=decode_cf)):
        cube = ppframe.load_truth(source, quantity="t2m")
        assert cube.coord("height").points.tolist() == [2]
        assert cube.coord("station").points.tolist() == ["Kew", "Oxford"]


def test_a_range_in_counts_is_not_applied_to_values_that_have_lost_their_packing(caplog):
    packing = {"scale_factor": 0.5, "add_offset": 280.0, "valid_range": np.int16([-100, 100])}
    decoded = xr.decode_cf(undecoded(np.zeros(SHAPE, "i2"), packing).drop_encoding()).drop_encoding()
    assert (filled(ppframe.load(decoded)) == 280).all()
    assert "is not applied" in caplog.text


def noisy():
    values = np.random.default_rng(0).normal(size=(2, 2, 2, 4000)).astype("f4")
    return undecoded(values[..., :3], {}).drop_dims("lat").assign(load=(DIMS, values), lat=np.linspace(0, 80, 4000))


@pytest.mark.parametrize(
    ("version", "chunk"), [(2, "load/0.0.0.0"), (3, "load/c/0/0/0/0"), (2, "lat/0"), (3, "lat/c/0")]
)
@pytest.mark.parametrize("share", [0, 0.99])
def test_a_cut_chunk_of_a_store_is_named(tmp_path, version, chunk, share):
    noisy().to_zarr(store := tmp_path / "f.zarr", zarr_format=version)
    os.truncate(store / chunk, int(share * (store / chunk).stat().st_size))
    with pytest.raises(InputError, match=rf"f\.zarr: a chunk of {chunk.partition('/')[0]} .* cut short or damaged"):
        ppframe.save(ppframe.load(store), tmp_path / "out.nc")


@pytest.mark.parametrize("opener", [Path, xr.open_dataset])
def test_a_damaged_chunk_of_a_netcdf_file_is_named_when_it_is_computed(tmp_path, opener):
    noisy().to_netcdf(file := tmp_path / "f.nc", encoding={"load": {"zlib": True}})
    content = bytearray(file.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 100] = bytes(100)
    file.write_bytes(content)
    median = ppframe.convert(ppframe.load(opener(file)), "percentiles:50")
    with pytest.raises(InputError, match=r"f\.nc: a chunk of load .* damaged"):
        filled(median)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("other", ["the group 2023", "notes.txt", "load/notes.txt", "the field price"])
def test_an_output_deletes_nothing_that_is_not_its_own(tmp_path, version, other):
    dataset = undecoded(np.ones(SHAPE), {})
    dataset.to_zarr(store := tmp_path / "f.zarr", zarr_format=version)
    if other.endswith(".txt"):
        (store / other).write_text("the only copy")
    else:
        group = "2023" if "group" in other else None
        dataset.rename(load="price").to_zarr(store, group=group, mode="a", zarr_format=version)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=f"would delete .*{other}"):
        ppframe.save(dataset, store)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_earlier_output_with_flags_and_sites_is_replaced(tmp_path):
    forecast, truth = ppframe.samples.ensemble()
    method = ppframe.create("bias-correction")
    ppframe.save(method.apply(forecast, method.fit(forecast, truth)), tmp_path / "f.zarr")
    ppframe.save(forecast, tmp_path / "f.zarr")
    np.testing.assert_array_equal(filled(ppframe.load(tmp_path / "f.zarr")), filled(forecast))
