"""Finding, from the errors in training, which stations to carry values from, and how far those values hold."""

import dask
import numpy as np

from ppframe.cubes.points import site_labels
from ppframe.cubes.times import Times
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times
from ppframe.models.stations import Stations, locations_of, sites_at
from ppframe.numerics.interpolators import OptimalInterpolation, interpolator
from ppframe.numerics.locations import Locations
from ppframe.numerics.seasons import blocks_of_time
from ppframe.numerics.spatial_scales import buddy_check, estimate_scales
from ppframe.training.selection import Archive

#: With fewer stations than this, leaving one out says too little about a place that has none.
FEWEST_STATIONS = 10
#: The scales are estimated from the mean errors of the whole training, and of so many parts of it.
_PARTS = 4


def has_network(archive: Archive) -> bool:
    """Whether the training is at a list of sites, enough of which have a position."""
    points = archive.forecast.points
    if len(points) < FEWEST_STATIONS or site_labels(points) is None:
        return False
    return bool(np.isfinite(points.position).all(axis=0).sum() >= FEWEST_STATIONS)


def training_errors(archive: Archive, known: np.ndarray) -> Array:
    """The truth less the raw mean at the `known` times, as (time, point). The archive has that mean first."""
    predictors = by_times(archive.predictors)
    truth = by_times(archive.truth, predictors)
    return take(truth[:, 0] - predictors[:, 0], known, 0)


def choose_stations(archive: Archive, known: np.ndarray, is_station: np.ndarray) -> Stations | None:
    """The record of those points; None if too few of them can be carried from."""
    points = archive.forecast.points
    index = np.flatnonzero(is_station)
    index = index[np.argsort(points.keys[index])]  # so that nothing depends on the order of the input
    is_placed = np.isfinite(points.position[:, index]).all(axis=0)
    if is_placed.sum() < FEWEST_STATIONS:
        return None

    errors = training_errors(archive, known)[:, index[is_placed]]
    mean_errors, deviation = _summarise(errors, archive.forecast.times.take(known))
    locations = locations_of(sites_at(points, index[is_placed]))
    is_sound = ~_is_unlike_neighbours(locations, mean_errors, deviation)
    is_source = is_placed.copy()
    is_source[is_placed] = is_sound

    chosen = interpolator()
    buddy_scales = estimate_scales(locations[is_sound], mean_errors[:, is_sound])
    if chosen.name == OptimalInterpolation.name:
        scales = tuple(buddy_scales)
    else:
        scales = tuple(chosen.estimate_scales(locations[is_sound], mean_errors[:, is_sound]))
    return Stations(
        points=sites_at(points, index),
        is_source=is_source,
        interpolator=chosen.name,
        scales=tuple(map(float, scales)),
        buddy_scales=tuple(map(float, buddy_scales)),
    )


def _summarise(errors: Array, times: Times) -> tuple[np.ndarray, np.ndarray]:
    """Each station's mean error, overall and in each part of the training, as (sample, station); and its deviation.

    What all stations share at a time is taken out, since they need not have reported at the same times.
    """
    errors = errors.astype(np.float64)
    departures = errors - _mean(errors, axis=1)[:, None]
    runs, run_of_time = np.unique(times.run, return_inverse=True)
    part_of_time = blocks_of_time(runs, _PARTS)[run_of_time]
    means = [_mean(departures, axis=0)]
    for part in np.unique(part_of_time):
        means.append(_mean(departures[part_of_time == part], axis=0))
    variance = _mean((departures - means[0]) ** 2, axis=0)
    means, variance = dask.compute(means, variance)
    return np.stack(means), np.sqrt(variance)


def _mean(values: Array, axis: int) -> Array:
    """Leaving out gaps; NaN where there are only gaps."""
    is_known = np.isfinite(values)
    count = is_known.sum(axis=axis)
    total = np.where(is_known, values, 0.0).sum(axis=axis)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _is_unlike_neighbours(locations: Locations, mean_errors: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Which stations have a bias, or a scatter of errors, that their neighbours make implausible."""
    scales = estimate_scales(locations, mean_errors)
    is_bad_bias, is_bad_scatter = buddy_check(locations, np.stack([mean_errors[0], deviation]), scales)
    return is_bad_bias | is_bad_scatter
