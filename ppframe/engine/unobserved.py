"""Applying a calibrator that was trained at stations to points that are not among them.

Such a point gets what `carrying` brings from the stations. Close to one, it is also forecast as if it were that one,
and the two forecasts are mixed, so that there is no jump. The stations themselves are forecast as they always are.
"""

import functools
import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from cf_units import Unit

from ppframe.contract.learners import Calibrator
from ppframe.contract.plugins import OnMissing
from ppframe.cubes.block import PREDICTOR, STATE, Block
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import at_points, extras_for, input_label
from ppframe.cubes.points import Points, site_labels
from ppframe.cubes.quantity import UNNAMED, Quantity
from ppframe.engine import calibrating
from ppframe.engine.carrying import Carrier, carried_table, point_spans, pooled_only, screened, spread_over_points
from ppframe.engine.running_state import state_for
from ppframe.errors import error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.findings import without_warnings
from ppframe.forms import Members
from ppframe.models.model import Model
from ppframe.models.stations import StandIns, Stations, find_sites, is_plain_grid, locations_of
from ppframe.numerics.locations import HEIGHT, Locations, nearest
from ppframe.status import FIRST_UNCALIBRATED, Status, graver

log = logging.getLogger("ppframe")

#: The predictor that tells a learner how little the stations say of a point.
REMOTENESS = f"{PREDICTOR}remoteness from stations"
#: From this remoteness on, a point is far from every station.
_FAR = 0.95
#: A station's own forecast fades out over this distance in km, and over this difference of height in m.
_CLOSE_DISTANCE = 2.0
_CLOSE_HEIGHT = 200.0


class _Closest(NamedTuple):
    """For each point: the station that it is or lies close to, or -1; and the share of that station's forecast."""

    station: np.ndarray
    share: np.ndarray


@dataclass(frozen=True, eq=False)
class _Job:
    """A calibrator with all that it is applied to."""

    method: Calibrator
    model: Model
    stations: Stations
    forecast: Cases
    #: They have the running state only if it is not to come from the model.
    extras: Mapping[str, Cases]
    on_missing: OnMissing
    is_inner: bool

    def with_state(self, forecast: Cases, extras: Mapping[str, Cases]) -> Mapping[str, Cases]:
        if not self.method.needs.state or STATE in extras:
            return extras
        return {**extras, STATE: state_for(self.method, self.model, forecast)}

    def apply_as_at_stations(self, forecast: Cases, extras: Mapping[str, Cases]) -> Cases:
        return calibrating.apply(self.method, forecast, self.model, extras, self.on_missing, is_inner=self.is_inner)


def has_unobserved_points(model: Model, forecast: Cases) -> bool:
    """Whether the model can carry values from its stations, and the forecast has a point that needs them."""
    points = forecast.points
    if model.stations is None:
        return False
    if site_labels(points) is None:
        return is_plain_grid(points)
    with error_context("the model"):
        return bool((find_sites(model.stations.points, points, quietly=True) < 0).any())


def apply_anywhere(
    method: Calibrator,
    forecast: Cases,
    model: Model,
    extras: Mapping[str, Cases],
    on_missing: OnMissing,
    *,
    is_inner: bool,
) -> Cases:
    """As `calibrating.apply`, for a forecast that `has_unobserved_points`."""
    stations = model.stations
    assert stations is not None
    job = _Job(method, model, stations, forecast, extras, on_missing, is_inner)
    own_station = find_sites(stations.points, forecast.points)
    is_station = own_station >= 0
    targets = locations_of(forecast.points)
    _warn_of_unknown_places(stations, targets[~is_station])

    own = _forecast_by_own_state(job, is_station)
    with nullcontext() if own is None else without_warnings():
        result = _forecast_by_carrying(job, targets)
    closest = _find_closest(stations, targets, own_station)
    is_served = is_station if own is not None else np.zeros_like(is_station)
    if (closest.share[~is_served] > 0).any():
        with without_warnings():
            result = _mixed_with_closest(job, result, closest, is_station)
    if own is None:
        return result
    own_forecast, has_own = own
    values = np.where(has_own, own_forecast.values, result.values)
    status = np.where(has_own, own_forecast.status, result.status)
    return replace(own_forecast, values=values, status=status)


def _warn_of_unknown_places(stations: Stations, targets: Locations) -> None:
    assert targets.height is not None
    unplaced = np.isnan(targets.latitude + targets.longitude).sum()
    if unplaced:
        log.warning(
            "%d of the points that are not among the model's stations have no latitude and longitude, "
            "so they get only what all the stations share",
            unplaced,
        )
    elif np.isnan(targets.height).all() and np.isfinite(stations.points.context[3]).any():
        log.warning(
            "the model's stations have heights, and the other points have none, so each is taken to be as high as the "
            "stations around it; give an altitude, or for a grid the extra altitude"
        )


def _forecast_by_own_state(job: _Job, is_station: np.ndarray) -> tuple[Cases, Array] | None:
    """The usual forecast of a list of sites, and the cases that keep it: a site may have got a truth since the fit."""
    forecast = job.forecast
    if not job.method.needs.state or job.model.fits.points is not None or site_labels(forecast.points) is None:
        return None
    state = job.extras.get(STATE) or job.model.state
    assert state is not None
    if (find_sites(state.points, forecast.points, quietly=True) < 0).all():
        return None
    extras = job.with_state(forecast, job.extras)
    own_state = extras_for(forecast, extras, [STATE])[STATE].values
    has_seen_truth = np.isfinite(own_state[:, -1:])
    return job.apply_as_at_stations(forecast, extras), has_seen_truth | is_station


# What is carried from the stations


def _forecast_by_carrying(job: _Job, targets: Locations) -> Cases:
    forecast = job.forecast
    stations = job.stations
    carrier = Carrier.to_points(stations, locations_of(stations.sources), targets, forecast.values)
    if stations.unobserved is None:
        method = job.method
        model = replace(job.model, fits=pooled_only(job.model.fits))
        extras = job.extras
        table_from = functools.partial(carried_table, method, job.model.fits, stations, carrier)
    else:
        method = type(job.method)(**stations.unobserved.options)
        model = replace(stations.unobserved, systems=job.model.systems)
        remoteness = carrier.remoteness.astype(np.float32)
        extras = {**job.extras, STATE: _carried_state(job, carrier), REMOTENESS: as_predictor(remoteness, forecast)}
        table_from = None
    result = calibrating.apply(
        method, forecast, model, extras, job.on_missing, is_inner=job.is_inner, table_from=table_from
    )
    assert result.status is not None
    flags = np.where(carrier.remoteness < _FAR, Status.INTERPOLATED, Status.POOLED_FIT).astype(np.int8)
    status = np.where(result.status == Status.CALIBRATED, flags, result.status)
    # The output says which method made it, and not with which options that was fitted for such places.
    history = forecast.quantity.with_history(f"ppframe {job.method.name}({job.method.changes})").attributes
    return replace(result, status=status, quantity=replace(result.quantity, attributes=history))


def _carried_state(job: _Job, carrier: Carrier) -> Cases:
    forecast = job.forecast
    at_sources = replace(forecast, points=job.stations.sources)
    known = job.with_state(at_sources, job.extras)
    state = extras_for(at_sources, known, [STATE])[STATE]
    values = carrier.carry_state(screened(state.values, job.stations))
    status = None
    if state.status is not None:  # it differs only from time to time
        status = np.broadcast_to(state.status[:, :, :1], (len(forecast.times), 1, len(forecast.points)))
    return replace(state, values=values, status=status, times=forecast.times, points=forecast.points)


def as_predictor(values: Array, forecast: Cases) -> Cases:
    """A plain number for each point, or for each case."""
    shape = (len(forecast.times), 1, len(forecast.points))
    quantity = Quantity(UNNAMED, Unit("1"))
    return Cases(np.broadcast_to(values, shape), Members.counted(1), quantity, forecast.times, forecast.points)


# Close to a station


def _find_closest(stations: Stations, targets: Locations, own_station: np.ndarray) -> _Closest:
    sources = locations_of(stations.sources)
    here = targets.coordinates(sources)
    there = sources.coordinates(sources)
    source = nearest(there, here, 1)[:, 0]
    distance = np.linalg.norm(here[:, :3] - there[source, :3], axis=1)
    rise = np.abs(here[:, HEIGHT] - there[source, HEIGHT])
    by_distance = np.fmax(1 - distance / _CLOSE_DISTANCE, 0)
    by_height = np.fmax(1 - rise / _CLOSE_HEIGHT, 0)
    share = np.where(own_station >= 0, 1.0, (by_distance * by_height) ** 2)
    station = np.where(own_station >= 0, own_station, np.flatnonzero(stations.is_source)[source])
    return _Closest(np.where(share > 0, station, -1), share)


def _mixed_with_closest(job: _Job, carried: Cases, closest: _Closest, is_station: np.ndarray) -> Cases:
    """Each close point gets its share of the forecast that it would have if it were the station."""

    def on_block(
        block: Block,
        status: np.ndarray,
        close: np.ndarray,
        close_status: np.ndarray,
        share: np.ndarray,
        is_station: np.ndarray,
    ) -> dict[str, np.ndarray]:
        is_mixed = (share > 0) & (close_status < FIRST_UNCALIBRATED) & (status < FIRST_UNCALIBRATED)
        values = np.where(is_mixed, share * close + (1 - share) * block.values, block.values)
        # Close to a station is not far from all of them, however little they say of other places.
        status = np.where(is_mixed & (status == Status.POOLED_FIT), Status.INTERPOLATED, status)
        status = np.where(is_mixed, graver(status, close_status), status)
        return {
            "values": np.where(is_station, close, values),
            "status": np.where(is_station, close_status, status).astype(np.int8),
        }

    index = np.flatnonzero(closest.station >= 0)
    as_stations = _forecast_as(job, index, StandIns.of(job.stations.points, closest.station[index]))
    place = np.full(len(closest.station), -1)
    place[index] = np.arange(len(index))
    places = [place[span] for span in point_spans(carried.values)]
    results = map_cases(
        on_block,
        carried,
        status=carried.status,
        close=spread_over_points(_at_places, as_stations.values, places, carried.values),
        close_status=spread_over_points(_at_places, as_stations.status, places, carried.values),
        share=closest.share[None, None],
        is_station=is_station[None, None],
    )
    return replace(carried, values=results["values"], status=results["status"])


def _at_places(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """What a point without a place gets is never used."""
    return values[:, :, places]


def _forecast_as(job: _Job, index: np.ndarray, stand_ins: Points) -> Cases:
    """The forecast of the indexed points, with the fits and the states of the stations that they stand in for."""
    forecast = job.forecast

    def chosen(cases: Cases, values: Array, status: Array | None) -> Cases:
        layout = Layout(scalar_form=cases.layout.scalar_form)
        return replace(cases, values=take(values, index, 2), status=status, used=None, points=stand_ins, layout=layout)

    status = None if forecast.status is None else take(forecast.status, index, 2)
    subset = chosen(forecast, forecast.values, status)
    extras = dict(job.extras)
    for name, extra in job.extras.items():
        is_used = name in job.model.extra_units or name in job.method.all_extras
        if is_used and extra.points.axes.coords:
            with error_context(input_label(name)):
                extras[name] = chosen(extra, at_points(forecast, extra, extra.values), None)
    return job.apply_as_at_stations(subset, job.with_state(subset, extras))
