"""From tables to reliability diagrams: each bin draws on the smallest neighbourhood that gives it enough cases."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from ppframe import Status
from ppframe.numerics import kernel, run_blocks
from ppframe_plugins.reliability.tables import SUMS


def diagrams(
    tables: Mapping[str, np.ndarray],
    places: Any,
    min_count: int,
    min_runs: int,
    max_radius: int,
    max_sites: int,
    *,
    monotone: bool,
) -> dict[str, np.ndarray]:
    """The nodes' mean forecast probability, observed frequency and count, as (threshold, node, column)."""
    thresholds = len(tables["count"])
    nodes = np.empty((3, *tables["count"].shape), np.float32)
    cells = places.as_mapped() if places and places.grid else None
    nearest = places.nearest(max_sites) if places and cells is None else None
    # Many points do not make up for few days, so each neighbourhood must reach a point that has enough runs by itself.
    has_runs = tables["count"].sum(axis=1).max(axis=0) >= min_runs
    served = has_runs.copy()
    if cells is not None:
        least = ndimage.distance_transform_cdt(~has_runs[cells], "chessboard")  # −1 if no cell has enough
        served[cells] = (least >= 0) & (least <= max_radius)
        least = np.clip(least, 0, min(max_radius, max(cells.shape)))
    elif nearest is not None:
        reached = has_runs[nearest] & (nearest >= 0)
        served[: len(nearest)], least = reached.any(axis=1), reached.argmax(axis=1)

    def one_threshold(row: int) -> None:
        sums = np.stack([tables[name][row] for name in SUMS])
        if cells is not None:
            _grow_squares(sums, cells, min_count, least, max_radius)
        elif nearest is not None:
            _grow_circles(sums, nearest, min_count, least)
        _merge_thin_bins(sums, min_count, *nodes[:, row])
        if monotone:
            _pool_adjacent_violators(nodes[1, row], nodes[2, row])

    run_blocks(one_threshold, range(thresholds))
    status = (np.isnan(nodes[0, :, 0]).any(axis=0) | ~served) * Status.TOO_FEW_PAIRS
    return {"forecast": nodes[0], "observed": nodes[1], "count": nodes[2], "status": status}


@kernel
def _grow_squares(sums: np.ndarray, cells: np.ndarray, min_count: int, min_radius: np.ndarray, max_radius: int) -> None:
    """A summed-area table gives any square in four look-ups, and a cell's radius is within one of its neighbour's."""
    rows, columns = cells.shape
    area = np.zeros((rows + 1, columns + 1, len(sums)))
    for own in range(sums.shape[1]):
        for y in range(rows):
            for x in range(columns):
                for k in range(len(sums)):
                    area[y + 1, x + 1, k] = (
                        sums[k, own, cells[y, x]] + area[y, x + 1, k] + area[y + 1, x, k] - area[y, x, k]
                    )
        radius = 0
        for y in range(rows):
            for step in range(columns):
                x = columns - 1 - step if y % 2 else step  # to and fro, so that each cell is beside the last
                radius = max(radius - 1, min_radius[y, x])
                while radius < max_radius and _square(area, y, x, radius, 0) < min_count:
                    radius += 1
                for k in range(len(sums)):
                    sums[k, own, cells[y, x]] = _square(area, y, x, radius, k)


@kernel
def _square(area: np.ndarray, y: int, x: int, radius: int, k: int) -> float:
    top, bottom = max(y - radius, 0), min(y + radius + 1, area.shape[0] - 1)
    left, right = max(x - radius, 0), min(x + radius + 1, area.shape[1] - 1)
    return area[bottom, right, k] - area[top, right, k] - area[bottom, left, k] + area[top, left, k]


@kernel
def _grow_circles(sums: np.ndarray, nearest: np.ndarray, min_count: int, min_others: np.ndarray) -> None:
    own_sums = sums.copy()
    for own in range(sums.shape[1]):
        for site in range(len(nearest)):
            for taken, other in enumerate(nearest[site, 1:]):
                if other < 0 or (sums[0, own, site] >= min_count and taken >= min_others[site]):
                    break
                for k in range(len(sums)):
                    sums[k, own, site] += own_sums[k, own, other]


@kernel
def _merge_thin_bins(
    sums: np.ndarray, min_count: int, forecast: np.ndarray, observed: np.ndarray, count: np.ndarray
) -> None:
    """The thinnest bin joins the thinner of those beside it, until none is thin."""
    bins = np.empty((sums.shape[1], 3))
    for column in range(sums.shape[2]):
        size = 0
        for own in range(len(bins)):
            if sums[0, own, column] > 0.5:
                bins[size, 0], bins[size, 1], bins[size, 2] = (
                    sums[0, own, column],
                    sums[1, own, column],
                    sums[2, own, column],
                )
                size += 1
        while size:
            thin = 0
            for own in range(size):
                thin = own if bins[own, 0] < bins[thin, 0] else thin
            if bins[thin, 0] >= min_count:
                break
            first = thin - 1 if thin == size - 1 or (thin and bins[thin - 1, 0] < bins[thin + 1, 0]) else thin
            size -= 1
            for own in range(max(first, 0), size):
                for k in range(3):
                    bins[own, k] = bins[own + 1, k] + (bins[own, k] if own == first else 0.0)
        for own in range(len(bins)):
            count[own, column] = bins[own, 0] if own < size else np.nan
            forecast[own, column] = bins[own, 1] / bins[own, 0] if own < size else np.nan
            observed[own, column] = bins[own, 2] / bins[own, 0] if own < size else np.nan


@kernel
def _pool_adjacent_violators(observed: np.ndarray, count: np.ndarray) -> None:
    """Isotonic regression of each column's frequencies, weighted by their counts, in place."""
    events, cases, start = np.empty(len(observed)), np.empty(len(observed)), np.zeros(len(observed) + 1, np.int64)
    for column in range(observed.shape[1]):
        pools = 0
        for node in range(len(observed)):
            if np.isnan(count[node, column]):
                break
            cases[pools] = count[node, column]
            events[pools] = cases[pools] * observed[node, column]
            while pools and events[pools - 1] / cases[pools - 1] > events[pools] / cases[pools]:
                pools -= 1
                events[pools] += events[pools + 1]
                cases[pools] += cases[pools + 1]
            pools += 1
            start[pools] = node + 1
        for pool in range(pools):
            for node in range(start[pool], start[pool + 1]):
                observed[node, column] = events[pool] / cases[pool]
