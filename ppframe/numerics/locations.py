"""Places on the globe as plain arrays, and the search for their nearest stations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

#: In km.
EARTH_RADIUS = 6371.0
#: The columns of `Locations.coordinates` that follow x, y and z.
HEIGHT = 3
LAND = 4
#: Groups up to this size are left out by asking for more neighbours. Larger ones get a search tree of their own.
_SMALL_GROUP = 32


@dataclass(frozen=True, eq=False)
class Locations:
    """Where some points are. Each array has one value for each point, and NaN where that is unknown.

    Examples
    --------
    >>> from ppframe.numerics import Locations
    >>> stations = Locations(latitude=[0.0, 0.0], longitude=[179.5, 170.0])
    >>> Locations([0.0], [-179.5]).distance_to(stations).round().tolist()
    [111.0]
    """

    #: In degrees.
    latitude: np.ndarray
    #: In degrees.
    longitude: np.ndarray
    #: In m.
    height: np.ndarray | None = None
    #: The share of land, from 0 to 1.
    land: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.latitude)

    def __getitem__(self, chosen: Any) -> "Locations":
        latitude, longitude, height, land = self._table()[:, chosen]
        return Locations(latitude, longitude, height, land)

    def distance_to(self, stations: "Locations", *, groups: np.ndarray | None = None) -> np.ndarray:
        """Measure how far each point is from its nearest station.

        Parameters
        ----------
        stations
            Where the stations are.
        groups
            If the points are the stations themselves: a number from 0 for each. Those of its own group do not count.

        Returns
        -------
        The distances along the ground, in km; NaN without a position, or without a station.
        """
        own = self._cartesian()
        others = stations._cartesian()
        closest = nearest(others, own, 1, groups)[:, 0]
        chord = np.linalg.norm(own - others[closest], axis=1)
        chord[closest < 0] = np.nan
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))

    def coordinates(self, stations: "Locations") -> np.ndarray:
        """Lay the points out for the measuring of distances.

        Parameters
        ----------
        stations
            A height or a share of land that is unknown is taken from the nearest of these. If none has one, it is 0
            at every point, so that it has no effect.

        Returns
        -------
        (point, 5): x, y and z from the Earth's centre in km, the height, and the share of land.
        """
        own = np.column_stack([self._cartesian(), *self._table()[2:]])
        known = np.column_stack([stations._cartesian(), *stations._table()[2:]])
        for column in (HEIGHT, LAND):
            donors = known[np.isfinite(known[:, column])]
            is_unknown = ~np.isfinite(own[:, column])
            if not len(donors):
                own[:, column] = 0.0
            elif is_unknown.any():
                own[is_unknown, column] = _from_nearest(donors, own[is_unknown], column)
        return own

    def _table(self) -> np.ndarray:
        table = np.full((4, len(self)), np.nan)
        for row, given in enumerate((self.latitude, self.longitude, self.height, self.land)):
            if given is not None:
                table[row] = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
        return table

    def _cartesian(self) -> np.ndarray:
        latitude, longitude = np.radians(self._table()[:2])
        x = np.cos(latitude) * np.cos(longitude)
        y = np.cos(latitude) * np.sin(longitude)
        return EARTH_RADIUS * np.column_stack([x, y, np.sin(latitude)])


def _from_nearest(donors: np.ndarray, points: np.ndarray, column: int) -> np.ndarray:
    """The mean of a column over the nearest donors, by inverse squared distance; over all, without a position."""
    found = nearest(donors, points, min(4, len(donors)))
    squares = ((donors[found, :3] - points[:, None, :3]) ** 2).sum(axis=2)
    closeness = np.where(found >= 0, 1 / (squares + 1e-9), 0.0)
    total = closeness.sum(axis=1)
    result = np.full(len(points), donors[:, column].mean())
    return np.divide((closeness * donors[found, column]).sum(axis=1), total, out=result, where=total > 0)


def nearest(stations: np.ndarray, targets: np.ndarray, count: int, groups: np.ndarray | None = None) -> np.ndarray:
    """Each target's nearest stations, as (target, neighbour); -1 where there are no more. Both start with x, y and z.

    With `groups`, the targets are the stations, and none gets a neighbour from its own group.
    """
    if groups is None:
        return _search(stations, np.arange(len(stations)), targets, count)
    sizes = np.bincount(groups)
    extra = sizes[sizes <= _SMALL_GROUP].max(initial=0)
    found = _search(stations, np.arange(len(stations)), targets, count + extra)
    found[groups[found] == groups[:, None]] = -1
    gaps_last = np.argsort(found < 0, axis=1, kind="stable")
    result = np.take_along_axis(found, gaps_last[:, :count], axis=1)
    for group in np.flatnonzero(sizes > _SMALL_GROUP):
        is_member = groups == group
        result[is_member] = _search(stations, np.flatnonzero(~is_member), targets[is_member], count)
    return result


def _search(stations: np.ndarray, candidates: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    from scipy.spatial import KDTree

    result = np.full((len(targets), count), -1)
    candidates = candidates[np.isfinite(stations[candidates, 0])]
    is_placed = np.isfinite(targets[:, 0])
    if not len(candidates) or not is_placed.any():
        return result
    # In an order of their own, so that the choice among equal distances does not depend on the order of the input.
    candidates = candidates[np.lexsort(stations[candidates].T)]
    count = min(count, len(candidates))
    _, found = KDTree(stations[candidates, :3]).query(targets[is_placed, :3], count)
    result[is_placed, :count] = candidates[found.reshape(-1, count)]
    return result
