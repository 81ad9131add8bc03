"""Cubes of many runs, made from plain arrays, and their figures."""

import numpy as np
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube

import ppframe
from helpers import EPOCH
from ppframe.verification import verify

RAIN = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}


def daily(members, truth, leads=None, name="air_temperature", units="K"):
    """A forecast from (run, lead, member, site) and a truth from (run, lead, site). Leads are within the day."""
    members, truth = np.asarray(members, float), np.asarray(truth, float)
    runs, steps, size, sites = members.shape
    run, lead = 24.0 * np.arange(runs), np.array(leads or range(1, steps + 1)) / (1 + steps // 24)
    station = AuxCoord([f"s{site:05}" for site in range(sites)], long_name="station")
    axes = (
        DimCoord(run, "forecast_reference_time", units=EPOCH),
        DimCoord(lead, "forecast_period", units="hours"),
        DimCoord(np.arange(size), "realization"),
    )
    forecast = Cube(members, name, units=units, dim_coords_and_dims=[(axis, dim) for dim, axis in enumerate(axes)])
    observed = Cube(truth.reshape(-1, sites), name, units=units)
    observed.add_dim_coord(DimCoord(np.add.outer(run, lead).ravel(), "time", units=EPOCH), 0)
    forecast.add_aux_coord(station, 3)
    observed.add_aux_coord(station.copy(), 1)
    return forecast, observed


def vectors(members, truth):
    """One run, from (vector, member, component) and (vector, component); a vector is a site, a component a lead."""
    return daily(np.transpose(members, (2, 1, 0))[None], np.transpose(truth)[None])


def figures(name, forecast, truth, **options):
    return verify(ppframe.create(name, **options), forecast, truth).overall["forecast"]
