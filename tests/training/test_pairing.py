import numpy as np
import pytest
from cf_units import Unit
from iris.coord_systems import LambertAzimuthalEqualArea
from iris.coords import AuxCoord, CellMethod

import ppframe
from helpers import Shift, cases, filled, mean_crps, status_of
from ppframe import InputError, Status, samples

shift, crps = Shift(pooling="local"), ppframe.create("crps")


def over_hours(cube, hours, method="sum"):
    time = cube.coord("time")
    time.bounds = np.stack([time.points - hours * 3600, time.points], axis=-1)
    cube.add_cell_method(CellMethod(method, "time"))
    return cube


def test_a_new_site_is_flagged_and_known_ones_are_found_by_name():
    forecast, truth = samples.ensemble(points=4)
    result = shift.apply(forecast[..., [2, 0, 3]], shift.fit(forecast[..., :3], truth))
    np.testing.assert_array_equal(
        filled(result)[..., :2], filled(shift.apply(forecast, shift.fit(forecast, truth)))[..., [2, 0]]
    )
    assert np.isnan(filled(result)[..., 2]).all()
    assert (status_of(result) == [0, 0, Status.UNKNOWN_POINT]).all()


def test_a_pooled_model_serves_any_points():
    model = Shift(pooling="global").fit(*samples.ensemble())
    assert not status_of(shift.apply(samples.ensemble(points=(2, 3))[0], model)).any()


def test_sites_without_identifiers_are_matched_by_position():
    forecast, truth = samples.ensemble()
    expected = mean_crps(forecast, truth)
    for cube in (forecast, truth):
        cube.remove_coord("station")
        cube.add_aux_coord(AuxCoord(["03772", "None", "None", "None", "00001"], long_name="wmo_id"), cube.ndim - 1)
    assert mean_crps(forecast, truth[:, ::-1]) == expected
    for cube in (forecast, truth):
        cube.remove_coord("wmo_id")
    assert mean_crps(forecast, truth[:, ::-1]) == expected


def test_longitudes_that_wrap_are_aligned():
    forecast, truth = samples.ensemble(points=(2, 4))
    forecast.coord("longitude").points = [-180, -90, 0, 90]
    truth.coord("longitude").points = [-180, -90, 0, 90]
    wrapped = truth.copy(np.roll(truth.data, 2, axis=-1))
    wrapped.coord("longitude").points = [0, 90, 180, 270]
    assert mean_crps(forecast, wrapped) == mean_crps(forecast, truth)


def test_a_cut_out_of_a_grid_is_found_but_a_coarser_grid_is_refused():
    forecast, truth = samples.ensemble(points=(5, 5))
    assert crps.score(forecast[..., 1:3, 2:], truth) == crps.score(forecast, truth)[:, 1:3, 2:]
    for other, against in ((forecast[..., ::2, :], truth), (forecast, truth[:, 1:])):
        with pytest.raises(InputError, match="different grid: its latitude has"):
            crps.score(other, against)


def test_another_projection_is_refused():
    forecast, truth = samples.ensemble(points=(2, 2))
    for cube, centre in ((forecast, 50), (truth, 55)):
        for name, axis in (("latitude", "y"), ("longitude", "x")):
            cube.coord(name).coord_system = LambertAzimuthalEqualArea(centre, 0)
            cube.coord(name).rename(f"projection_{axis}_coordinate")
    with pytest.raises(InputError, match="its projection is"):
        crps.score(forecast, truth)


def test_a_depth_of_rain_is_converted_as_water():
    forecast = cases([[0.001], [0.003]], "lwe_thickness_of_precipitation_amount", "m")
    assert mean_crps(forecast, cases([2], "precipitation_amount", "kg m-2")) == pytest.approx(0.0005)


def test_a_model_in_kelvin_serves_celsius():
    forecast, truth = samples.ensemble()
    model = shift.fit(forecast, truth)
    celsius = forecast.copy()
    celsius.convert_units("degC")
    result = shift.apply(celsius, model)
    assert result.units == "degC"
    np.testing.assert_allclose(filled(result), filled(shift.apply(forecast, model)) - 273.15, atol=1e-4)


def test_units_that_are_not_stated_are_assumed_aloud(caplog):
    assert mean_crps(cases([[1], [3]]), cases([2], "unknown", "unknown")) == 0.5
    assert "the truth does not state its units; they are taken to be K" in caplog.text


def test_a_period_is_matched_by_its_end_whatever_its_point():
    forecast, truth = (over_hours(cube, 6) for cube in samples.ensemble(quantity="rain"))
    expected, time = mean_crps(forecast, truth), truth.coord("time")
    time.points = time.points - 3 * 3600
    assert mean_crps(forecast, truth) == expected


def refusals():
    forecast, truth = samples.ensemble()

    def altered(cube, change):
        change(cube := cube.copy())
        return cube

    def at_height(cube, metres):
        return altered(cube, lambda cube: cube.add_aux_coord(AuxCoord(metres, "height", units="m")))

    days_360 = Unit("seconds since 1970-01-01", "360_day")
    yield forecast, altered(truth, lambda c: setattr(c, "units", "m")), "truth is in m, but the forecast is in K"
    yield forecast, altered(truth, lambda c: c.rename("dew_point_temperature")), "is of dew_point_temperature"
    yield forecast, altered(truth, lambda c: setattr(c.coord("time"), "units", days_360)), "360_day calendar"
    yield over_hours(forecast.copy(), 1), over_hours(truth.copy(), 6), "over 1 h, but the truth is over 6 h"
    yield over_hours(forecast.copy(), 6, "maximum"), over_hours(truth.copy(), 6, "minimum"), "time: minimum"
    yield at_height(forecast, 10), at_height(truth, 100), "height 100 m, but the forecast has 10 m"
    yield truth, forecast, "the forecast: it needs two of the coordinates"
    yield forecast, forecast, r"the truth: it is a forecast \(10 members\)"
    yield forecast, samples.ensemble(points=(2, 2))[1], "grid of latitude .* but the forecast is on 5 sites"
    yield forecast, samples.ensemble(points=12)[1], "sites synthetic-01, .* none of the forecast's: synthetic-1"
    yield forecast, truth[[0, 1, 1, 2]], "2024-01-03T00:00:00Z appears twice"
    yield forecast, truth[:, [0, 0]], "'synthetic-1' appears more than once"
    yield forecast[:20], truth[20:], "found 0 pairs"
    yield forecast[:2], truth, "found 2 pairs .* needed are 3 pairs from 3 runs"
    yield forecast, "truth.nc", "must be a cube"


@pytest.mark.parametrize(("forecast", "truth", "message"), list(refusals()))
def test_what_does_not_pair_is_refused(forecast, truth, message):
    with pytest.raises(InputError, match=message):
        shift.fit(forecast, truth)


def test_two_days_are_too_few_however_many_the_points():
    forecast, truth = samples.ensemble(runs=2, points=100)
    with pytest.raises(InputError, match=r"found 200 pairs .* from 2 runs"):
        Shift(pooling="global").fit(forecast, truth)
    assert Shift(pooling="global", min_runs=2).fit(forecast, truth).status == Status.CALIBRATED


def test_snow_depth_other_levels_and_per_cent_as_a_fraction_are_not_scored():
    snow, water = "thickness_of_snowfall_amount", "lwe_thickness_of_snowfall_amount"
    shallow, deep = cases([[1], [2]], "soil_temperature"), cases([1], "soil_temperature")
    for cube, depth in ((shallow, 0.1), (deep, 1.0)):
        cube.add_aux_coord(AuxCoord(depth, "depth", units="m"))
    for forecast, truth, message in [
        (cases([[1], [2]], snow, "m"), cases([1], water, "m"), f"truth is of {water}"),
        (shallow, deep, "depth 1 m, but the forecast has 0.1 m"),
        (cases([[50], [60]], "relative_humidity", "1"), cases([1], "relative_humidity", "1"), "lies from 0 to 1"),
    ]:
        with pytest.raises(InputError, match=message):
            mean_crps(forecast, truth)


def test_sites_that_miss_each_other_by_a_zero_are_pointed_out(caplog):
    forecast, truth = cases([[1, 1], [2, 2]]), cases([1, 1])
    forecast.coord("station").points, truth.coord("station").points = ["3772", "10384"], ["03772", "10384"]
    assert np.ma.count(crps.score(forecast, truth).data) == 1
    assert "'3772' and '03772' look alike" in caplog.text


def test_an_extra_with_members_is_matched_by_member_in_any_units():
    class Follow(Shift):
        extras = ("guide",)

        def predict(self, forecast, coefficients):
            return forecast.extras["guide"]

    forecast, truth = samples.ensemble()
    model = Follow().fit(forecast, truth, extras={"guide": forecast})
    guide = forecast[:, ::-1].copy()
    guide.convert_units("degC")
    np.testing.assert_allclose(
        filled(Follow().apply(forecast, model, extras={"guide": guide})), forecast.data, atol=1e-4
    )
