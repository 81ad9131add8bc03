import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError, samples

SAVE = """
import os, resource, signal, sys
import ppframe
from ppframe import samples
forecast = samples.ensemble(points=300)[0]
{trouble}
try:
    ppframe.save(forecast, sys.argv[1])
except ppframe.InputError as error:
    sys.exit(str(error))
"""
FULL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
IN_CHUNKS = "; import dask; dask.config.set({'ppframe.block-size': 5000})"
KILL = "os.fsync = lambda file: os.kill(os.getpid(), signal.SIGKILL)"


@pytest.mark.parametrize(
    ("trouble", "name"),
    [(FULL_DISK, "out.nc"), (FULL_DISK + IN_CHUNKS, "out.nc"), (FULL_DISK, "out.csv"), (KILL, "out.nc")],
)
def test_a_write_that_fails_leaves_the_old_file(tmp_path, trouble, name):
    (path := tmp_path / name).write_text("old")
    done = subprocess.run([sys.executable, "-c", SAVE.format(trouble=trouble), path], capture_output=True, text=True)
    assert done.returncode != 0
    assert path.read_text() == "old"
    if trouble != KILL:
        assert f"{name}: was not written" in done.stderr
        assert list(tmp_path.iterdir()) == [path]


def test_the_output_may_be_the_input(tmp_path):
    forecast, _ = samples.ensemble(points=(30, 30))
    ppframe.save(forecast, path := tmp_path / "both.nc")
    ppframe.save(ppframe.convert(ppframe.load(path), "distribution"), path)
    np.testing.assert_array_equal(filled(ppframe.load(path)), filled(ppframe.convert(forecast, "distribution")))


def test_two_writers_leave_one_whole_file(tmp_path):
    forecasts = [samples.ensemble(points=100, seed=seed)[0] for seed in range(2)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(ppframe.save, forecasts, [tmp_path / "out.csv"] * 2))
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
    assert any(np.array_equal(filled(ppframe.load(tmp_path / "out.csv")), filled(each)) for each in forecasts)


@pytest.mark.parametrize(("name", "message"), [("no/out.nc", "does not exist"), ("out.grib", "must end in .nc or")])
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        ppframe.save(samples.ensemble()[0], tmp_path / name)


KILLED_THROUGHOUT = """
import itertools, os, pathlib, signal, sys
import ppframe
from ppframe import samples

forecast, path = samples.ensemble(runs=5, points=50)[0], pathlib.Path(sys.argv[1])

def save(killed_at):
    calls = itertools.count()
    is_due = lambda event, called: next(calls) == killed_at or (event, called) == killed_at
    sys.setprofile(lambda frame, event, called: is_due(event, called) and os.kill(os.getpid(), signal.SIGKILL))
    ppframe.save(forecast, path)
    sys.setprofile(None)
    return next(calls)

last, new = [save(None) for _ in range(2)][-1], path.read_bytes()
# Evenly through the write, and on either side of the renaming.
for moment in (*range(0, last, last // 6), ("c_call", os.replace), ("c_return", os.replace)):
    path.write_bytes(b"old")
    if not (child := os.fork()):
        save(moment)
        os._exit(0)
    if os.waitpid(child, 0)[1] == signal.SIGKILL:
        print({b"old": "old", new: "new"}.get(path.read_bytes(), "broken"))
"""


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["out.nc", "out.csv"])
def test_a_kill_at_any_moment_leaves_the_old_file_or_the_new(tmp_path, name):
    settings = {**os.environ, "DASK_SCHEDULER": "synchronous"}  # threads do not survive a fork
    found = subprocess.check_output([sys.executable, "-c", KILLED_THROUGHOUT, tmp_path / name], env=settings, text=True)
    assert set(found.split()) == {"old", "new"}


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="groups are POSIX's")
def test_a_replaced_file_keeps_its_group_and_its_folder_is_synced(tmp_path, monkeypatch):
    forecast, path, synced = samples.ensemble()[0], tmp_path / "out.nc", []
    ppframe.save(forecast, path)
    group = 4321 if os.geteuid() == 0 else os.getgroups()[-1] if os.getgroups() else os.getgid()
    os.chown(path, -1, group)
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_ino))
    ppframe.save(forecast, path)
    assert path.stat().st_gid == group
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import dask, distributed, ppframe
forecast, truth = ppframe.samples.ensemble(runs=8, points=(30, 30))
for run in range(8):
    ppframe.save(forecast[run], f"f{run}.nc")
method = ppframe.create("bias-correction")
model = method.fit(forecast, truth)
def job(number):
    ppframe.save(model, f"m{number}.nc")
    ppframe.save(method.apply(ppframe.load("f*.nc"), ppframe.load_model(f"m{number}.nc")), f"o{number}.nc")
    return (ppframe.load(f"o{number}.nc").data == method.apply(forecast, model).data).all()
assert all(ThreadPoolExecutor(4).map(job, range(8))) and dask.config.get("scheduler", None) is None
with distributed.Client(processes=False, threads_per_worker=4, dashboard_address=None):
    assert all(map(job, range(2)))
"""


@pytest.mark.thorough
def test_threads_may_read_and_write_side_by_side(tmp_path):
    done = subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.thorough
def test_accented_names_under_an_ascii_locale(tmp_path):
    rows = "run,time,station,observation,m1,m2\n2024-01-01,2024-01-02,Tromsø,1,0,2\n"
    (tmp_path / "ø.csv").write_text(rows, encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def run(line):
        command = [sys.executable, "-m", "ppframe", *line.split()]
        return subprocess.run(command, cwd=tmp_path, env=ascii_only, capture_output=True, errors="replace")

    done = run("crps --forecast ø.csv --truth ø.csv --by site --output out.nc --summary out.json")
    assert (done.returncode, done.stderr) == (0, "") and "Troms\\xf8" in done.stdout
    done = run("convert --forecast ø.csv --to members --output ø.nc")
    assert done.returncode == 0 and (tmp_path / "ø.nc").exists()
    done = run("describe ø.nc")
    assert done.returncode == 2 and "LC_ALL=C.UTF-8" in done.stderr
