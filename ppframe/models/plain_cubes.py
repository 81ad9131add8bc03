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
from ppframe.models.fits import COEFFICIENT_NAME, GLOBAL, Fits
from ppframe.models.tables import prepare_rows
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

_OTHER_POINTS = "it is not on the same points as the others"


def fits_in(cubes: Mapping[str, Cube]) -> tuple[Fits, Times]:
    """The fits, and the first and the last run that they were trained on."""
    if not cubes or not all(map(COEFFICIENT_NAME.fullmatch, cubes)):
        raise InputError(f"coefficients need plain words as names, not {list(cubes)}")
    first = next(iter(cubes.values()))
    runs = _training_runs(first)
    points = _points_of(first)
    coefficients = {}
    for name, cube in cubes.items():
        with error_context(f"the coefficient {name}"):
            if _training_runs(cube).describe(1) != runs.describe(1):
                raise InputError("it is not for the same run and lead as the others")
            coefficients[name] = _columns(cube, points)

    columns = len(points or ()) + 1
    is_fitted = np.ones(columns, bool)
    for values in coefficients.values():
        is_fitted &= np.isfinite(values).reshape(-1, columns).any(axis=0)
    status = np.where(is_fitted, Status.CALIBRATED, Status.FIT_FAILED).astype(np.int8)[None]
    if points:
        status[:, GLOBAL] = Status.UNKNOWN_POINT
    return Fits(coefficients, status, np.zeros(status.shape, np.int32), points), runs


def _training_runs(cube: Cube) -> Times:
    """The first and the last run. A lead without bounds leaves open whether the quantity is over a period."""
    coords = [coord for name in (RUN, LEAD) for coord in cube.coords(name) if coord.shape == (1,)]
    if len(coords) != 2:
        raise InputError(f"it needs one {RUN} and one {LEAD}")
    run, lead = coords
    first = run.bounds.min() if run.has_bounds() else run.points.min()
    ends = AuxCoord([first, run.points[0]], RUN, units=run.units)
    axes = Axes((2,), (Placed(ends, (0,)), Placed(lead, ())))
    times = Times.read(axes, tabular=False, needs_run=True)
    return times if lead.has_bounds() else replace(times, period=np.full(2, UNSTATED))


def _points_of(cube: Cube) -> Points | None:
    dims = sorted({dim for coord in cube.coords() for dim in cube.coord_dims(coord)})
    if dims != list(range(cube.ndim - len(dims), cube.ndim)):
        raise InputError("the dimensions of its points must come last")
    coords = [coord for coord in cube.coords() if cube.coord_dims(coord) or is_about_place(coord)]
    return Points(Axes.of(cube, dims, coords)) if dims else None


def _columns(cube: Cube, points: Points | None) -> np.ndarray:
    """The cube's values as (..., row, column), with a column for each of the points and an empty last one."""
    masked = np.ma.masked_invalid(np.ma.asarray(cube.data, np.float64))
    values = np.ma.filled(masked, np.nan)
    own = _points_of(cube)
    if own is None and points is None:
        return values[..., None, None]
    if own is None or points is None or len(own) != len(points):
        raise InputError(_OTHER_POINTS)
    index = own.locate(points)
    if (index < 0).any():
        raise InputError(_OTHER_POINTS)
    own_shape = values.shape[: values.ndim - len(own.axes.shape)]
    values = values.reshape(*own_shape, 1, -1)[..., index]
    last_column = np.full((*own_shape, 1, 1), np.nan)
    return np.concatenate([values, last_column], axis=-1)


def cubes_of(method: Any, fits: Fits, times: Times, period: tuple[str, str], like: Cube | None) -> dict[str, Cube]:
    """`times` has the run hours and leads, and `period` the first and last validity time of the training."""
    _check_plain(times, method)
    if isinstance(method, Calibrator):
        fits = prepare_rows(method, fits, np.zeros(1, np.int64))
    fits = fits.mapped(np.asarray)
    points = fits.points if like is None else read(like).points
    if fits.points and points:
        axes = points.axes
        with error_context("the model"):
            columns = fits.points.locate(points, may_share_none=method.needs.shrinks)
    else:
        axes = _extent(points)
        columns = np.array([GLOBAL])

    is_unfitted = fits.status[0, columns] >= FIRST_WITHOUT_FORECAST
    cubes = {}
    for name, array in fits.coefficients.items():
        values = np.where(is_unfitted, np.nan, array[..., 0, columns])
        own_shape = values.shape[:-1]
        cube = Cube(values.reshape((*own_shape, *axes.shape)), long_name=name)
        for placed in (*axes.coords, *_time_coords(times, period)):
            if not isinstance(placed.coord, CellMeasure):
                placed.attach(cube, len(own_shape))
        cubes[name] = cube
    return cubes


def _check_plain(times: Times, method: Any) -> None:
    obstacles = {
        "pooling = groups": method.pooling == "groups",
        "regimes": method.regime,
        "a joint fit": method.needs.joint,
    }
    for what, is_present in obstacles.items():
        if is_present:
            raise InputError(f"a model with {what} cannot be laid out as one fit for each point")
    for what, held in (("lead", times.lead), ("run hour", times.run_hour)):
        if len(np.unique(held)) > 1:
            raise InputError(f"the format holds one {what}, and the model has {hours_text(held)}; pick one")


def _extent(points: Points | None) -> Axes:
    """Scalar coordinates whose bounds span the points."""
    if not points:
        return Axes((), ())
    scalars = []
    for placed in points.axes.coords:
        coord = placed.coord
        if coord.name() not in HORIZONTAL:
            continue
        edges = np.ma.masked_invalid(coord.bounds if coord.has_bounds() else coord.points).compressed()
        if edges.size:
            bounds = np.array([edges.min(), edges.max()])
            middle = bounds.mean(dtype=bounds.dtype)
            scalars.append(Placed(AuxCoord.from_coord(coord).copy(middle, bounds), ()))
    return Axes((), tuple(scalars))


def _time_coords(times: Times, training_period: tuple[str, str]) -> tuple[Placed, Placed]:
    """The scalar run, whose bounds span the training, and the scalar lead."""
    lead = int(times.lead[0])
    period = int(times.period[0])
    run_hour = int(times.run_hour[0])
    # The training period is that of all leads and run hours, so these are the first and last runs that it allows.
    start, end = (times.parse(text) - lead - run_hour for text in training_period)
    last_day = end // DAY
    first_day = min(-(-start // DAY), last_day)
    runs = np.array([first_day, last_day], np.int64) * DAY + run_hour
    bounds = np.array([lead - period, lead], np.int32) if period > 0 else None
    return (
        Placed(AuxCoord(runs[1], RUN, units=Unit(EPOCH, calendar="standard"), bounds=runs), ()),
        Placed(AuxCoord(np.int32(lead), LEAD, units="seconds", bounds=bounds), ()),
    )
