"""From stations to any other points: an analysis, with or without a background."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.pairing import extra_times, has_times
from ppframe.cubes.points import Points
from ppframe.cubes.times import check_same_periods
from ppframe.errors import InputError, counted, listing
from ppframe.execution.blocks import Array, block_size, spans, take
from ppframe.execution.laziness import map_to_many_points
from ppframe.forms.base import Limits
from ppframe.models.stations import locations_of
from ppframe.numerics.interpolators import Interpolator, PointWeights, interpolator
from ppframe.numerics.locations import Locations
from ppframe.numerics.optimal_interpolation import Scales
from ppframe.numerics.spatial_scales import FEWEST_STATIONS, buddy_check, estimate_scales

log = logging.getLogger("ppframe")

#: The coordinates that give a point's share of land.
#: In km: the spacing that is assumed of stations at one position.
_LONE_SPACING = 25.0
#: The nugget that is assumed of too few stations to estimate one from.
_ASSUMED_NUGGET = 0.02
#: An increment fades beyond this many times the spacing of the stations.
_REACH = 2


class Background(NamedTuple):
    """A first guess, taken to the stations and to the targets."""

    at_stations: Cases
    at_targets: Cases


@dataclass(frozen=True, eq=False)
class _Analyser:
    """All that is needed to analyse a block of times. A cluster gets it once."""

    weights: PointWeights
    #: The share of the increment that each target takes: 1 among the stations, and 0 far from them.
    nearness: np.ndarray
    limits: Limits

    def __call__(self, values: np.ndarray, background: np.ndarray | None = None) -> np.ndarray:
        times, members, stations = values.shape
        estimates = self.weights.apply(values.reshape(-1, stations)).reshape(times, members, -1)
        if background is not None:
            estimates = background + self.nearness * np.nan_to_num(estimates)
        return np.clip(estimates, *self.limits).astype(np.float32)


def analyse(cases: Cases, targets: Points, background: Background | None) -> Cases:
    """Values at stations, carried to the targets. With a background, what is carried is their departure from it."""
    stations = locations_of(cases.points)
    is_placed = np.isfinite(stations.latitude + stations.longitude)
    if not is_placed.any():
        raise InputError("no station has a position")
    if not is_placed.all():
        names = listing(_names(cases)[~is_placed])
        log.warning(
            "%d of %d stations have no position, and are left out: %s", (~is_placed).sum(), len(stations), names
        )
    values = np.where(is_placed, np.asarray(cases.values), np.nan)
    first_guess = None
    departures = values
    if background:
        when = _background_times(background.at_stations, cases)
        departures = values - np.asarray(_mean_at(when, background.at_stations, cases))
        first_guess = _mean_at(when, background.at_targets, cases)
    has_values = np.isfinite(departures).any(axis=(0, 1))
    if not has_values.any():
        raise InputError("no station has a value" + (" where the background has one" if background else ""))

    stations = stations[has_values]
    departures = departures[..., has_values]
    if cases.form.size == 1 and not cases.times.lead.any():
        is_bad = _implausible(stations, values[:, 0, has_values], departures[:, 0], cases.quantity.limits)
        _report_implausible(is_bad, _names(cases)[has_values])
        departures[:, 0][is_bad] = np.nan

    method = interpolator()
    spacing = _spacing(stations)
    scales = _scales(method, stations, departures, spacing)
    places = locations_of(targets)
    weights = method.weights(stations, places, scales)
    nearness = _nearness(places.distance_to(stations) / spacing, weights.explained)
    _report_far(nearness, has_background=background is not None)
    analyser = _Analyser(weights, nearness, cases.quantity.limits)
    result = map_to_many_points(analyser, departures, len(targets), first_guess)
    quantity = cases.quantity.with_history(f"ppframe interpolate: {method.name}")
    return replace(cases, values=result, points=targets, quantity=quantity, status=None, used=None)


def _names(cases: Cases) -> np.ndarray:
    sites = cases.points.sites()
    return sites.labels if sites else np.arange(len(cases.points)).astype(str)


def _mean_at(when: np.ndarray, background: Cases, cases: Cases) -> Array:
    """The background's mean at the indexed times, in the stations' units."""
    background = in_units_of(background, cases.quantity, ("background", "stations"))

    def mean(block: Block) -> dict[str, np.ndarray]:
        return {"mean": block.moments()[0]}

    return take(map_cases(mean, background)["mean"], when, 0)


def _background_times(background: Cases, cases: Cases) -> np.ndarray:
    """Where each time is in the background, or -1. A forecast takes its own run, and an observation the latest."""
    if not has_times(background):
        return np.zeros(len(cases.times), int)
    is_forecast = bool(cases.times.lead.any())
    if is_forecast:
        when = extra_times(background, cases)
    else:
        by_run = np.argsort(background.times.run, kind="stable")
        latest = background.times.take(by_run).locate(cases.times, by_run=False)  # the last of several
        when = np.where(latest >= 0, by_run[latest], -1)

    found = when >= 0
    if not found.all():
        absent = cases.times.describe(int(np.argmin(found)), by_run=is_forecast)
        if not found.any():
            raise InputError(f"the background does not have {absent}, nor any other of the stations' times")
        log.warning(
            "the analysis is missing at %s without a background, such as %s", counted((~found).sum(), "time"), absent
        )
    check_same_periods(background.times.period[when[found]], cases.times.period[found], ("background", "stations"))
    return when


def _implausible(stations: Locations, values: np.ndarray, departures: np.ndarray, limits: Limits) -> np.ndarray:
    """Which observations fail the buddy check, as (time, station)."""
    lowest, _ = limits
    if np.isfinite(lowest) and np.nanmin(values) - lowest < np.nanstd(values):
        # Near a limit, as for rain, the scatter grows with the value. Roots keep a real shower from failing.
        background = np.maximum(values - departures, lowest)
        departures = np.cbrt(values - lowest) - np.cbrt(background - lowest)
    scales = estimate_scales(stations, departures)
    parts = spans(len(departures), block_size() // len(stations))
    return np.concatenate([buddy_check(stations, departures[part], scales) for part in parts])


def _report_implausible(is_bad: np.ndarray, names: np.ndarray) -> None:
    if is_bad.any():
        worst_first = np.argsort(-is_bad.sum(axis=0), kind="stable")[: is_bad.any(axis=0).sum()]
        count = counted(int(is_bad.sum()), "observation")
        log.warning("the analysis leaves out %s far from the neighbours', at %s", count, listing(names[worst_first]))


def _spacing(stations: Locations) -> float:
    """In km: nine stations in ten have another within this distance."""
    positions = np.unique([stations.latitude, stations.longitude], axis=1)
    distinct = Locations(*positions)
    distances = distinct.distance_to(distinct, groups=np.arange(len(distinct)))
    return float(np.quantile(distances, 0.9)) if len(distances) > 1 else _LONE_SPACING


def _scales(method: Interpolator, stations: Locations, values: np.ndarray, spacing: float) -> Sequence[float]:
    scales = method.estimate_scales(stations, values.reshape(-1, len(stations)))
    if not isinstance(scales, Scales) or scales.is_correlated:
        return scales
    if len(stations) < FEWEST_STATIONS:
        log.warning("there are too few stations to estimate a correlation, so its length is taken as %.0f km", spacing)
        return scales._replace(length=spacing, nugget=_ASSUMED_NUGGET)
    if np.nanmax(values) > np.nanmin(values):
        log.warning("the stations tell nothing of one another, so only their mean and any trend with height are used")
    return scales


def _nearness(spacings_away: np.ndarray, explained: np.ndarray) -> np.ndarray:
    beyond = np.maximum(spacings_away / _REACH - 1, 0)
    by_distance = np.exp(-(beyond**2))
    return np.nan_to_num(np.maximum(by_distance, np.sqrt(explained))).astype(np.float32)


def _report_far(nearness: np.ndarray, *, has_background: bool) -> None:
    is_far = nearness < 0.1
    if is_far.all():
        raise InputError("every point is far from all the stations; check the positions of both")
    if is_far.any() and not has_background:
        log.warning(
            "%d of %d points are far from every station, and get little more than the stations' mean; "
            "--background gives a better first guess",
            is_far.sum(),
            len(nearness),
        )
