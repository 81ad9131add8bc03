"""Carrying values from stations to other points, against the textbook's dense equations."""

import numpy as np
import pytest

import ppframe
from ppframe.discovery import installed
from ppframe.errors import InputError
from ppframe.numerics import Locations
from ppframe.numerics.interpolators import interpolator
from ppframe.numerics.optimal_interpolation import Scales, weights
from ppframe.numerics.spatial_scales import buddy_check, estimate_scales

SCALES = Scales(length=40.0, vertical=500.0, land_sea=0.5, nugget=0.2)


def scattered(count, seed=0, north=50.0, east=0.0, width=3.0):
    random = np.random.default_rng(seed)
    latitude = north + random.uniform(0, width, count)
    longitude = (east + random.uniform(0, width, count) + 180) % 360 - 180
    return Locations(latitude, longitude, random.uniform(0, 1000, count), random.integers(0, 2, count))


def correlations(first, second, scales=SCALES):
    north, other_north = np.radians(first.latitude)[:, None], np.radians(second.latitude)
    east = np.radians(first.longitude[:, None] - second.longitude)
    haversine = np.sin((north - other_north) / 2) ** 2 + np.cos(north) * np.cos(other_north) * np.sin(east / 2) ** 2
    across = 2 * 6371 * np.sqrt(haversine) / scales.length
    up = np.abs(first.height[:, None] - second.height) / scales.vertical
    coast = scales.land_sea ** np.abs(first.land[:, None] - second.land)
    return (1 - scales.nugget) * (1 + across) * np.exp(-across) * (1 + up) * np.exp(-up) * coast


def covariance(stations):
    return correlations(stations, stations) + SCALES.nugget * np.eye(len(stations))


def fields(stations, samples):
    return np.random.default_rng(1).multivariate_normal(np.zeros(len(stations)), covariance(stations), samples)


@pytest.mark.parametrize("corner", [(50, 0), (-20, 178.5), (87, 100)], ids=["plain", "date line", "pole"])
@pytest.mark.parametrize("target_count", [5, 30])
def test_estimates_with_gaps_are_those_of_the_dense_equations(corner, target_count):
    stations = scattered(12, 0, *corner)
    targets = scattered(target_count, 1, *corner)
    values = 280 + fields(stations, 2)
    values[1, [2, 7]] = np.nan
    found = weights(stations, targets, SCALES)
    for row, estimates in zip(values, found.apply(values), strict=True):
        present = stations[np.isfinite(row)]
        dense = np.linalg.solve(covariance(present), correlations(present, targets))
        mean = np.nanmean(row)
        np.testing.assert_allclose(estimates, mean + (row[np.isfinite(row)] - mean) @ dense, atol=1e-4)
    shared = correlations(stations, targets)
    explained = (shared * np.linalg.solve(covariance(stations), shared)).sum(axis=0)
    np.testing.assert_allclose(found.explained, explained, atol=1e-5)


@pytest.mark.parametrize("labels", [np.arange(80), np.arange(80) % 2, np.arange(80) // 3])
def test_leaving_a_group_out_is_the_same_as_not_having_it(labels):
    stations = scattered(80)
    values = fields(stations, 2) + stations.height / 200
    values[0, ::7] = np.nan
    scales = SCALES._replace(trend=3.0)
    estimates = weights(stations, stations, scales, leave_out=labels).apply(values)
    is_out = labels == labels[1]
    without = weights(stations[~is_out], stations[is_out], scales).apply(values[:, ~is_out])
    np.testing.assert_allclose(estimates[:, is_out], without, atol=1e-5)


def test_exact_estimates_meet_the_stations_and_share_a_position():
    stations = Locations([50, 50, 51, np.nan], [0, 0, 1, np.nan], [10, 10, np.nan, 5])
    targets = Locations([50, 51.00001, -40, np.nan], [0, 1, 100, np.nan])
    for scales in (SCALES, Scales()):
        found = weights(stations, targets, scales, exact=True)
        estimates = found.apply([[1, 3, 8, 4], [np.nan] * 4])
        np.testing.assert_allclose(estimates, [[2, 8, 4, 4], [np.nan] * 4], atol=0.01)
        np.testing.assert_allclose(found.explained, [1, 1, 0, 0], atol=0.01)


def test_the_scales_of_a_field_are_found():
    stations = scattered(200, width=6.0)
    values = fields(stations, 40)
    values[np.random.default_rng(2).random(values.shape) < 0.1] = np.nan
    found = estimate_scales(stations, values)
    np.testing.assert_allclose(found[:4], SCALES[:4], rtol=0.3)


def test_stations_far_apart_have_no_correlation_but_may_have_a_trend():
    stations = scattered(60, north=0.0, width=60.0)
    noise = np.random.default_rng(3).normal(size=(20, 60))
    assert estimate_scales(stations, noise) == Scales()
    assert estimate_scales(stations, np.zeros((3, 60))) == Scales()
    values = noise / 10 - 0.0065 * stations.height
    summit = Locations([30.0], [30.0], [1200.0])
    estimates = weights(stations, summit, estimate_scales(stations, values)).apply(values)
    np.testing.assert_allclose(estimates, -7.8, atol=0.2)


def test_the_buddy_check_finds_bad_values_and_spares_their_neighbours():
    stations = scattered(100)
    values = fields(stations, 3)
    values[0, 5] += 12
    values[1, [8, 9]] = [999, -15]
    is_bad = buddy_check(stations, values, estimate_scales(stations, values))
    assert np.argwhere(is_bad).tolist() == [[0, 5], [1, 8], [1, 9]]


def test_a_plugin_supplies_another_interpolator():
    class Splines:
        name = "splines"

        @ppframe.hookimpl
        def ppframe_interpolators(self):
            return [self]

    plugin = Splines()
    installed()._manager.register(plugin)
    try:
        assert interpolator() is plugin
        assert interpolator("optimal-interpolation").name == "optimal-interpolation"
    finally:
        installed()._manager.unregister(plugin)
    assert interpolator().name == "optimal-interpolation"
    with pytest.raises(InputError, match="'splines' is needed"):
        interpolator("splines")


def test_a_summit_takes_a_further_summit_before_a_nearer_valley():
    stations = Locations([50.01, 50.02, 50.2], [0, 0, 0], [0, 0, 2000])
    found = weights(stations, Locations([50.0], [0.0], [2000.0]), SCALES, neighbours=1)
    assert found.neighbours.tolist() == [[2]]
