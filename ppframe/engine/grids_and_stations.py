"""Inputs for a model of stations that come on a grid: past forecasts, and the heights of the ground."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.contract.needs import GROUPS, PRESSURE, REGIME
from ppframe.contract.plugins import Plugin
from ppframe.cubes.axes import Placed
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import at_points, input_label
from ppframe.cubes.points import Points, site_labels
from ppframe.cubes.writing import to_cube
from ppframe.derive.interpolation import can_be_blended, interpolate
from ppframe.engine.extras import Extras
from ppframe.errors import InputError, error_context
from ppframe.execution.findings import without_warnings
from ppframe.io.objects import as_either, read
from ppframe.io.opening import is_foreign
from ppframe.io.predictors import load_predictors
from ppframe.models.stations import is_plain_grid
from ppframe.registry import every_step

#: The extra that gives the heights of a grid.
ALTITUDE = "altitude"


@dataclass(frozen=True, eq=False)
class ToStations:
    """Takes a grid's forecast, and the fields that go with it, to the stations of a truth."""

    #: None if the inputs are to stay where they are.
    truth: Cases | None

    @staticmethod
    def for_pairing(forecast: Cases, truth: Cases) -> "ToStations":
        is_at_stations = site_labels(truth.points) is not None and np.isfinite(truth.points.position).any()
        return ToStations(truth if is_at_stations and _is_field(forecast.points) else None)

    def forecast(self, forecast: Cases) -> Cases:
        if self.truth is None or not _is_field(forecast.points):
            return forecast
        with error_context("the forecast"):
            return read(self._interpolated(to_cube(forecast), forecast))

    def extras(self, extras: Extras) -> Extras:
        """Extras or predictors, by name."""
        if is_foreign(extras):
            extras = load_predictors(extras)
        if not isinstance(extras, Mapping):  # there are none, or they will be refused
            return extras
        taken = dict(extras)
        for name, cube in extras.items():
            if name == PRESSURE:  # its pattern is wanted as a whole
                continue
            # The forecast has told of the stations that are outside the grid.
            with error_context(name), without_warnings():
                field = read(cube, "extra")
                if _is_field(field.points):
                    taken[name] = self._interpolated(as_either(cube), field, is_label=name in (GROUPS, REGIME))
        return taken

    def _interpolated(self, cube: Cube, cases: Cases, *, is_label: bool = False) -> Cube:
        assert self.truth is not None
        stations = to_cube(self.truth, with_form=False)
        if is_label or not can_be_blended(cases):
            return interpolate(cube, stations, scheme="nearest")
        return interpolate(cube, stations)


def _is_field(points: Points) -> bool:
    return len(points) > 1 and is_plain_grid(points)


def with_heights(forecast: Cases, extras: Extras, steps: Iterable[Plugin]) -> tuple[Cases, Extras]:
    """A grid's forecast with the extra `altitude` as a coordinate; and the extras that are left for the steps."""
    if not extras or ALTITUDE not in extras or not is_plain_grid(forecast.points):
        return forecast, extras
    is_for_a_step = any(ALTITUDE in step.all_extras for step in every_step(steps))
    with error_context(input_label(ALTITUDE)):
        ground = read(extras[ALTITUDE], "extra")
        units = ground.quantity.units
        is_height = ground.values.shape[:2] == (1, 1) and units.is_convertible("m")
        if not is_height and is_for_a_step:
            return forecast, extras
        if not is_height:
            raise InputError("it must have one height for each point, in units of length")
        heights = np.asarray(at_points(forecast, ground, ground.values), float)

    axes = forecast.points.axes
    metres = np.broadcast_to(units.convert(heights, "m"), (1, 1, axes.size)).reshape(axes.shape)
    placed = Placed(AuxCoord(metres.astype(np.float32), ALTITUDE, units="m"), tuple(range(len(axes.shape))))
    others = [each for each in axes.coords if each.coord.name() != ALTITUDE]
    points = replace(forecast.points, axes=replace(axes, coords=(*others, placed)))
    left = {name: cube for name, cube in extras.items() if name != ALTITUDE or is_for_a_step}
    return replace(forecast, points=points), left
