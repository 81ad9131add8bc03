"""A model of one run hour and lead as plain cubes, for other programs' formats."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, CellMeasure
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.points import HORIZONTAL, Points, is_about_place
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import read
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import DAY, LEAD, RUN, UNSTATED, Times
from ppframe.cubes.units import parse_units
from ppframe.engine.lookup import Lookup
from ppframe.engine.model_editing import hours_text
from ppframe.engine.passthrough import check_trained
from ppframe.errors import InputError, blaming
from ppframe.forms import Form
from ppframe.interfaces import Calibrator
from ppframe.model import COEFFICIENT_NAME, Fits, Model
from ppframe.registry import create
from ppframe.status import FIRST_WITHOUT_FORECAST, Status


def from_cubes(
    method: str,
    options: Mapping[str, Any],
    cubes: Mapping[str, Cube],
    quantity: str,
    units: str,
    form: Form,
    time_step: int,
) -> Model:
    if not cubes or not all(map(COEFFICIENT_NAME.fullmatch, cubes)):
        raise InputError(f"coefficients need plain words as names, not {list(cubes)}")
    first = next(iter(cubes.values()))
    runs, points = _training_runs(first), _points_of(first)
    coefficients = {}
    for name, cube in cubes.items():
        with blaming(f"the coefficient {name}"):
            if _training_runs(cube).describe(1) != runs.describe(1):
                raise InputError("it is not for the same run and lead as the others")
            coefficients[name] = _columns(cube, points)

    columns = len(points or ()) + 1
    fitted = np.all([np.isfinite(each).reshape(-1, columns).any(axis=0) for each in coefficients.values()], axis=0)
    status = np.where(fitted, Status.CALIBRATED, Status.FIT_FAILED).astype(np.int8)[None]
    if points:
        status[:, -1] = Status.UNKNOWN_POINT
    learner = create(method, **{**options, "pooling": "local" if points else "global"})
    return Model(
        method=method,
        options=learner.options,
        quantity=Quantity(quantity, parse_units(units)).limited_to(learner.limits),
        form=form,
        extra_units={},
        training_period=(runs.text(runs.valid[0]), runs.text(runs.valid[1])),
        run_hours=runs.run_hour[1:] // time_step * time_step,
        leads=-(-runs.lead[1:] // time_step) * time_step,
        periods=runs.period[1:],
        fits=Fits(coefficients, status, np.zeros(status.shape, np.int32), points),
        imported=True,
        time_step=time_step,
    )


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


def to_cubes(model: Model, like: Cube | None) -> dict[str, Cube]:
    check_trained(model)
    method = create(model.method, **model.options)
    _check_plain(model, method)
    lookup = Lookup(model.fits, np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))
    fits = (lookup.prepared(method) if isinstance(method, Calibrator) else lookup).fits.mapped(np.asarray)
    points = fits.points if like is None else read(like).points
    if fits.points and points:
        with blaming("the model"):
            axes, columns = points.axes, fits.points.locate(points, may_share_none=method.shrinks)
    else:
        axes, columns = _extent(points), np.array([-1])

    cubes, unfitted = {}, fits.status[0, columns] >= FIRST_WITHOUT_FORECAST
    for name, array in fits.coefficients.items():
        values = np.where(unfitted, np.nan, array[..., 0, columns])
        cubes[name] = cube = Cube(values.reshape((*values.shape[:-1], *axes.shape)), long_name=name)
        for placed in (*axes.coords, *_time_coords(model)):
            if not isinstance(placed.coord, CellMeasure):
                placed.attach(cube, values.ndim - 1)
    return cubes


def _check_plain(model: Model, method: Any) -> None:
    if method.pooling == "groups" or method.regime or method.joint:
        what = "pooling = groups" if method.pooling == "groups" else "regimes" if method.regime else "a joint fit"
        raise InputError(f"a model with {what} cannot be laid out as one fit for each point")
    for what, held in (("lead", model.leads), ("run hour", model.run_hours)):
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


def _time_coords(model: Model) -> tuple[Placed, Placed]:
    lead, period, run_hour = (int(each[0]) for each in (model.leads, model.periods, model.run_hours))
    dates = Times(model.leads, model.leads, model.periods)
    # The training period is that of all leads and run hours, so these are the first and last runs that it allows.
    first, last = (dates.parse(text) - lead - run_hour for text in model.training_period)
    runs = np.array([min(-(-first // DAY), last // DAY), last // DAY], np.int64) * DAY + run_hour
    bounds = np.array([lead - period, lead], np.int32) if period > 0 else None
    return (
        Placed(AuxCoord(runs[1], RUN, units=Unit(EPOCH, calendar="standard"), bounds=runs), ()),
        Placed(AuxCoord(np.int32(lead), LEAD, units="seconds", bounds=bounds), ()),
    )
