import json
import sys

import numpy as np
import pytest

import ppframe
from helpers import mean_crps
from ppframe import InputError, samples
from ppframe.registry import installed

GOOD = """
import ppframe
from helpers import Persist, Shift

class Error(ppframe.Scorer):
    "Mean error, to a power."
    name = "error"
    power: int = ppframe.option(1, "The power.")

    def evaluate(self, forecast, truth):
        return (forecast.moments()[0] - truth) ** self.power

@ppframe.hookimpl
def ppframe_plugins():
    return [Error, Persist, Shift]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a package of one module look installed."""
    names = []

    def install(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[ppframe]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        names.append(name)
        installed.cache_clear()

    yield install
    for name in names:
        sys.modules.pop(name, None)
    installed.cache_clear()


def test_a_strangers_plugins_get_their_commands(install, cli):
    install("stranger", GOOD)
    forecast, truth = samples.ensemble(leads=(1, 2))
    ppframe.save(forecast, "f.nc")
    ppframe.save(truth, "t.nc")
    assert "Mean error, to a power." in cli("plugins")[1]
    shifted = "[ shift apply --forecast f.nc --model [ shift fit --forecast f.nc --truth t.nc --pooling local ] ]"
    assert abs(json.loads(cli(f"error --forecast {shifted} --truth t.nc --json")[1])["error"]) < 1e-4

    assert cli("persist fit --forecast f.nc --truth t.nc --output m.nc")[0] == 0
    adjusted = "[ persist adjust --forecast f.nc --model m.nc --truth t.nc --now 2025-01-01 ]"
    before, after = (
        json.loads(cli(f"error --forecast {f} --truth t.nc --power 2 --json")[1]) for f in ("f.nc", adjusted)
    )
    assert after["error"] < 0.7 * before["error"]


@pytest.mark.parametrize(
    "source",
    ["import no_such_module", "import ppframe\n@ppframe.hookimpl\ndef ppframe_plugins():\n    import no_such_module"],
)
def test_a_broken_plugin_is_named_and_the_rest_work(install, cli, source):
    install("broken", source)
    assert ppframe.create("ecc").name == "ecc"
    assert "broken failed to load: ModuleNotFoundError" in cli("plugins")[1]
    with pytest.raises(InputError, match="broken failed to load"):
        ppframe.create("its-method")


def test_a_clash_of_names_is_named_and_the_rest_work(install, cli):
    install("rival", GOOD.replace('"error"', '"crps"'))
    assert ppframe.create("shift").name == "shift"
    for said in (cli("plugins")[1], cli("crps --help")[2]):
        assert "'crps' is claimed by" in said
        assert "rival.Error" in said
        assert "ppframe_plugins.crps.Crps" in said


GUMBEL = """
import math
import ppframe
from ppframe.distributions import Family
from ppframe.numerics import kernel

@kernel
def cdf(z, shape, lower, upper):
    return math.exp(-math.exp(-z))

@kernel
def quantile(level, shape, lower, upper):
    return -math.log(-math.log(level))

@kernel
def log_density(z, shape, lower, upper):
    return -z - math.exp(-z)

@ppframe.hookimpl
def ppframe_distributions():
    return [Family(name="gumbel", cdf=cdf, quantile=quantile, log_density=log_density)]
"""


def test_a_strangers_family_is_fitted_and_scored(install):
    install("extremes", GUMBEL)
    forecast, truth = samples.ensemble(runs=200, points=50)
    truth.data = np.random.default_rng(0).gumbel(forecast.data.mean(axis=1), 2)
    emos = ppframe.create("emos", distribution="gumbel", loss="log", pooling="global")
    model = emos.fit(forecast, truth)
    assert [model.coefficients[name].item() for name in "bc"] == pytest.approx([1, 4], rel=0.04)
    # The expected CRPS of a Gumbel distribution against its own draws is its scale times log 2.
    assert mean_crps(emos.apply(forecast, model), truth) == pytest.approx(2 * np.log(2), rel=0.02)
    with pytest.raises(InputError, match="gumbel has no closed-form CRPS, so it needs loss = log"):
        ppframe.create("emos", distribution="gumbel")
