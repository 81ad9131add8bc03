"""Print the time and the peak memory of commands that stream from daily compressed files, each in its own process.

Usage: python benchmarks/memory.py [SIZE ...]

Each size but `days` is also run on a cluster of two worker processes; the memory is then that of the client.
The largest sizes need 7 GB of disk for their files, and 10 GB for scratch files, in TMPDIR.
"""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory

#: Days, and the shape of the grid.
SIZES = {"uk": (30, (810, 621)), "days": (300, (810, 621)), "points": (30, (2561, 1964))}
CHAIN = '[[step]]\nmethod = "emos"\npooling = "local"\ntraining = { size = 20 }\n[[step]]\nmethod = "ecc"\n'
COMMANDS = {
    "Local fit": "emos fit --forecast raw/*.nc --truth truth/*.nc --pooling local --output model.nc",
    "Default fit (shrunk)": "emos fit --forecast raw/*.nc --truth truth/*.nc --output shrunk.nc",
    "Apply and ECC, one day": "ecc --forecast [ emos apply --forecast raw/000.nc --model model.nc ] "
    "--template raw/000.nc --output members.nc",
    "Apply and score, all days": "crps --truth truth/*.nc "
    "--forecast [ emos apply --forecast raw/*.nc --model model.nc ]",
    "Rolling backtest, last 3 days": "backtest chain.toml --forecast raw/*.nc --truth truth/*.nc "
    "--test-from {third_last}",
}


def write_day(folder, day, grid):
    import ppframe
    from ppframe import samples

    forecast, truth = samples.ensemble(runs=1, points=grid, members=12, seed=day)
    for name, cube in (("raw", forecast), ("truth", truth)):
        for coord in (*cube.coords("time"), *cube.coords("forecast_reference_time")):
            coord.points = coord.points + 86_400 * day
        ppframe.save(cube, folder / name / f"{day:03d}.nc")


def write(folder, days, grid):
    """In other processes, since a command's peak counts that of the process that starts it."""
    for name in ("raw", "truth"):
        (folder / name).mkdir()
    (folder / "chain.toml").write_text(CHAIN)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(write_day, [folder] * days, range(days), [grid] * days))


def measured(command, folder, days):
    """Seconds and megabytes."""
    third_last = date(2024, 1, 1) + timedelta(days - 3)
    start, words = time.perf_counter(), command.format(third_last=third_last).split()
    process = subprocess.Popen([sys.executable, "-m", "ppframe", *words], cwd=folder, stdout=DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"ppframe {command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10) * 1.048576


@contextmanager
def cluster():
    """The flag that sends a command to a scheduler and two workers, each in its own process."""
    with TemporaryDirectory() as folder:
        file = Path(folder, "scheduler.json")
        common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file]
        roles = [["scheduler", "--port", "0"], ["worker", "--nworkers", "2", "--nthreads", "1"]]
        started = [subprocess.Popen([sys.executable, "-m", "dask", *role, *common], stderr=DEVNULL) for role in roles]
        try:
            while not (file.exists() and file.stat().st_size):
                if started[0].poll() is not None:
                    raise SystemExit("the scheduler did not start; it needs the extra `distributed`")
                time.sleep(0.5)
            yield f"--scheduler {json.loads(file.read_text())['address']}"
        finally:
            for process in reversed(started):
                process.terminate()
                process.wait()


def row(folder, days, flag=""):
    cells = (measured(f"{command} {flag}", folder, days) for command in COMMANDS.values())
    return " | ".join("{:.1f} s, {:,.0f} MB".format(*cell) for cell in cells)


def main(names):
    print("| Days × points × members | " + " | ".join(COMMANDS) + " |\n" + "| --- " * (1 + len(COMMANDS)) + "|")
    with TemporaryDirectory() as folder:  # only to have the kernels compiled
        write(Path(folder), 30, (300, 300))
        row(folder, 30)
    for name in names or SIZES:
        days, grid = SIZES[name]
        with TemporaryDirectory() as folder:
            write(Path(folder), days, grid)
            print(f"| {days} × {grid[0]} × {grid[1]} × 12 | {row(folder, days)} |", flush=True)
            if name != "days":
                with cluster() as flag:
                    print(f"| The same on a cluster | {row(folder, days, flag)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
