import numpy as np
import pytest
from iris.coord_systems import GeogCS, LambertAzimuthalEqualArea

import ppframe
from ppframe import InputError, plot, samples

SITES = samples.ensemble(runs=3, leads=(6, 12, 18), points=4, members=5)
GRID = samples.ensemble(runs=2, leads=(6, 12), points=(6, 7), members=5)


def drawn(panel, label):
    return next(line for line in panel.lines if line.get_label() == label).get_ydata()


def mapped(figure):
    return {each.get_title("left"): each.collections[0].get_array() for each in figure.axes if each.get_title("left")}


@pytest.mark.parametrize("form", ["members", "percentiles:10,50,90", "distribution"])
def test_a_plume_is_of_the_run_and_the_site_that_are_named_in_the_forecasts_units(form):
    forecast, truth = SITES
    celsius = forecast.copy()
    celsius.convert_units("degC")
    raw, own = plot(ppframe.convert(celsius, form), truth, raw=forecast, site="synthetic-3", run="2024-01-02").axes
    members = celsius.data[1, :, :, 2]
    np.testing.assert_allclose(drawn(raw, "median"), np.median(members, axis=1), atol=1e-3)
    centre = members.mean(axis=1) if form == "distribution" else np.median(members, axis=1)
    np.testing.assert_allclose(drawn(own, "median"), centre, atol=1e-3)
    np.testing.assert_allclose(drawn(own, "truth"), truth.data[3:6, 2] - 273.15, atol=1e-3)


def test_one_threshold_is_drawn_as_its_chance_and_so_is_the_raw_forecast():
    forecast, _ = SITES
    threshold = round(float(forecast.data[-1, 1, :, 0].mean()), 1)
    figure = plot(ppframe.convert(forecast, f"probabilities-below:{threshold}"), raw=forecast, site="synthetic-1")
    for panel in figure.axes:
        chance = (forecast.data[-1, :, :, 0] < threshold).mean(axis=1)
        np.testing.assert_allclose(drawn(panel, f"below {threshold:g} K"), chance, atol=1e-6)


def test_maps_are_the_right_way_up_however_the_grid_is_stored():
    forecast, truth = GRID
    turned = forecast[..., ::-1, :]
    turned.transpose([0, 1, 2, 4, 3])
    panels = mapped(plot(turned, truth, lead=12, to="members:2"))
    assert list(panels) == ["Member 0", "Member 1", "Truth"]
    np.testing.assert_array_equal(panels["Member 1"], forecast.data[-1, 1, 1])
    np.testing.assert_array_equal(panels["Truth"], truth.data[-1])
    panels = mapped(plot(forecast, truth, run="2024-01-01", to="probabilities:280"))
    np.testing.assert_allclose(panels["Above 280 K"], (forecast.data[0, 0] > 280).mean(axis=0))
    np.testing.assert_array_equal(panels["Truth, above 280 K"], truth.data[0] > 280)


def test_a_projected_map_has_its_coast_in_kilometres():
    forecast = GRID[0].copy()
    system = LambertAzimuthalEqualArea(38.78, -9.5, ellipsoid=GeogCS(6_371_229))  # on the coast by Lisbon
    for name, axis in (("latitude", "y"), ("longitude", "x")):
        coord = forecast.coord(name)
        coord.rename(f"projection_{axis}_coordinate")
        coord.points, coord.units, coord.coord_system = np.linspace(-5e5, 5e5, len(coord.points)), "m", system
    panel = plot(forecast).axes[0]
    (coast,) = panel.lines
    assert panel.get_xlim()[1] == pytest.approx(500 + 1000 / 12) and np.nanmin(np.hypot(*coast.get_data())) < 70


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"lead": 7}, "only 6, 12"),
        ({"run": "2025-01-01"}, "no run of"),
        ({"site": "EGLL"}, "give a latitude"),
        ({"site": (-30, 150)}, "km from its nearest"),
        ({"site": (52, 0), "lead": 6}, "one or the other"),
        ({"to": "distribution"}, "not a distribution"),
    ],
)
def test_what_cannot_be_drawn_is_refused(asked, said):
    with pytest.raises(InputError, match=said):
        plot(*GRID, **asked)


def test_the_command_takes_a_place_in_the_south_and_a_table_without_a_run(cli, tmp_path):
    (tmp_path / "f.csv").write_text(
        "time,station,lat,lon,m1,m2\n2024-01-02,A,-33.9,151,1,2\n2024-01-03,A,-33.9,151,2,4\n"
    )
    assert cli("plot --forecast f.csv --run 2024-01-01 --site -33.9,151 --output a.svg")[0] == 0
    assert "Forecast at A" in (tmp_path / "a.svg").read_text()
    assert "must end in .png" in cli("plot --forecast f.csv --output a.jpg")[2]


def test_a_plume_has_the_percentiles_that_are_asked_for_and_the_raw_forecasts_own_leads():
    forecast, _ = SITES
    raw, own = plot(forecast, raw=forecast[:, ::2], site="synthetic-2", to="percentiles:5,60").axes
    np.testing.assert_allclose(drawn(own, "percentile 60"), np.percentile(forecast.data[-1, :, :, 1], 60, axis=1), 1e-6)
    np.testing.assert_array_equal(drawn(raw, "percentile 5"), drawn(own, "percentile 5")[::2])


def test_absent_runs_break_the_line_and_a_lone_value_is_marked():
    forecast, _ = samples.ensemble(runs=12, points=1)
    (median,) = plot(forecast[[0, 1, 2, 3, 7, 10, 11]]).axes[0].lines
    assert np.isnan(median.get_ydata()).sum() == 2 and median.get_xdata()[median.get_markevery()].tolist() == [7]


@pytest.mark.parametrize("asked", [{}, {"lead": 6}])
def test_it_says_what_was_not_calibrated_and_what_it_could_not_draw(asked, caplog):
    forecast, truth = SITES
    passed = ppframe.create("emos").apply(forecast, None, on_missing="passthrough")
    figure = plot(passed, truth[:3], raw=forecast[:1], **asked)
    assert figure.axes[1].get_title("left").lower().startswith("uncalibrated")
    assert "raw has no values" in caplog.text and "no truth is drawn" in caplog.text
