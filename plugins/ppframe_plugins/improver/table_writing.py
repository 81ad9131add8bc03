"""Writing reliability tables that are ready to apply: a cube for each threshold, with its thin bins dealt with."""

import numpy as np
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube

from ppframe import Model
from ppframe.forms import Probabilities
from ppframe_plugins.improver import TABLE
from ppframe_plugins.improver.layout import index, on_points_of
from ppframe_plugins.improver.table_reading import RELATION, ROWS

_TITLE = "Reliability calibration data table"


def write(model: Model, like: Cube | None) -> list[Cube]:
    nodes = model.to_cubes(like)
    cubes = []
    plain = nodes["count"][0, 0]
    for row, threshold in enumerate(model.options["thresholds"]):
        forecast, observed, count = _filled_up(*(nodes[name].data[row] for name in ("forecast", "observed", "count")))
        cube = on_points_of(plain, [observed * count, forecast * count, count], TABLE, "1", _TITLE)
        cube.add_dim_coord(index(len(ROWS), "table_row_index"), 0)
        cube.add_aux_coord(AuxCoord(list(ROWS), long_name="table_row_name", units="1"), 0)
        cube.add_dim_coord(_bins_around(forecast.reshape(len(forecast), -1).mean(axis=1)), 1)
        event = DimCoord(np.float32(threshold), units=model.quantity.units)
        event.rename(model.quantity.name)
        event.var_name = "threshold"
        event.attributes[RELATION] = Probabilities.of_event((), model.options["event"]).relation
        cube.add_aux_coord(event)
        cubes.append(cube)
    return cubes


def _filled_up(forecast: np.ndarray, observed: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The same line through as many nodes at every point, and two at least, as IMPROVER cannot skip an empty bin.

    Each array is (node, points...), with NaN after a point's last node. Added nodes count as one case.
    """
    nodes = np.array([forecast, observed, count], np.float64)
    # A single node stands for a line of slope 1. It gets a second at the far end of where that line is a probability.
    first_forecast, first_observed, _ = nodes[:, 0]
    bias = first_observed - first_forecast
    lowest = np.maximum(-bias, 0)
    highest = np.minimum(1 - bias, 1)
    end = np.where(highest - first_forecast > first_forecast - lowest, highest, lowest)
    # If the line never is, as where a sure forecast always failed, any two nodes that are level with it will do.
    end = np.where(highest - lowest < 1e-4, 1 - first_forecast, end)
    second = np.array([end, np.clip(end + bias, 0, 1), np.ones_like(end)])
    nodes[:, 1] = np.where(np.isnan(nodes[:, 1]), second, nodes[:, 1])

    # Any further nodes go evenly between the first two.
    known = (~np.isnan(nodes[0])).sum(axis=0)
    size = max(int(known.max()), 2)
    for place in range(2, size):
        share = (place - known + 1) / (size - known + 1)
        between = nodes[:, 0] + share * (nodes[:, 1] - nodes[:, 0])
        between[2] = 1
        nodes[:, place] = np.where(place < known, nodes[:, place], between)
    by_forecast = np.argsort(nodes[:1, :size], axis=1)
    return np.take_along_axis(nodes[:, :size], by_forecast, axis=1)


def _bins_around(means: np.ndarray) -> DimCoord:
    """Bins that meet midway between their mean probabilities. IMPROVER does not use their edges in applying them."""
    edges = np.r_[0, (means[1:] + means[:-1]) / 2, 1].astype(np.float32)
    just_below_edges = np.nextafter(edges[1:-1], np.float32(0))
    upper_bounds = np.concatenate([just_below_edges, edges[-1:]])
    bounds = np.column_stack([edges[:-1], upper_bounds])
    return DimCoord(bounds.mean(axis=1), bounds=bounds, long_name="probability_bin", units="1")
