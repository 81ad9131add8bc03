"""Whole commands, beside the import of Iris."""

import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

import ppframe
from harness import Row, timed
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
        yield Row("ppframe --help", seconds("-m", "ppframe", "--help"), *iris, 3)
        yield Row("ppframe emos apply, a small file", seconds("-m", "ppframe", *APPLY.split()), *iris, 0.5)


CASES = (start_up,)
