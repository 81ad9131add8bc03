"""Forecasts that lack one of the systems that the model was trained with."""

from dataclasses import replace

import numpy as np
import pytest
from iris.coords import AuxCoord

import ppframe
from helpers import filled, mean_crps, status_of
from ppframe import Pipeline, Status, samples
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.reading import read
from ppframe.cubes.writing import to_cube
from ppframe.engine import missing_systems
from ppframe.forms import Members
from ppframe.models.systems import systems_of

RUNS, TRAINED, POINTS = 80, 50, 12
NAMES = [f"{system}_{number:02d}" for system in "ABC" for number in range(4)]
#: The standard deviation of the error that all systems share, and of each one's own.
SHARED_ERROR, OWN_ERRORS = 0.5, (0.4, 0.8, 1.5)


def archive(quantity="temperature"):
    """Three systems at two leads. Their biases differ from point to point; for rain they are factors."""
    forecast, truth = samples.ensemble(runs=RUNS, leads=(24, 48), points=POINTS, members=12, quantity=quantity)
    cases = read(forecast)
    observed = read(truth, "truth")
    weather = observed.values[observed.times.locate(cases.times, by_run=False)]
    random = np.random.default_rng(0)
    shared = random.normal(0, SHARED_ERROR, weather.shape)
    systems = []
    for bias, error in zip((2, 0, -3), OWN_ERRORS, strict=True):
        errors = shared + random.normal(0, error, weather.shape) + random.normal(0, 0.3, (len(weather), 4, POINTS))
        if quantity == "rain":
            roots = np.sqrt(weather) + np.sqrt(weather.mean()) * (errors / 3 - 0.1)
            systems.append(np.maximum(roots, 0) ** 2 * 1.3**bias)
        else:
            systems.append(weather + errors + bias + random.normal(0, 1.5, POINTS))
    values = np.concatenate(systems, axis=1).astype(np.float32)
    return to_cube(replace(cases, values=values, form=Members.named(NAMES), member_axes=None)), truth


def without(cube, systems, runs=range(RUNS), leads=(24, 48), points=slice(None)):
    cases = read(cube)
    times = cases.times
    run_number = (times.run - times.run.min()) // 86_400
    is_chosen = np.zeros(cases.values.shape, bool)
    is_chosen[:, :, points] = (np.isin(run_number, runs) & np.isin(times.lead // 3600, leads))[:, None, None]
    is_chosen &= np.array([name[0] in systems for name in cases.form.labels])[:, None]
    return to_cube(replace(cases, values=np.where(is_chosen, np.nan, cases.values)))


def only(cube, system):
    cases = read(cube)
    rows = cases.form.systems[system]
    form = Members.named([NAMES[row] for row in rows])
    return to_cube(replace(cases, values=cases.values[:, rows], form=form, member_axes=None))


def start_of(run):
    return str(np.datetime64("2024-01-01") + run)


def blend(*more):
    return ppframe.create("blend", chains=[[], {"method": "emos"}, *more], following=True, folds=2)


def fitted(method, forecast, truth):
    return method.fit(forecast, truth, now=start_of(TRAINED))


@pytest.fixture(scope="module")
def trained():
    forecast, truth = archive()
    return forecast, truth, fitted(blend(), forecast, truth)


@pytest.mark.parametrize(
    ("labels", "systems"),
    [
        (["ECMF_01", "ECMF_02", "EGRR_01"], {"ECMF": [0, 1], "EGRR": [2]}),
        (["GFS", "ETA"], {"ETA": [1], "GFS": [0]}),
        (["HRES", "P1", "P2"], {"HRES": [0], "P": [1, 2]}),
        (["m1", "m2"], {"m": [0, 1]}),
    ],
)
def test_systems_are_told_by_their_members_names(labels, systems):
    assert {name: rows.tolist() for name, rows in systems_of(Members.named(labels)).items()} == systems


def coverage(result, truth):
    """Of the central 80% interval."""
    cases = read(result)
    observed = truth_for(cases, read(truth, "truth")).values[:, 0]
    return np.mean((cases.values[:, 9] <= observed) & (observed <= cases.values[:, 89]))


@pytest.mark.parametrize("left", "ABC")
def test_one_system_gives_what_a_fit_to_it_alone_would(trained, left, caplog):
    forecast, truth, model = trained
    today = only(forecast[TRAINED:], left)
    result = blend().apply(today, model)
    assert (status_of(result) == Status.MISSING_SYSTEM).all()
    assert caplog.text.count("no member of") == 1

    alone = blend().apply(today, fitted(blend(), only(forecast, left), truth))
    assert mean_crps(result, truth) < 1.07 * mean_crps(alone, truth)
    assert coverage(result, truth) == pytest.approx(0.8, abs=0.08)

    with_empty_members = without(forecast, set("ABC") - {left})[TRAINED:]
    np.testing.assert_array_equal(filled(blend().apply(with_empty_members, model)), filled(result))


def test_rain_keeps_its_usual_amount_and_stays_dry():
    forecast, truth = archive("rain")
    model = fitted(blend(), forecast, truth)
    today = only(forecast[TRAINED:], "A")
    members = missing_systems.filled(read(today), missing_systems.expected_by(model)).values
    usual = read(forecast[TRAINED:]).values
    assert members[:, 8:].mean() == pytest.approx(usual[:, 8:].mean(), rel=0.15)
    is_dry = (usual[:, :4] == 0).all(axis=1)
    assert is_dry.any() and (members.max(axis=1)[is_dry] == 0).all()

    result = blend().apply(today, model)
    unfilled = blend().apply(today, replace(model, systems=None))
    with_all = blend().apply(forecast[TRAINED:], model)
    assert np.mean(filled(with_all) == 0) - 0.05 < np.mean(filled(result) == 0) < np.mean(filled(truth) == 0)
    assert mean_crps(result, truth) < 0.5 * mean_crps(unfilled, truth)
    assert coverage(result, truth) > 0.75


def test_complete_cases_do_not_change(trained):
    forecast, _, model = trained
    gappy = without(forecast, "A", runs=[60], points=[3])
    result = read(blend().apply(gappy[TRAINED:], model))
    expected = read(blend().apply(forecast[TRAINED:], replace(model, systems=None)))
    is_gap = np.isnan(read(gappy[TRAINED:]).values[:, :1])
    np.testing.assert_array_equal(result.status, np.where(is_gap, Status.MISSING_SYSTEM, expected.status))
    np.testing.assert_array_equal(np.where(is_gap, 0, result.values), np.where(is_gap, 0, expected.values))


@pytest.mark.parametrize("method", [blend(), ppframe.create("emos")], ids=lambda method: method.name)
@pytest.mark.parametrize("where", [{"leads": [48]}, {"points": slice(8, None)}], ids=["lead", "region"])
def test_a_system_is_not_missed_where_it_never_is(method, where, caplog):
    forecast, truth = archive()
    forecast = without(forecast, "A", **where)
    model = fitted(method, forecast, truth)
    assert (status_of(method.apply(forecast[TRAINED:], model)) != Status.MISSING_SYSTEM).all()
    assert "no member of" not in caplog.text
    assert (status_of(method.apply(without(forecast, "B")[TRAINED:], model)) == Status.MISSING_SYSTEM).all()


def test_a_stored_model_serves_lazy_forecasts_in_other_units(trained, tmp_path):
    forecast, _, model = trained
    today = only(forecast[TRAINED:], "C")
    expected = filled(blend().apply(today, model))
    ppframe.save(model, tmp_path / "model.nc")
    today.convert_units("degF")
    today.data = today.lazy_data().rechunk(7)
    result = blend().apply(today, ppframe.load_model(tmp_path / "model.nc"))
    assert result.has_lazy_data()
    assert (status_of(result) == Status.MISSING_SYSTEM).all()
    np.testing.assert_allclose((filled(result) + 459.67) / 1.8, expected, atol=2e-3)


def test_an_older_model_flags_the_gap(trained):
    forecast, _, model = trained
    result = blend().apply(without(forecast, "A")[TRAINED:], replace(model, systems=None))
    assert (status_of(result) == Status.MISSING_SYSTEM).all()


def backtest(method, forecast, truth):
    return ppframe.backtest(Pipeline([method]), forecast, truth, test_from=start_of(TRAINED)).forecast


def test_a_backtest_equals_fit_update_and_apply():
    forecast, truth = archive()
    forecast = without(forecast, "AB", runs=[10, 11, 49, 51, 52])
    method = blend([{"method": "decaying-average"}, {"method": "emos"}])
    tested = backtest(method, forecast[:56], truth)
    model = fitted(method, forecast[:TRAINED], truth)
    for run in range(TRAINED, 56):
        if run > TRAINED:
            model = method.update(model, forecast[run - 3 : run], truth, now=start_of(run))
        issued = method.apply(forecast[run : run + 1], model)
        np.testing.assert_allclose(filled(issued)[0], filled(tested)[run - TRAINED], atol=1e-3)
        np.testing.assert_array_equal(status_of(issued)[0], status_of(tested)[run - TRAINED])


def test_a_short_gap_does_not_spoil_the_running_states():
    forecast, truth = archive()
    method = blend([{"method": "decaying-average"}, {"method": "emos"}])
    gappy = without(forecast, "AB", runs=range(60, 64))
    afterwards = slice(64 - TRAINED, 74 - TRAINED)
    usual = backtest(method, forecast, truth)[afterwards]
    after_gap = backtest(method, gappy, truth)[afterwards]
    assert mean_crps(after_gap, truth) < 1.03 * mean_crps(usual, truth)


def test_a_step_that_is_refitted_for_each_run_flags_the_gap():
    forecast, truth = archive()
    method = ppframe.create("bias-correction", training={"size": 20})
    status = status_of(backtest(method, without(forecast, "C", runs=[52]), truth))
    assert np.unique(np.nonzero(status == Status.MISSING_SYSTEM)[0]).tolist() == [52 - TRAINED]


def test_a_late_file_is_excused_only_when_asked_and_if_another_has_come(cli):
    forecast, truth = archive()
    ppframe.save(truth, "truth.nc")
    for system in "AB":
        ppframe.save(only(forecast, system), f"{system}.nc")
    assert cli("emos fit --forecast A=A.nc B=B.nc --truth truth.nc --output model.nc")[0] == 0

    apply = "emos apply --model model.nc --output out.nc --forecast A=late.nc"
    for refused in ("B=B.nc", "B=later.nc --on-missing passthrough"):
        code, _, said = cli(f"{apply} {refused}")
        assert code == 2 and "late.nc: no such file" in said
    code, _, said = cli(f"{apply} B=B.nc --on-missing passthrough")
    assert code == 0 and "no member of A," in said
    assert (status_of(ppframe.load("out.nc")) == Status.MISSING_SYSTEM).all()


def test_a_large_grid_is_filled_at_all_of_its_points():
    forecast, truth = samples.ensemble(runs=12, points=(96, 96), members=12)
    cases = read(forecast)
    values = np.array(cases.values)
    values[:, 8:] += np.random.default_rng(0).normal(3, 3, values.shape[2]).astype(np.float32)
    forecast = to_cube(replace(cases, values=values, form=Members.named(NAMES), member_axes=None))
    gappy = without(forecast, "C", runs=[3, 11])
    method = ppframe.create("auto", chains=[[], {"method": "bias-correction"}], max_pairs=1000, folds=2)
    model = method.fit(gappy[:11], truth)
    with_all = mean_crps(method.apply(forecast[11:], model), truth)
    assert mean_crps(method.apply(gappy[11:], model), truth) < 1.1 * with_all


@pytest.mark.parametrize(("second", "third", "is_new"), [("uk_1", "uk_2", True), ("EC_2", "EC_3", False)])
def test_a_system_that_the_model_does_not_know_draws_one_warning(second, third, is_new, tmp_path, caplog):
    def table(name, members):
        values = np.random.default_rng(0).normal(280, 3, (30, 1 + len(members)))
        lines = [",".join(["forecast_reference_time", "time", "station", "observation", *members])]
        for day, row in enumerate(values, 1):
            lines.append(f"2024-01-{day:02},2024-01-{day + 1:02},here,{','.join(map(str, row))}")
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    about = {"quantity": "air_temperature", "units": "K"}
    history = table("history.csv", ["ec_0", "ec_1"])
    blend = ppframe.create("blend", chains=[[], "bias-correction"], folds=2)
    model = blend.fit(ppframe.load(history, **about), ppframe.load_truth(history, **about))
    blend.apply(ppframe.load(table("today.csv", ["ec_0", "ec_1", second, third]), **about), model)
    assert caplog.text.count("which the model was not trained with") == int(is_new)


@pytest.mark.thorough
def test_members_are_known_by_any_coordinate_that_has_their_names():
    forecast, truth = ppframe.samples.ensemble(runs=30, points=2, members=3)
    dim = forecast.coord_dims("realization")
    forecast.add_aux_coord(AuxCoord(["GFS", "JMA", "UKMO"], long_name="member_name"), dim)
    method = ppframe.create("bma")
    model = method.fit(forecast, truth)
    today = forecast[-1].copy()
    today.coord("member_name").rename("model")
    np.testing.assert_array_equal(method.apply(today, model).data, method.apply(forecast[-1], model).data)
