import dask
import iris
import iris.analysis.cartography
import numpy as np
import pandas as pd
import pytest
from iris.coords import AuxCoord, CellMeasure

import ppframe
from helpers import filled
from ppframe import InputError, samples
from ppframe.verification import verify
from scored import daily

FORECAST, TRUTH = samples.ensemble(runs=100, leads=(6, 12), points=4)
ERRORS = filled(FORECAST).mean(axis=2) - filled(TRUTH).reshape(100, 2, 4)


def rms(errors, **how):
    return np.sqrt(np.average(errors**2, **how))


@pytest.mark.parametrize(
    ("by", "groups", "expected"),
    [
        ("lead", [6, 12], rms(ERRORS, axis=(0, 2))),
        ("site", [f"synthetic-{k}" for k in "1234"], rms(ERRORS, axis=(0, 1))),
        ("season", ["DJF", "MAM"], [rms(ERRORS[:60]), rms(ERRORS[60:])]),
        ("region", ["coast", "inland"], [rms(ERRORS[..., 1:3]), rms(ERRORS[..., ::3])]),
    ],
)
def test_a_statistic_is_formed_within_each_group(by, groups, expected):
    forecast = FORECAST.copy()
    forecast.add_aux_coord(AuxCoord(["inland", "coast", "coast", "inland"], long_name="region"), 3)
    result = verify("rmse", forecast, TRUTH, by=by)
    assert (result.groups, result.cases_by_group.sum(), result.value) == (groups, 800, pytest.approx(rms(ERRORS)))
    np.testing.assert_allclose(result.by_group["forecast"]["rmse"], expected, rtol=1e-6)


def test_labels_may_differ_from_case_to_case_and_be_missing():
    labels = np.random.default_rng(0).choice([1, 2, np.nan], TRUTH.shape)
    result = verify("bias", FORECAST, TRUTH, by=TRUTH.copy(labels)[::-1])
    expected = [ERRORS.ravel()[labels.ravel() == label].mean() for label in (1, 2)]
    assert (result.groups, result.cases, result.cases_by_group.sum()) == ([1, 2], 800, np.isfinite(labels).sum())
    np.testing.assert_allclose(result.by_group["forecast"]["bias"], expected, rtol=1e-6)


def test_skill_is_on_common_cases_matched_by_coordinate_and_units():
    forecast, reference = FORECAST.copy(), FORECAST.copy(filled(FORECAST) - 1)[:9:-1, :, :, ::-1]
    reference.convert_units("degC")
    forecast.data[:, 0, :, 0] = np.nan
    common = np.ones(ERRORS.shape, bool)
    common[:10] = common[:, 0, 0] = False
    result = verify("rmse", forecast, TRUTH, reference=reference)
    ours, theirs = rms(ERRORS[common]), rms(ERRORS[common] - 1)
    expected = {"rmse": ours, "skill": 1 - ours / theirs, "difference": ours - theirs}
    assert result.overall["forecast"] == pytest.approx(expected, rel=1e-4)
    assert (result.cases, result.lost) == (common.sum(), {"forecast": 0, "reference": 70})


@pytest.mark.parametrize(("name", "order"), [("bias", "bac"), ("crps", "bac"), ("dawid-sebastiani", "bac")])
def test_the_best_comes_first_whatever_the_sign(name, order):
    offsets = {"a": 1, "b": 0, "c": -2}
    forecasts = {who: FORECAST - np.float32(ERRORS.mean() - offset) for who, offset in offsets.items()}
    for forecast in forecasts.values():
        forecast.rename("air_temperature")
    result = verify(name, forecasts, TRUTH, reference="c")
    assert ("".join(result.ranking), result.has("skill")) == (order, name == "crps")


def test_skill_runs_towards_one_where_higher_is_better():
    noise = FORECAST.copy(FORECAST.data[::-1])
    result = verify(ppframe.create("roc", threshold=281), {"real": FORECAST, "noise": noise}, TRUTH, reference="noise")
    real, guess = (each["roc"] for each in result.overall.values())
    assert (result.ranking[0], result.overall["real"]["skill"]) == ("real", pytest.approx((real - guess) / (1 - guess)))


def test_area_weights_are_those_of_iris():
    forecast, truth = samples.ensemble(runs=2, points=(7, 3))
    for cube in (forecast, truth):
        cube.coord("latitude").points = np.linspace(0, 90, 7)
    scores = ppframe.create("crps").score(forecast, truth)
    bounded = scores.copy()
    for name in ("latitude", "longitude"):
        bounded.coord(name).guess_bounds()
    with pytest.warns(UserWarning, match="(?i)earth"):
        expected = np.average(scores.data, weights=iris.analysis.cartography.area_weights(bounded))
    assert verify("crps", forecast, truth, weights="area").value == pytest.approx(expected)
    assert ppframe.average(bounded, weights="area") == [(None, pytest.approx(expected), 42)]
    scores.add_cell_measure(CellMeasure(np.eye(7, 3), "cell_area", units="m2"), (1, 2))
    assert ppframe.average(scores, weights="area") == [
        (None, pytest.approx(scores.data[:, range(3), range(3)].mean()), 6)
    ]


def test_streaming_changes_nothing():
    whole = verify("pit-histogram", FORECAST, TRUTH, by="lead", intervals=True).to_frame()
    with dask.config.set({"ppframe.block-size": 3000}):
        lazy = FORECAST.copy(FORECAST.lazy_data().rechunk((30, 1, 10, 3)))
        pd.testing.assert_frame_equal(verify("pit-histogram", lazy, TRUTH, by="lead", intervals=True).to_frame(), whole)


def test_results_by_point_are_maps(tmp_path):
    forecast, truth = samples.ensemble(runs=8, points=(3, 4))
    truth.data[:, 0, 1] = np.nan
    result = verify("spread-error", forecast, truth, by="point")
    result.save(tmp_path / "maps.nc")
    cubes = iris.load(tmp_path / "maps.nc")
    error, expected = cubes.extract_cube("rmse"), rms(filled(forecast).mean(axis=1) - filled(truth), axis=0)
    np.testing.assert_allclose(filled(error)[0], expected, rtol=1e-6)
    assert (error.units, cubes.extract_cube("spread_error").units) == ("K", "1")
    assert cubes.extract_cube("cases").data[0].tolist() == [8, 0, 8, 8]
    row = result.to_frame().set_index(["latitude", "longitude"]).loc[58, 2]
    assert row.rmse == pytest.approx(expected[-1, -1])


def test_sites_keep_their_order_and_ensembles_their_bins():
    result = verify("rank-histogram", {"ten": FORECAST[..., ::-1], "three": FORECAST[:, :, :3]}, TRUTH, by="site")
    frequency = result.to_cubes().extract_cube("frequency")
    assert (frequency.shape, frequency.data.count(axis=2)[:, 0].tolist()) == ((2, 4, 11), [11, 4])
    assert frequency.coord("station").points[0] == "synthetic-4"
    alone = verify("rank-histogram", FORECAST[..., 3], TRUTH).overall["forecast"]["frequency"]
    np.testing.assert_allclose(frequency.data[0, 0], alone)
    assert len(result.to_frame()) == 5 * (11 + 4)


def test_an_impossible_truth_is_counted_not_dropped():
    forecast, truth = daily(np.ones((30, 1, 2, 1)), np.full((30, 1, 1), 2))
    result = verify("log-score", ppframe.convert(forecast, "distribution"), truth, intervals=True)
    assert (result.value > 1e30, result.cases) == (True, 30)


@pytest.mark.parametrize(
    ("scorer", "settings", "message"),
    [
        ("emos", {}, "emos is not a scorer"),
        ("crps", {"by": "leed"}, "did you mean 'lead'"),
        ("crps", {"weights": "area"}, "area weights need .* 4 sites"),
        ("crps", {"reference": "persistence"}, "unknown reference"),
        ("crps", {"reference": "forecast"}, "no forecast to compare"),
        ("crps", {"reference": samples.ensemble(leads=(6,), points=4, quantity="wind")[0]}, "reference: .*wind_speed"),
        ("crps", {"reference": samples.ensemble(points=4)[0]}, "reference: it does not have the run"),
        ("crps", {"reference": FORECAST.copy(FORECAST.data * np.nan)}, "no case has a score for each"),
        ("crps", {"block_length": 0}, "block_length must be"),
        ("energy-score", {"by": "lead"}, "no value for each lead"),
        ("energy-score", {"reference": "climatology"}, "coherent members"),
    ],
)
def test_a_comparison_that_makes_no_sense_is_refused(scorer, settings, message):
    with pytest.raises(InputError, match=message):
        verify(scorer, FORECAST, TRUTH, **settings)
