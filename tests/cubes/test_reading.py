import itertools

import numpy as np
import pytest
from cf_units import Unit
from iris.coords import AuxCoord, CellMeasure

import ppframe
from helpers import Shift, cases, filled
from ppframe import InputError, samples
from ppframe.cubes.reading import read

shift = Shift(pooling="local")


@pytest.mark.parametrize("order", list(itertools.permutations(range(5)))[::11])
def test_results_keep_any_order_of_dimensions(order):
    forecast, truth = samples.ensemble(runs=4, leads=(6, 12), members=3, points=(5, 6))
    expected = shift.apply(forecast, shift.fit(forecast, truth))
    forecast.transpose(order)
    expected.transpose(order)
    result = shift.apply(forecast, shift.fit(forecast, truth))
    np.testing.assert_array_equal(result.data, expected.data)
    assert result.dim_coords == forecast.dim_coords
    assert result.coord("time") == forecast.coord("time")
    assert result.coord_dims("time") == forecast.coord_dims("time")


@pytest.mark.parametrize("index", [np.s_[0], np.s_[0, 1], np.s_[:, 1], np.s_[:1, :1], np.s_[..., 2], np.s_[0, 0, 0, 0]])
def test_a_slice_is_calibrated_as_the_whole_is(index):
    forecast, truth = samples.ensemble(runs=4, leads=(6, 12))
    model = shift.fit(forecast, truth)
    assert shift.apply(forecast[index], model) == shift.apply(forecast, model)[index]


@pytest.mark.parametrize("absent", ["time", "forecast_period", "forecast_reference_time"])
def test_any_two_of_run_lead_and_time_will_do(absent):
    forecast, truth = samples.ensemble(leads=(6, 12))
    expected = filled(shift.apply(forecast, shift.fit(forecast, truth)))
    forecast.remove_coord(absent)
    np.testing.assert_array_equal(filled(shift.apply(forecast, shift.fit(forecast, truth))), expected)


def test_coordinates_over_time_and_place_and_cell_areas_survive():
    forecast, _ = samples.ensemble(runs=3)
    forecast.add_aux_coord(AuxCoord(np.arange(15).reshape(3, 5), long_name="surface"), (0, 2))
    forecast.add_cell_measure(CellMeasure(np.ones(5), "cell_area", units="m2"), 2)
    result = ppframe.convert(forecast, "percentiles:50")
    assert result.coord("surface") == forecast.coord("surface")
    assert result.coord_dims("surface") == (0, 2)
    assert result.cell_measures() == forecast.cell_measures()


def test_coordinates_of_the_members_survive():
    forecast, truth = samples.ensemble()
    forecast.add_aux_coord(AuxCoord(["control", *["perturbed"] * 9], long_name="role"), 1)
    calibrated = shift.apply(forecast, shift.fit(forecast, truth))
    reordered = ppframe.create("ecc").reorder(ppframe.convert(calibrated, "distribution"), forecast)
    assert calibrated.coord("role") == reordered.coord("role") == forecast.coord("role")


def test_lazy_input_gives_lazy_output():
    forecast, truth = samples.ensemble()
    model, lazy = shift.fit(forecast, truth), forecast.copy(forecast.lazy_data())
    assert shift.apply(lazy, model).has_lazy_data()
    assert not shift.apply(forecast, model).has_lazy_data()


def test_times_that_contradict_each_other_are_refused():
    forecast, _ = samples.ensemble()
    forecast.coord("forecast_period").points = [3600]
    with pytest.raises(InputError, match="miss its time by 23 h"):
        ppframe.convert(forecast, "distribution")


def test_a_forecast_must_say_when_it_was_made():
    forecast = cases([[1], [2]])
    forecast.remove_coord("forecast_reference_time")
    with pytest.raises(InputError, match="needs two of the coordinates"):
        ppframe.convert(forecast, "distribution")


@pytest.mark.parametrize(
    ("name", "units", "limits"),
    [
        ("air_temperature", "degC", (-np.inf, np.inf)),
        ("wind_speed", "knots", (0, np.inf)),
        ("eastward_wind", "m s-1", (-np.inf, np.inf)),
        ("precipitation_flux", "kg m-2 s-1", (0, np.inf)),
        ("tendency_of_specific_humidity", "s-1", (-np.inf, np.inf)),
        ("relative_humidity", "%", (0, 100)),
        ("low_type_cloud_area_fraction", "1", (0, 1)),
    ],
)
def test_limits_come_from_the_standard_name(name, units, limits):
    from ppframe.cubes.quantity import Quantity

    assert Quantity(name, Unit(units)).limits == limits


@pytest.mark.parametrize("most", [1, 7, 300, 899])
def test_some_points_are_those_with_the_least_hashes(most):
    points = read(samples.ensemble(runs=1, points=(30, 30))[0]).points
    np.testing.assert_array_equal(points.some(most), np.sort(np.argsort(points.keys)[:most]))


def test_inputs_on_one_grid_share_its_keys_and_a_turned_grid_has_the_same_ones():
    forecast, truth = samples.ensemble(runs=2, points=(5, 5))
    points, turned = read(forecast).points, truth.copy()
    turned.transpose([0, 2, 1])
    assert points.keys is read(truth, "truth").points.keys
    other = read(turned, "truth").points
    np.testing.assert_array_equal(other.keys[other.locate(points)], points.keys)
