"""Reading, beside the libraries that do no more than that; and a suite's command, beside its reading and writing."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import pandas as pd

import ppframe
from harness import Row, measured, once, require_close, timed
from ppframe import samples

LEADS, UK = range(1, 49), (810, 621)
SUITE = "pipeline apply chain.toml --forecast raw/*.nc --model model.nc --output members.nc"


def one_table():
    forecast, truth = samples.ensemble(runs=300, leads=range(6, 61, 6), points=100, members=51)
    with TemporaryDirectory() as folder:
        path = Path(folder, "past.csv")
        ppframe.to_pandas(forecast, truth).to_csv(path, index=False, float_format="%.2f")

        def load():
            path.touch()  # or the last call's cells would serve
            return ppframe.load(path).data, ppframe.load_truth(path).data

        ours = measured("Forecast and truth from one CSV, 300,000 × 51", load)
        theirs, seconds = timed(lambda: pd.read_csv(path))
    require_close(ours.result[0].mean(dtype=float), theirs.iloc[:, -51:].to_numpy().mean(), "the table")
    yield ours.beside("One pandas.read_csv", seconds)


def small_files():
    forecast, _ = samples.ensemble(runs=300, leads=(6, 12, 18, 24), points=50, members=12)
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{run:03d}.nc") for run in range(300)]
        for run, path in enumerate(paths):
            ppframe.save(forecast[run], path)

        def read(path):
            with netCDF4.Dataset(path) as dataset:
                return {name: each[...] for name, each in dataset.variables.items()}

        ours = measured("300 small NetCDF files", lambda: ppframe.load(paths).data)
        theirs, seconds = timed(lambda: [read(path)[forecast.name()] for path in paths])
    require_close(ours.result, theirs, "the files")
    yield ours.beside("netCDF4", seconds)


def copy_of_run(paths, like, output):
    """What netCDF4 takes to read the run, and to write the result in the chunks and with the filters of `like`."""
    with netCDF4.Dataset(like) as given, netCDF4.Dataset(output, "w") as written:
        field, seconds = given["air_temperature"], 0
        for name, size in zip(field.dimensions, field.shape, strict=True):
            written.createDimension(name, size)
        filters = {name: field.filters()[name] for name in ("zlib", "shuffle", "complevel")}
        copy = written.createVariable("copy", "f4", field.dimensions, chunksizes=field.chunking(), **filters)
        for lead, path in enumerate(paths):
            values, start = field[lead], time.perf_counter()
            with netCDF4.Dataset(path) as raw:
                raw["air_temperature"][...]
            copy[lead] = values
            seconds += time.perf_counter() - start
    return seconds


def suite():
    chain = '[[step]]\nmethod = "emos"\npooling = "global"\n[[step]]\nmethod = "ecc"\n'
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "raw").mkdir()
        (folder / "chain.toml").write_text(chain)
        history = samples.ensemble(leads=LEADS, members=12)
        ppframe.save(ppframe.Pipeline.from_file(folder / "chain.toml").fit(*history), folder / "model.nc")
        paths = [folder / f"raw/{lead:02d}.nc" for lead in LEADS]
        for lead, path in zip(LEADS, paths, strict=True):
            ppframe.save(samples.ensemble(runs=1, leads=(lead,), points=UK, members=12, seed=lead)[0], path)
        command = [sys.executable, "-m", "ppframe", *SUITE.split()]
        subprocess.run([word.replace("*", "01") for word in command], cwd=folder, check=True)  # it may compile kernels
        before = os.times()
        _, seconds = once(lambda: subprocess.run(command, cwd=folder, check=True))
        busy = (sum(os.times()[2:4]) - sum(before[2:4])) / seconds
        plain = copy_of_run(paths, folder / "members.nc", folder / "copy.nc")
    case = "EMOS and ECC from files to a file, 48 leads × 810 × 621 × 12"
    yield Row(case, seconds, "netCDF4, reading and writing alone", plain, note=f"It keeps {busy:.1f} cores busy")


CASES = (one_table, small_files, suite)
