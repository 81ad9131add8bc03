"""The forecasts out of fold that a learner hands on."""

from dataclasses import replace

import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import samples
from ppframe.learning import FeatureCalibrator
from ppframe_plugins.network import training

RUNS, POINTS = 160, 8
FORECAST, TRUTH = samples.ensemble(runs=RUNS, points=POINTS)
LEARNERS = [
    ("boosting", {"rounds": 20}),
    ("network", {"networks": 4, "width": 16, "epochs": 60}),
    ("network", {"networks": 4, "width": 16, "epochs": 60, "output": "quantiles"}),
]


def fitted(method, forecast=FORECAST, truth=TRUTH, **given):
    """The method with its options settled, the pairs that it got, and its model."""
    calls = []

    class Recording(type(method)):
        def estimate(self, pairs):
            calls.append((self, pairs))
            return super().estimate(pairs)

    recording = Recording(**{name: getattr(method, name) for name in method.declared})
    model = recording.fit(forecast, truth, **given)
    return *calls[0], model


def out_of_fold(method, pairs):
    return method.estimate(replace(pairs, wants_out_of_fold=True))["out_of_fold"]


def centre(values):
    return values[49] if len(values) == 99 else values[0]


@pytest.mark.parametrize(("name", "options"), LEARNERS)
def test_they_have_the_skill_of_a_forecast_and_change_no_coefficient(name, options):
    forecast = FORECAST.copy()
    forecast.convert_units("degF")
    method, pairs, _ = fitted(ppframe.create(name, **options), forecast)
    plain = method.estimate(pairs)
    result = method.estimate(replace(pairs, wants_out_of_fold=True))
    assert method.needs.gives_out_of_fold
    assert result.keys() - plain.keys() == {"out_of_fold"}
    for key in plain:
        np.testing.assert_array_equal(result[key], plain[key])

    values = result["out_of_fold"]
    errors = pairs.truth - centre(values)
    raw_errors = pairs.truth - pairs.predictors[0] * 1.8 + 459.67
    assert np.nanmean(errors**2) < 0.8 * np.nanmean(raw_errors**2)
    half_width = (values[94] - values[4]) / 2 if len(values) == 99 else 1.645 * values[1]
    assert 0.85 < np.mean(np.abs(errors) < half_width, where=np.isfinite(errors)) < 0.95


@pytest.mark.parametrize(("name", "options"), LEARNERS)
def test_a_block_is_forecast_without_its_own_truth(name, options, monkeypatch):
    """One predictor tells of the error in all blocks. Another does in the first alone, with either sign."""
    # When to stop is chosen on all the blocks, so fix it: one check, after 300 steps.
    monkeypatch.setattr(training, "FEWEST_STEPS_TO_CHECK", 300)
    monkeypatch.setattr(training, "MOST_STEPS_TO_CHECK", 300)
    known, secret = np.random.default_rng(0).standard_normal((2, RUNS, POINTS))
    secret[RUNS // 4 :] = 0
    predictors = {}
    for key, values in {"known": known, "secret": secret}.items():
        predictors[key] = FORECAST[:, 0].copy(np.float32(values))
        predictors[key].remove_coord("realization")
        predictors[key].rename(key)
    method = ppframe.create(name, without=["recent", "surroundings"], **options)

    effects = []
    for sign in (1, -1):
        truth = TRUTH.copy(TRUTH.data + np.float32(3 * known + sign * secret))
        settled, pairs, _ = fitted(method, truth=truth, predictors=predictors)
        is_first = pairs.folds(4) == 0
        departure = centre(out_of_fold(settled, pairs)) - pairs.predictors[0]
        terms = np.c_[pairs.predictors[-2:, is_first].T, np.ones(is_first.sum())]
        slopes = np.linalg.lstsq(terms, departure[is_first])[0]
        effects.append(dict(zip(pairs.predictor_names, slopes, strict=False)))
    assert effects[0]["known"] == pytest.approx(3, abs=0.35)
    assert effects[0]["secret"] == pytest.approx(effects[1]["secret"], abs=0.05)  # in sample they would be 2 apart


class Echoing(FeatureCalibrator):
    """Its forecast is the ensemble mean plus one recent error."""

    name, gives = "echoing", "members:1"

    def learn(self, table):
        return {"out_of_fold": self.forecast_from(table.as_issued or table, {})}

    def forecast_from(self, table, learnt):
        return table.mean + table.features[None, table.names.index("mean error of 1")]


def test_they_come_in_the_order_of_the_pairs_with_gaps_for_unused_ones():
    method, pairs, model = fitted(Echoing())
    assert "out_of_fold" not in model.fits.coefficients
    pairs.truth[5] = np.nan
    expected = out_of_fold(method, pairs)
    np.testing.assert_array_equal(np.isnan(expected[0]), np.isnan(pairs.truth))

    order = np.random.default_rng(0).permutation(len(pairs.truth))
    context = pairs.context._make(field[order] for field in pairs.context)
    shuffled = replace(pairs, truth=pairs.truth[order], predictors=pairs.predictors[:, order], context=context)
    np.testing.assert_array_equal(out_of_fold(method, shuffled), expected[:, order])


def test_they_are_made_as_if_the_truth_had_never_stopped():
    method, pairs, _ = fitted(Echoing())
    shown = out_of_fold(method, pairs)[0, :, 0] - pairs.predictors[0, :, 0]
    errors = filled(TRUTH) - filled(FORECAST).mean(axis=1)
    running = np.zeros((RUNS, POINTS))
    for run in range(1, RUNS):
        running[run] = (running[run - 1] + errors[run - 1]) / 2
    by_run = shown.reshape(RUNS, POINTS).mean(axis=1)
    assert np.corrcoef(by_run, running.mean(axis=1))[0, 1] > 0.9999


@pytest.mark.parametrize(("name", "options"), LEARNERS[:2])
def test_a_single_run_has_none(name, options):
    method, pairs, _ = fitted(ppframe.create(name, **options))
    one_run = pairs.context._replace(run=np.zeros_like(pairs.context.run))
    assert np.isnan(out_of_fold(method, replace(pairs, context=one_run))).all()
