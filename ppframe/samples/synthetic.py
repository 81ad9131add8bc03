"""A synthetic ensemble with the usual faults: a bias that differs from point to point, and too little spread."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import STATION, Points, site_index
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.cubes.writing import to_cube
from ppframe.forms import Members

_FIRST_RUN = int(np.datetime64("2024-01-01", "s").astype(int))
_ABOUT = {"title": "Synthetic data, not real weather", "source": "ppframe.samples"}
# Each quantity's name and units, and its value as a function of an anomaly with a standard deviation of about 4.
_QUANTITIES = {
    "temperature": ("air_temperature", "K", lambda anomaly: 281 + anomaly),
    "wind": ("wind_speed", "m s-1", lambda anomaly: 2 * np.logaddexp(0, 2 + anomaly / 3)),
    "rain": ("lwe_thickness_of_precipitation_amount", "mm", lambda anomaly: np.maximum(anomaly / 3, 0) ** 2),
}


def ensemble(
    *,
    runs: int = 40,
    leads: Iterable[int] = (24,),
    points: int | tuple[int, int] = 5,
    members: int = 10,
    quantity: Literal["temperature", "wind", "rain"] = "temperature",
    run_hours: Iterable[int] = (0,),
    seed: int = 0,
) -> tuple[Cube, Cube]:
    """Make a synthetic ensemble and its truth, with a bias that differs from point to point and too little spread.

    Errors persist from lead to lead, and are larger in the runs that have the larger spread.

    Parameters
    ----------
    runs
        How many days of runs, from 1 January 2024.
    leads
        In hours.
    points
        A number of sites, or the shape of a grid.
    members
        How many members.
    quantity
        Air "temperature" in K, "wind" speed in m s-1, or an amount of "rain" in mm.
    run_hours
        The hours at which each day's runs start.
    seed
        For everything random.

    Returns
    -------
    The forecast and its truth.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=3, leads=(24, 48), points=4, quantity="wind")
    >>> forecast.name(), forecast.shape, truth.shape
    ('wind_speed', (3, 2, 10, 4), (4, 4))
    """
    random, places = np.random.default_rng(seed), _points(points)
    lead = 3600 * np.array(sorted(leads))
    run = _FIRST_RUN + np.add.outer(DAY * np.arange(runs), 3600 * np.array(sorted(run_hours))).ravel()
    valid, when = np.unique(np.add.outer(run, lead), return_inverse=True)

    def noise(times: np.ndarray, memory: float, *shape: int) -> np.ndarray:
        """Standard normal, with a correlation of 1/e at `memory` seconds apart."""
        series = random.standard_normal((len(times), *shape), np.float32)
        for step, kept in enumerate(np.exp(-np.diff(times) / memory).tolist(), 1):
            series[step] = kept * series[step - 1] + (1 - kept**2) ** 0.5 * series[step]
        return series

    weather = (
        4 * noise(valid, 2 * DAY, 1, len(places))
        - 2 * np.cos(2 * np.pi * (valid % DAY) / DAY, dtype=np.float32)[:, None, None]
    )
    difficulty = np.exp(0.35 * random.standard_normal((len(run), 1, 1, len(places)), np.float32))
    difficulty = difficulty * (1 + lead / (4 * DAY)).astype(np.float32)[:, None, None]
    error, scatter = (noise(lead, DAY / 2, len(run), size, len(places)).swapaxes(0, 1) for size in (1, members))
    bias = np.float32(random.normal(-1, 1, len(places)))
    anomalies = weather[when.reshape(len(run), -1)] + bias + difficulty * (error + 0.5 * scatter)

    name, units, value_of = _QUANTITIES[quantity]
    described = Quantity(name, Unit(units), attributes=_ABOUT)
    times = Times(np.repeat(run, len(lead)), valid[when.ravel()], np.zeros(when.size, np.int64))
    values = np.float32(value_of(anomalies)).reshape(len(times), members, len(places))
    observed = Times(valid, valid, np.zeros_like(valid))
    observed = replace(observed, source=observed.valid_axes)
    return (
        to_cube(Cases(values, Members.counted(members), described, times, places)),
        to_cube(Cases(np.float32(value_of(weather)), Members.counted(1), described, observed, places), with_form=False),
    )


def _points(points: int | tuple[int, int]) -> Points:
    if isinstance(points, tuple):
        latitude, longitude = np.linspace(50, 58, points[0]), np.linspace(-6, 2, points[1])
        coords = [
            Placed(DimCoord(np.float32(values), name, units="degrees"), (dim,), True)
            for dim, (name, values) in enumerate({"latitude": latitude, "longitude": longitude}.items())
        ]
        return Points(Axes(points, tuple(coords)))
    names = [f"synthetic-{number:0{len(str(points))}d}" for number in range(1, points + 1)]
    coords = [
        site_index(points),
        Placed(AuxCoord(names, long_name=STATION), (0,)),
        Placed(AuxCoord(np.linspace(50, 58, points, dtype=np.float32), "latitude", units="degrees"), (0,)),
        Placed(AuxCoord(np.linspace(-6, 2, points, dtype=np.float32), "longitude", units="degrees"), (0,)),
    ]
    return Points(Axes((points,), tuple(coords)))
