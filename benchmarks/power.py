"""Print a method's scores on the data of the Global Energy Forecasting Competitions of 2012 and 2014.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/power.py [METHOD]
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd

import ppframe
from stations import reference

RUN = "forecast_reference_time"
WIND = {"quantity": "wind_speed", "units": "m s-1"}
SUNSHINE = {"quantity": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}


def read(name):
    """The table, and its predictors."""
    table = pd.read_csv(reference("data", "stations", f"{name}.csv.gz"), parse_dates=[RUN, "time"])
    return table, ppframe.load_predictors(reference("data", "stations", f"{name}_predictors.csv.gz"))


def cubes(table, about):
    forecast = ppframe.load(table.drop(columns="observation"), **about)
    truth = ppframe.load_truth(table[["time", "station", "observation"]], quantity="power", units="1")
    return forecast, truth


def wind(name):
    table, predictors = read("gefcom2012_wind_power")
    chain = ppframe.Pipeline([ppframe.create(name, limits=(0, 1))])
    forecast, truth = cubes(table, WIND)
    print(ppframe.backtest(chain, forecast, truth, test_from="2010-07-01", predictors=predictors, predictand="power"))


def solar(name):
    """As in the contest, each month is forecast by a fit to all before it, with no truth from within it."""
    table, predictors = read("gefcom2014_solar_power")
    method = ppframe.create(name)
    if "without" in method.options:
        method = method.replaced(without=["recent"])
    losses = []
    for start, end in pairwise(pd.date_range("2013-07-01", periods=13, freq="MS", tz="UTC")):
        model = method.fit(*cubes(table[table[RUN] < start], SUNSHINE), predictors=predictors, predictand="power")
        forecast, truth = cubes(table[table[RUN].between(start, end, "left")], SUNSHINE)
        losses.append(ppframe.verify("pinball", method.apply(forecast, model, predictors=predictors), truth).value)
        print(f"{start:%Y-%m}  {losses[-1]:.5f}", flush=True)
    print(f"mean     {np.mean(losses):.5f}")


if __name__ == "__main__":
    method_name = sys.argv[1] if len(sys.argv) > 1 else "auto"
    wind(method_name)
    solar(method_name)
