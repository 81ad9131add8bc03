import numpy as np
import pytest

import ppframe
from helpers import Shift, filled
from ppframe import InputError, Pipeline, backtest, samples


def errors_of(forecast, truth):
    return filled(forecast).mean(axis=1) - filled(truth)


def bias(training, forecast, truth, **given):
    return Shift(training=training).fit(forecast, truth, **given).coefficients["bias"][0]


def test_a_season_reaches_into_earlier_years():
    forecast, truth = samples.ensemble(runs=800)
    days = [*range(38, 49), *range(404, 415), *range(769, 774)]  # valid on 14 February, give or take five days
    found = bias({"select": "season", "days": 5}, forecast, truth, target=forecast[774])
    np.testing.assert_allclose(found, errors_of(forecast, truth)[days].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("each_point", [False, True])
def test_analogues_are_the_nearest_in_standardised_distance(each_point):
    forecast, truth = samples.ensemble(runs=100)
    forecast.data[..., 0] = 280 + (forecast.data[..., 0] - 280) / 30
    means, errors = filled(forecast).mean(axis=1), errors_of(forecast, truth)
    squares = ((means[:80] - means[80]) / means[:80].std(axis=0)) ** 2
    nearest = np.argsort(squares if each_point else squares.sum(axis=1, keepdims=True), axis=0)[:10]
    training = {"select": "analogues", "size": 10, "each_point": each_point}
    found = bias(training, forecast, truth, target=forecast[80, :, ::-1])
    np.testing.assert_allclose(found, np.take_along_axis(errors, nearest, axis=0).mean(axis=0), rtol=1e-5, atol=1e-5)


def pressure_with_flow(runs):
    """A pressure forecast, and the strength of the westerlies in it."""
    pressure, _ = samples.ensemble(runs=runs, points=(6, 7), members=3, seed=1)
    random = np.random.default_rng(2)
    flow, other, level = random.standard_normal((3, runs, 1, 1, 1))
    north, east = np.linspace(-1, 1, 6)[:, None], np.linspace(-1, 1, 7)
    pressure.data = 1e5 + 900 * level - 800 * flow * north + 500 * other * east + 10 * (pressure.data - 281)
    pressure.rename("air_pressure_at_mean_sea_level")
    pressure.units = "Pa"
    return pressure, flow.ravel()


def test_regime_analogues_are_the_nearest_in_principal_components():
    (forecast, truth), (pressure, _) = samples.ensemble(runs=100), pressure_with_flow(100)
    area = np.repeat(np.cos(np.radians(pressure.coord("latitude").points.astype(float))), 7)
    fields = filled(pressure).mean(axis=1).reshape(100, -1)
    fields = (fields - (fields @ area / area.sum())[:, None]) * np.sqrt(area)
    variances, patterns = np.linalg.eigh(np.cov(fields[:80].T))
    kept = np.argmax(np.cumsum(variances[::-1]) >= 0.9 * variances.sum()) + 1
    scores = fields @ patterns[:, -kept:]
    nearest = np.argsort((((scores[:80] - scores[80]) / scores[:80].std(axis=0)) ** 2).sum(axis=1))[:10]
    given = {"target": forecast[80], "extras": {"pressure": pressure}}
    assert kept == 2
    found = bias({"select": "regime-analogues", "size": 10}, forecast, truth, **given)
    np.testing.assert_allclose(found, errors_of(forecast, truth)[nearest].mean(axis=0), atol=1e-5)


def test_an_analysis_of_pressure_is_refused():
    forecast, truth = samples.ensemble(points=(3, 3))
    with pytest.raises(InputError, match="an analysis would be from the future"):
        bias({"select": "regime-analogues"}, forecast, truth, target=forecast[-1], extras={"pressure": truth})


@pytest.mark.parametrize("select", ["analogues", "regime-analogues"])
def test_analogues_beat_the_window_where_errors_depend_on_the_flow(select):
    (forecast, truth), (pressure, flow) = samples.ensemble(runs=400, points=3), pressure_with_flow(400)
    # The flow sets the temperature, and the forecast is too warm whenever it is strong, from either side.
    departures, truth.data = filled(forecast) - filled(truth)[:, None], 281 + np.outer(6 * flow, np.ones(3))
    forecast.data = truth.data[:, None] + 0.5 * departures + 2 * np.abs(flow)[:, None, None]
    scores = {}
    for how in ("window", select):
        chain = Pipeline([ppframe.create("emos", pooling="local", training={"select": how, "size": 40})])
        extras = {"pressure": pressure} if how == "regime-analogues" else None
        scores[how] = backtest(chain, forecast, truth, test_from="2024-11-01", extras=extras).stages[1].score
    assert scores[select] < 0.97 * scores["window"]


@pytest.mark.parametrize(
    "training",
    [{"select": select} for select in ("window", "season", "analogues", "regime-analogues")]
    + [{"select": "analogues", "each_point": True}],
    ids=str,
)
def test_no_selection_sees_the_future(training):
    """Nor does it matter whether the run is forecast in a backtest or as the target of a fit."""
    forecast, truth = samples.ensemble(runs=80, leads=(24, 48, 72))
    pressure, _ = samples.ensemble(runs=80, leads=(24, 48, 72), points=(3, 3), seed=1)
    chain = Pipeline([Shift(training={**training, "size": 10}, pool_leads=1)])

    def run_60():
        extras = {"pressure": pressure} if training["select"] == "regime-analogues" else None
        tested = backtest(chain, forecast, truth, test_from="2024-03-01", extras=extras).forecast[0]
        fitted = chain.apply(forecast[60], chain.fit(forecast, truth, target=forecast[60], extras=extras))
        np.testing.assert_array_equal(filled(tested), filled(fitted))
        return filled(tested)

    before = run_60()
    truth.data[60:] += 50
    forecast.data[61:] += 30
    pressure.data[61:, ..., 0] += 30
    np.testing.assert_array_equal(run_60(), before)
