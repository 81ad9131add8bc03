import json
from pathlib import Path

import pandas as pd
import pytest

import ppframe
from ppframe import samples
from ppframe.verification import verify

FORECAST, TRUTH = samples.ensemble(runs=30, leads=(6, 12), points=3)
WIND = samples.ensemble(runs=30, leads=(6, 12), points=3, quantity="wind")
FILES = "--forecast f.nc --truth t.nc"


@pytest.fixture(autouse=True)
def files(cli):
    for name, cube in {"f.nc": FORECAST, "t.nc": TRUTH}.items():
        ppframe.save(cube, name)


def printed(cli, line):
    status, text, said = cli(f"{line} --json")
    assert status == 0, said
    return json.loads(text, parse_constant=pytest.fail)


def test_a_comparison_gives_what_python_gives(cli):
    reference = "[ convert --forecast f.nc --to members:2 ]"
    found = printed(cli, f"rmse {FILES} --reference {reference} --by lead --intervals --seed 3 --summary s.json")
    expected = verify(
        "rmse", FORECAST, TRUTH, reference=ppframe.convert(FORECAST, "members:2"), by="lead", intervals=True, seed=3
    )
    assert found == json.loads(Path("s.json").read_text())
    assert found.pop("reference")["rmse"] == pytest.approx(expected.overall["reference"]["rmse"])
    assert found.pop("by_lead")[1]["skill_low"] == pytest.approx(expected.by_group["forecast"]["skill_low"][1])
    assert found == pytest.approx(expected.overall["forecast"] | {"cases": 180})


def test_one_flag_sets_the_climate_of_thresholds_and_of_the_reference(cli):
    found = printed(cli, f"brier {FILES} --quantile 0.5 --climate all --reference climatology")
    scorer = ppframe.create("brier", quantile=0.5, climate="all")
    expected = verify(scorer, FORECAST, TRUTH, reference="climatology", climate="all").overall["forecast"]
    assert found["skill"] == pytest.approx(expected["skill"])


def test_labels_come_from_a_file_and_empty_bins_are_null(cli):
    ppframe.save(TRUTH.copy((TRUTH.data > 281).astype("f4")), "warm.nc")
    found = printed(cli, f"reliability-diagram {FILES} --threshold 250 --labels warm.nc")
    assert [group["cases"] for group in found["by_label"]] == [(TRUTH.data <= 281).sum(), (TRUTH.data > 281).sum()]
    assert found["observed_frequency"] == [None] * 10 + [1]


def test_each_file_is_a_quantity(cli):
    for name, cube in zip(("wind.nc", "wind_truth.nc"), WIND, strict=True):
        ppframe.save(cube, name)
    found = printed(cli, "energy-score --over quantity --forecast f.nc wind.nc --truth t.nc wind_truth.nc")
    expected = verify(ppframe.create("energy-score", over="quantity"), [FORECAST, WIND[0]], [TRUTH, WIND[1]])
    assert found == {"energy-score": pytest.approx(expected.value), "cases": 180}


def test_a_table_keeps_a_formula_as_text(cli):
    for name, cube in {"f.nc": FORECAST.copy(), "t.nc": TRUTH.copy()}.items():
        cube.coord("station").points = ["=1+1", "b", "c"]
        ppframe.save(cube, name)
    assert cli(f"energy-score {FILES} --by site --summary s.csv --output each.csv")[0] == 0
    table = pd.read_csv("s.csv")
    assert (table.site.tolist(), table.cases.tolist()) == (["'=1+1", "b", "c", "all"], [30, 30, 30, 90])
    assert pd.read_csv("each.csv").iloc[:, -1].mean() == pytest.approx(table["energy-score"].iloc[-1])


def test_a_backtest_ranks_chain_files_and_saves_the_best(cli):
    for pooling in ("global", "local"):
        Path(f"{pooling}.toml").write_text(f'[[step]]\nmethod = "emos"\npooling = "{pooling}"\n')
    line = f"backtest global.toml local.toml {FILES} --test-from 2024-01-22"
    raw, best, second = printed(cli, f"{line} --output best.nc --summary s.csv")["chains"]
    assert (raw["chain"], {best["chain"], second["chain"]}) == ("raw", {"global", "local"})
    assert best["crps"] < second["crps"]
    assert printed(cli, "crps --forecast best.nc --truth t.nc")["crps"] == pytest.approx(best["crps"])
    assert [row.split()[0] for row in cli(line)[1].splitlines()] == ["chain", "raw", best["chain"], second["chain"]]
    assert pd.read_csv("s.csv", index_col=0).skill[best["chain"]] == pytest.approx(best["skill"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rmse --output each.nc", "use --summary"),
        ("crps --summary s.xlsx", "must end in .csv or .json or .nc"),
        ("crps --report gone/r.html", "does not exist"),
        ("crps --reference gone.nc", "gone.nc: no such file"),
        ("crps --by lead --labels t.nc", "not allowed with"),
        ("energy-score --over quantity", "for each of several quantities"),
        ("log-score", "takes distribution, not members"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, line, message):
    status, text, said = cli(f"{line} {FILES}")
    assert (status, text, said.count("\n"), len(list(Path().iterdir()))) == (2, "", 1, 2)
    assert message in said


def test_a_backtest_takes_another_scorer(cli):
    Path("chain.toml").write_text('[[step]]\nmethod = "bias-correction"')
    status, table, _ = cli("backtest chain.toml --forecast f.nc --truth t.nc --test-from 2024-01-30 --scorer mae")
    assert (status, table.split()[:2]) == (0, ["step", "mae"])
