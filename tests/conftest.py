import gc
import os
from pathlib import Path

import dask
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from ppframe.cli.main import main

settings.register_profile(
    "quick", derandomize=True, max_examples=30, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# Resolved now, because tests change folder.
REFERENCE = Path(path).resolve() if (path := os.environ.get("PPFRAME_REFERENCE_DATA")) else None


@pytest.fixture(scope="session")
def reference():
    if REFERENCE is None:
        pytest.skip("PPFRAME_REFERENCE_DATA is not set")
    return REFERENCE


@pytest.fixture(scope="module")
def address():
    """Of a real scheduler with two worker processes, on the loopback address."""
    two_processes = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with pytest.importorskip("distributed").LocalCluster(**two_processes) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def threads(request):
    """The test processes fill the cores, so more threads would only wait. The tests of running things keep them."""
    with dask.config.set({} if request.path.parent.name in ("execution", "engine", "io") else {"num_workers": 1}):
        yield


@pytest.fixture
def quietly():
    """As within a block, where infinities and NaN are expected."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder; gives its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(line.split() if isinstance(line, str) else [str(word) for word in line])
        return status, *capsys.readouterr()

    return run


def pytest_collection_finish():
    """Searching all of Iris, Dask and Numba for garbage, again and again, would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)
