"""IMPROVER's models where the core must know that they are another program's."""

from pathlib import Path

import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.samples import ensemble


@pytest.fixture
def samples(reference):
    return reference / "reference/improver/samples"


def test_a_chain_takes_its_options_from_the_file_unless_it_sets_them(cli, samples):
    words = ["pipeline", "apply", "chain.toml", "--forecast", samples / "wind_current_forecast.nc"]
    words += ["--model", samples / "wind_emos_coefficients_truncnorm.nc", "--output", "ours.nc"]
    Path("chain.toml").write_text('[[step]]\nmethod = "emos"\n[[step]]\nmethod = "ecc"')
    assert cli(words)[0] == 0
    ours, theirs = map(ppframe.load, ("ours.nc", samples / "wind_calibrated_realizations.nc"))
    np.testing.assert_allclose(filled(ours), filled(theirs), rtol=0, atol=3e-6)
    Path("chain.toml").write_text('[[step]]\nmethod = "emos"\ndistribution = "gamma"')
    assert "distribution = 'truncated-normal', but the chain has 'gamma'; leave that option out" in cli(words)[2]


def test_a_cycle_within_the_hour_takes_that_hours_coefficients(reference):
    folder = reference / "data/gridded/improver/apply-emos-coefficients/sites/offset"
    raw, theirs = (ppframe.load(folder / name) for name in ("offset_input.nc", "kgo.nc"))
    ours = ppframe.create("emos").apply(raw, ppframe.load_model(folder / "coefficients.nc"), to="members")
    np.testing.assert_allclose(filled(ours), np.sort(filled(theirs), axis=0), rtol=5e-7)


def test_another_form_than_the_model_was_made_for_gets_a_warning(samples, caplog):
    model = ppframe.load_model(samples / "emos_coefficients_global.nc")
    ppframe.create("emos").apply(ppframe.load(samples / "current_percentiles.nc"), model)
    assert "another program made the model for members" in caplog.text


@pytest.mark.parametrize("name", ["emos_coefficients_global.nc", "reliability_table.nc"])
def test_a_model_is_refused_as_a_forecast_or_a_truth(samples, name):
    for load, role in ((ppframe.load, "forecast"), (ppframe.load_truth, "truth")):
        with pytest.raises(InputError, match=f"{name}: it is a model, but was given as the {role}"):
            load(samples / name)


def test_a_chain_with_a_training_window_takes_its_own_export(tmp_path):
    forecast, truth = ensemble()
    chain = ppframe.Pipeline([ppframe.create("emos", pooling="global", training={"size": 20})])
    (model,) = chain.fit(forecast[:-1], truth)
    ppframe.save(model, tmp_path / "theirs.nc", format="improver", like=forecast[-1])
    result = chain.apply(forecast[-1], ppframe.load_model(tmp_path / "theirs.nc"))
    np.testing.assert_allclose(result.data, chain.apply(forecast[-1], model).data, atol=1e-3)
