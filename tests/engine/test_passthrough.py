import numpy as np
import pytest

import ppframe
from helpers import Persist, Shift, filled, status_of, thorough
from ppframe import InputError, Status, samples

PASS = {"on_missing": "passthrough"}


@pytest.fixture(scope="module")
def data():
    forecast, truth = samples.ensemble(runs=50, leads=(6, 12, 18), points=4)
    return forecast[:-1], truth, forecast[-1]


def chain_of(*names):
    return ppframe.Pipeline(
        [ppframe.create(name, **({"pooling": "local"} if name == "emos" else {})) for name in names]
    )


def test_without_a_model_the_raw_forecast_comes_in_the_form_asked_for(data):
    today, emos = data[2], ppframe.create("emos")
    result = emos.apply(today, None, to="probabilities:280", **PASS)
    np.testing.assert_allclose(filled(result)[:, 0], (today.data > 280).mean(axis=1), rtol=1e-6)
    assert (status_of(result) == Status.UNCALIBRATED_NO_MODEL).all()
    assert "no calibration has been applied" in result.attributes["comment"]
    assert "no model was given" in result.attributes["history"]
    assert "comment" not in today.attributes
    np.testing.assert_array_equal(emos.apply(today, None, **PASS).data, today.data)
    with pytest.raises(InputError, match="no model was given"):
        emos.apply(today, None)


def test_a_chain_passes_through_only_the_lead_and_the_site_that_it_lacks(data):
    history, truth, today = data
    chain = chain_of("emos", "raft", "ecc")
    models, live = chain.fit(history[:, :2, :, :3], truth), {"truth": truth, "now": "2024-02-19T07:00"}
    result = chain.apply(today, models, **live, **PASS)
    status, values = status_of(result), filled(result)
    np.testing.assert_array_equal(values[:2, :, :3], filled(chain.apply(today[:2, :, :3], models, **live)))
    np.testing.assert_array_equal(values[2], today.data[2])
    np.testing.assert_array_equal(values[..., 3], today.data[..., 3])
    assert (status[2] == Status.UNCALIBRATED_UNKNOWN_LEAD).all()
    assert (status[:2, 3] == Status.UNCALIBRATED_UNKNOWN_POINT).all()
    assert (status[:2, :3] == Status.CALIBRATED).all()


def test_a_site_is_flagged_unless_it_is_to_be_an_error_and_has_a_forecast(data):
    history, truth, today = data
    model = Shift().fit(history[..., :3], truth)
    assert (status_of(Shift().apply(today, model))[:, 3] == Status.UNKNOWN_POINT).all()
    with pytest.raises(InputError, match=r"no fit for 3 of 12 cases.* at 'synthetic-4': unknown_point"):
        Shift().apply(today, model, on_missing="error")
    (masked := today.copy()).data[..., 3] = np.nan
    for on_missing in ("error", "passthrough"):
        assert (status_of(Shift().apply(masked, model, on_missing=on_missing))[:, 3] == Status.MISSING_FORECAST).all()
    np.testing.assert_array_equal(Shift().apply(today[..., 3:], model, **PASS).data, today.data[..., 3:])
    with pytest.raises(InputError, match="did you mean 'passthrough'"):
        Shift().apply(today, model, on_missing="pasthrough")


@pytest.mark.parametrize(
    ("name", "options", "quantity"),
    [
        ("emos", {"transform": "yeo-johnson"}, "temperature"),
        ("emos", {"distribution": "censored-logistic", "transform": "sqrt", "loss": "log"}, "rain"),
        ("emos", {"distribution": "gamma"}, "wind"),
        thorough("bma", {"distribution": "zero-gamma"}, "rain"),
        ("bayesian-multimodel", {"over": ["lead"]}, "temperature"),
    ],
)
def test_among_calibrated_distributions_a_raw_case_is_one_that_resembles_it(name, options, quantity):
    forecast, truth = samples.ensemble(runs=60, leads=(6, 12), points=4, members=20, quantity=quantity)
    method = ppframe.create(name, pooling="local", **options)
    result = method.apply(forecast, method.fit(forecast[..., :3], truth), **PASS)
    assert (status_of(result)[..., 3] == Status.UNCALIBRATED_UNKNOWN_POINT).all()
    quartiles, raw = filled(ppframe.convert(result, "percentiles:25,50,75"))[..., 3], forecast.data[..., 3]
    error = np.abs(quartiles - np.moveaxis(np.percentile(raw, [25, 50, 75], axis=2), 0, 2))
    assert (error <= 0.25 * np.ptp(raw, axis=2, keepdims=True) + 1e-5).all()


def test_too_little_history_gives_an_empty_model_that_passes_forecasts_through(data, tmp_path):
    history, truth, today = data
    chain = chain_of("emos", "raft", "schaake")
    with pytest.raises(InputError, match="found 2 pairs"):
        chain.fit(history[:2], truth)
    ppframe.save(chain.fit(history[:2], truth, **PASS), tmp_path / "empty.nc")
    models = ppframe.load_model(tmp_path / "empty.nc")
    result = chain.apply(today, models, **PASS)
    np.testing.assert_array_equal(result.data, today.data)
    assert (status_of(result) == Status.UNCALIBRATED_TOO_FEW_PAIRS).all()
    with pytest.raises(InputError, match="the model is empty"):
        chain.apply(today, models)


def test_an_adjuster_or_a_reorderer_that_cannot_work_keeps_the_calibration(data):
    history, truth, today = data
    chain = chain_of("emos", "raft", "schaake")
    # Eight days are enough for EMOS, but not for RAFT.
    models = chain.fit(history[-8:], truth, **PASS)
    result = chain.apply(today, models, truth=truth, now="2024-02-19T07:00", **PASS)
    np.testing.assert_array_equal(result.data, chain_of("emos", "schaake").apply(today, [models[0], models[2]]).data)
    assert result.ancillary_variable("observation_used").data.mask.all()

    calibrated = ppframe.create("emos").apply(today, models[0])
    members = ppframe.create("schaake").reorder(calibrated, **PASS)
    np.testing.assert_array_equal(members.data, ppframe.convert(calibrated, "members").data)
    assert (status_of(members) == Status.NOT_REORDERED).all()


def test_cases_that_were_passed_through_are_neither_adjusted_nor_trained_on(data):
    history, truth, today = data
    emos, raft = ppframe.create("emos", pooling="local"), ppframe.create("raft")
    whole, partial = emos.fit(history, truth), emos.fit(history[:, 1:], truth)
    model, issued = raft.fit(emos.apply(history, whole), truth), emos.apply(today, partial, **PASS)
    for now, changed in (("07:00", [False, False, False]), ("13:00", [False, False, True])):
        adjusted = raft.adjust(issued, model, truth, now=f"2024-02-19T{now}")
        assert list((adjusted.data != issued.data).any(axis=(1, 2))) == changed
    assert raft.fit(emos.apply(history, partial, **PASS), truth).fits.pairs[0].max() == 0
    raw = emos.apply(today, None, **PASS)
    np.testing.assert_array_equal(raft.adjust(raw, model, truth, now="2024-02-19T13:00", **PASS).data, today.data)


def test_files_that_are_late_are_excused_but_damaged_ones_are_not(data, cli):
    for name, cube in zip(("history", "truth", "today"), data, strict=True):
        ppframe.save(cube, f"{name}.nc")
    excused = "--on-missing passthrough --output"
    status, _, said = cli(f"emos fit --forecast history.nc late.nc --truth truth.nc {excused} model.nc")
    assert (status, said) == (0, "ppframe: warning: no such file: late.nc\n")
    assert cli(f"emos fit --forecast none*.nc --truth truth.nc {excused} empty.nc")[0] == 0
    for model, word in (("absent.nc", "no_model"), ("empty.nc", "too_few_pairs")):
        apply = f"emos apply --forecast today.nc --model {model} --to percentiles:50"
        assert cli(f"{apply} --output out.csv")[0] == cli(f"{apply} --on-missing error --output out.csv")[0] == 2
        assert cli(f"{apply} {excused} out.csv")[0] == 0
        assert (status_of(ppframe.load("out.csv")) == Status[f"UNCALIBRATED_{word.upper()}"]).all()
    assert cli(f"emos apply --forecast late.nc --model model.nc {excused} out.nc")[0] == 2
    assert cli(f"emos apply --forecast today.nc --model truth.nc {excused} out.nc")[0] == 2


def test_a_fit_for_a_moment_uses_no_later_truth(data):
    history, truth, _ = data
    assert Shift().fit(history, truth, now="2024-01-20T12:00").training_period[1] == "2024-01-20T12:00:00Z"


def test_a_dead_feed_and_a_second_calibration_do_not_go_unnoticed(data, caplog):
    history, truth, today = data
    chain = chain_of("emos", "raft", "ecc")
    models = chain.fit(history, truth[:-12], now="2024-02-19")
    assert "the truth ends at 2024-02-15T18:00:00Z" in caplog.text
    caplog.clear()
    issued = chain.apply(today, models, truth=truth[:-3], now="2024-02-19T05:00", on_missing="error")  # none is due
    assert "nothing new" not in caplog.text
    with pytest.raises(InputError, match="the truth has no value from 2024-02-19T06:00:00Z to 2024-02-19T12"):
        chain.apply(today, models, truth=truth[:-3], now="2024-02-19T13:00", on_missing="error")
    chain.apply(today, models, truth=truth[:-3], now="2024-02-19T13:00")
    assert "nothing new to adjust by" in caplog.text
    chain.apply(issued, models)
    assert "has been through emos already" in caplog.text


def test_a_chain_of_one_idle_adjuster_gives_its_input(data):
    forecast, truth, today = data
    chain = ppframe.Pipeline([Persist()])
    np.testing.assert_array_equal(filled(chain.apply(today, chain.fit(forecast, truth), **PASS)), filled(today))


def test_what_passes_through_has_the_form_that_the_model_would_have_given(data):
    forecast, truth, today = data
    model = ppframe.create("reliability", thresholds=(278, 282), min_count=10).fit(forecast[:, :1], truth)
    unserved = ppframe.create("reliability").apply(today[2], model, **PASS)
    assert (status_of(unserved) == Status.UNCALIBRATED_UNKNOWN_LEAD).all()
    np.testing.assert_allclose(
        filled(unserved), [(today[2].data > each).mean(axis=0) for each in (278, 282)], rtol=1e-6
    )


def test_a_case_that_is_not_reordered_stays_marked_as_uncalibrated(data):
    today = data[2]
    raw = ppframe.create("emos").apply(today, None, **PASS)
    result = ppframe.create("ecc").reorder(raw, today[..., :2], **PASS)
    assert (status_of(result) == Status.UNCALIBRATED_NO_MODEL).all()
