"""Whole commands, beside the import of Iris."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import ppframe
import ppframe_plugins
from harness import Row, once, timed
from ppframe import samples

APPLY = "emos apply --forecast today.nc --model model.nc --output out.nc"


def start_up():
    with TemporaryDirectory() as folder:
        forecast, truth = samples.ensemble(points=(20, 20))
        ppframe.save(ppframe.create("emos").fit(forecast, truth), f"{folder}/model.nc")
        ppframe.save(forecast[-1], f"{folder}/today.nc")

        def seconds(*words):
            run = partial(subprocess.run, [sys.executable, *words], cwd=folder, check=True, capture_output=True)
            return timed(run, 5)[1]

        iris = "import iris.cube", seconds("-c", "import iris.cube")
        yield Row("ppframe --help", seconds("-m", "ppframe", "--help"), *iris)
        yield Row("ppframe emos apply, a small file", seconds("-m", "ppframe", *APPLY.split()), *iris)


def demo():
    """The package is copied without its kernels, as after installing."""
    with TemporaryDirectory() as folder:
        for package in (ppframe, ppframe_plugins):
            target = Path(folder, package.__name__)
            shutil.copytree(package.__path__[0], target, ignore=shutil.ignore_patterns("*.kernel"))
        fresh = os.environ | {"PYTHONPATH": folder, "PPFRAME_CACHE": folder, "XDG_CACHE_HOME": folder}
        run = partial(
            subprocess.run,
            [sys.executable, "-m", "ppframe", "demo"],
            cwd=folder,
            env=fresh,
            check=True,
            capture_output=True,
        )
        yield Row("The first ppframe demo after installing", once(run)[1], "The second", once(run)[1])


CASES = (start_up, demo)
