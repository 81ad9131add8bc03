"""How another quantity, the predictand, responds to the forecast's: a curve for each site, its limits, and its night.

A chain works on a common scale, on which all sites have the same limits and about the same size. `to_common` and
`from_common` go between that and each site's own values. Where the sites are alike, the two are the same.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppframe.cubes.block import Context
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.numerics.sun import sun_height

#: The row of the arrays that serves all sites together, and so any site without a row of its own.
ALL_SITES = -1


class Night(NamedTuple):
    """When the predictand is exactly 0."""

    #: The sun is lower than this, as the sine of its elevation,
    sun_below: float
    #: and the forecast is no higher than this.
    forecast_up_to: float


@dataclass(frozen=True, eq=False)
class Response:
    """The arrays have a row for each of `site_keys`, and then the row `ALL_SITES`."""

    #: What the forecast is of.
    source: Quantity
    #: The predictand, with the widest of the sites' limits.
    quantity: Quantity
    #: What the truth was called in training.
    truth_name: str
    #: The `Context.point` of each site that has a curve of its own, rising; and the name of each.
    site_keys: np.ndarray
    site_names: tuple[str, ...]
    #: Evenly spaced values of the forecast. A curve is straight between them, and level beyond them.
    knots: np.ndarray
    #: On the common scale, as (row, knot).
    curves: np.ndarray
    #: A site's own value is `offset + factor * common`.
    offset: np.ndarray
    factor: np.ndarray
    #: The latitude and longitude that give the sun's height, as (row, 2); NaN if the forecast is to state them.
    position: np.ndarray
    night: Night | None = None

    @property
    def sites_differ(self) -> bool:
        """Whether the common scale is other than each site's own."""
        return bool((self.factor[:-1] != 1).any() or (self.offset[:-1] != 0).any())

    def rows_of(self, points: Points) -> np.ndarray:
        """The row that serves each point."""
        keys = points.context[0]
        if not len(self.site_keys):
            return np.full(len(keys), ALL_SITES)
        nearest = np.minimum(np.searchsorted(self.site_keys, keys), len(self.site_keys) - 1)
        return np.where(self.site_keys[nearest] == keys, nearest, ALL_SITES)

    def at(self, forecast: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The curves of those rows at the forecast's values, on the common scale and within the limits."""
        below, share = between_knots(np.nan_to_num(forecast), self.knots)
        values = (1 - share) * self.curves[row, below] + share * self.curves[row, below + 1]
        values = np.clip(values, *self.quantity.limits)
        return np.where(np.isnan(forecast), np.nan, values)

    def to_common(self, values: np.ndarray, row: np.ndarray) -> np.ndarray:
        return (values - self.offset[row]) / self.factor[row]

    def from_common(self, values: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.offset[row] + self.factor[row] * values

    def sun_height(self, context: Context, row: np.ndarray) -> np.ndarray:
        """At the position that training found for each case's site, or else at the one that is stated."""
        latitude, longitude = self.position[row].T
        is_stated = np.isnan(latitude)
        latitude = np.where(is_stated, context.latitude, latitude)
        longitude = np.where(is_stated, context.longitude, longitude)
        return sun_height(context.valid, context.year, latitude, longitude)

    def is_night(self, forecast_mean: np.ndarray, context: Context, row: np.ndarray) -> np.ndarray:
        if self.night is None:
            return np.zeros(len(row), bool)
        is_sun_down = self.sun_height(context, row) < self.night.sun_below
        return is_sun_down & (forecast_mean <= self.night.forecast_up_to)

    def to_draw(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Values of the forecast, and each site's curve at them in its own values, by its name."""
        lowest, highest = np.clip(self.knots[[0, -1]], *self.source.limits)
        forecast = np.linspace(lowest, highest, len(self.knots))
        rows = {}
        if len(self.site_names) != 1 and not self.sites_differ:
            rows["all sites"] = np.array(ALL_SITES)
        for name in sorted(self.site_names):
            rows[name] = np.array(self.site_names.index(name))
        return forecast, {name: self.from_common(self.at(forecast, row), row) for name, row in rows.items()}


def between_knots(values: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each value, the knot below it and its share of the way to the next."""
    steps = (np.clip(values, knots[0], knots[-1]) - knots[0]) / (knots[1] - knots[0])
    below = np.minimum(steps.astype(np.int64), len(knots) - 2)
    return below, steps - below
