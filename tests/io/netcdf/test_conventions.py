import json
import subprocess

import netCDF4
import pytest

import ppframe
from helpers import tool
from ppframe import samples

TABLE = """forecast_reference_time,time,station,latitude,longitude,altitude,m1,m2
2024-01-01,2024-01-02,Tromsø,69.65,18.94,100,1.5,2.5
"""


@pytest.mark.thorough
def test_every_kind_of_output_passes_a_cf_checker(tmp_path):
    checker, chain = tool("compliance-checker"), ppframe.Pipeline(map(ppframe.create, ("emos", "raft", "schaake")))
    (tmp_path / "table.csv").write_text(TABLE)
    results = [ppframe.load(tmp_path / "table.csv", quantity="wind_speed", units="m s-1")]
    for points in (3, (2, 2)):
        forecast, truth = samples.ensemble(runs=20, leads=(6, 12), points=points, quantity="rain")
        results += [models := chain.fit(forecast, truth), ppframe.create("crps").score(forecast, truth)]
        for to in ("members", "percentiles:10,90", "probabilities:1", "distribution"):
            results.append(chain.apply(forecast[-1], models, truth=truth, now="2024-01-20T07:00", to=to))
    paths = [tmp_path / f"{number}.nc" for number in range(len(results))]
    for result, path in zip(results, paths, strict=True):
        ppframe.save(result, path)

    with netCDF4.Dataset(paths[-1]) as dataset:
        suite = dataset.Conventions.lower().replace("-", ":")
        assert dataset.history.splitlines() == [
            *("ppframe emos()", "ppframe raft()", "ppframe schaake()"),
            "ppframe convert to distribution:normal",
        ]
    subprocess.run([checker, "-t", suite, "-f", "json_new", "-o", tmp_path / "found.json", *paths], check=False)
    reports = json.loads((tmp_path / "found.json").read_text())
    findings = [
        said for report in reports.values() for check in report[suite]["all_priorities"] for said in check["msgs"]
    ]
    assert len(reports) == len(paths)
    # CF would rather have members and leads before the run; results keep the order of their input.
    assert [said for said in findings if "not in the recommended order" not in said] == []
