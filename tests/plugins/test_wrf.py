"""Files laid out as WRF writes them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError, derive
from ppframe.cubes.reading import split

ROWS, COLUMNS = np.mgrid[:3, :4]
PLANE = ("south_north", "west_east")


def wrfout(path, hours, *, warmer=0, drift=0):
    """A run of 1 June that was restarted at 03 UTC. It rains 3 mm an hour, and the grid is turned by 30°."""
    hours = np.array(hours)
    elapsed = hours[:, None, None]
    variables = {
        "XLAT": (PLANE, "degree_north", 40 + ROWS + 0.1 * COLUMNS + drift * elapsed),
        "XLONG": (PLANE, "degree_east", 5 + COLUMNS - 0.1 * ROWS),
        "T2": (PLANE, "K", 280 + elapsed + warmer),
        "T": (("bottom_top", *PLANE), "K", np.array([-5, 5])[:, None, None]),
        "U": (("bottom_top", "south_north", "west_east_stag"), "m s-1", np.arange(5)),
        "U10": (PLANE, "m s-1", 4),
        "V10": (PLANE, "m s-1", 0),
        "COSALPHA": (PLANE, "", np.sqrt(0.75)),
        "SINALPHA": (PLANE, "", 0.5),
        "RAINC": (PLANE, "mm", elapsed),
        "RAINNC": (PLANE, "mm", 2 * elapsed % 10),
        "I_RAINC": (PLANE, "", 0),
        "I_RAINNC": (PLANE, "", 2 * elapsed // 10),
        "ZNU": (("bottom_top",), "", 1),
    }
    sizes = {"Time": None, "DateStrLen": 19, "bottom_top": 2, "south_north": 3, "west_east": 4, "west_east_stag": 5}
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"SIMULATION_START_DATE": "2024-06-01_00:00:00", "START_DATE": "2024-06-01_03:00:00"})
        file.BUCKET_MM = np.float32(10)
        for name, size in sizes.items():
            file.createDimension(name, size)
        texts = [list(f"2024-06-01_{hour:02d}:00:00") for hour in hours]
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = np.array(texts, "S1")
        file.createVariable("XTIME", "f4", "Time")[:] = 60 * hours
        file["XTIME"].units = "minutes since 2024-06-01 00:00:00"
        for name, (dims, units, values) in variables.items():
            variable = file.createVariable(name, "i4" if name.startswith("I_") else "f4", ("Time", *dims))
            variable[:] = np.broadcast_to(values, variable.shape)
            variable.setncatts({"units": units, "stagger": "X" if name == "U" else ""})
            if dims[-2:] == PLANE:
                variable.coordinates = "XLONG XLAT" if name.startswith("XL") else "XLONG XLAT XTIME"
    return path


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return wrfout(tmp_path_factory.mktemp("wrf") / "wrfout_d01", [0, 3, 6])


@pytest.mark.parametrize("opener", [str, xr.load_dataset, lambda path: xr.load_dataset(path).T2])
def test_the_run_is_the_start_of_the_simulation(file, opener):
    cases = split(ppframe.load(opener(file), quantity="air_temperature@2m"), "forecast")
    assert cases.times.describe(2) == "the run of 2024-06-01T00:00:00Z at lead 6 h"
    np.testing.assert_allclose(cases.points.position[:, 5], [41.1, 5.9], rtol=1e-6)
    assert np.asarray(cases.values)[:, 0, 0].tolist() == [280, 283, 286]


@pytest.mark.parametrize(
    ("quantity", "name", "row"),
    [
        ("U10", "x_wind", 4),
        ("eastward_wind", "eastward_wind", 4 * np.sqrt(0.75)),
        ("northward_wind", "northward_wind", 2),
        ("wind_speed", "wind_speed", 4),
        ("U@1", "x_wind", [0.5, 1.5, 2.5, 3.5]),
        ("T@2", "air_potential_temperature", 305),
    ],
)
def test_fields_are_what_wrf_means_by_them(file, quantity, name, row):
    cube = ppframe.load(file, quantity=quantity)
    assert cube.name() == name
    np.testing.assert_allclose(filled(cube), np.broadcast_to(row, (3, 3, 4)), rtol=1e-6)


def test_rain_is_a_total_since_the_start_in_one_file_or_many(file, tmp_path):
    apart = [wrfout(tmp_path / f"wrfout_{hour}", [hour]) for hour in (6, 0, 3)]
    for source in (file, apart):
        rain = ppframe.load(source, quantity="precipitation_amount")
        assert filled(rain)[:, 0, 0].tolist() == [9, 18]
        assert filled(derive.periods(rain, 3))[:, 0, 0].tolist() == [9, 9]


def test_files_of_one_run_become_members_when_they_are_named(file, tmp_path):
    other = wrfout(tmp_path / "other", [0, 3, 6], warmer=1)
    with pytest.raises(InputError, match="NAME=FILE"):
        ppframe.load(file, other, quantity="T2")
    cases = split(ppframe.load({"a": file, "b": other}, quantity="T2"), "forecast")
    assert np.asarray(cases.values)[0, :, 0].tolist() == [280, 281]


def test_a_moving_nest_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"nest: .* moves"):
        ppframe.load(wrfout(tmp_path / "nest", [0, 3], drift=0.1), quantity="T2")
