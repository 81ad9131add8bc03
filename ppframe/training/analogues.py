"""How alike two forecasts are (Barnes, Chandler and Brierley 2019, section 5)."""

import functools
import math
import warnings

import numpy as np

from ppframe.cubes.axes import spread
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.points import Points
from ppframe.errors import InputError
from ppframe.forms import Members
from ppframe.numerics.blocks import Array
from ppframe.numerics.components import leading_patterns

VARIANCE_KEPT = 0.9


def system_means(forecast: Cases) -> Array:
    """The mean of each system, as (time, system, point)."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        if not isinstance(block.form, Members):
            return {"means": block.mean()[None]}
        return {
            "means": np.stack(
                [block.form.mean(block.values[rows], block.limits) for rows in block.form.systems.values()]
            )
        }

    return map_cases(on_block, forecast)["means"]


def distances(candidates: Array, target: Array) -> np.ndarray:
    """The mean squared difference along axis 1, each variable in units of its spread over the candidates (15).

    A variable that either side lacks is left out. Where that leaves none, the distance is infinite.
    """
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # about variables that are missing throughout
        variance = np.nanvar(candidates, axis=0, dtype=np.float64)
        squares = (candidates - target) ** 2 / np.where(variance > 0, variance, np.inf)
        return np.nan_to_num(np.asarray(np.nanmean(squares, axis=1)), nan=np.inf, posinf=np.inf)


def ranked(distances: np.ndarray) -> np.ndarray:
    """From the nearest; of equals, the latest first."""
    return len(distances) - 1 - np.argsort(distances[::-1], axis=0, kind="stable")


def anomalies(pressure: Cases) -> np.ndarray:
    """The pattern of each system's mean field, as (time, system, point)."""
    fields = np.asarray(system_means(pressure), np.float64)
    complete = np.asarray(np.isfinite(fields[np.isfinite(fields).any(axis=2)]).all(axis=0))
    if complete.sum() < 2:
        raise InputError("it must be a field of several points that have values at every time")
    return pattern_of(fields, pressure.points, complete)


def pattern_of(fields: np.ndarray, points: Points, used: np.ndarray) -> np.ndarray:
    """Each field at the points used, less its own mean, and weighted by the root of the cells' area."""
    area = np.ones(len(points))  # a projection's cells are of much the same size
    if latitude := points.axes.find("latitude") or points.axes.find("grid_latitude"):
        radians = latitude.coord.points * (1 if latitude.coord.units == "radians" else np.pi / 180)
        area = np.abs(np.cos(spread(radians, latitude.dims, points.axes.shape))).ravel()
    fields, area = fields[..., used], area[used]
    return (fields - np.average(fields, axis=-1, weights=area)[..., None]) * np.sqrt(area)


class PatternScores:
    """Pressure fields in terms of the principal components of the candidates, which all lie in the past."""

    def __init__(self, fields: np.ndarray) -> None:
        self.fields = fields
        self._scores = functools.lru_cache(maxsize=4)(self._project)

    def given(self, candidates: np.ndarray) -> np.ndarray:
        """The scores of every field, as (time, system × pattern)."""
        # The patterns are found again only once the archive has grown by about a tenth.
        step = 2 ** max(int(math.log2(len(candidates))) - 3, 0)
        return self._scores(tuple(candidates[: len(candidates) // step * step].tolist()))

    def _project(self, past: tuple[int, ...]) -> np.ndarray:
        fields = self.fields[list(past)].reshape(-1, self.fields.shape[2])
        patterns = leading_patterns(fields[np.isfinite(fields[:, 0])], VARIANCE_KEPT)
        return (self.fields @ patterns.T).reshape(len(self.fields), -1)
