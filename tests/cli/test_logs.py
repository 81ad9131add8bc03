import re
from pathlib import Path

import pytest

import ppframe
from ppframe import samples
from ppframe.io import saving

CONVERT = "convert --forecast raw.nc --to distribution --output out.nc"
TIMED = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ ppframe: (info|warning|error): [ -~]+"


@pytest.fixture(autouse=True)
def raw(cli):
    ppframe.save(samples.ensemble(runs=2)[0], "raw.nc")


def test_a_log_has_the_time_on_each_line_and_grows(cli):
    assert cli(f"{CONVERT} --log run.log") == (0, "", "")
    status, _, said = cli(f"{CONVERT.replace('raw', 'late')} --log run.log --verbose")
    lines = Path("run.log").read_text().splitlines()
    assert status == 2
    assert all(re.fullmatch(TIMED, line) for line in lines)
    assert lines[2].endswith("and wrote out.nc")
    assert lines[3:] == said.splitlines()
    assert lines[-1].endswith("error: late.nc: no such file")
    assert cli(f"{CONVERT} --log no/run.log")[0] == 2


@pytest.mark.parametrize(
    ("error", "expected", "traceback"),
    [(KeyError("x"), 1, True), (MemoryError(), 3, False), (KeyboardInterrupt(), 130, False)],
)
def test_the_exit_status_tells_a_fault_from_bad_input(cli, monkeypatch, error, expected, traceback):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr(saving, "write_cubes", fail)
    status, _, said = cli(CONVERT)
    assert (status, "Traceback" in said) == (expected, traceback)
    assert [path.name for path in Path().iterdir()] == ["raw.nc"]
