"""How alike two forecasts are (Barnes, Chandler and Brierley 2019, section 5).

They are compared by the means of their systems, or by the principal components of their pressure fields.
"""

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
from ppframe.execution.blocks import Array
from ppframe.execution.staging import by_points, stage, thin_svd
from ppframe.forms import Members

#: The leading patterns hold this share of the variance.
VARIANCE_KEPT = 0.9


def system_means(forecast: Cases) -> Array:
    """The mean of each system, as (time, system, point)."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        form = block.form
        if not isinstance(form, Members):
            return {"means": block.mean()[None]}
        means = [form.mean(block.values[rows], block.limits) for rows in form.systems.values()]
        return {"means": np.stack(means)}

    return map_cases(on_block, forecast)["means"]


def distances(candidates: Array, target: Array) -> np.ndarray:
    """The mean squared difference along axis 1, each variable in units of its spread over the candidates (15).

    A variable that either side lacks is left out. Where that leaves none, the distance is infinite.
    """
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # about variables that are missing throughout
        variance = np.nanvar(candidates, axis=0, dtype=np.float64)
        squares = (candidates - target) ** 2 / np.where(variance > 0, variance, np.inf)
        mean = np.asarray(np.nanmean(squares, axis=1))
    return np.nan_to_num(mean, nan=np.inf, posinf=np.inf)


def ranked(distances: np.ndarray) -> np.ndarray:
    """The indices along axis 0, from the nearest; of equals, the latest first."""
    from_the_end = np.argsort(distances[::-1], axis=0, kind="stable")
    return len(distances) - 1 - from_the_end


# Patterns of pressure. The fields may be lazy; only their scores are computed here.


def coverage(fields: Array) -> tuple[np.ndarray, Array]:
    """Which fields of (time, value, point) have any value, and which points have one in each of those."""
    is_known = np.isfinite(fields)
    filled = np.asarray(is_known.any(axis=2))
    is_no_gap = is_known | ~filled[..., None]
    (complete,) = stage(is_no_gap.all(axis=(0, 1), keepdims=True))
    return filled, complete[0, 0]


def pattern_of(fields: Array, points: Points, used: Array) -> Array:
    """Each field less its own mean, and weighted by the root of the cells' area; 0 at points that are not used."""
    fields = np.where(used, fields, 0)
    area = used * _relative_areas(points)
    mean = (fields * area).sum(axis=-1, keepdims=True) / area.sum()
    return (fields - mean) * np.sqrt(area)


def _relative_areas(points: Points) -> np.ndarray:
    latitude = points.axes.find("latitude") or points.axes.find("grid_latitude")
    if not latitude:
        return np.ones(len(points))  # a projection's cells are of much the same size
    to_radians = 1 if latitude.coord.units == "radians" else np.pi / 180
    radians = spread(latitude.coord.points * to_radians, latitude.dims, points.axes.shape)
    return np.abs(np.cos(radians, dtype=np.float64)).ravel()


def leading_patterns(fields: Array) -> Array:
    """The fewest patterns that hold most of the variance of (field, point), as (pattern, point)."""
    centred = fields - fields.mean(axis=0)
    vectors, singular = thin_svd(centred)
    variance_held = np.cumsum(singular**2)
    count = np.searchsorted(variance_held, VARIANCE_KEPT * variance_held[-1]) + 1
    norms = np.where(singular > 0, singular, 1)
    weights = np.asarray(vectors[:, :count]) / norms[:count]
    return weights.T @ centred


class PatternScores:
    """The mean field of each system, in terms of the patterns of the candidates, which all lie in the past."""

    def __init__(self, pressure: Cases) -> None:
        means = by_points(*stage(system_means(pressure)))
        #: Whether each time and system has a field.
        self.filled, complete = coverage(means)
        if complete.sum() < 2:
            raise InputError("it must be a field of several points that have values at every time")
        self.fields = by_points(*stage(pattern_of(means, pressure.points, complete)))
        self._cached_scores = functools.lru_cache(maxsize=4)(self._scores)

    def given(self, candidates: np.ndarray) -> np.ndarray:
        """The scores of every field, as (time, system × pattern)."""
        # The patterns are found again only once the archive has grown by about a tenth.
        step = 2 ** max(int(math.log2(len(candidates))) - 3, 0)
        count = len(candidates) // step * step
        return self._cached_scores(tuple(candidates[:count].tolist()))

    def _scores(self, past: tuple[int, ...]) -> np.ndarray:
        times = list(past)
        fields = self.fields[times].reshape(-1, self.fields.shape[2])
        patterns = leading_patterns(fields[self.filled[times].ravel()])
        return np.asarray(self.fields @ patterns.T).reshape(len(self.fields), -1)
