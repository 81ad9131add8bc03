"""The Cylc workflow in the manual."""

import graphlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np

import ppframe
from helpers import status_of, tool
from ppframe import Status, samples

EXAMPLES = dict(
    re.findall(
        r"^```(toml|cylc)\n(.*?)^```", Path(__file__).parents[1].joinpath("docs/suites.md").read_text(), re.S | re.M
    )
)
SCRIPTS = dict(re.findall(r'\[\[(\w+)\]\][^["]*script = """(.*?)"""', EXAMPLES["cylc"], re.S))


def tasks_at(hour):
    """In the order that the graph gives them within one cycle."""
    order = graphlib.TopologicalSorter()
    for recurrences, before, task in re.findall(r"^ +([\w, ]+) = (\S+) => (\w+)", EXAMPLES["cylc"], re.M):
        if {"PT1H", f"T{hour:02d}"} & set(recurrences.split(", ")):
            order.add(task, *[before.partition(":")[0]] * ("[" not in before))
    return list(order.static_order())


def command_of(task, point):
    """The words that the shell would give to ppframe."""
    script = "\n".join(["ppframe() { printf '%s\\n' \"$@\"; }", SCRIPTS["root"], SCRIPTS[task]])
    settings = {"PATH": os.defpath, "DATA": ".", "CYLC_WORKFLOW_RUN_DIR": ".", "CYLC_TASK_CYCLE_POINT": point}
    return subprocess.check_output(["bash", "-euc", script], env=settings, text=True).splitlines()


def test_cylc_finds_it_valid(tmp_path):
    (tmp_path / "flow.cylc").write_text(EXAMPLES["cylc"])
    assert subprocess.check_output([tool("cylc"), "validate", tmp_path], text=True).startswith("Valid")


def test_its_tasks_run_in_cycle_order(cli):
    forecast, truth = samples.ensemble(runs=51, leads=(1, 2, 3), points=3, run_hours=(0, 12))
    Path("chain.toml").write_text(EXAMPLES["toml"])
    Path("raw").mkdir(), Path("observed").mkdir()
    ppframe.save(forecast[-50:-2], "raw/archive.nc")
    ppframe.save(truth[:-6], "observed/archive.nc")
    runs, observations = {0: forecast[-2], 12: forecast[-1]}, {1: truth[-6], 13: truth[-3], 14: truth[-2]}

    done = []
    for hour in range(15):
        for folder, arrivals in (("raw", runs), ("observed", observations)):
            if hour in arrivals:
                ppframe.save(arrivals[hour], f"{folder}/20240220T{hour:02d}.nc")
        for task in tasks_at(hour):
            status, _, said = cli(command_of(task, f"20240220T{hour:02d}00Z"))
            assert status == 0, said
            done.append(task)
    assert done == ["train", "apply", *["adjust"] * 12, "apply", *["adjust"] * 3]

    issued, at_0, at_1, at_2 = (
        ppframe.load(f"issued/20240220T00{ending}.nc") for ending in ("", *(f"-at-20240220T0{h}00Z" for h in range(3)))
    )
    chain, models = ppframe.Pipeline.from_file("chain.toml"), ppframe.load_model("models/20240220.nc")
    assert (status_of(issued) < Status.NOT_REORDERED).all()
    np.testing.assert_array_equal(at_0.data, issued.data)
    np.testing.assert_array_equal(at_1.data, chain.apply(runs[0], models, truth=truth, now="2024-02-20T01:00").data)
    np.testing.assert_array_equal(at_2.data, at_1.data)  # that hour's observations never came
    assert not np.array_equal(at_1.data, issued.data)
    assert [line.split("(")[0] for line in at_1.attributes["history"].splitlines()[-3:]] == [
        "ppframe emos",
        "ppframe raft",
        "ppframe ecc",
    ]
