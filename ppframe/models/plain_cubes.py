"""A model of one run hour and lead as plain cubes, for other programs' formats."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, CellMeasure
from iris.cube import Cube

from ppframe.contract.learners import Calibrator
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.points import HORIZONTAL, Points, is_about_place
from ppframe.cubes.reading import read
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import DAY, LEAD, RUN, UNSTATED, Times, hours_text
from ppframe.errors import InputError, error_context
from ppframe.models.fits import COEFFICIENT_NAME, Fits
from ppframe.models.tables import prepared
from ppframe.status import FIRST_WITHOUT_FORECAST, Status


def fits_in(cubes: Mapping[str, Cube]) -> tuple[Fits, Times]:
    """The fits, and the first and the last run that they were trained on."""
    if not cubes or not all(map(COEFFICIENT_NAME.fullmatch, cubes)):
        raise InputError(f"coefficients need plain words as names, not {list(cubes)}")
    first = next(iter(cubes.values()))
    runs, points = _training_runs(first), _points_of(first)
    coefficients = {}
    for name, cube in cubes.items():
        with error_context(f"the coefficient {name}"):
            if _training_runs(cube).describe(1) != runs.describe(1):
                raise InputError("it is not for the same run and lead as the others")
            coefficients[name] = _columns(cube, points)

    columns = len(points or ()) + 1
    fitted = np.all([np.isfinite(each).reshape(-1, columns).any(axis=0) for each in coefficients.values()], axis=0)
    status = np.where(fitted, Status.CALIBRATED, Status.FIT_FAILED).astype(np.int8)[None]
    if points:
        status[:, -1] = Status.UNKNOWN_POINT
    return Fits(coefficients, status, np.zeros(status.shape, np.int32), points), runs


def _training_runs(cube: Cube) -> Times:
    """The first and the last. A lead without bounds leaves open whether the quantity is over a period."""
    coords = [coord for name in (RUN, LEAD) for coord in cube.coords(name) if coord.shape == (1,)]
    if len(coords) != 2:
        raise InputError(f"it needs one {RUN} and one {LEAD}")
    run, lead = coords
    ends = AuxCoord([(run.bounds if run.has_bounds() else run.points).min(), run.points[0]], RUN, units=run.units)
    times = Times.read(Axes((2,), (Placed(ends, (0,)), Placed(lead, ()))), tabular=False, needs_run=True)
    return times if lead.has_bounds() else replace(times, period=np.full(2, UNSTATED))


def _points_of(cube: Cube) -> Points | None:
    dims = sorted({dim for coord in cube.coords() for dim in cube.coord_dims(coord)})
    if dims != list(range(cube.ndim - len(dims), cube.ndim)):
        raise InputError("the dimensions of its points must come last")
    coords = [coord for coord in cube.coords() if cube.coord_dims(coord) or is_about_place(coord)]
    return Points(Axes.of(cube, dims, coords)) if dims else None


def _columns(cube: Cube, points: Points | None) -> np.ndarray:
    """As `Fits` has them."""
    values, own = np.ma.filled(np.ma.masked_invalid(np.ma.asarray(cube.data, np.float64)), np.nan), _points_of(cube)
    if own is None and points is None:
        return values[..., None, None]
    if own is None or points is None or len(own) != len(points) or ((index := own.locate(points)) < 0).any():
        raise InputError("it is not on the same points as the others")
    values = values.reshape(*values.shape[: values.ndim - len(own.axes.shape)], 1, -1)[..., index]
    return np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)


def cubes_of(method: Any, fits: Fits, times: Times, period: tuple[str, str], like: Cube | None) -> dict[str, Cube]:
    """`times` has the run hours and leads, and `period` the first and last validity time of the training."""
    _check_plain(times, method)
    fits = (prepared(method, fits, np.zeros(1, np.int64)) if isinstance(method, Calibrator) else fits).mapped(
        np.asarray
    )
    points = fits.points if like is None else read(like).points
    if fits.points and points:
        with error_context("the model"):
            axes, columns = points.axes, fits.points.locate(points, may_share_none=method.needs.shrinks)
    else:
        axes, columns = _extent(points), np.array([-1])

    cubes, unfitted = {}, fits.status[0, columns] >= FIRST_WITHOUT_FORECAST
    for name, array in fits.coefficients.items():
        values = np.where(unfitted, np.nan, array[..., 0, columns])
        cubes[name] = cube = Cube(values.reshape((*values.shape[:-1], *axes.shape)), long_name=name)
        for placed in (*axes.coords, *_time_coords(times, period)):
            if not isinstance(placed.coord, CellMeasure):
                placed.attach(cube, values.ndim - 1)
    return cubes


def _check_plain(times: Times, method: Any) -> None:
    if method.pooling == "groups" or method.regime or method.needs.joint:
        what = "pooling = groups" if method.pooling == "groups" else "regimes" if method.regime else "a joint fit"
        raise InputError(f"a model with {what} cannot be laid out as one fit for each point")
    for what, held in (("lead", times.lead), ("run hour", times.run_hour)):
        if len(np.unique(held)) > 1:
            raise InputError(f"the format holds one {what}, and the model has {hours_text(held)}; pick one")


def _extent(points: Points | None) -> Axes:
    horizontal = [placed.coord for placed in points.axes.coords if placed.coord.name() in HORIZONTAL] if points else []
    coords = []
    for coord in horizontal:
        edges = np.ma.masked_invalid(coord.bounds if coord.has_bounds() else coord.points).compressed()
        if edges.size:
            bounds = np.array([edges.min(), edges.max()])
            coords.append(Placed(AuxCoord.from_coord(coord).copy(bounds.mean(dtype=bounds.dtype), bounds), ()))
    return Axes((), tuple(coords))


def _time_coords(times: Times, training_period: tuple[str, str]) -> tuple[Placed, Placed]:
    lead, period, run_hour = (int(each[0]) for each in (times.lead, times.period, times.run_hour))
    # The training period is that of all leads and run hours, so these are the first and last runs that it allows.
    first, last = (times.parse(text) - lead - run_hour for text in training_period)
    runs = np.array([min(-(-first // DAY), last // DAY), last // DAY], np.int64) * DAY + run_hour
    bounds = np.array([lead - period, lead], np.int32) if period > 0 else None
    return (
        Placed(AuxCoord(runs[1], RUN, units=Unit(EPOCH, calendar="standard"), bounds=runs), ()),
        Placed(AuxCoord(np.int32(lead), LEAD, units="seconds", bounds=bounds), ()),
    )
