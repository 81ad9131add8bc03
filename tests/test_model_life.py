"""A model in a suite that runs for months: through its file every day, and given the wrong things by mistake."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import QUICK, filled, status_of, thorough
from ppframe import InputError, Status, samples
from ppframe.registry import every_step, installed

RELEASED = Path(__file__).with_name("released")
WITH_STATE = sorted(
    name
    for name, plugin in installed().plugins.items()
    if issubclass(plugin, ppframe.Calibrator)
    and any(step.needs.state or step.needs.follows for step in every_step([plugin()]))
)


def day(number):
    return str(np.datetime64("2024-01-01") + number)


def contents_of(path):
    """Every name, attribute and value in a file."""
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        variables = {
            name: (each.dimensions, repr(each.__dict__), np.asarray(each[...]).tolist().__repr__())
            for name, each in dataset.variables.items()
        }
        return variables, repr(dataset.__dict__)


def through_a_file(model, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ppframe.save(model, path)
    return ppframe.load_model(path)


@pytest.mark.parametrize(
    ("name", "days_between_files"),
    [
        ("decaying-average", 1),
        *((name, 30) for name in WITH_STATE if name != "decaying-average"),
        *(thorough(name, 1) for name in WITH_STATE if name != "decaying-average"),
    ],
)
def test_sixty_daily_cycles_through_a_file_end_where_one_update_does(name, days_between_files, tmp_path):
    forecast, truth = samples.ensemble(runs=111, leads=(12, 36), points=4)
    method = ppframe.create(name, **QUICK.get(name, {}))
    first = model = method.fit(forecast[:50], truth, now=day(50))
    for today in range(51, 111):
        model = method.update(model, forecast[today - 3 : today + 1], truth, now=day(today))
        if (today - 50) % days_between_files == 0:
            model = through_a_file(model, tmp_path / "model.nc")
    at_once = method.update(first, forecast, truth, now=day(110))
    issued, expected = (method.apply(forecast[110], each, to="percentiles:10,50,90") for each in (model, at_once))
    np.testing.assert_allclose(filled(issued), filled(expected), atol=1e-3)
    assert (status_of(issued) < Status.NO_RECENT_TRUTH).all()


@pytest.mark.parametrize(
    "path",
    ["version_1/chain.nc", "version_1/models/raft.nc", "version_2/auto.nc", "version_2/grown/decaying-average.nc"],
)
def test_saving_a_model_that_was_loaded_changes_nothing(path, tmp_path):
    model = through_a_file(ppframe.load_model(RELEASED / path), tmp_path / "first.nc")
    through_a_file(through_a_file(model, tmp_path / "second.nc"), tmp_path / "third.nc")
    assert contents_of(tmp_path / "third.nc") == contents_of(tmp_path / "first.nc")
    assert max(map(len, contents_of(tmp_path / "third.nc")[0])) < 64


@pytest.mark.parametrize("points", [3, (2, 3)])
def test_saving_a_new_chain_again_changes_nothing(points, tmp_path):
    forecast, truth = samples.ensemble(leads=(24, 48), points=points)
    chain = ppframe.Pipeline([ppframe.create(name) for name in ("decaying-average", "decaying-average", "schaake")])
    model = through_a_file(chain.fit(forecast, truth), tmp_path / "first.nc")
    through_a_file(through_a_file(model, tmp_path / "second.nc"), tmp_path / "third.nc")
    assert contents_of(tmp_path / "third.nc") == contents_of(tmp_path / "first.nc")


def test_a_file_whose_names_have_grown_gives_what_it_gave():
    model = ppframe.load_model(RELEASED / "version_2/grown/decaying-average.nc")
    today = ppframe.load(RELEASED / "version_1/today.nc")
    result = ppframe.create("decaying-average").apply(today, model, to="percentiles:25,50,75")
    expected = json.loads((RELEASED / "version_2/decaying-average.json").read_text())
    np.testing.assert_allclose(filled(result).ravel(), expected, atol=1e-3)


@pytest.fixture(scope="module")
def data():
    return samples.ensemble(runs=60, leads=(24, 48), points=5)


@pytest.mark.parametrize("by", ["decaying-average", "bias-correction"])
@pytest.mark.parametrize("ending", ["nc", "csv"])
def test_an_update_refuses_calibrated_runs(data, by, ending, tmp_path):
    forecast, truth = data
    method, other = ppframe.create("decaying-average"), ppframe.create(by)
    model = through_a_file(method.fit(forecast[:40], truth, now=day(40)), tmp_path / "model.nc")
    ppframe.save(other.apply(forecast[40:], other.fit(forecast[:30], truth)), tmp_path / f"issued.{ending}")
    with pytest.raises(InputError, match=r"has been through .* already"):
        method.update(model, ppframe.load(tmp_path / f"issued.{ending}"), truth)


def test_an_update_takes_runs_that_were_calibrated_as_those_of_the_fit_were(data):
    forecast, truth = data
    first, method = ppframe.create("bias-correction"), ppframe.create("decaying-average", weight=0.1)
    corrected = first.apply(forecast, first.fit(forecast[:30], truth))
    model = method.fit(corrected[:40], truth)
    expected = method.fit(corrected, truth).state.values
    for each in (model, replace(model, earlier_steps=None)):
        np.testing.assert_allclose(method.update(each, corrected, truth).state.values, expected, atol=1e-5)


def test_raw_runs_draw_a_warning_where_the_fit_had_calibrated_ones(data, caplog):
    forecast, truth = data
    first, method = ppframe.create("bias-correction"), ppframe.create("decaying-average")
    model = method.fit(first.apply(forecast[:40], first.fit(forecast[:30], truth)), truth)
    method.update(model, forecast, truth)
    assert "fitted to runs that had been through bias-correction" in caplog.text


@pytest.mark.parametrize("name", ["decaying-average", "auto"])
def test_each_run_that_is_older_than_the_state_is_flagged(data, name, caplog):
    forecast, truth = data
    method = ppframe.create(name, **QUICK.get(name, {}))
    model = method.fit(forecast, truth, now=day(55))
    is_flagged = status_of(method.apply(forecast[52:57], model)) == Status.LATER_TRUTH
    assert is_flagged.reshape(5, -1).mean(axis=1).tolist() == [1, 1, 1, 0, 0]
    assert "after the start of 3 of the forecast's 5 runs" in caplog.text


def test_late_and_corrected_observations_are_counted_once(data, caplog, tmp_path):
    forecast, truth = data
    method, first_sent = ppframe.create("decaying-average"), truth.copy()
    first_sent.data[44, :3] = np.nan
    first_sent.data[46, :2] += 5
    first_sent.data[49, 0] = np.nan  # the latest, so it can still be learnt from
    model = through_a_file(method.fit(forecast, first_sent, now=day(50)), tmp_path / "model.nc")
    method.update(model, forecast, first_sent.copy(first_sent.data.round(3)), now=day(51))
    assert "passes over" not in caplog.text
    model = method.update(model, forecast, truth, now=day(51))
    assert "passes over 3 late observations and 2 corrected observations" in caplog.text
    caplog.clear()
    method.update(model, forecast, truth, now=day(52))
    assert "passes over" not in caplog.text


@pytest.mark.parametrize("name", ["bias-correction", "quantile-mapping", "bma", "emos"])
def test_only_the_case_far_beyond_the_training_is_flagged(data, name, tmp_path):
    forecast, truth = data
    method, today = ppframe.create(name), forecast[20].copy()
    today.data[0, :, 2] += 50
    status = status_of(method.apply(today, through_a_file(method.fit(forecast, truth), tmp_path / "model.nc")))
    assert np.argwhere(status == Status.EXTRAPOLATED).tolist() == [[0, 2]]


def test_a_storm_at_a_dry_site_is_flagged_although_other_sites_have_had_one():
    forecast, truth = samples.ensemble(runs=60, points=3, quantity="rain")
    forecast.data *= np.float32([0.01, 5, 5])
    today = forecast[-1].copy(np.full(forecast.shape[1:], 5, np.float32))
    method = ppframe.create("bias-correction")
    assert status_of(method.apply(today, method.fit(forecast, truth))).ravel().tolist() == [Status.EXTRAPOLATED, 0, 0]


@pytest.mark.parametrize("amount", [5, 40])
def test_a_decaying_average_keeps_rain_after_a_dry_spell(amount):
    forecast, truth = samples.ensemble(runs=131, points=3, quantity="rain")
    forecast.data[60:130], truth.data[60:130], forecast.data[130] = 0.03, 0, amount
    method = ppframe.create("decaying-average", weight=0.1)
    result = method.apply(forecast[130], method.fit(forecast[:130], truth))
    assert (filled(result) > amount - 0.5).all()
    assert (status_of(result) == Status.EXTRAPOLATED).all()


def predictors_for(forecast, truth, **columns):
    keys = ppframe.to_pandas(forecast, truth)[["forecast_reference_time", "time", "station"]]
    return ppframe.load_predictors(pd.DataFrame(keys.assign(**columns)))


@pytest.mark.parametrize("name", ["boosting", "emos"])
@pytest.mark.parametrize(("factor", "is_flagged"), [(1, False), (0.01, True), (100, True)])
def test_a_predictor_on_another_scale_is_flagged(data, name, factor, is_flagged, caplog, tmp_path):
    forecast, truth = data
    cloud = np.random.default_rng(0).uniform(0, 100, 600)
    method = ppframe.create(name, **QUICK.get(name, {}))
    model = method.fit(forecast, truth, now=day(59), predictors=predictors_for(forecast, truth, cloud=cloud))
    model = through_a_file(model, tmp_path / "model.nc")
    result = method.apply(forecast[59], model, predictors=predictors_for(forecast, truth, cloud=factor * cloud))
    assert (status_of(result) == Status.EXTRAPOLATED).all() == is_flagged
    assert ("has its scale or its unit changed" in caplog.text) == is_flagged


@pytest.mark.parametrize(
    ("name", "options"),
    [("emos", {"use_predictors": ["cloud"]}), ("boosting", QUICK["boosting"]), ("auto", QUICK["auto"])],
)
def test_a_predictor_that_the_model_does_not_use_is_not_demanded(data, name, options):
    forecast, truth = data
    both = predictors_for(forecast, truth, always=1.0, cloud=np.random.default_rng(0).uniform(0, 100, 600))
    method = ppframe.create(name, **options)
    model = method.fit(forecast, truth, now=day(59), predictors=both)
    without = method.apply(forecast[59], model, predictors={"cloud": both["cloud"]})
    np.testing.assert_array_equal(filled(without), filled(method.apply(forecast[59], model, predictors=both)))
    with pytest.raises(InputError, match="not given: cloud"):
        method.apply(forecast[59], model, predictors={"always": both["always"]})


def test_every_method_is_warned_of_a_predictor_that_is_the_truth(data, caplog):
    forecast, truth = data
    observed = ppframe.to_pandas(forecast, truth).observation.astype(float)
    ppframe.create("emos").fit(forecast, truth, predictors=predictors_for(forecast, truth, leak=observed - 273.15))
    assert "the predictor leak all but equals the truth" in caplog.text


def test_noise_is_no_leak_where_the_forecast_is_on_a_larger_scale_than_the_truth(caplog):
    random = np.random.default_rng(0)
    sunshine = random.uniform(0, 900, 60)
    keys = pd.DataFrame({"run": pd.date_range("2024-01-01", periods=60), "lead_hours": 12})
    rows = keys.assign(m1=sunshine, observation=sunshine / 1000 + random.normal(0, 0.1, 60))
    predictors = ppframe.load_predictors(keys.assign(noise=random.normal(size=60)))
    ppframe.create("emos").fit(ppframe.load(rows), ppframe.load_truth(rows), predictors=predictors)
    assert "all but equals" not in caplog.text
