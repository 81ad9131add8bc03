"""Print the peak memory of training reliability tables on more and more days, each in a process of its own.

Usage: python benchmarks/memory.py
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import ppframe
from ppframe import samples

DAYS, GRID = (200, 800, 1600, 3200), (100, 100)


def write(folder):
    forecast, truth = samples.ensemble(runs=max(DAYS), points=GRID, members=12, quantity="rain")
    ppframe.save(truth, folder / "truth.nc")
    for days in DAYS:
        ppframe.save(forecast[:days], folder / f"{days}.nc")


def peak_megabytes(folder, days):
    ppframe.create("reliability").fit(ppframe.load(folder / f"{days}.nc"), ppframe.load_truth(folder / "truth.nc"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    with TemporaryDirectory() as name, ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(write, Path(name)).result()
        pool.submit(peak_megabytes, Path(name), DAYS[0]).result()  # it may compile kernels
        for days in DAYS:
            size, peak = Path(name, f"{days}.nc").stat().st_size / 1e6, pool.submit(peak_megabytes, Path(name), days)
            print(f"{days} days, {size:.0f} MB on disk: {peak.result():.0f} MB of memory", flush=True)
