"""Scenarios that are right as wholes."""

import numpy as np
import pytest
from scipy import stats

import ppframe
from helpers import filled, status_of
from ppframe import Pipeline, Status, backtest, samples
from ppframe.numerics import aggregate_coverage

LEADS = (3, 6, 9, 12, 15, 18)


def world(departures):
    """A forecast and its truth, from values of (run, lead, member, point) whose last member is the truth."""
    runs, _, members, points = departures.shape
    forecast, truth = samples.ensemble(runs=runs, leads=LEADS, points=points, members=members - 1)
    forecast.data = np.float32(280 + departures[:, :, :-1])
    truth.data = np.ma.masked_invalid(np.float32(280 + departures[:, :, -1]).reshape(truth.shape))
    return forecast, truth


def lasting_errors(runs=150, members=10):
    """The members are noise from case to case, but most of an error lasts through its run, at every point."""
    random = np.random.default_rng(0)
    departures = random.normal(size=(runs, len(LEADS), members + 1, 3))
    departures[:, :, -1] = 0.9 * random.normal(size=(runs, 1, 1)) + np.sqrt(0.19) * departures[:, :, -1]
    return world(departures)


def chain(**options):
    return Pipeline([ppframe.create("emos", pooling="global"), ppframe.create("scenarios", **options)])


def coverage(members, truth):
    values = filled(members).transpose(0, 1, 3, 2)
    observed = filled(truth).reshape(-1, *values.shape[1:3])[-len(values) :]
    return aggregate_coverage(values, observed)


def test_coverage_agrees_with_counting_ranks():
    values = np.random.default_rng(0).normal(size=(300, 4, 2, 20)).cumsum(axis=1)
    maxima = values.max(axis=1)
    ranks = (maxima[..., 1:] < maxima[..., :1]).sum(axis=-1)
    found = aggregate_coverage(values[..., 1:], values[..., 0])
    assert found["maximum"] == pytest.approx(np.mean((ranks > 0) & (ranks < 19)))
    assert aggregate_coverage(np.zeros((5, 2, 1, 9)), np.zeros((5, 2, 1)))["ramps"] == pytest.approx(0.9)


def test_aggregates_are_calibrated_where_the_raw_members_have_the_wrong_structure():
    forecast, truth = lasting_errors(runs=250)
    chains = {"scenarios": chain(members=39), "ecc": Pipeline([chain().steps[0], ppframe.create("ecc")])}
    made = backtest(chains, forecast, truth, test_from="2024-04-01").forecasts
    assert all(0.84 < share < 0.96 for share in coverage(made["scenarios"], truth).values())
    assert coverage(made["ecc"], truth)["mean over both"] < 0.6


@pytest.mark.thorough
def test_the_report_shows_the_coverage_of_aggregates(tmp_path):
    forecast, truth = lasting_errors(runs=30)
    trial = backtest(Pipeline([ppframe.create("scenarios")]), forecast, truth, test_from="2024-01-21")
    trial.report(tmp_path / "report.html")
    row = (tmp_path / "report.html").read_text(encoding="utf-8").split("<th>Mean of a run</th>")[1].split("</tr>")[0]
    shares = [coverage(each, truth)["mean of a run"] for each in trial.forecasts.values()]
    assert row.split() == [f"<td>{share:.0%}</td>" for share in shares]


@pytest.mark.thorough
def test_an_update_adjusts_its_runs_as_the_fit_did():
    forecast, truth = lasting_errors(runs=45)
    steps = Pipeline([chain().steps[0], ppframe.create("raft"), ppframe.create("scenarios")])
    updated = steps.update(steps.fit(forecast[:35], truth, notice="3h"), forecast[35:], truth)
    scores = updated[2].past.values.reshape(45, len(LEADS), 3)[35:]
    # Unadjusted errors have a correlation of 0.81 from one lead to the next.
    assert np.corrcoef(scores[:, 2:-1].ravel(), scores[:, 3:].ravel())[0, 1] < 0.4


def test_the_raw_members_count_as_far_as_they_have_proved_right():
    random = np.random.default_rng(1)
    # In each run all members and the truth have one shape, which is another in the next run.
    shapes = random.choice([-1.0, 1.0], (80, len(LEADS), 1, 3))
    departures = shapes * random.normal(size=(80, 1, 21, 1)) + 0.1 * random.normal(size=(80, len(LEADS), 21, 3))
    assert chain().fit(*world(departures))[1].options["raw_share"] >= 0.7
    assert chain(members=50).fit(*lasting_errors(80))[1].options["raw_share"] == 0


def test_a_member_has_the_ranks_of_a_past_runs_standardised_errors():
    forecast, truth = lasting_errors(runs=11)
    past = filled(forecast)[:-1]
    scores = (filled(truth).reshape(11, -1, 3)[:-1] - past.mean(axis=2)) / past.std(axis=2, ddof=1)
    members = ppframe.create("scenarios").reorder(forecast[-1], truth=truth, history=forecast[:-1])
    latest_first = scores[::-1].swapaxes(0, 1)
    np.testing.assert_array_equal(stats.rankdata(filled(members), axis=1), stats.rankdata(latest_first, axis=1))


def test_a_backtest_gives_what_fit_update_and_apply_would_have(tmp_path):
    forecast, truth = lasting_errors(runs=45)
    steps = chain(members=30)
    tested = backtest(steps, forecast, truth, test_from="2024-02-05").forecast
    ppframe.save(steps.fit(forecast, truth, now="2024-02-05"), tmp_path / "model.nc")
    fitted = ppframe.load_model(tmp_path / "model.nc")
    partly = steps.update(fitted, forecast[30:41], truth, now="2024-02-10T07:00")
    ppframe.save(partly, tmp_path / "model.nc")
    updated = steps.update(ppframe.load_model(tmp_path / "model.nc"), forecast[38:], truth, now="2024-02-14")
    np.testing.assert_allclose(filled(steps.apply(forecast[-1], updated)), filled(tested[-1]), atol=1e-3)
    assert np.abs(filled(steps.apply(forecast[-1], fitted)) - filled(tested[-1])).max() > 0.5


def test_later_truth_changes_no_run():
    forecast, truth = lasting_errors(runs=45)
    altered = truth.copy()
    altered.data[-3 * len(LEADS) :] += np.float32([3, -3, 1])
    first, second = (backtest(chain(), forecast, each, test_from="2024-02-05").forecast for each in (truth, altered))
    np.testing.assert_array_equal(filled(first)[:-2], filled(second)[:-2])


@pytest.mark.parametrize("method", ["scenarios", "gaussian-copula", "schaake"])
def test_a_deterministic_run_gives_fifty_members(method):
    forecast, truth = lasting_errors(runs=32, members=1)
    steps = Pipeline([chain().steps[0], ppframe.create(method)])
    members = filled(steps.apply(forecast[-1], steps.fit(forecast[:-1], truth)))
    assert len(np.unique(members[0, :, 0])) == 50


def test_an_uncalibrated_deterministic_run_draws_a_warning(caplog):
    forecast, truth = lasting_errors(runs=8, members=1)
    ppframe.create("scenarios").reorder(forecast[-1], truth=truth, history=forecast[:-1])
    assert "are all the same" in caplog.text


def test_a_short_archive_with_gaps_and_an_unobserved_site_still_gives_lasting_errors():
    forecast, truth = lasting_errors(runs=41)
    calibrated = chain().steps[0].apply(forecast, chain().steps[0].fit(forecast, truth))
    truth.data[np.random.default_rng(0).random(truth.shape) < 0.15] = np.ma.masked
    truth.data[:, 2] = np.ma.masked
    members = ppframe.create("scenarios", members=200).reorder(calibrated[-1], truth=truth, history=calibrated[25:-1])
    values = filled(members).swapaxes(0, 1).reshape(200, -1)
    correlations = np.corrcoef(values.T)
    assert correlations.min() > 0.3 and 0.65 < correlations.mean() < 0.95
    assert len(np.unique(values, axis=0)) == 200
    assert (status_of(members) == Status.CALIBRATED).all()


def test_a_run_without_dates_before_it_is_flagged():
    forecast, truth = lasting_errors(runs=8)
    members = ppframe.create("scenarios").reorder(forecast, forecast, truth=truth, history=forecast)
    assert (status_of(members)[:2] == Status.NOT_REORDERED).all() and not status_of(members)[2:].any()
    np.testing.assert_array_equal(filled(members)[:2], filled(forecast)[:2])


def test_dry_spells_make_no_member_the_wettest():
    forecast, truth = samples.ensemble(runs=41, leads=LEADS, points=40, quantity="rain")
    history = ppframe.convert(forecast[:-1].copy(np.zeros(forecast[:-1].shape, "f4")), "percentiles:10,50,90")
    method = ppframe.create("scenarios", coherence=0)
    members = filled(method.reorder(forecast[-1], truth=truth.copy(0 * truth.data), history=history))
    np.testing.assert_array_equal(np.sort(members, axis=1), np.sort(filled(forecast[-1]), axis=1))
    is_wet = members.max(axis=1) > 0
    assert len(np.unique(members.argmax(axis=1)[is_wet])) > 4
