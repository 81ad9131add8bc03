"""Print what RAFT gains against its notice, on KNMI's hourly temperatures and on daily hindcasts of the MJO.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/raft.py
"""

import logging

import ppframe
from ppframe import derive
from stations import STATIONS, reference

VARIANTS = {"As published": {"spread": "keep"}, "Spread updated": {"predictor": "latest"}, "Default": {}}


def mjo():
    """GMAO's GEOS hindcasts of the index RMM1, in which each lead is the mean of a day."""
    folder = reference("data", "gridded", "climpred")
    forecast = ppframe.load(folder / "GMAO-GEOS-V2p1.RMM1.nc", units="1")
    truth = ppframe.load_truth(folder / "RMM1.observed.interannual.1974-06.2017-07.nc", quantity="rmm1", units="1")
    truth = derive.periods(truth, 24, times_at="start")  # its file does not say so
    return [cube.copy(cube.data) for cube in (forecast, truth)]


def table(title, data, notices, emos, **plan):
    print(f"\n{title}\n\n| Notice | Raw | EMOS | {' | '.join(VARIANTS)} | Gain |\n" + "| --- " * 7 + "|")
    chains = {name: ppframe.Pipeline([emos, ppframe.create("raft", **options)]) for name, options in VARIANTS.items()}
    chains["EMOS"] = ppframe.Pipeline([emos])
    for notice in notices:
        crps = {stage.name: stage.score for stage in ppframe.backtest(chains, *data, notice=notice, **plan).stages}
        cells = " | ".join(f"{crps[name]:.3f}" for name in ("raw", "EMOS", *VARIANTS))
        print(f"| {notice} | {cells} | {1 - crps['Default'] / crps['EMOS']:.0%} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    knmi, emos = STATIONS["KNMI temperature"], ppframe.create("emos", pooling="local")
    table("KNMI", knmi.load(), ("1h", "2h", "3h", "6h", "12h"), emos, test_from=knmi.test_from)
    table("MJO, leave-one-year-out", mjo(), ("1d", "2d", "4d", "7d", "14d"), emos, leave_out="year")
