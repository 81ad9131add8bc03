"""The stations of a table, and where they are."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from iris.coords import AuxCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.grids import distance
from ppframe.cubes.points import STATION, Points, site_index, warn_of_twins
from ppframe.errors import InputError
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import POSITION, meaning
from ppframe.io.tables.labels import units_in

#: The name of the one station of a table that names none.
ONLY_STATION = "unnamed"
_FURTHEST_MOVE = 1000  # km: as far as a ship sails between two reports


def stations_of(cells: Cells, valid: np.ndarray) -> tuple[Points, np.ndarray]:
    """The stations in order, and each row's index among them. One that has moved gets its latest position."""
    codes, names = cells.names(_station_column(cells), STATION) if STATION in cells else _without_station_column(cells)
    rank, labels = pd.factorize(np.array(names, object), sort=True)
    where = rank[codes]
    warn_of_twins(labels)
    coords = [site_index(len(labels)), Placed(AuxCoord(np.array(list(labels)), long_name=STATION), (0,))]
    order = np.argsort(valid, kind="stable")
    for name, units in POSITION.items():
        if name in cells:
            in_time_order = pd.Series(cells.numbers(cells[name])[order])
            latest = in_time_order.groupby(where[order]).last()
            own = units_in(cells[name]) if name == "altitude" else None
            if own is not None and own.is_convertible(units):
                latest *= own.convert(1.0, units)
            coords.append(Placed(AuxCoord(latest.to_numpy(np.float32), name, units=units), (0,)))
    if "latitude" in cells and "longitude" in cells:
        _warn_of_two_places(cells, where, labels)
    return Points(Axes((len(labels),), tuple(coords))), where


def _warn_of_two_places(cells: Cells, where: np.ndarray, labels: Any) -> None:
    """Warn of a station with just two positions, far apart. A ship has many, and a station moves only a little."""
    codes, places = _distinct_places(cells)
    has_place = codes >= 0
    combinations = pd.unique(where[has_place] * len(places) + codes[has_place])
    station, place = np.divmod(np.sort(combinations), max(len(places), 1))
    has_two = np.bincount(station, minlength=1) == 2
    pairs = place[has_two[station]].reshape(-1, 2)
    ends = np.stack([places.real, places.imag])[:, pairs]
    apart = distance(ends[..., 0], ends[..., 1])
    far = np.flatnonzero(apart > _FURTHEST_MOVE)
    if far.size:
        logging.getLogger("ppframe").warning(
            "the station %r has two positions, %.0f km apart; the identifier may stand for different places",
            labels[np.flatnonzero(has_two)[far[0]]],
            apart[far[0]],
        )


def _distinct_places(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each row's index among the positions, or -1; and the positions, as latitude + i × longitude."""
    latitude = cells.numbers(cells["latitude"])
    longitude = cells.numbers(cells["longitude"])
    return pd.factorize(latitude + 1j * longitude)


def _station_column(cells: Cells) -> str:
    """Of several, the best that names every row: IMPROVER leaves out the identifiers that a site lacks."""
    headings = [cells[STATION], *cells.headings.spare_stations]
    whole = (heading for heading in headings if {"", "None"}.isdisjoint(cells.distinct(heading)[1]))
    return next(whole, headings[0]) if len(headings) > 1 else headings[0]


def _without_station_column(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """One station, or one for each position, unless something suggests that a column does name them."""
    for name, headings in cells.options.names.items():
        if meaning(name) == STATION and headings:
            raise InputError(f"it has no column {headings[0]!r}, nor another that names the stations")
    for heading in cells.headings.others:
        texts = [] if cells.frame[heading].dtype.kind in "fiu" else cells.stated(heading)
        if len(texts) > 1 and any(text[0].isalpha() for text in texts):
            raise InputError(
                f"it has no column {STATION}; if {heading!r} names the stations, say --column {STATION}={heading}, "
                f"and if there is only one, --column ignore={heading}"
            )
    if "latitude" in cells and "longitude" in cells:
        codes, places = _distinct_places(cells)
        if len(places) > 1 and (codes < 0).any():
            raise InputError(f"{cells.row(codes.argmin())} has neither a station nor a position")
        if len(places) > 1:
            return codes, [f"{np.float32(place.real):.4f} {np.float32(place.imag):.4f}" for place in places]
    return np.zeros(len(cells), np.intp), [ONLY_STATION]
