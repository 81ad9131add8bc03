"""A new version of another library may lack a private name. That may slow ppframe down, and must not stop it."""

import os

import dask
import dask.array as da
import llvmlite.binding
import numba
import numpy as np
import pytest
import scipy.special
from iris.fileformats.netcdf import _thread_safe_nc

import ppframe
from ppframe.execution import cluster, linking
from ppframe.execution.kernels import callback
from ppframe.execution.labels import tally
from ppframe.io.netcdf import lock
from ppframe.numerics import kernel, special


class LockProbe:
    """Stands in for a dataset, and says whether ppframe's lock is held when it is used."""

    def __init__(self, *_):
        self.when_opened = self.when_called()

    def when_called(self):
        return bool(lock.LOCK._held)

    def __getitem__(self, _):
        return self.when_called()


def test_iris_takes_our_lock_to_open_read_and_call(monkeypatch):
    monkeypatch.setattr(_thread_safe_nc.DatasetWrapper, "CONTAINED_CLASS", LockProbe)
    dataset = _thread_safe_nc.DatasetWrapper("file.nc")
    assert dataset.when_opened and dataset["variable"] and dataset.when_called()
    assert not LockProbe().when_opened


@pytest.mark.parametrize("name", ["_GLOBAL_NETCDF4_LOCK", "_ThreadSafeWrapper"])
def test_a_lock_that_iris_cannot_share_is_warned_of(name, monkeypatch, caplog):
    monkeypatch.delattr(_thread_safe_nc, name)
    lock._share_with_iris()
    assert "cannot share ppframe's lock" in caplog.text and name in caplog.text


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder for kernels. What ppframe has made of Numba's classes is forgotten."""
    monkeypatch.setenv("PPFRAME_CACHE", str(tmp_path))
    monkeypatch.setattr(linking, "_kernel_class", linking._kernel_class.__wrapped__)
    monkeypatch.setattr(linking, "_linking_compiler", linking._linking_compiler.__wrapped__)
    return tmp_path


def nested_kernels():
    inner = kernel(lambda x: x + 1)
    return inner, kernel(lambda x: 2 * inner(x))


def hide_from_ppframe(monkeypatch, hidden):
    """Fail ppframe's imports of a name. Its own library goes on using it, as it would under a new name."""
    real_import = __import__

    def guarded(module, names=None, local_names=None, wanted=(), level=0):
        is_ours = (names or {}).get("__name__", "").startswith("ppframe.")
        if is_ours and hidden in [f"{module}.{name}" for name in wanted or ()]:
            refused.append(hidden)
            raise ImportError(hidden)
        return real_import(module, names, local_names, wanted, level)

    refused = []
    monkeypatch.setattr("builtins.__import__", guarded)
    return refused


@pytest.mark.parametrize(
    "name",
    [
        "registry.CPUDispatcher",
        "codegen.JITCodeLibrary",
        "compiler.Compiler",
        "ccallback.CFunc",
        "runtime",
        "serialize",
    ],
)
def test_kernels_work_without_a_name_of_numba(name, cache, monkeypatch):
    refused = hide_from_ppframe(monkeypatch, f"numba.core.{name}")
    _, outer = nested_kernels()
    halved = callback(lambda x: x / 2, numba.float64, [numba.float64])
    assert outer(10) == 22 and halved.ctypes(3.0) == 1.5
    assert refused


def test_the_switch_leaves_numba_as_it_is(cache, monkeypatch):
    monkeypatch.setenv("PPFRAME_PLAIN_NUMBA", "1")
    inner, outer = nested_kernels()
    halved = callback(lambda x: x / 2, numba.float64, [numba.float64])
    assert outer(10) == 22 and halved.ctypes(3.0) == 1.5
    assert type(outer) is type(numba.njit(lambda: 0)) and inner.signatures
    assert not list(cache.iterdir())


@pytest.mark.parametrize("table", [None, {}])
def test_special_functions_are_the_same_without_cythons_table(table, monkeypatch, caplog):
    shapes = np.array([0.5, 2.0, 40.0, -1.0, np.nan])
    linked = [special.gamma_cdf(shape, 1.5) for shape in shapes]
    address = llvmlite.binding.address_of_symbol("ppframe_gammainc")
    monkeypatch.setattr(special, "_CALLBACKS", [])
    if table is None:
        monkeypatch.delattr(scipy.special.cython_special, "__pyx_capi__")
    else:
        monkeypatch.setattr(scipy.special.cython_special, "__pyx_capi__", table)
    try:
        gammainc = special._link("gammainc", 2)
        assert llvmlite.binding.address_of_symbol("ppframe_gammainc") != address
        gamma_cdf = numba.njit(lambda shape: gammainc(shape, 1.5, 0), nogil=True)
        np.testing.assert_array_equal([gamma_cdf(shape) for shape in shapes], linked)
    finally:
        llvmlite.binding.add_symbol("ppframe_gammainc", address)
    assert "will be slow" in caplog.text


@pytest.mark.parametrize("name", ["base.get_scheduler", "blockwise.optimize_blockwise", "system.CPU_COUNT"])
def test_blocks_are_reduced_without_a_name_of_dask(name, monkeypatch):
    refused = hide_from_ppframe(monkeypatch, f"dask.{name}")
    with dask.config.set(num_workers=None):
        cluster.check_scheduler()
        assert 1 <= cluster.cores() <= os.cpu_count()
        values, counts = tally(da.arange(12, chunks=3).reshape(4, 1, 3) % 2, most=5)
    assert values.tolist() == [0, 1] and counts.tolist() == [6, 6]
    assert refused


@pytest.mark.xdist_group("cluster")
def test_the_scheduler_is_known_from_dasks_settings_alone(address, monkeypatch):
    distributed = pytest.importorskip("distributed")
    hide_from_ppframe(monkeypatch, "dask.base.get_scheduler")
    assert cluster.client() is None
    with distributed.Client(address) as client:
        assert cluster.client() is client
        with cluster.computing_here():
            assert cluster.client() is None
    with dask.config.set(scheduler="processes"), pytest.raises(ppframe.InputError, match="'processes'"):
        cluster.check_scheduler()
