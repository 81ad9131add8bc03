"""Print each reorderer's joint scores, and the coverage of its aggregates, on real data, as Markdown tables.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/scenarios.py
"""

import logging

import ppframe
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.vectors import as_scenarios
from ppframe.io.objects import read
from ppframe.numerics import aggregate_coverage
from stations import STATIONS, WITHOUT_MEMBERS

MEMBERS = 99
SCORES = ("energy-score", "variogram-score")


def coverage(members, truth):
    forecast = read(members)
    observed = truth_for(forecast, read(truth, "truth")).values
    return aggregate_coverage(
        as_scenarios(forecast.values, forecast.times), as_scenarios(observed, forecast.times)[..., 0]
    )


def table(title, data, calibrator, reorderers):
    forecast, truth = data.load()
    columns = {}
    for name in reorderers:
        chain = ppframe.Pipeline([calibrator, ppframe.create(name, members=MEMBERS)])
        members = ppframe.backtest(chain, forecast, truth, test_from=data.test_from).forecast
        scores = {score: f"{ppframe.verify(score, members, truth).value:.4g}" for score in SCORES}
        columns[name] = scores | {what: f"{share:.0%}" for what, share in coverage(members, truth).items()}
    print(f"\n{title}, after {calibrator.name}\n\n| | {' | '.join(columns)} |")
    print("| --- " * (len(columns) + 1) + "|")
    for row in columns[reorderers[0]]:
        print(f"| {row} | {' | '.join(column[row] for column in columns.values())} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sunshine = WITHOUT_MEMBERS["SURFRAD irradiance"]
    emos = ppframe.create("emos", **sunshine.emos)
    table("SURFRAD irradiance", sunshine, emos, ("scenarios", "schaake", "gaussian-copula"))
    knmi = STATIONS["KNMI temperature"]
    table("KNMI temperature", knmi, ppframe.create("auto"), ("scenarios", "ecc", "schaake", "gaussian-copula"))
