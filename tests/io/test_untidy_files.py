"""Files that other programs write, whose plain reading would be wrong."""

import netCDF4
import numpy as np
import pytest

import ppframe
from helpers import cases, filled, probabilities
from ppframe import InputError
from ppframe.cubes.reading import read


def written(path, stored, **attributes):
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("time", len(stored))
        time = dataset.createVariable("time", "f8", "time")
        time.setncatts(
            {"standard_name": "time", "units": "hours since 2024-01-01 06", "calendar": "proleptic_gregorian"}
        )
        time[:] = np.arange(len(stored))
        field = dataset.createVariable("field", stored.dtype, "time")
        field[:] = stored
        for name, value in ({"standard_name": "air_temperature", "units": "K"} | attributes).items():
            field.setncattr(name, value)
    return path


PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(280)}


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.int16([-2, 0, 2, 101]), PACKED | {"valid_range": np.int16([-100, 100])}),
        (np.int16([-2, 0, 2, 101]), PACKED | {"valid_range": np.float32([200, 330])}),
        (np.int16([-2, 0, 2, -101]), PACKED | {"valid_min": np.int32(-100)}),
        (np.int16([-2, 0, 2, 40]), PACKED | {"missing_value": np.float32(300)}),
        (np.float32([279, 280, 281, 300.1]), {"missing_value": np.float64(300.1)}),
        (np.float32([279, 280, 281, 300]), {"missing_value": "300"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
def test_gaps_are_found_and_values_survive_a_save(tmp_path, stored, attributes):
    truth = ppframe.load_truth(written(tmp_path / "in.nc", stored, **attributes))
    ppframe.save(truth, tmp_path / "out.nc")
    for cube in (truth, ppframe.load_truth(tmp_path / "out.nc")):
        np.testing.assert_array_equal(filled(cube), [279, 280, 281, np.nan])
        assert read(cube, "truth").times.span().startswith("2024-01-01T06:00:00Z")


def test_a_stale_range_is_explained(tmp_path, caplog):
    truth = ppframe.load_truth(written(tmp_path / "in.nc", np.float32([279, 280]), valid_range=np.float32([-90, 60])))
    assert truth.data.mask.all()
    assert "2 of 2 values of field are outside its valid_range, -90 to 60" in caplog.text
    assert filled(ppframe.load_truth(tmp_path / "in.nc", columns={"ignore": "valid_range"})).tolist() == [279, 280]


def test_the_users_units_never_stand_in_for_those_that_are_not_read(tmp_path):
    path = written(tmp_path / "in.nc", np.float32([7]), units="degrees warm")
    assert read(ppframe.load_truth(path, units="K"), "truth").quantity.unread_units == "degrees warm"
    assert ppframe.load_truth(path, units="degrees warm=degC").units == "degC"


def test_a_model_remembers_units_that_are_not_read(tmp_path):
    forecast, truth = ppframe.samples.ensemble()
    odd = [cube.copy() for cube in (forecast, truth)]
    for cube in odd:
        cube.units, cube.attributes["invalid_units"] = "unknown", "warmth"
    method = ppframe.create("bias-correction")
    ppframe.save(method.fit(*odd), tmp_path / "model.nc")
    with pytest.raises(InputError, match="'warmth' cannot be read"):
        method.apply(forecast, ppframe.load_model(tmp_path / "model.nc"))


@pytest.mark.parametrize(("grid", "name"), [("lambert", "x_wind"), ("regular_ll", "eastward_wind")])
def test_winds_along_the_grid_through_cfgrib(tmp_path, grid, name):
    said = {"standard_name": "eastward_wind", "units": "m s**-1", "GRIB_uvRelativeToGrid": 1, "GRIB_gridType": grid}
    assert ppframe.load_truth(written(tmp_path / "in.nc", np.float32([7]), **said)).name() == name


def test_probabilities_in_a_vicinity_keep_their_limits_and_their_coordinate():
    cube = probabilities([[0.3], [0.2], [0.1]], [0.1, 1, 4], "lwe_precipitation_rate", "mm h-1")
    cube.rename(name := "probability_of_lwe_precipitation_rate_in_vicinity_above_threshold")
    assert filled(ppframe.convert(cube, "percentiles:1,10")).min() == 0
    other = ppframe.convert(cube, "probabilities:2")
    assert (other.name(), other.coord(var_name="threshold").name()) == (name, "lwe_precipitation_rate")
    with pytest.raises(InputError, match="in_vicinity"):
        ppframe.verify("crps", cube, cases([1], "lwe_precipitation_rate", "mm h-1"))


@pytest.mark.parametrize(
    ("above", "hour"),
    [
        ("latitude,longitude,utc_offset_seconds,timezone\n52.5,4.75,3600,Europe/Berlin\n", "11:00"),
        ("Source,Location,Time Zone,Elevation\nA,B,-7,1650", "19:00"),
        ("# Time zone: UTC+05:30", "06:30"),
        ("timezone;Europe/Berlin", "10:00"),
        ("All times are in UTC-3", "15:00"),
        ("Time zone: UTC", "12:00"),
        ("Die Station ist in Bad Homburg, exported 12:00 CET", "12:00"),
    ],
)
def test_a_zone_above_the_header(tmp_path, above, hour):
    (tmp_path / "t.csv").write_text(f"{above}\ntime,station,observation\n2024-07-01 12:00,A,5\n")
    assert read(ppframe.load_truth(tmp_path / "t.csv"), "truth").times.span().startswith(f"2024-07-01T{hour}")


def test_a_zone_above_the_header_that_is_no_offset_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("Times are local time\ntime,station,observation\n2024-07-01 12:00,A,5\n")
    with pytest.raises(InputError, match="time_zone=local"):
        ppframe.load_truth(tmp_path / "t.csv")


def test_a_value_with_its_flag(tmp_path):
    cells = ["+0260,1", "-0015,5", "+9999,9"]
    (tmp_path / "t.csv").write_text("date,obs\n" + "".join(f'2024-01-0{d + 1},"{c}"\n' for d, c in enumerate(cells)))
    truth = read(ppframe.load_truth(tmp_path / "t.csv", quantity="air_temperature", units="0.1 degC"), "truth")
    np.testing.assert_array_equal(np.asarray(truth.values).ravel(), [260, -15, np.nan])


def test_one_station_on_two_continents(tmp_path, caplog):
    (tmp_path / "t.csv").write_text("date,station,lat,lon,obs\n2024-01-01,A,50,1,5\n2024-01-02,A,-33,151,5\n")
    ppframe.load_truth(tmp_path / "t.csv")
    assert "the station 'A' has two positions" in caplog.text
