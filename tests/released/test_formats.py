"""Files that a release wrote must open in every later one. Those in version_1 are never written again.

They are of synthetic data. quartiles.json holds what each model gave for today.nc when it was stored.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe.registry import installed

FOLDER = Path(__file__).with_name("version_1")
QUARTILES = json.loads((FOLDER / "quartiles.json").read_text())
MODELS = sorted(path.stem for path in FOLDER.glob("models/*.nc"))
NEWER = sorted(path.stem for path in FOLDER.with_name("version_2").glob("*.nc"))
NOW = "2024-03-01T02:00"


def today():
    return ppframe.load(FOLDER / "today.nc")


def truth():
    return ppframe.load_truth(FOLDER / "truth.nc")


def quartiles_of(forecast):
    return filled(ppframe.convert(forecast, "percentiles:25,50,75")).ravel()


def applied(name):
    model = ppframe.load_model(FOLDER / f"models/{name}.nc")
    method, forecast = ppframe.create(model.method), today()
    if isinstance(method, ppframe.Adjuster):
        return method.adjust(ppframe.convert(forecast, "distribution"), model, truth(), now=NOW)
    if model.form.kind == "probabilities":
        forecast = ppframe.convert(forecast, "probabilities:274,278,282,286")
    return method.apply(forecast, model)


def chained():
    chain = ppframe.Pipeline.from_file(FOLDER / "chain.toml")
    return chain.apply(today(), ppframe.load_model(FOLDER / "chain.nc"), truth=truth(), now=NOW)


def test_every_method_that_has_a_model_has_a_stored_one():
    assert {name for name, each in installed().plugins.items() if issubclass(each, ppframe.Learner)} <= set(MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_gives_what_it_gave(name):
    np.testing.assert_allclose(quartiles_of(applied(name)), QUARTILES[name], atol=1e-3)


def test_a_stored_chain_and_its_models_give_the_members_that_they_gave():
    members = chained()
    np.testing.assert_allclose(quartiles_of(members), QUARTILES["chain"], atol=1e-3)
    np.testing.assert_allclose(filled(members), filled(ppframe.load(FOLDER / "forecasts/chain.nc")), atol=1e-3)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("forecasts/*")), ids=lambda path: path.name)
def test_a_stored_forecast_means_what_it_meant(path):
    np.testing.assert_allclose(quartiles_of(ppframe.load(path)), QUARTILES[path.stem], atol=1e-3)


@pytest.mark.parametrize("name", NEWER)
def test_a_stored_model_of_version_2_gives_what_it_gave(name):
    path = FOLDER.with_name("version_2") / name
    result = ppframe.create(name).apply(today(), ppframe.load_model(path.with_suffix(".nc")))
    np.testing.assert_allclose(quartiles_of(result), json.loads(path.with_suffix(".json").read_text()), atol=1e-3)


# Only now, since the tests of version 1 are not to run on them.
MODELS = [*MODELS, *NEWER]


def test_a_stored_model_with_seasonal_terms_gives_what_it_gave():
    path = FOLDER.with_name("version_2") / "seasons/boosting.nc"
    result = ppframe.create("boosting").apply(today(), ppframe.load_model(path))
    np.testing.assert_allclose(quartiles_of(result), json.loads(path.with_suffix(".json").read_text()), atol=1e-3)


VERSION_3 = sorted(path.stem for path in FOLDER.with_name("version_3").glob("*.nc"))
MODELS = [*MODELS, *VERSION_3]


@pytest.mark.parametrize("name", VERSION_3)
def test_a_stored_model_of_version_3_gives_what_it_gave(name):
    path = FOLDER.with_name("version_3") / name
    result = ppframe.create(name).apply(today(), ppframe.load_model(path.with_suffix(".nc")))
    np.testing.assert_allclose(quartiles_of(result), json.loads(path.with_suffix(".json").read_text()), atol=1e-3)
