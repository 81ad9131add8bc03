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
    codes, names = cells.names(_station_column(cells), STATION) if STATION in cells else _unnamed(cells)
    rank, labels = pd.factorize(np.array(names, object), sort=True)
    where = rank[codes]
    warn_of_twins(labels)
    coords = [site_index(len(labels)), Placed(AuxCoord(np.array(list(labels)), long_name=STATION), (0,))]
    order = np.argsort(valid, kind="stable")
    for name, units in POSITION.items():
        if name in cells:
            latest = pd.Series(cells.numbers(cells[name])[order]).groupby(where[order]).last()
            if name == "altitude" and (own := units_in(cells[name])) is not None and own.is_convertible(units):
                latest *= own.convert(1.0, units)
            coords.append(Placed(AuxCoord(latest.to_numpy(np.float32), name, units=units), (0,)))
    if "latitude" in cells and "longitude" in cells:
        _warn_of_two_places(cells, where, labels)
    return Points(Axes((len(labels),), tuple(coords))), where


def _warn_of_two_places(cells: Cells, where: np.ndarray, labels: Any) -> None:
    """A ship has many positions, and a station that has moved has not gone far."""
    codes, places = pd.factorize(cells.numbers(cells["latitude"]) + 1j * cells.numbers(cells["longitude"]))
    held = pd.unique(where[codes >= 0] * len(places) + codes[codes >= 0])
    station, place = np.divmod(np.sort(held), max(len(places), 1))
    pairs = place[np.bincount(station, minlength=1)[station] == 2].reshape(-1, 2)
    ends = np.stack([places.real, places.imag])[:, pairs]
    if (far := np.flatnonzero((apart := distance(ends[..., 0], ends[..., 1])) > _FURTHEST_MOVE)).size:
        logging.getLogger("ppframe").warning(
            "the station %r has two positions, %.0f km apart; the identifier may stand for different places",
            *(labels[np.flatnonzero(np.bincount(station) == 2)[far[0]]], apart[far[0]]),
        )


def _station_column(cells: Cells) -> str:
    """Of several, the best that names every row: IMPROVER leaves out the identifiers that a site lacks."""
    headings = [cells[STATION], *cells.headings.spare_stations]
    whole = (heading for heading in headings if {"", "None"}.isdisjoint(cells.distinct(heading)[1]))
    return next(whole, headings[0]) if len(headings) > 1 else headings[0]


def _unnamed(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """One station, or one for each position, unless something suggests that a column does name them."""
    if asked := [
        headings[0] for name, headings in cells.options.names.items() if meaning(name) == STATION and headings
    ]:
        raise InputError(f"it has no column {asked[0]!r}, nor another that names the stations")
    for heading in cells.headings.others:
        texts = [] if cells.frame[heading].dtype.kind in "fiu" else cells.stated(heading)
        if len(texts) > 1 and any(text[0].isalpha() for text in texts):
            raise InputError(
                f"it has no column {STATION}; if {heading!r} names the stations, say --column {STATION}={heading}, "
                f"and if there is only one, --column ignore={heading}"
            )
    if "latitude" in cells and "longitude" in cells:
        latitude, longitude = (cells.numbers(cells[name]) for name in ("latitude", "longitude"))
        codes, places = pd.factorize(latitude + 1j * longitude)
        if len(places) > 1 and (codes < 0).any():
            raise InputError(f"{cells.row(codes.argmin())} has neither a station nor a position")
        if len(places) > 1:
            return codes, [f"{np.float32(place.real):.4f} {np.float32(place.imag):.4f}" for place in places]
    return np.zeros(len(cells), np.intp), [ONLY_STATION]
