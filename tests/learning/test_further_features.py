"""The features that are added where the data support them."""

import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import thorough
from ppframe.cubes.block import PREDICTOR, Context
from ppframe.io.objects import read
from ppframe.learning import FeatureCalibrator, neighbours, optional

DAY = 86_400


def context_at(valid):
    return Context(valid, 0 * valid, valid, valid / DAY / 365.25, *np.full((4, len(valid)), np.nan))


def test_neighbours_are_departures_from_the_cases_own_value():
    forecast = read(ppframe.samples.ensemble(runs=2, leads=(1, 2, 3), points=2)[0])
    other = str(forecast.points.sites().labels[1])
    method = ppframe.create("network", lead_step=1, leads_around=2, other_sites=[other])
    rows = np.asarray(neighbours.features(method, forecast, {})).transpose(1, 0, 2)
    found = dict(zip(neighbours.feature_names(method, ()), rows, strict=True))
    mean = np.asarray(forecast.values).mean(axis=1, dtype=float)

    def check(name, time, expected):
        np.testing.assert_allclose(found[f"change of mean to {name}"][time], expected, atol=1e-3)

    check("+2 leads", 0, mean[2] - mean[0])
    check("+1 leads", 2, 0)  # the next time is of another run
    check("the leads before", 5, mean[3:5].mean(axis=0) - mean[5])
    check("the run", 4, mean[3:].mean(axis=0) - mean[4])
    check("all sites", 1, mean[1, 1] - mean[1])
    check(f"the site {other}", 1, mean[:3, 1].mean() - mean[:3].mean(axis=0))


@pytest.mark.parametrize("names", [("u", "v"), ("U100", "V100"), ("10u", "10v"), ("eastward_wind", "northward_wind")])
def test_components_give_speed_and_direction(names):
    inputs = {PREDICTOR + name: np.array([value]) for name, value in zip(names, (3.0, -4.0), strict=True)}
    inputs[f"{PREDICTOR}humidity"] = np.ones(1)
    found = optional.features([optional.WIND], inputs, context_at(np.zeros(1)))
    np.testing.assert_allclose(np.concatenate(list(found.values())), [5, 0.6, -0.8])


@pytest.mark.parametrize("dip", [0, 1])
def test_the_weekday_is_a_feature_only_where_it_helps(dip):
    days = pd.date_range("2024-01-01", periods=100)
    valid = (days - pd.Timestamp(0)).total_seconds().to_numpy()
    drift = np.random.default_rng(0).normal(0, 0.3, len(days)).cumsum()
    kinds = optional.kinds_supported(context_at(valid), drift - dip * (days.day_of_week >= 5), without=())
    assert kinds == ([optional.WEEKDAY] if dip else [])


@thorough
def test_a_load_that_heats_cools_and_rests_at_weekends_is_forecast_nearly_as_well_as_it_can_be():
    random = np.random.default_rng(0)
    rows = [pd.date_range("2024-01-01", periods=300), range(3, 25, 3), ["city", "village"]]
    table = pd.MultiIndex.from_product(rows, names=["run", "lead", "station"]).to_frame(index=False)
    table["time"] = table.run + pd.to_timedelta(table.pop("lead"), "h")
    table["t2m"] = random.normal(15, 8, len(table))
    weather = 0.02 * np.maximum(14 - table.t2m, 0) + 0.03 * np.maximum(table.t2m - 20, 0)
    habits = 0.2 * np.sin(2 * np.pi * table.time.dt.hour / 24) - 0.15 * (table.time.dt.day_of_week >= 5)
    size = table.station.map({"city": 900, "village": 9})
    observed = table[["time", "station"]].assign(
        observation=size * (1 + weather + habits + random.normal(0, 0.02, len(table)))
    )
    forecast = ppframe.load(table, quantity="air_temperature", units="degC")
    truth = ppframe.load_truth(observed, units="MW")
    chain = ppframe.Pipeline([ppframe.create("boosting", rounds=0)])
    result = ppframe.backtest(chain, forecast, truth, test_from="2024-09-01", predictand="load")
    ideal = 0.02 * size.mean() / np.sqrt(np.pi)
    assert result.stages[-1].score < 1.3 * ideal


@pytest.mark.parametrize(("is_certain", "share_kept"), [(True, 0.55), (False, 1)])
def test_few_pairs_are_trained_on_where_a_forecast_of_zero_always_comes_true(is_certain, share_kept):
    counts = []

    class Counting(FeatureCalibrator):
        name = "counting"
        forecast_from = None

        def learn(self, table):
            counts.append(len(table.truth))
            return {}

    forecast, truth = ppframe.samples.ensemble(runs=300, points=16, quantity="rain")
    forecast = forecast.copy(forecast.data + 1)
    forecast.data[..., :8] = 0
    if is_certain:
        truth.data[..., :8] = 0
    Counting(without=["recent", "surroundings"]).fit(forecast, truth)
    assert counts[0] / 4800 == pytest.approx(share_kept, abs=0.03)
