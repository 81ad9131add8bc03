"""Aggregates over points, changes, and days in local time."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from iris.coords import AuxCoord
from iris.cube import Cube

import ppframe
from helpers import filled
from ppframe import InputError, samples
from ppframe.cli.main import main
from ppframe.cubes.grids import distance
from ppframe.derive import aggregate, periods

PLAIN = {"sum": np.sum, "mean": np.mean, "maximum": np.max, "minimum": np.min}


def field(like, values):
    """A value for each of the sites of a truth."""
    return Cube(np.float32(values), long_name="field", aux_coords_and_dims=[(like.coord("station").copy(), 0)])


@pytest.mark.parametrize("statistic", PLAIN)
def test_an_aggregate_within_a_radius_is_that_of_the_near_cells(statistic):
    forecast, _ = samples.ensemble(runs=2, points=(4, 5), members=3, quantity="rain")
    forecast.data[0, ..., 0, 0] = np.nan
    place = np.stack(np.meshgrid(forecast.coord("latitude").points, forecast.coord("longitude").points, indexing="ij"))
    place = place.reshape(2, -1).astype(float)
    apart = distance(place[:, :, None], place[:, None])
    radius = 1.2 * apart[0, 5]
    values = filled(forecast).reshape(-1, 20)
    expected = np.stack([PLAIN[statistic](values[:, near], axis=1) for near in apart <= radius], axis=1)
    for given in (forecast, forecast.copy(forecast.lazy_data().rechunk(2))):
        found = aggregate(given, statistic, within=f"{radius:.3f}km")
        np.testing.assert_allclose(filled(found).reshape(-1, 20), expected, rtol=1e-5)


def test_regions_and_weights_are_matched_by_site():
    forecast, truth = samples.ensemble(runs=2, points=4, quantity="rain")
    labels, weights = field(truth, [7, 2, np.nan, 7])[::-1], field(truth, [1, 5, 1, 3])
    found = aggregate(forecast, "mean", labels=labels, weights=weights)
    values = filled(forecast)
    assert found.coord("station").points.tolist() == ["2", "7"]
    np.testing.assert_allclose(filled(found), np.stack([values[..., 1], values @ [1, 0, 0, 3] / 4], -1), rtol=1e-6)
    labels.attributes.update(flag_values=[2, 7], flag_meanings="Inn Lech")
    assert aggregate(truth, "mean", labels=labels).coord("station").points.tolist() == ["Inn", "Lech"]
    truth.add_aux_coord(AuxCoord(["north", "south", "", "north"], long_name="region"), 1)
    np.testing.assert_allclose(filled(aggregate(truth, "sum", labels="region"))[:, 0], filled(truth) @ [1, 0, 0, 1])


def test_a_sum_over_other_sites_does_not_pair():
    forecast, truth = samples.ensemble(runs=2, points=4, quantity="rain")
    with pytest.raises(InputError, match="all 3 points"):
        ppframe.verify("mae", aggregate(forecast, "sum"), aggregate(truth[:, :3], "sum"))


def test_the_command_takes_regions_from_a_table_and_keeps_a_large_sum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2024-01-01T00:00,2024-01-02T00:00,S{site},{70 + site % 3},60" for site in range(40)]
    Path("wind.csv").write_text("\n".join(["run,time,station,m0,m1", *rows]))
    Path("regions.csv").write_text("\n".join(["station,region", *(f"S{n},{n // 30}" for n in range(40))]))
    flags = "--quantity wind_speed --units m/s --statistic sum --labels regions.csv --output sums.nc"
    assert not main(f"aggregate --forecast wind.csv {flags}".split())
    assert ppframe.load("sums.nc").coord("station").points.tolist() == ["0", "1"]
    assert filled(ppframe.load("sums.nc")).reshape(2, 2).tolist() == [[2130, 709], [1800, 600]]


@pytest.mark.parametrize(
    ("statistic", "settings", "said"),
    [
        ("sum", {}, "does not add up"),
        ("mean", {"within": "25"}, "with its units"),
        ("median", {}, "median"),
        ("mean", {"labels": "basin"}, "basin"),
    ],
)
def test_an_aggregate_that_makes_no_sense_is_refused(statistic, settings, said):
    with pytest.raises(InputError, match=said):
        aggregate(samples.ensemble(runs=1)[0], statistic, **settings)


@pytest.mark.parametrize("derive", [lambda cube: periods(cube, 12, statistic="mean"), lambda c: aggregate(c, "mean")])
def test_sorted_quantiles_are_not_taken_for_scenarios_in_silence(derive, caplog):
    forecast, _ = samples.ensemble(runs=1, leads=(6, 12), points=2)
    derive(forecast)
    assert "sorted quantiles" not in caplog.text
    quantiles = ppframe.convert(ppframe.convert(forecast, "percentiles:10,50,90"), "members:9")
    filled(derive(quantiles.copy(quantiles.lazy_data())))
    assert "sorted quantiles" in caplog.text


def test_changes_are_differences_in_any_units():
    forecast, truth = samples.ensemble(runs=3, leads=(6, 12, 18, 24), points=2, members=1)
    changes = periods(forecast, 6, statistic="change")
    np.testing.assert_allclose(filled(changes), np.diff(filled(forecast), axis=1), atol=1e-4)
    errors = filled(forecast)[:, :, 0] - filled(truth).reshape(3, 4, 2)
    truth.convert_units("degC")
    error = ppframe.verify("mae", changes, periods(truth, 6, statistic="change")).value
    assert error == pytest.approx(np.abs(np.diff(errors, axis=1)).mean(), abs=1e-3)


def test_a_local_day_is_short_when_summer_time_begins():
    _, truth = samples.ensemble(runs=93, leads=range(1, 25), points=1)
    days = periods(truth, 24, statistic="maximum", zone="Europe/Berlin")
    start, end = (datetime(2024, 3, day, hour, tzinfo=UTC).timestamp() for day, hour in ((30, 23), (31, 22)))
    bounds = days.coord("time").bounds
    (short,) = np.flatnonzero(np.diff(bounds) != 86_400)
    assert bounds[short].tolist() == [start, end]
    times = truth.coord("time").points
    assert filled(days)[short] == filled(truth)[(times > start) & (times <= end)].max()
    with pytest.raises(InputError, match="Europe/Berlin"):
        periods(truth, 24, statistic="maximum", zone="CET")


def test_a_joint_score_takes_leads_and_points_together():
    forecast, truth = samples.ensemble(runs=2, leads=(6, 12, 18), points=2, members=4)
    members = filled(forecast).transpose(0, 2, 1, 3).reshape(2, 4, 6).astype(float)
    to_truth = np.linalg.norm(members - filled(truth).reshape(2, 1, 6), axis=-1).mean()
    between = np.linalg.norm(members[:, None] - members[:, :, None], axis=-1).mean()
    found = ppframe.verify(ppframe.create("energy-score", over="lead-and-point"), forecast, truth).value
    assert found == pytest.approx(to_truth - between / 2, rel=1e-5)
