"""The Cylc workflow in the manual."""

import graphlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ppframe
from helpers import filled, status_of, tool
from ppframe import Status, backtest, samples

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


def run_cycles(cli, forecast, truth, hours, lost=()):
    """Those hours of 20 February, the last day of a forecast that has runs at 00 and 12 UTC. Gives what was said."""
    Path("chain.toml").write_text(EXAMPLES["toml"])
    Path("raw").mkdir(), Path("observed").mkdir()
    time = truth.coord("time")
    hour_of, done = time.units.convert(time.points.astype(float), "hours since 2024-02-20").round(), []
    ppframe.save(forecast[:-4], "raw/archive.nc")
    ppframe.save(forecast[-4], "raw/20240219T00.nc"), ppframe.save(forecast[-3], "raw/20240219T12.nc")
    ppframe.save(truth[hour_of < -24], "observed/archive.nc")
    ppframe.save(truth[(hour_of >= -24) & (hour_of < 0)], "observed/20240219.nc")
    for hour in hours:
        if hour in (0, 12):
            ppframe.save(forecast[hour // 12 - 2], f"raw/20240220T{hour:02d}.nc")
        if hour in hour_of and hour not in lost:
            ppframe.save(truth[hour_of == hour], f"observed/20240220T{hour:02d}.nc")
        for task in tasks_at(hour):
            status, _, said = cli(command_of(task, f"20240220T{hour:02d}00Z"))
            assert status == 0, said
            done.append((task, said))
    return done


@pytest.mark.thorough
def test_its_tasks_run_in_cycle_order(cli):
    forecast, truth = samples.ensemble(runs=51, leads=(1, 2, 3), points=3, run_hours=(0, 12))
    done = run_cycles(cli, forecast, truth, range(15), lost=(2, 3))
    assert [task for task, _ in done] == ["train", "apply", *["adjust"] * 12, "train", "apply", *["adjust"] * 3]

    issued, at_0, at_1, at_2 = (
        ppframe.load(f"issued/20240220T00{ending}.nc") for ending in ("", *(f"-at-20240220T0{h}00Z" for h in range(3)))
    )
    chain, models = ppframe.Pipeline.from_file("chain.toml"), ppframe.load_model("models/20240220T00.nc")
    assert (status_of(issued) < Status.NOT_REORDERED).all()
    np.testing.assert_array_equal(at_0[-1].data, issued.data)
    direct = chain.apply(forecast[[-4, -2]], models, truth=truth, now="2024-02-20T01:00")
    np.testing.assert_array_equal(at_1.data, direct.data)
    np.testing.assert_array_equal(at_2.data, at_1.data)  # that hour's observations never came
    assert not np.array_equal(at_1[-1].data, issued.data)
    assert [line.split("(")[0] for line in at_1.attributes["history"].splitlines()[-3:]] == [
        "ppframe emos",
        "ppframe raft",
        "ppframe ecc",
    ]


@pytest.mark.thorough
def test_its_first_lead_is_adjusted_as_in_a_backtest(cli):
    forecast, truth = samples.ensemble(runs=51, leads=(1, 2, 23, 24), points=8, run_hours=(0, 12))
    # An error that lasts from one run to the next.
    forecast.data += np.float32(6 * np.sin(np.arange(102) / 3)).reshape(-1, 1, 1, 1)
    assert not any("not in the forecast" in said for _, said in run_cycles(cli, forecast, truth, [0]))
    chain = ppframe.Pipeline.from_file("chain.toml")
    wanted = filled(backtest(chain, forecast[:-1], truth, test_from="2024-02-20", notice="1h").forecast).reshape(4, -1)
    issued, updated = (filled(ppframe.load(f"issued/20240220T00{end}.nc")) for end in ("", "-at-20240220T0000Z"))
    # What is left comes from calibrating yesterday's run with today's model.
    assert np.abs(updated[-1, 0].ravel() - wanted[0]).mean() < 0.15 * np.abs(issued[0].ravel() - wanted[0]).mean()


AUTO = re.search(
    r"^```cylc\n(.*?)^```", Path(__file__).parents[1].joinpath("docs/methods/auto.md").read_text(), re.S | re.M
)[1]


def test_the_workflow_for_auto_is_valid(tmp_path):
    (tmp_path / "flow.cylc").write_text(AUTO)
    assert subprocess.check_output([tool("cylc"), "validate", tmp_path], text=True).startswith("Valid")


def test_the_workflow_for_auto_issues_what_its_backtest_gives(cli, tmp_path, monkeypatch):
    scripts = dict(re.findall(r'\[\[(\w+)\]\][^["]*script = """(.*?)"""', AUTO, re.S))
    forecast, truth = samples.ensemble(runs=53, leads=(12, 36), points=4)
    for folder in ("raw", "observed", "models", "issued"):
        (tmp_path / "forecasts" / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "forecasts")
    ppframe.save(truth, "observed/all.nc"), ppframe.save(forecast[:47], "raw/0.nc")

    def run_cycle(day):
        for task in ("refit", "refresh", "issue")[day > 20 :]:
            script = "\n".join(["ppframe() { printf '%s\\n' \"$@\"; }", scripts["root"], scripts[task]])
            settings = {"HOME": str(tmp_path), "CYLC_TASK_CYCLE_POINT": f"202402{day}T0000Z", "PATH": os.defpath}
            status, _, said = cli(
                subprocess.check_output(["bash", "-euc", script], env=settings, text=True).splitlines()
            )
            assert status == 0, said
        return filled(ppframe.load(f"issued/202402{day}.nc"))

    issued = {}
    for day in range(17, 23):
        ppframe.save(forecast[30 + day], f"raw/202402{day}.nc")
        if day >= 20:
            issued[day] = run_cycle(day)
    np.testing.assert_array_equal(run_cycle(21), issued[21])
    tried = backtest(ppframe.Pipeline([ppframe.create("auto")]), forecast, truth, test_from="2024-02-20").forecast
    expected = filled(ppframe.convert(tried[-1], "percentiles:10,50,90"))
    np.testing.assert_allclose(issued[22], expected, atol=1e-3)
