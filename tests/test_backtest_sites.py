"""Backtests in which no site sees its own truth."""

import numpy as np
import pytest

from helpers import Shift, filled
from ppframe import InputError, Pipeline, backtest, create, samples
from ppframe.engine.site_folds import SiteFolds
from ppframe.io.objects import read
from ppframe.verification.groups import bands_of_distance


def without_sites(step, forecast, truth, **settings):
    return backtest(Pipeline([step]), forecast, truth, test_from="2024-01-21", leave_out="sites", **settings)


def test_each_site_gets_the_fit_to_the_others():
    forecast, truth = samples.ensemble(runs=24, points=4)
    result = without_sites(Shift(pooling="global"), forecast, truth[:, ::-1])
    errors = (filled(forecast).mean(axis=-2).squeeze() - filled(truth))[:20].mean(axis=0)
    of_the_others = (errors.sum() - errors) / 3
    np.testing.assert_allclose(filled(result.forecast), filled(forecast)[20:] - of_the_others, atol=1e-4)
    assert "never saw its truth" in str(result)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["decaying-average", "auto"])
def test_a_site_s_truth_changes_nothing_of_its_own_forecast(name):
    forecast, truth = samples.ensemble(runs=26, points=12)
    altered = truth.copy()
    altered.data[:, 3] += 2
    usual = filled(without_sites(create(name), forecast, truth).forecast)
    changed = filled(without_sites(create(name), forecast, altered).forecast)
    np.testing.assert_array_equal(changed[..., 3], usual[..., 3])


@pytest.mark.thorough
def test_the_report_shows_skill_by_distance(tmp_path):
    forecast, truth = samples.ensemble(runs=30, points=8)
    without_sites(Shift(pooling="global"), forecast, truth, refit="7d").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "How far from a station does it help?" in page
    assert "Where does it help?" in page


def test_sites_at_one_position_are_left_out_together():
    forecast, truth = samples.ensemble(runs=2, points=4)
    for cube in (forecast, truth):
        cube.coord("latitude").points = [0.0, 0.0, 0.0, 0.0]
        cube.coord("longitude").points = [180.0, -180.0, 179.0, 176.0]
    folds = SiteFolds.of(read(forecast), read(truth, "truth"))
    assert len(folds) == 3
    assert folds.fold[0] == folds.fold[1]
    np.testing.assert_allclose(folds.distance, [111.2, 111.2, 111.2, 333.6], atol=0.1)


def test_distances_are_put_into_bands():
    groups = bands_of_distance(np.array([40, 1.25, np.nan, 3, 200]))
    assert groups.labels == ["1.2–3.0", "40–200"]
    assert groups.of_case.tolist() == [[1, 0, -1, 0, 1]]


@pytest.mark.parametrize(("points", "message"), [(1, "fewer than two places"), ((2, 2), "at sites")])
def test_there_must_be_sites_to_leave_out(points, message):
    with pytest.raises(InputError, match=message):
        without_sites(Shift(), *samples.ensemble(runs=22, points=points))
