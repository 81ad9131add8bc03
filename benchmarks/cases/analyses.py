"""Optimal interpolation from stations to the UK's grid, beside gridpp where it is installed."""

import time

import numpy as np

from harness import Row, peak_megabytes, peer, require_close
from ppframe.numerics import Locations
from ppframe.numerics.optimal_interpolation import NEIGHBOURS, Scales, weights

SCALES = Scales(length=40.0, nugget=0.2)
LEADS = 12
#: gridpp's `hmax`, in m. With 100 km its answer changes, and with its default it takes four times as long.
SEARCH_RADIUS = 150_000


def processor_time(function):
    """The result and the processor time of one call. Both sides run on one thread."""
    start = time.process_time()
    return function(), time.process_time() - start


def optimal_interpolation():
    """The scales are given, and heights are left out: with them, gridpp might choose other neighbours."""
    gridpp = peer("gridpp")
    if not gridpp:
        return
    random = np.random.default_rng(0)
    # gridpp holds positions as float32.
    north = random.uniform(49, 61, 5000).astype(np.float32)
    east = random.uniform(-11, 3, 5000).astype(np.float32)
    values = np.sin(north) * np.cos(east) + random.normal(0, 0.3, (LEADS, 5000))
    rows = np.linspace(49, 61, 810, dtype=np.float32)
    columns = np.linspace(-11, 3, 621, dtype=np.float32)
    latitude, longitude = np.meshgrid(rows, columns, indexing="ij")
    stations = Locations(north, east)
    cells = Locations(latitude.ravel(), longitude.ravel())

    def ours(leads):
        return weights(stations, cells, SCALES).apply(values[:leads], about_mean=False)

    def theirs():
        structure = gridpp.SoarStructure(1000 * SCALES.length, 0, 0, SEARCH_RADIUS)
        ratios = np.full(5000, SCALES.nugget / (1 - SCALES.nugget))
        background = np.zeros(latitude.shape)
        return gridpp.optimal_interpolation(
            grid, background, points, values[0], ratios, np.zeros(5000), structure, NEIGHBOURS
        )

    gridpp.set_omp_threads(1)
    grid = gridpp.Grid(latitude, longitude)
    points = gridpp.Points(north, east)
    weights(stations, stations, SCALES).apply(values)  # compiles the kernels
    one, seconds = processor_time(lambda: ours(1))
    _, seconds_for_all = processor_time(lambda: ours(LEADS))
    answer, their_seconds = processor_time(theirs)
    # Rounding can swap the last neighbour.
    case = "Optimal interpolation, 5,000 stations to 810 × 621"
    misses = np.abs(one.ravel() - answer.ravel())
    require_close(np.quantile(misses, 0.99), 0, case, atol=1e-3)
    note = (
        f"Processor time, with {NEIGHBOURS} neighbours. 99% of cells agree within {np.quantile(misses, 0.99):.1g}. "
        f"{LEADS} leads take {seconds_for_all:.3g} s"
    )
    yield Row(case, seconds, "gridpp", their_seconds, peak_megabytes(lambda: ours(1)), note=note)


CASES = (optimal_interpolation,)
