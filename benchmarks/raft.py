"""Print what RAFT gains against its notice, on KNMI's hourly temperatures and on daily hindcasts of the MJO.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/raft.py
"""

import logging

import netCDF4
import numpy as np
from cf_units import Unit
from iris.coords import DimCoord
from iris.cube import Cube

import ppframe
from stations import STATIONS, reference

VARIANTS = {"As published": {"spread": "keep"}, "Spread updated": {"predictor": "latest"}, "Default": {}}


def mjo():
    """GMAO's GEOS hindcasts of the index RMM1. Each lead is the mean of a day, and is stamped at that day's end."""
    folder, epoch = reference("data", "gridded", "climpred"), Unit("days since 1960-01-01")
    with netCDF4.Dataset(folder / "GMAO-GEOS-V2p1.RMM1.nc") as file:
        axes = [
            DimCoord(np.array(file["S"][:], float), "forecast_reference_time", units=epoch),
            DimCoord(np.array(file["M"][:], int), "realization"),
            DimCoord(np.array(file["L"][:], float) + 0.5, "forecast_period", units="days"),
        ]
        forecast = Cube(
            file["RMM1"][:], long_name="rmm1", units=1, dim_coords_and_dims=list(zip(axes, range(3), strict=True))
        )
    with netCDF4.Dataset(folder / "RMM1.observed.interannual.1974-06.2017-07.nc") as file:
        dated = ~np.ma.getmaskarray(file["time"][:])
        days = Unit(file["time"].units).convert(np.array(file["time"][:][dated], float), epoch)
        time = DimCoord(days + 1, "time", units=epoch)
        return forecast, Cube(file["rmm1"][:][dated], long_name="rmm1", units=1, dim_coords_and_dims=[(time, 0)])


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
