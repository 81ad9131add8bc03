"""The features, against plain loops."""

import numpy as np
import pytest

import ppframe
from helpers import filled, static, status_of
from ppframe import InputError, Status, samples
from ppframe.learning import FeatureCalibrator, recent

FORECAST, TRUTH = samples.ensemble(runs=50, leads=(6, 12, 18), points=4)
MEAN = FORECAST.data.mean(axis=2, dtype=float)
ERRORS = TRUTH.data.reshape(50, 3, 4) - MEAN


class Showing(FeatureCalibrator):
    """Forecasts one of its features."""

    name, gives = "showing", "members:1"
    feature: str = ppframe.option("mean", "Which.")

    def learn(self, table):
        return {}

    def forecast_from(self, table, learnt):
        row = table.names.index(self.feature)
        centre, size = learnt["feature_scaling"][row, :2]
        return centre + size * table.features[None, row]


def feature(name, **given):
    chain = ppframe.Pipeline([Showing(feature=name, robust_domain=False)])
    return filled(ppframe.backtest(chain, FORECAST, TRUTH, test_from="2024-02-10", **given).forecast)[:, :, 0]


def running_mean(values, half_life):
    """Before each run, starting from one case of 0."""
    means = [0 * values[0]]
    for count, each in enumerate(values, 2):
        means.append(means[-1] + max(1 - 0.5 ** (1 / half_life), 1 / count) * (each - means[-1]))
    return np.array(means[:-1])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("spread", FORECAST.data.std(axis=2, ddof=1)),
        ("departure of control", FORECAST.data[:, :, 0] - MEAN),
        ("mean error of 4", running_mean(ERRORS, 4)),
        ("mean error of 60", running_mean(ERRORS, 60)),
        ("change to the lead after", np.diff(MEAN, axis=1, append=MEAN[:, -1:])),
        ("domain's mean error of 1", running_mean(ERRORS, 1).mean(axis=2, keepdims=True) - running_mean(ERRORS, 1)),
    ],
)
def test_a_feature_is_what_its_name_says(name, expected):
    assert np.quantile(np.abs(feature(name) - expected[40:]), 0.95) < 5e-3  # a new extreme is held back


def test_a_predictor_is_found_by_its_site():
    found = feature("predictor slope", predictors={"slope": static(TRUTH, [1, 2, 4, 8])[::-1]})
    np.testing.assert_allclose(found, np.broadcast_to([1, 2, 4, 8], found.shape), atol=5e-3)


def test_when_the_truth_stops_the_short_memories_fade_and_cases_are_flagged():
    method = Showing(feature="mean error of 1")
    result = method.apply(FORECAST[30:], method.fit(FORECAST[:30], TRUTH))
    np.testing.assert_allclose(filled(result)[10, :, 0], running_mean(ERRORS, 60)[30], atol=0.06)
    assert (status_of(result)[:2] != Status.NO_RECENT_TRUTH).all() and (
        status_of(result)[3:] == Status.NO_RECENT_TRUTH
    ).all()


def test_a_case_far_from_the_training_is_flagged():
    today = FORECAST[-1].copy()
    today.data[..., 0] += 40
    status = status_of(Showing().apply(today, Showing().fit(FORECAST[:-1], TRUTH)))
    np.testing.assert_array_equal(status, np.broadcast_to([Status.EXTRAPOLATED, 0, 0, 0], status.shape))


def test_one_lead_by_itself_is_warned_of(caplog):
    Showing().apply(FORECAST[-1, 1], Showing().fit(FORECAST[:-1], TRUTH))
    assert "leads 6 h to either side" in caplog.text


def test_an_unnamed_quantity_that_is_like_rain_is_treated_so():
    forecast, truth = samples.ensemble(runs=100, quantity="rain")
    for cube in (forecast, truth):
        cube.rename("q")
    options = ppframe.create("boosting", rounds=0).fit(forecast, truth).options
    assert (options["distribution"], options["transform"], options["limits"]) == (
        "censored-logistic",
        "sqrt",
        (0, np.inf),
    )
    with pytest.raises(InputError, match="never negative"):
        Showing(transform="sqrt").fit(FORECAST, TRUTH)


@pytest.mark.parametrize(("quantity", "units"), [("temperature", "degF"), ("rain", "m"), ("wind", "knot")])
def test_one_archive_gives_one_forecast_in_any_units(quantity, units):
    forecast, truth = samples.ensemble(runs=80, quantity=quantity)
    other = forecast.copy(forecast.data.astype(np.float64))
    other.convert_units(units)
    boosting = ppframe.create("boosting", rounds=10, folds=2)
    results = (
        ppframe.convert(boosting.apply(forecast[-1], boosting.fit(each[:-1], truth)), "percentiles:10,90")
        for each in (forecast, other)
    )
    np.testing.assert_allclose(*map(filled, results), atol=1e-3)


def test_the_state_that_a_method_asks_for_has_a_row_for_each_name():
    assert Showing().needs.state == len(recent.STATE_ROWS)
