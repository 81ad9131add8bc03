"""From stations to a grid, and from a grid to a finer one with heights."""

import dask
import numpy as np
import pandas as pd
import pytest
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube

import ppframe
from ppframe.derive import interpolate, regrid
from ppframe.errors import InputError


def height(north, east):
    return 600 + 500 * np.sin(5 * north) * np.cos(4 * east)


def weather(north, east):
    return 280 + 2 * np.sin(1.5 * north) + np.cos(east) - 0.0065 * height(north, east)


def field(function, name="air_temperature", units="K", east=(4.3, 7.7), shape=(12, 13)):
    north = DimCoord(np.linspace(48.3, 51.7, shape[0]), "latitude", units="degrees")
    east = DimCoord(np.linspace(*east, shape[1]), "longitude", units="degrees")
    values = function(north.points[:, None], east.points) + np.zeros(shape)
    return Cube(values, name, units=units, dim_coords_and_dims=[(north, 0), (east, 1)])


def terrain(**extent):
    return field(height, "surface_altitude", "m", **extent)


def table(function=weather, count=120, days=2):
    north, east = np.random.default_rng(0).uniform(0, 4, (2, count)) + np.array([[48], [4]])
    stations = {"station": [f"s{n}" for n in range(count)], "latitude": north, "longitude": east}
    day = pd.DataFrame({**stations, "altitude": height(north, east), "observation": function(north, east)})
    return pd.concat([day.assign(time=f"2024-01-0{n + 1}T00:00Z") for n in range(days)], ignore_index=True)


def observed(rows, quantity="air_temperature", units="K"):
    return ppframe.load_truth(rows, quantity=quantity, units=units)


def test_an_analysis_follows_the_terrain_despite_gaps_and_a_bad_station(caplog):
    rows = table()
    rows.loc[3, "observation"] += 15
    rows.loc[130:140, "observation"] = np.nan
    analysis = regrid(observed(rows), terrain())
    assert np.sqrt(np.mean((analysis.data - field(weather).data) ** 2)) < 0.15
    assert "leaves out 1 observation far from the neighbours', at s3" in caplog.text
    np.testing.assert_allclose(analysis.coord("surface_altitude").points, terrain().data)
    with dask.config.set({"ppframe.block-size": 40}):
        streamed = regrid(observed(rows), terrain())
    assert streamed.has_lazy_data()
    np.testing.assert_allclose(streamed.data, analysis.data, rtol=1e-6)


def test_stations_correct_a_background_near_them_and_leave_it_far_away():
    def first_guess(north, east):
        return north - 45 + east / 2

    rows = table(lambda north, east: 273.15 + first_guess(north, east) + 2)
    background = field(first_guess, units="degC", east=(3, 23), shape=(12, 21))
    increment = regrid(observed(rows), background, background=background).data - 273.15 - background.data
    np.testing.assert_allclose(increment[..., 2:5], 2, atol=0.02)
    np.testing.assert_allclose(increment[..., 12:], 0, atol=1e-3)


def test_an_observation_takes_the_latest_run_as_its_background():
    forecast, truth = ppframe.samples.ensemble(runs=3, leads=(24, 48), points=(4, 4))
    sites = pd.DataFrame(
        {"station": ["a"], "lat": truth.coord("latitude").points[1], "lon": truth.coord("longitude").points[1]}
    )
    latest = interpolate(forecast, sites).data[1, 0].mean()
    rows = sites.assign(time="2024-01-03T00:00Z", observation=latest)
    analysis = regrid(observed(rows), truth, background=forecast)
    np.testing.assert_allclose(analysis.data.squeeze(), forecast.data[1, 0].mean(axis=0), atol=1e-3)


def test_land_and_sea_are_kept_apart():
    def is_land(north, east):
        return (np.round((east - 4.3) / (3.4 / 12)) // 2 + 0 * north) % 2

    rows = table(lambda north, east: 280 + 4 * is_land(north, east)).drop(columns="altitude")
    rows = rows[rows.longitude.between(4.3, 7.7) & rows.latitude.between(48.3, 51.7)]
    mask = field(is_land, "land_binary_mask", "1")
    analysis = regrid(observed(rows), mask, extras={"land": mask[:, ::-1]})
    assert np.abs(analysis.data - 280 - 4 * mask.data).mean() < 0.3


def test_showers_stay_and_no_rain_is_negative(caplog):
    rows = table(lambda north, east: np.maximum(3 * np.sin(3 * north) * np.cos(2 * east) + 1, 0) ** 2)
    analysis = regrid(observed(rows, "lwe_thickness_of_precipitation_amount", "mm"), terrain())
    assert analysis.data.min() == 0
    assert analysis.data.max() > 12
    assert "leaves out" not in caplog.text


def test_a_few_stations_go_to_other_sites(caplog):
    rows = table(count=3)
    result = interpolate(observed(rows), rows[:2][["station", "latitude", "longitude"]])
    np.testing.assert_allclose(result.data[0], rows.observation[:2], atol=0.2)
    assert "too few stations" in caplog.text


def test_a_coarse_field_is_downscaled_by_height():
    ground = field(lambda north, east: 100 * east, "surface_altitude", "m", shape=(3, 3))
    coarse = field(lambda north, east: 290 - 0.65 * east, shape=(3, 3))
    with_heights = field(weather)
    with_heights.add_aux_coord(AuxCoord(terrain().data, "surface_altitude", units="m"), (0, 1))
    for like, extras in ((terrain(), None), (with_heights, None), (field(weather), {"altitude": terrain()})):
        fine = regrid(coarse, like, orography=ground, extras=extras)
        np.testing.assert_allclose(fine.data, 290 - 0.0065 * terrain().data, atol=1e-3)
    with pytest.raises(InputError, match="the new grid has no heights"):
        regrid(coarse, field(weather), orography=ground)


def test_what_cannot_be_analysed_is_refused():
    rows = table(count=10)
    with pytest.raises(InputError, match="cannot be averaged"):
        regrid(observed(rows, "wind_from_direction", "degrees"), terrain())
    with pytest.raises(InputError, match="far from all the stations"):
        regrid(observed(rows), terrain(east=(100, 104)))
    with pytest.raises(InputError, match="a background is for an analysis"):
        regrid(field(weather), terrain(), background=field(weather))
