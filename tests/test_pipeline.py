import numpy as np
import pytest

import ppframe
from helpers import Persist, Shift, filled
from ppframe import InputError, Pipeline, samples

emos, ecc = ppframe.create("emos", pooling="local"), ppframe.create("ecc")
CHAIN = """
[[step]]
method = "emos"
pooling = "local"
training = { select = "window", size = 40 }

[[step]]
method = "ecc"
"""


def test_a_chain_is_its_steps_in_turn():
    forecast, truth = samples.ensemble(leads=(6, 12))
    chain = Pipeline([emos, ecc])
    expected = ecc.reorder(emos.apply(forecast, emos.fit(forecast, truth)), forecast)
    assert chain.apply(forecast, chain.fit(forecast, truth)) == expected
    assert [line.split("(")[0] for line in expected.attributes["history"].split("\n")] == [
        "ppframe emos",
        "ppframe ecc",
    ]


def test_each_step_trains_on_the_one_before_in_the_form_that_it_takes():
    forecast, truth = samples.ensemble()
    first, second = Pipeline([emos, Shift()]).fit(forecast, truth)
    expected = Shift().fit(ppframe.convert(emos.apply(forecast, first), "members"), truth)
    np.testing.assert_array_equal(second.coefficients["bias"], expected.coefficients["bias"])


def test_an_adjuster_is_idle_without_truth():
    forecast, truth = samples.ensemble(leads=(1, 2))
    chain = Pipeline([Persist()])
    models = chain.fit(forecast, truth)
    np.testing.assert_array_equal(filled(chain.apply(forecast, models)), filled(forecast))
    adjusted = chain.apply(forecast, models, truth=truth, now="2024-01-10")
    assert adjusted == Persist().adjust(forecast, models[0], truth, now="2024-01-10")


def test_models_of_another_chain_are_refused():
    forecast, truth = samples.ensemble()
    models = Pipeline([ppframe.create("emos", pooling="global"), ecc]).fit(forecast, truth)
    with pytest.raises(InputError, match="fitted with pooling = 'global', but the chain has 'local'"):
        Pipeline([emos, ecc]).apply(forecast, models)
    with pytest.raises(InputError, match="steps that need one are: emos"):
        Pipeline([emos]).apply(forecast)


def test_a_chain_is_checked_before_it_has_any_data():
    class NeedsThresholds(Shift):
        takes = ("probabilities",)

    with pytest.raises(InputError, match="step 2, shift: to turn distribution into probabilities, say which"):
        Pipeline([emos, NeedsThresholds()])
    with pytest.raises(InputError, match="step 2, crps, is not a calibrator"):
        Pipeline([emos, ppframe.create("crps")])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_chain_file_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "chain.toml").write_text(CHAIN, encoding, newline="\r\n")
    steps = Pipeline.from_file(tmp_path / "chain.toml").steps
    assert steps == (ppframe.create("emos", pooling="local", training={"size": 40}), ecc)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"emos"', '"emoss"', "step 1: unknown method 'emoss'; did you mean 'emos'"),
        ("pooling", "poling", "unknown option 'poling'; did you mean 'pooling'"),
        ('"local"', '"locl"', "pooling: unknown value 'locl'; did you mean 'local'"),
        ("40", '"40"', "training: size: expected a whole number, not '40'"),
        ("40", "0", "must be at least 1"),
        ('method = "ecc"', "", "step 2: it needs a line method"),
        ("[[step]]", "[[steps]]", "unknown key 'steps'"),
        ("}", "", "not valid TOML"),
        ("40", "[" * 5000, "nested too deeply|not valid TOML"),
        (CHAIN, "", r"needs a \[\[step\]\] table"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_chain_file_is_named_with_its_fault(tmp_path, old, new, message):
    (tmp_path / "chain.toml").write_text(CHAIN.replace(old, new))
    with pytest.raises(InputError, match=f"chain.toml: .*({message})"):
        Pipeline.from_file(tmp_path / "chain.toml")


def test_a_step_gets_the_very_levels_that_it_takes():
    class TakesThree(Shift):
        takes = ("percentiles:10,50,90",)

    forecast, truth = samples.ensemble()
    (model,) = Pipeline([TakesThree()]).fit(ppframe.convert(forecast, "percentiles:5,25,75,95"), truth)
    assert str(model.form) == "percentiles:10,50,90"


def test_a_step_behind_an_adjuster_trains_on_forecasts_with_the_stated_notice():
    forecast, truth = samples.ensemble(leads=(1, 2, 3, 4))
    chain = Pipeline([Persist(), Shift()])
    with pytest.raises(InputError, match="shift trains on what persist has adjusted, so the fit needs a notice"):
        chain.fit(forecast, truth)
    unadjusted = Shift().fit(forecast, truth).coefficients["bias"]
    # A day ahead, no error within the look-back is known; an hour ahead, most of the bias is gone.
    early, late = (chain.fit(forecast, truth, notice=notice)[1].coefficients["bias"] for notice in ("1d", "1h"))
    np.testing.assert_allclose(early, unadjusted, atol=1e-4)
    assert np.abs(late[1:]).mean() < np.abs(unadjusted[1:]).mean() / 2


def test_a_target_of_one_run_hour_needs_no_others_in_its_model():
    forecast, truth = samples.ensemble(run_hours=(0, 12))
    models = Pipeline([emos, Shift()]).fit(forecast[:-2], truth, target=forecast[-1])
    assert [list(model.run_hours) for model in models] == [[12 * 3600]] * 2


@pytest.mark.parametrize("options", [{"look_back": 0}, {"delay": np.inf}])
def test_an_adjuster_that_could_never_see_an_error_is_refused(options):
    with pytest.raises(InputError, match="delay must be finite, and look_back more than 0"):
        Persist(**options)
