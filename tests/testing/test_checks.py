import numpy as np
import pytest

import ppframe
from helpers import QUICK, Persist, Shift, thorough
from ppframe.registry import installed
from ppframe.testing import check_plugin


@pytest.mark.parametrize(
    "name", [thorough(name) if name in ("auto", "blend", "forest", "network") else name for name in installed().plugins]
)
def test_every_built_in_passes(name):
    check_plugin(ppframe.create(name, **QUICK.get(name, {})))


@pytest.mark.parametrize(
    ("plugin", "quantity"),
    [
        thorough(ppframe.create("emos", pooling="global"), "rain"),
        thorough(ppframe.create("emos", pooling="local"), "wind"),
        (ppframe.create("emos", distribution="censored-logistic", transform="sqrt", loss="log"), "rain"),
        thorough(ppframe.create("emos", transform="log", pooling="local"), "rain"),
        thorough(ppframe.create("emos", distribution="truncated-normal", predictor="members"), "wind"),
        thorough(ppframe.create("emos", transform="yeo-johnson", pooling="groups", scale_link="log"), "temperature"),
        (ppframe.create("bma", distribution="zero-gamma", pooling="global"), "rain"),
        (ppframe.create("bayesian-multimodel", over=["lead"], prior="climatology"), "temperature"),
        (ppframe.create("quantile-mapping"), "rain"),
        (ppframe.create("bias-correction", mode="multiplicative"), "rain"),
        (ppframe.create("raft", mode="members"), "wind"),
        (ppframe.create("ecc", sampling="stratified", dual=True), "temperature"),
        (ppframe.create("schaake", select="analogues"), "temperature"),
        (ppframe.create("ecc", seed=3), "rain"),
        (ppframe.create("crps", fair=True), "rain"),
        thorough(ppframe.create("boosting", rounds=0, folds=2), "rain"),
        thorough(Shift, "rain"),
        (Persist, "temperature"),
    ],
    ids=repr,
)
def test_other_options_and_authors_pass(plugin, quantity):
    check_plugin(plugin, quantity=quantity)


class ChangesItsInput(Shift):
    """Faulty."""

    def apply(self, forecast, model, *, extras=None):
        result = super().apply(forecast, model)
        forecast.attributes["calibrated"] = "yes"
        return result


class MatchesByPosition(Shift):
    """Faulty."""

    def fit(self, forecast, truth, *, extras=None):
        if truth.coords("station"):
            truth = truth.copy()
            truth.coord("station").points = forecast.coord("station").points
        return super().fit(forecast, truth)


class DropsTheMask(Shift):
    """Faulty."""

    def fit(self, forecast, truth, *, extras=None):
        return super().fit(forecast, truth.copy(np.ma.getdata(truth.copy().data)))


class LosesMetadata(Shift):
    """Faulty."""

    def apply(self, forecast, model, *, extras=None):
        result = super().apply(forecast, model)
        result.cell_methods = ()
        return result


class TripsOnGaps(Shift):
    """Faulty."""

    def estimate(self, pairs):
        return {"bias": np.mean(pairs.predictors[0] - pairs.truth, axis=0)}


class LooksAcrossItsBlock(Shift):
    """Faulty."""

    def predict(self, forecast, coefficients):
        return forecast.values - np.nanmean(coefficients["bias"])


class RollsItsOwnDice(ppframe.Reorderer):
    """Faulty."""

    name = "dice"

    def arrange(self, forecast, template):
        return np.random.default_rng().permuted(forecast.sample(template.form.size), axis=0)


class GivesTheWrongShape(Shift):
    """Faulty."""

    def predict(self, forecast, coefficients):
        return forecast.values[0]


@pytest.mark.parametrize(
    ("plugin", "advice"),
    [
        (ChangesItsInput, "changed the cube given as today"),
        (MatchesByPosition, "match by identifier"),
        (DropsTheMask, "under a mask"),
        (LosesMetadata, "cell methods were lost"),
        (TripsOnGaps, "np.nanmean"),
        (LooksAcrossItsBlock, "cut into blocks"),
        (RollsItsOwnDice, "Block.random"),
        (GivesTheWrongShape, "array of shape"),
    ],
)
def test_a_faulty_plugin_is_told_what_to_mend(plugin, advice):
    with pytest.raises(AssertionError, match=advice):
        check_plugin(plugin)


def test_a_sound_plugin_is_checked_without_a_word_about_the_synthetic_data(caplog):
    check_plugin(Shift)
    assert not caplog.records
