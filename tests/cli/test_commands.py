import contextlib
import json
import os
import pty
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ppframe
from helpers import filled, mean_crps
from ppframe import samples

emos = ppframe.create("emos", pooling="local")


@pytest.fixture
def data(cli):
    forecast, truth = samples.ensemble(leads=(6, 12))
    model = emos.fit(forecast, truth)
    for name, each in {
        "f.nc": forecast,
        "t.nc": truth,
        "m.nc": model,
        "wind.nc": samples.ensemble(quantity="wind")[0],
    }.items():
        ppframe.save(each, name)
    Path("chain.toml").write_text('[[step]]\nmethod = "emos"\npooling = "local"\n[[step]]\nmethod = "ecc"\n')
    return forecast, truth, model


@pytest.mark.parametrize(
    "line",
    [
        "ecc --forecast [ emos apply --forecast f.nc --model m.nc ] --template f.nc",
        "pipeline apply chain.toml --forecast f.nc --model m.nc",
        "pipeline apply chain.toml --forecast f.nc --model [ pipeline fit chain.toml --forecast f.nc --truth t.nc ]",
    ],
)
def test_commands_give_what_python_gives(cli, data, line):
    forecast, _, model = data
    assert cli(f"{line} --output out.nc") == (0, "", "")
    expected = ppframe.create("ecc").reorder(emos.apply(forecast, model), forecast)
    np.testing.assert_array_equal(filled(ppframe.load("out.nc")), filled(expected))


def test_options_become_flags(cli, data):
    line = "emos fit --forecast f.nc --truth t.nc --pooling global --training-size 9 --limits -5,inf --output out.nc"
    assert cli(line)[0] == 0
    options = ppframe.load_model("out.nc").options
    assert (options["pooling"], options["training"]["size"], options["limits"]) == ("global", 9, [-5, np.inf])


def test_a_score_is_printed_as_json_or_as_a_table(cli, data):
    forecast, truth, _ = data
    assert json.loads(cli("crps --forecast f.nc --truth t.nc --json")[1]) == {
        "crps": pytest.approx(mean_crps(forecast, truth)),
        "cases": 400,
    }
    by_lead = json.loads(cli("crps --forecast f.nc --truth t.nc --by lead --json --output scores.csv")[1])["by_lead"]
    assert by_lead[1] == {"lead": 12, "crps": pytest.approx(mean_crps(forecast[:, 1], truth)), "cases": 200}
    assert len(Path("scores.csv").read_text().splitlines()) == 401
    name, value, cases = cli("crps --forecast f.nc --truth t.nc --by site")[1].splitlines()[1].split()
    assert (name, float(value), cases) == ("synthetic-1", pytest.approx(mean_crps(forecast[..., 0], truth), 1e-4), "80")


def test_a_backtest_writes_a_table_that_gives_its_score(cli, data):
    _, printed, _ = cli(
        "backtest chain.toml --forecast f.nc --truth t.nc --test-from 2024-02-01 --json --output out.csv"
    )
    last = json.loads(printed)["steps"][-1]
    assert json.loads(cli("crps --forecast out.csv --truth out.csv --json")[1]) == {
        "crps": pytest.approx(last["crps"]),
        "cases": 90,
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("emos apply --forecast m.nc --model f.nc", "m.nc: it is a model, but was given as the forecast"),
        ("emos apply --forecast f.nc --model f.nc", "f.nc: it was given as the model, but is not"),
        ("emos apply --forecast wind.nc --model m.nc", "is of air_temperature (forecast: wind.nc; model: m.nc)"),
        ("emos apply --forecast gone.nc --model m.nc", "gone.nc: no such file"),
        ("emos apply --forecast . --model m.nc", "a folder with no Parquet files"),
        ("emos apply --forecast f.nc --model gone.nc", "gone.nc: cannot be read"),
        ("emos apply --forecast f.nc f.nc --model m.nc", "is in both f.nc and f.nc"),
        ("emos apply --forecast f.nc --model m.nc --to quantiles", "unknown form 'quantiles'"),
        ("emos apply --forecast f.nc --model m.nc --units furlongs_x", "is not a unit"),
        ("emos apply --forecast f.nc --model m.nc --extra height", "NAME=FILE"),
        ("emos apply --forecast f.nc", "no model was given"),
        ("emos fit --forecast f.nc --truth f.nc", "f.nc: it is a forecast"),
        ("emos fit --forecast f.nc --truth t.nc --poling local", "did you mean '--pooling'"),
        ("emos fit --forecast f.nc --truth t.nc --training-size many", "--training-size: expected a whole number"),
        ("emos fit --forecast f.nc --truth t.nc --pooling local --min-pairs 99", "found 40 pairs"),
        ("emos", "followed by fit or apply"),
        ("emoss fit", "did you mean 'emos'"),
        ("convert --to members --forecast [ emos fit --forecast f.nc --truth t.nc ]", "a model was given in place of"),
        ("convert --to members --forecast [ plugins ]", "cannot stand in brackets"),
        ("backtest gone.toml --forecast f.nc --truth t.nc --test-from 2024-02-01", "gone.toml: cannot be read"),
        (
            "backtest chain.toml --forecast gone.nc --truth t.nc --test-from 2024-02-01 --to percentiles",
            "say which ones",
        ),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, data, line, message):
    before = set(Path().iterdir())
    status, printed, said = cli(f"{line} --output out.nc")
    assert (status, printed, said.count("\n")) == (2, "", 1)
    assert message in said
    assert set(Path().iterdir()) == before


def test_data_that_are_damaged_within_a_file_get_one_message(cli):
    ppframe.save(samples.ensemble(points=(40, 40))[0], "big.nc")
    content = Path("big.nc").read_bytes()
    Path("big.nc").write_bytes(content[:500_000] + bytes(1000) + content[501_000:])
    status, _, said = cli("convert --forecast big.nc --to distribution --output out.nc")
    assert (status, said.count("\n"), "big.nc" in said, Path("out.nc").exists()) == (2, 1, True, False)


def test_the_demo_improves_its_forecast_and_its_commands_run(cli):
    status, printed, _ = cli("demo here")
    scores = {
        line.split()[0]: float(line.split()[1]) for line in printed.splitlines() if line.startswith(("raw", "auto"))
    }
    assert (status, "SYNTHETIC" in printed, scores["auto"] < scores["raw"]) == (0, True, True)
    commands = [shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("  ")]
    assert [cli(command)[0] for command in commands] == [0] * 4


@pytest.mark.parametrize("words", [["--help"], ["plugins"]])
def test_help_does_without_the_slow_imports(words):
    code = f"import sys; from ppframe.cli.main import main; main({words}); print('numpy' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "emos" in printed
    assert printed.endswith("False\n")


def test_a_terminal_shows_progress(cli):
    for cube, name in zip(samples.ensemble(points=300), ("f.nc", "t.nc"), strict=True):
        ppframe.save(cube, name)
    screen, terminal = pty.openpty()
    line = "-m ppframe emos fit --forecast f.nc --truth t.nc --output out.nc"
    with subprocess.Popen([sys.executable, *line.split()], stderr=terminal, env={**os.environ, "TERM": "xterm"}) as run:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert (run.returncode, b"Fitting emos" in shown) == (0, True)
