"""The real station data, in the folder that PPFRAME_REFERENCE_DATA names."""

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path

import ppframe

RAIN = "lwe_thickness_of_precipitation_amount"
FOR_RAIN = {"distribution": "censored-logistic", "transform": "sqrt"}
FOR_WIND = {"distribution": "truncated-normal"}


def reference(*parts):
    if not (folder := os.environ.get("PPFRAME_REFERENCE_DATA")):
        raise SystemExit("this benchmark needs real data: name their folder in PPFRAME_REFERENCE_DATA")
    return Path(folder, *parts)


@dataclass(frozen=True, eq=False)
class Data:
    table: str
    quantity: str
    units: str
    test_from: str
    #: The options of EMOS that suit it.
    emos: dict = field(default_factory=dict)

    @functools.cache  # noqa: B019 (they live as long as the program)
    def load(self):
        path = reference("data", "stations", f"{self.table}.csv.gz")
        cubes = (load(path, quantity=self.quantity, units=self.units) for load in (ppframe.load, ppframe.load_truth))
        return [cube.copy(cube.data) for cube in cubes]

    def predictors(self):
        path = reference("data", "stations", f"{self.table}_predictors.csv.gz")
        return ppframe.load_predictors(path) if path.exists() else None


#: These have a single run, or a mean and a spread, in place of members.
WITHOUT_MEMBERS = {
    "Hannover temperature": Data("ecmwf_hannover_temperature_5leads", "air_temperature", "degC", "2020-01-01"),
    "Dillingen temperature": Data("ecmwf_dillingen_temperature", "air_temperature", "degC", "2020-01-01"),
    "Axams rain": Data("gefs_axams_precipitation", RAIN, "mm", "2009-01-01", {"distribution": "censored-normal"}),
    "SURFRAD irradiance": Data(
        "hres_surfrad_irradiance",
        "surface_downwelling_shortwave_flux_in_air",
        "W m-2",
        "2019-12-31T12:00",
        {"distribution": "censored-normal"},
    ),
}
STATIONS = {
    "KNMI temperature": Data("knmi_keps_temperature_hourly", "air_temperature", "degC", "2021-01-01"),
    "UWME temperature": Data("uwme_temperature", "air_temperature", "K", "2004-01-26"),
    "Airport wind": Data("uwme_two_airports_max_wind", "wind_speed", "m s-1", "2007-12-15", FOR_WIND),
    # One day of four runs: the last is forecast from the three before it.
    "MEPS wind": Data(
        "meps_nordic_wind_speed", "wind_speed", "m s-1", "2019-02-17T18", {**FOR_WIND, "pool_run_hours": True}
    ),
    "Toulouse temperature": Data("tigge_toulouse_temperature_multimodel", "air_temperature", "K", "2020-03-01"),
    "Innsbruck temperature": Data("gefs_innsbruck_min_temperature", "air_temperature", "degC", "2010-02-28"),
    "Innsbruck rain": Data("gefs_innsbruck_precipitation_12h", RAIN, "mm", "2010-02-28", FOR_RAIN),
    "Frankfurt rain": Data("ecmwf_frankfurt_precipitation", RAIN, "mm", "2015-01-01", FOR_RAIN),
}
