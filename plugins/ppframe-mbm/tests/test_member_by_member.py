import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, sparse

import ppframe
from ppframe import samples
from ppframe.testing import check_plugin

NAME = "member-by-member"


def mean_crps(forecast, truth):
    return ppframe.verify("crps", forecast, truth).value


def least_crps(members, truth, nudge):
    """Exactly, as a linear programme in the four coefficients and each member's distance from the truth."""
    mean = members.mean(axis=1, keepdims=True)
    difference = np.abs(members[:, :, None] - members[:, None]).mean(axis=(1, 2))[:, None]
    terms = np.broadcast_arrays(1.0, mean - mean.mean(), members - mean, (members - mean) / difference)
    terms, observed = np.stack(terms, axis=-1).reshape(-1, 4), np.repeat(truth, members.shape[1])
    distance = -sparse.eye(members.size)
    costs = np.r_[0, 0, -difference.mean() / 2, -1 / 2, np.full(members.size, 1 / members.size)]
    bounds = [(None, None)] * 2 + [(0, None), (0, None if nudge else 0)] + [(0, None)] * members.size
    inequalities = sparse.bmat([[terms, distance], [-terms, distance]]), np.r_[observed, -observed]
    return optimize.linprog(costs, *inequalities, bounds=bounds).fun


@pytest.mark.parametrize("nudge", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_it_reaches_the_least_crps(nudge, seed):
    forecast, truth = samples.ensemble(runs=40, points=1, members=4 + 3 * seed, seed=seed)
    method = ppframe.create(NAME, nudge=nudge)
    model = method.fit(forecast, truth)
    least = least_crps(forecast.data[..., 0].astype(float), truth.data[:, 0].astype(float), nudge)
    assert mean_crps(method.apply(forecast, model), truth) == pytest.approx(least, rel=5e-4)
    assert model.status == ppframe.Status.CALIBRATED


def test_members_follow_the_formula_and_keep_their_order():
    forecast, truth = samples.ensemble(runs=60)
    method = ppframe.create(NAME, pooling="global")
    model, raw = method.fit(forecast, truth), forecast.data.astype(float)
    alpha, beta, gamma_1, gamma_2 = (model.coefficients[name] for name in ("alpha", "beta", "gamma_1", "gamma_2"))
    mean, difference = raw.mean(axis=1, keepdims=True), np.abs(raw[:, None] - raw[:, :, None]).mean(axis=(1, 2))
    calibrated = method.apply(forecast, model).data
    np.testing.assert_allclose(
        calibrated, alpha + beta * mean + (gamma_1 + gamma_2 / difference[:, None]) * (raw - mean), rtol=1e-6
    )
    np.testing.assert_array_equal(calibrated.argmax(axis=1), raw.argmax(axis=1))


@pytest.mark.parametrize("quantity", ["temperature", "rain"])
def test_it_keeps_the_rules(quantity):
    check_plugin(ppframe.create(NAME), quantity=quantity)


def test_it_has_commands_and_runs_in_a_backtest(tmp_path):
    def run(line):
        return subprocess.check_output([sys.executable, "-m", "ppframe", *line.split()], cwd=tmp_path, text=True)

    for cube, name in zip(samples.ensemble(runs=80, leads=(6, 12)), ("raw.nc", "truth.nc"), strict=True):
        ppframe.save(cube, tmp_path / name)
    (tmp_path / "chain.toml").write_text(f'[[step]]\nmethod = "{NAME}"\ntraining = {{ size = 40 }}')
    assert NAME in run("plugins")
    assert "--no-nudge" in run(f"{NAME} fit --help")
    steps = json.loads(run("backtest chain.toml --forecast raw.nc --truth truth.nc --test-from 2024-02-20 --json"))[
        "steps"
    ]
    assert steps[1]["crps"] < 0.8 * steps[0]["crps"]


def test_a_cluster_gives_the_same():
    distributed = pytest.importorskip("distributed")
    forecast, truth = samples.ensemble(points=(12, 12))
    chain = ppframe.Pipeline([ppframe.create(NAME)])
    expected = chain.apply(forecast, chain.fit(forecast, truth)).data
    forecast, truth = (cube.copy(cube.lazy_data()) for cube in (forecast, truth))
    with distributed.Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        np.testing.assert_array_equal(chain.apply(forecast, chain.fit(forecast, truth)).data, expected)
