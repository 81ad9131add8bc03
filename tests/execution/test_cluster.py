"""A real scheduler with two worker processes, on the loopback address."""

import os
import signal
import threading
import time
from pathlib import Path

import dask
import numpy as np
import pytest

import ppframe
from helpers import filled, static, status_of, thorough
from ppframe import samples
from ppframe.execution.blocks import lazily
from ppframe.execution.staging import stage

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")

GRID, NOW = (20, 24), "2024-01-24T07:00"
#: Several blocks to a field, so that neighbourhoods cross their edges.
SMALL_BLOCKS = {"ppframe.block-size": 10_000}
CHAINS = {
    "shrunk": [("emos", {"max_pairs": 5000}), ("raft", {"pooling": "global"}), ("ecc", {})],
    "neighbourhoods": [("quantile-mapping", {"padding": 1}), ("reliability", {"thresholds": [280], "min_count": 30})],
    "groups": [("bias-correction", {"pooling": "groups"}), ("schaake", {"select": "analogues"})],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    forecast, truth = samples.ensemble(runs=24, leads=(6, 12), points=GRID, members=5)
    truth.data[::5, 3, 4] = np.nan
    for number in range(2):
        ppframe.save(forecast[12 * number : 12 * number + 12 - number], folder / f"history{number}.nc")
    ppframe.save(forecast[-1], folder / "today.nc")
    ppframe.save(truth, folder / "truth.nc")
    return folder


def loaded(folder):
    return (
        ppframe.load(folder / "history*.nc"),
        ppframe.load_truth(folder / "truth.nc"),
        ppframe.load(folder / "today.nc"),
    )


def issued(steps, folder, path):
    history, truth, today = loaded(folder)
    chain = ppframe.Pipeline([ppframe.create(name, **options) for name, options in steps])
    labels = static(truth, np.arange(np.prod(GRID)).reshape(GRID) % 7 // 3)
    extras = {"groups": labels} if "groups" in chain.steps[0].all_extras else {}
    ppframe.save(
        chain.apply(today, chain.fit(history, truth, extras=extras), truth=truth, now=NOW, extras=extras), path
    )
    result = ppframe.load(path)
    return filled(result), status_of(result)


@pytest.mark.parametrize("name", ["shrunk", thorough("neighbourhoods"), "groups"])
def test_memory_scratch_files_and_a_cluster_give_the_same(name, address, folder, tmp_path):
    expected = issued(CHAINS[name], folder, tmp_path / "memory.nc")
    with dask.config.set({**SMALL_BLOCKS, "ppframe.held-in-memory": 0}):
        np.testing.assert_equal(issued(CHAINS[name], folder, tmp_path / "scratch.nc"), expected)
    with dask.config.set(SMALL_BLOCKS), distributed.Client(address):
        np.testing.assert_equal(issued(CHAINS[name], folder, tmp_path / "cluster.nc"), expected)


def test_a_held_task_never_takes_on_a_second_meaning(address, caplog):
    """Dask fuses the steps that these two graphs share in one way for the first, and in another for the second."""
    source = lazily(np.arange(24.0).reshape(2, 3, 4), (1, 3, 2))[:, ::-1]
    shared = source.cumsum(axis=1)[:, 1:]
    with distributed.Client(address):
        first = stage(shared[:, 0] + 1, shared[:, 1] + 2)
        distributed.wait(first)
        second = stage(shared[:, 0] + 3, shared[:, 1] + 4, source[:, 0], first[0])
        found = dask.compute(*first, *second)
    values = np.arange(24.0).reshape(2, 3, 4)[:, ::-1]
    one, two = values[:, :2].sum(axis=1), values.sum(axis=1)
    np.testing.assert_equal(found, (one + 1, two + 2, one + 3, two + 4, values[:, 0], one + 1))
    assert "different `run_spec`" not in caplog.text


@pytest.mark.thorough
def test_a_worker_that_is_killed_midway_costs_nothing(address, folder, cli):
    Path("chain.toml").write_text('[[step]]\nmethod = "emos"\n[[step]]\nmethod = "ecc"')
    fit = f"pipeline fit chain.toml --forecast {folder}/history*.nc --truth {folder}/truth.nc"
    line = f"pipeline apply chain.toml --forecast {folder}/history*.nc --model [ {fit} ]"
    assert cli(f"{line} --workers 1 --output here.nc")[0] == 0

    killed = []
    with distributed.Client(address, set_as_default=False) as watcher, dask.config.set(SMALL_BLOCKS):
        processes = watcher.run(os.getpid)

        def kill_one_that_holds_results():
            while not (killed or Path("there.nc").exists()):
                for worker, keys in watcher.has_what().items():
                    if not killed and any("ppframe-job" in str(key) for key in keys):
                        os.kill(processes[worker], signal.SIGKILL)
                        killed.append(worker)
                time.sleep(0.005)

        (killer := threading.Thread(target=kill_one_that_holds_results, daemon=True)).start()
        status, _, said = cli(f"{line} --scheduler {address} --output there.nc")
        assert status == 0, said
        killer.join()
    assert killed
    np.testing.assert_array_equal(filled(ppframe.load("there.nc")), filled(ppframe.load("here.nc")))


def test_files_with_flags_and_models_are_read_and_written(address, folder, cli):
    assert cli(f"emos fit --forecast {folder}/history*.nc --truth {folder}/truth.nc --output model.nc")[0] == 0
    for name, where in (("here", "--workers 1"), ("there", f"--scheduler {address}")):
        for line in (
            f"emos apply --forecast {folder}/today.nc --model model.nc --output issued.nc",
            "convert --forecast issued.nc --to distribution --output copy.nc",
            f"ecc --forecast copy.nc --template {folder}/today.nc --output {name}.nc",
        ):
            assert cli(f"{line} {where}")[0] == 0
    assert ppframe.load("here.nc") == ppframe.load("there.nc")


def test_a_cluster_works_without_dasks_private_names(address, monkeypatch):
    def gone(graph):
        raise ImportError

    monkeypatch.setattr("ppframe.execution.cluster._under_new_keys", gone)
    forecast, truth = samples.ensemble()
    method = ppframe.create("bias-correction")
    expected = method.fit(forecast, truth).coefficients["bias"]
    with distributed.Client(address):
        model = method.fit(forecast.copy(forecast.lazy_data()), truth)
        np.testing.assert_allclose(model.coefficients["bias"], expected)
