"""Many NetCDF files that share all but their times."""

import numpy as np
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError, samples

LONGITUDE, LATITUDE = np.meshgrid([0.0, 1, 2], [50.0, 51])


def analysis(path, day, latitude=LATITUDE, longitude=LONGITUDE, warmer=0):
    coords = {
        "lat": (("y", "x"), latitude + longitude / 10, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": (("y", "x"), longitude, {"standard_name": "longitude", "units": "degrees_east"}),
        "time": ((), day, {"standard_name": "time", "units": "days since 2024-01-01"}),
    }
    said = {"standard_name": "air_temperature", "units": "K"}
    xr.Dataset({"t": (("y", "x"), 230 + latitude + warmer, said)}, coords).to_netcdf(path)
    return path


def test_a_series_of_files_is_read_as_its_files_are_one_by_one(tmp_path):
    forecast, _ = samples.ensemble(runs=10, leads=(6, 12), points=(2, 3), quantity="rain")
    forecast.data[3, 0, 0, 0, 0] = np.nan
    files = [tmp_path / f"{run}.nc" for run in range(10)]
    for run, file in enumerate(files):
        part = forecast[run]
        part.attributes.globals["history"] = f"written on day {run}"
        part.coord("time").convert_units(f"hours since 2024-01-{run + 1:02d}")
        if run == 6:  # it must not be taken for the others' like
            part.convert_units("m") if part.units.is_convertible("m") else part.convert_units("g m-2")
        ppframe.save(part, file)
    together, apart = ppframe.load(files), ppframe.load([ppframe.load(file) for file in files])
    assert together.metadata == apart.metadata and together.coords() == apart.coords()
    np.testing.assert_array_equal(filled(together), filled(apart))
    np.testing.assert_allclose(filled(together), filled(forecast), rtol=1e-6)
    ppframe.save(forecast[8], tmp_path / "again.nc")
    with pytest.raises(InputError, match=r"is in both \S*8\.nc and \S*again\.nc"):
        ppframe.load(files, tmp_path / "again.nc")


def test_a_file_with_other_cells_is_not_given_those_of_the_rest(tmp_path):
    files = [analysis(tmp_path / f"{day}.nc", day) for day in range(9)]
    analysis(files[5], 5, LATITUDE[::-1])
    np.testing.assert_allclose(filled(ppframe.load_truth(files)), np.broadcast_to(230 + LATITUDE, (9, 2, 3)))
    analysis(files[5], 5, LATITUDE + 5)
    with pytest.raises(InputError, match=r"5\.nc does not go with \S*0\.nc: .*different grid"):
        ppframe.load_truth(files)


@pytest.mark.parametrize(("keep", "kept"), [("first", [0, 2, 4, 6]), ("last", [1, 3, 5, 7])])
def test_repeats_are_chosen_by_the_order_of_the_files(keep, kept, tmp_path):
    files = [analysis(tmp_path / f"{number}.nc", number // 2, warmer=number) for number in range(8)]
    assert list(filled(ppframe.load_truth(files, columns={"keep": keep}))[:, 0, 0] - 280) == kept
