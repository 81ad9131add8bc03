"""Write the made-up files of "From stations to a map": network.csv, observed.csv and today.nc.

The weather model has no hills, so it is too warm on high ground. It is also too cold in the east.
"""

import numpy as np
import pandas as pd
from iris.coords import AuxCoord

import ppframe

STATIONS = 60
RUNS = 30
MEMBERS = 5
random = np.random.default_rng(0)


def height(north, east):
    """Two hills, in metres."""
    first = 1100 * np.exp(-((north - 51.3) ** 2 + (east + 0.9) ** 2) / 0.15)
    second = 800 * np.exp(-((north - 52.0) ** 2 + (east - 0.2) ** 2) / 0.1)
    return 50 + first + second


def at_sea_level(day, north, east):
    """The weather of a day, in °C."""
    return 8 + 4 * np.sin(day) + (51.5 - north) + 0.5 * np.cos(day + east)


def members(day, north, east):
    spread = random.normal(0, 0.4, (MEMBERS, *[1] * np.ndim(north)))
    return at_sea_level(day, north, east) - 1.2 * east + spread


def write_network():
    north = random.uniform(50.5, 52.5, STATIONS)
    east = random.uniform(-2, 1, STATIONS)
    names = [f"s{number:02}" for number in range(STATIONS)]
    stations = {"station": names, "latitude": north, "longitude": east, "altitude": height(north, east).round()}
    days = []
    for day, run in enumerate(pd.date_range("2024-01-01", periods=RUNS + 1, tz="UTC")):
        table = pd.DataFrame({"run": run, "time": run + pd.Timedelta("24h"), **stations})
        noise = random.normal(0, 0.5, STATIONS)
        table["observation"] = at_sea_level(day, north, east) - 0.0065 * table.altitude + noise
        for number, values in enumerate(members(day, north, east)):
            table[f"member_{number}"] = values
        days.append(table)
    pd.concat(days[:-1]).to_csv("network.csv", index=False, float_format="%.3f")
    days[-1].iloc[:, 1:7].to_csv("observed.csv", index=False, float_format="%.3f")


def write_grid():
    forecast, _ = ppframe.samples.ensemble(runs=RUNS + 1, points=(31, 36), members=MEMBERS)
    today = forecast[-1]
    today.coord("latitude").points = np.linspace(50.5, 52.5, 31)
    today.coord("longitude").points = np.linspace(-2, 1, 36)
    north, east = np.meshgrid(today.coord("latitude").points, today.coord("longitude").points, indexing="ij")
    today.data = members(RUNS, north, east).astype(np.float32)
    today.units = "degC"
    today.add_aux_coord(AuxCoord(height(north, east), "surface_altitude", units="m"), (1, 2))
    ppframe.save(today, "today.nc")


write_network()
write_grid()
