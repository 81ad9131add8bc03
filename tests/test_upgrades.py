"""Upgrades of the weather model, and backtests that fit again."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import ppframe
from ppframe import InputError, Pipeline, create
from ppframe.cli.main import main
from ppframe.cubes.writing import to_cube
from ppframe.io.objects import read
from ppframe.numerics.step_sizes import StepAtDate
from ppframe.training.upgrades import on_new_footing

FIRST_DAY = datetime(2024, 1, 1)


def day(number):
    return (FIRST_DAY + timedelta(days=number)).strftime("%Y-%m-%d")


def upgraded(cube, number, *, plus=0.0, times=1.0, spread=1.0):
    """The runs from that day on, changed. Each change broadcasts with (time, member, point)."""
    cases = read(cube).in_memory()
    mean = cases.values.mean(axis=1, keepdims=True)
    changed = (mean + spread * (cases.values - mean)) * times + plus
    is_new = cases.times.run >= cases.times.parse(day(number))
    values = np.where(is_new[:, None, None], changed, cases.values).astype(np.float32)
    return to_cube(replace(cases, values=values))


def runs_of(cube, first, last):
    cases = read(cube)
    runs = cases.times.run
    is_wanted = (runs >= cases.times.parse(day(first))) & (runs <= cases.times.parse(day(last)))
    return to_cube(cases.at_times(np.flatnonzero(is_wanted)))


def values_of(cube):
    return np.asarray(read(cube).values)


def moved(forecast, truth, *numbers, issued=None):
    raw = read(forecast)
    dates = [raw.times.parse(day(number)) for number in numbers]
    moment = issued and raw.times.parse(day(issued))
    return np.asarray(on_new_footing(raw, read(truth, "truth"), dates, moment)[0].values)


@pytest.fixture(scope="module")
def archive():
    return ppframe.samples.ensemble(runs=90, leads=(24, 48), points=20)


def test_a_step_is_told_from_the_annual_cycle():
    days = np.arange(-730, 90)
    noise = np.random.default_rng(0).normal(0, 0.3, (len(days), 20))
    series = noise + (3 * np.sin(2 * np.pi * days / 365.25) + (days >= 0))[:, None]
    size, error = StepAtDate(days).contrast_for(series).of(series)
    assert size.mean() == pytest.approx(1, abs=0.1)
    assert size.std() < error.mean() < 0.3


def test_old_runs_become_what_the_new_model_would_have_made(archive):
    forecast, truth = archive
    wanted = values_of(upgraded(forecast, 0, plus=2, spread=1.6))
    given = upgraded(forecast, 50, plus=2, spread=1.6)
    found = moved(given, truth, 50)
    assert np.abs(found - wanted).mean() < 0.35
    assert found[:100].std(axis=1).mean() == pytest.approx(wanted[:100].std(axis=1).mean(), rel=0.12)
    np.testing.assert_array_equal(found[100:], values_of(given)[100:])


@pytest.mark.parametrize("quantity", ["rain", "wind"])
def test_amounts_are_scaled(quantity):
    forecast, truth = ppframe.samples.ensemble(runs=120, points=40, quantity=quantity)
    old = values_of(forecast)[:60]
    found = moved(upgraded(forecast, 60, times=1.6), truth, 60)[:60]
    assert found.sum() / old.sum() == pytest.approx(1.6, rel=0.12)
    assert found.min() >= 0


def test_a_lead_and_a_point_may_change_by_themselves(archive):
    forecast, truth = archive
    plus = np.tile([1.0, 3.0], 90)[:, None, None] + 5.0 * (np.arange(20) == 3)
    shift = (moved(upgraded(forecast, 50, plus=plus), truth, 50) - values_of(forecast))[:100].mean(axis=1)
    others = np.delete(shift, 3, axis=1)
    assert [others[0::2].mean(), others[1::2].mean()] == pytest.approx([1, 3], abs=0.45)
    assert shift[:, 3].mean() - others.mean() > 3
    assert others.std(axis=1).max() < 0.2


def test_two_upgrades_add_up(archive):
    forecast, truth = archive
    twice = upgraded(upgraded(forecast, 30, plus=2), 60, plus=3)
    assert np.abs(moved(twice, truth, 30, 60) - values_of(forecast) - 5).mean() < 0.45


def test_nothing_moves_without_grounds(archive):
    forecast, truth = archive
    warmer = upgraded(forecast, 50, plus=2)
    np.testing.assert_array_equal(moved(warmer, truth, 50, issued=50), values_of(warmer))
    assert np.abs(moved(forecast, truth, 50) - values_of(forecast)).mean() < 0.2


def test_a_wayward_sensor_hardly_moves_the_other_sites(archive):
    forecast, truth = archive
    wayward = truth.copy()
    wayward.data[55:, 0] += 30
    assert np.abs(moved(forecast, wayward, 50) - values_of(forecast))[..., 1:].mean() < 0.35


def test_a_lazy_grid_gives_the_same():
    import dask

    forecast, truth = ppframe.samples.ensemble(runs=40, points=(4, 5))
    warmer = upgraded(forecast, 25, plus=2)
    with dask.config.set({"ppframe.held-in-memory": 0}):
        lazy = moved(warmer.copy(warmer.lazy_data().rechunk(3)), truth.copy(truth.lazy_data()), 25)
    np.testing.assert_allclose(lazy, moved(warmer, truth, 25), atol=1e-4)


def test_a_window_is_not_misled_and_knows_no_more_than_a_fit(archive):
    forecast, truth = archive
    warmer = runs_of(upgraded(forecast, 50, plus=4), 0, 57)
    chain = Pipeline([create("bias-correction", training={"select": "window", "size": 30})])
    told, untold = (
        ppframe.backtest(chain, warmer, truth, test_from=day(49), upgraded=each) for each in (day(50), None)
    )
    assert told.stages[-1].score < 0.7 * untold.stages[-1].score
    for number in (50, 51, 56):
        run = runs_of(warmer, number, number)
        live = chain.apply(run, chain.fit(warmer, truth, now=day(number), upgraded=day(50)))
        np.testing.assert_allclose(values_of(runs_of(told.forecast, number, number)), values_of(live), atol=1e-3)


@pytest.mark.parametrize("dates", [pytest.param(None, marks=pytest.mark.thorough), day(42)])
@pytest.mark.parametrize(
    "steps", [{"decaying-average": {}, "emos": {}}, {"auto": {"effort": "low"}}], ids=["state", "auto"]
)
def test_refitting_equals_fit_update_and_apply(tmp_path, steps, dates):
    """The second fit comes while a run of the old weather model is yet to be verified."""
    forecast, truth = ppframe.samples.ensemble(runs=46, leads=(24, 72), points=5)
    forecast = upgraded(forecast, 42, plus=2)
    chain = Pipeline([create(name, **options) for name, options in steps.items()])
    tried = ppframe.backtest(chain, forecast, truth, test_from=day(41), refit="2d", upgraded=dates).forecast
    tried = ppframe.convert(tried, "percentiles:10,50,90")
    for number in range(41, 46):
        if number % 2:
            models = chain.fit(runs_of(forecast, 0, number - 1), truth, now=day(number), upgraded=dates)
        else:
            models = chain.update(models, runs_of(forecast, number - 4, number - 1), truth, now=day(number))
        ppframe.save(models, tmp_path / f"{number}.nc")
        models = ppframe.load_model(tmp_path / f"{number}.nc")
        issued = chain.apply(runs_of(forecast, number, number), models, to="percentiles:10,50,90")
        np.testing.assert_allclose(values_of(runs_of(tried, number, number)), values_of(issued), atol=2e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"refit": "7d", "leave_out": "year"}, "not both"),
        ({"refit": "weekly"}, "not a time between fits"),
        ({"refit": "0d"}, "above 0"),
        ({"upgraded": "soon"}, "upgraded.*soon"),
    ],
)
def test_refusals(archive, settings, message):
    with pytest.raises(InputError, match=message):
        ppframe.backtest(Pipeline([create("emos")]), *archive, test_from=day(60), **settings)


def test_the_commands_remember_and_describe_the_dates(archive, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ppframe.save(upgraded(archive[0], 50, plus=2), "runs.nc")
    ppframe.save(archive[1], "truth.nc")
    files = "--forecast runs.nc --truth truth.nc"
    runs = ppframe.load("runs.nc")
    ppframe.save(create("decaying-average").fit(runs, archive[1], now=day(70), upgraded=day(50)), "a.nc")
    assert "new fit" not in capsys.readouterr().err
    assert not main(f"decaying-average update {files} --model a.nc --upgraded {day(80)} --output b.nc".split())
    assert f"needs a new fit with --upgraded {day(80)}" in capsys.readouterr().err
    assert not main(["describe", "b.nc"])
    described = capsys.readouterr().out
    assert f"{day(50)}T00:00:00Z; older runs were moved: mean +" in described
    assert f"{day(80)}T00:00:00Z; no runs were moved" in described


def test_old_runs_do_not_suit_the_new_model(archive, caplog):
    forecast, truth = archive
    method = create("bias-correction")
    model = method.fit(forecast, truth, upgraded=day(50))
    method.apply(runs_of(forecast, 50, 51), model)
    assert not caplog.text
    method.apply(runs_of(forecast, 49, 51), model)
    assert f"does not suit the runs up to {day(49)}" in caplog.text


@pytest.mark.parametrize("lazy", [False, True])
def test_a_fit_warns_of_a_break_that_nobody_declared(archive, caplog, lazy):
    forecast, truth = archive
    warmer = upgraded(forecast, 50, plus=3)
    if lazy:
        warmer = warmer.copy(warmer.lazy_data().rechunk({0: 20}))
    method = create("bias-correction")
    with caplog.at_level(logging.WARNING):
        method.fit(forecast, truth)
        method.fit(warmer, truth, upgraded=day(50))
        method.fit(warmer, truth, now=day(49))
        method.replaced(training={"select": "window", "size": 30}).fit(warmer, truth)
        assert not caplog.text
        method.fit(warmer, truth)
    assert caplog.text.count(f"give --upgraded {day(50)}") == 1
