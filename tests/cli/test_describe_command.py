import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

import ppframe
from ppframe import samples


def described(cli, words):
    status, printed, said = cli(f"describe {words} --json")
    assert (status, said) == (0, "")
    return json.loads(printed)


def test_forecasts_truths_and_tables_are_told_apart(cli):
    forecast, truth = samples.ensemble(runs=3, leads=(6, 12), points=4, members=5, quantity="wind")
    forecast.data[0, 0, :, 0] = forecast.data[1, 0, 2, 0] = np.nan
    for cube, name in ((forecast, "raw.nc"), (truth, "truth.nc"), (forecast[:, :, 0], "single.nc")):
        ppframe.save(cube, name)
    ppframe.save(forecast, "both.csv", truth=truth)

    assert described(cli, "raw.nc")["forecast"] == {
        "quantity": "wind_speed",
        "units": "m s-1",
        "limits": "0 to inf",
        "form": "5 members: 0, 1, 2, 3, 4",
        "runs": "3, from 2024-01-01T00:00:00Z to 2024-01-03T00:00:00Z",
        "run hours": "00:00",
        "leads": "6 h, 12 h",
        "times": "6, from 2024-01-01T06:00:00Z to 2024-01-03T12:00:00Z",
        "period": "not stated",
        "points": "4 sites: synthetic-1, synthetic-2, synthetic-3 and 1 more",
        "cases": "23, and 1 missing; 1 have gaps",
        "values": f"{np.nanmin(forecast.data):g} to {np.nanmax(forecast.data):g}",
        "history": f"written by ppframe {version('ppframe')}",
    }
    kinds = {name: list(described(cli, name)) for name in ("truth.nc", "single.nc", "both.csv")}
    assert kinds == {"truth.nc": ["truth"], "single.nc": ["forecast"], "both.csv": ["forecast", "truth"]}
    assert cli("describe raw.nc")[1].startswith("Forecast\n  quantity         wind_speed\n")


def test_each_model_of_a_chain_is_described(cli):
    forecast, truth = samples.ensemble(runs=20, points=4)
    truth.data[:, 0] = np.nan
    chain = ppframe.Pipeline([ppframe.create("emos", pooling="local"), ppframe.create("schaake")])
    ppframe.save(chain.fit(forecast, truth), "models.nc")
    first, second = described(cli, "models.nc").values()
    assert (first["method"], first["pairs in a fit"], first["fits"]) == (
        "emos",
        "0 to 20",
        "3 calibrated, 1 too_few_pairs",
    )
    assert (second["method"], second["cases"]) == ("schaake", "60, and 20 missing")


def test_what_is_none_of_these_gets_one_message(cli):
    Path("notes.txt").write_text("Dear all,\n")
    status, _, said = cli("describe notes.txt")
    assert (status, said.count("\n")) == (2, 1)
    assert "notes.txt" in said
