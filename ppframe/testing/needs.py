"""Checks of what a calibrator asks of the core: context, predictors, one fit for all leads, a state, chains."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from iris.cube import Cube

from ppframe.backtesting import backtest
from ppframe.engine.updating import has_state
from ppframe.interfaces import Calibrator
from ppframe.io.netcdf.models import load_model
from ppframe.io.saving import save
from ppframe.pipeline import Pipeline
from ppframe.testing.trial import Trial, refusal, require, require_same, values_of


def does_without_altitudes(trial: Trial) -> None:
    def flat(cube: Cube) -> Cube:
        for coord in cube.coords("altitude"):
            cube.remove_coord(coord)
        return cube

    if trial.plugin.needs.context:
        advice = "sites without an altitude lost their forecast; what `Context` does not know is NaN"
        require(np.isfinite(values_of(trial.changed(flat).run())).all(), advice)


def survives_gaps_in_a_predictor_and_misses_a_lost_one(trial: Trial) -> None:
    plugin = trial.plugin
    if not isinstance(plugin, Calibrator):
        return
    given = trial.given(trial.today)
    if "predictors" not in given:
        return
    given["predictors"]["north"].data[0] = np.nan
    today = trial.taken(trial.today)
    model = plugin.fit(trial.taken(trial.history), trial.truth, **given)
    result = plugin.apply(today, model, **given)
    require(np.isfinite(values_of(result)).all(), "a gap in a predictor must not cost the forecast")
    said = refusal(lambda: plugin.apply(today, model, extras=given["extras"]))
    require("north" in said, "a predictor that the model needs, and lacks, must be named")


def makes_one_fit_for_all_leads(trial: Trial) -> None:
    plugin = trial.plugin
    if isinstance(plugin, Calibrator) and not (plugin.needs.joint or plugin.needs.adds_up or plugin.regime):
        trial = replace(trial, plugin=plugin.replaced(pool_leads="all", training=None))
        with tempfile.TemporaryDirectory() as folder:
            save(trial.fit(), Path(folder, "model.nc"))
            model = load_model(Path(folder, "model.nc"))
        require(len(model.fits.status) == 1, "with pool_leads = all, the fit must be stored once")
        require(np.isfinite(values_of(trial.run(model))).all(), "with pool_leads = all, every lead must be served")


def updates_as_its_backtest_does(trial: Trial) -> None:
    plugin = trial.plugin
    if (
        not (isinstance(plugin, Calibrator) and (plugin.needs.state or plugin.needs.follows or plugin.needs.chains))
        or plugin.training
    ):
        return
    history = trial.taken(trial.history)
    given = trial.given(trial.history)
    runs = history.coord("forecast_reference_time").points
    start = str(np.datetime64(int(runs[-5]), "s"))
    last = str(np.datetime64(int(runs[-1]), "s"))
    tried = backtest(Pipeline([plugin]), history, trial.truth, test_from=start, **given).forecast
    model = plugin.fit(history[:-5], trial.truth, now=start, **given)
    if has_state(model):
        for days in (slice(-5, -3), slice(-8, None)):  # these overlap, as when a task is run again
            model = plugin.update(model, history[days], trial.truth, now=last, **given)
    issued = plugin.apply(history[-1:], model, **given)
    advice = "fit, update and apply do not give what the backtest gave; keep in the state all that changes"
    require_same(values_of(issued), values_of(tried, like=issued), advice, within=1e-3)


CHECKS = (
    does_without_altitudes,
    survives_gaps_in_a_predictor_and_misses_a_lost_one,
    makes_one_fit_for_all_leads,
    updates_as_its_backtest_does,
)
