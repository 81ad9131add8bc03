"""From a cube to cases. The cube is left as it was, and lazy if it was."""

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube
from iris.util import guess_coord_axis

from ppframe.cubes.aliases import with_standard_names
from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.form_metadata import MEMBER_NAME, SYSTEM, read_form
from ppframe.cubes.grid_axes import with_sound_axes
from ppframe.cubes.points import Points, check_point_count, is_about_place
from ppframe.cubes.quantity import is_level
from ppframe.cubes.screening import screened
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import LEAD, RUN, VALID, Times, check_same_periods, is_about_time
from ppframe.cubes.units import with_units_read
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.cluster import check_scheduler
from ppframe.execution.laziness import map_chunks
from ppframe.status import Status

Role = Literal["forecast", "template", "target", "truth", "extra", "scores", "sites"]
#: The ancillary variables that hold each case's status, and the time of the observation that an update used.
STATUS_NAME = "calibration_status"
USED_NAME = "observation_used"
#: The attribute that holds a model file's format version.
MODEL_MARK = "ppframe_model_version"
#: The coordinate that says when each member of a lagged ensemble started.
MEMBER_RUN = "member_reference_time"


class _CoordGroups(NamedTuple):
    """A cube's coordinates and cell measures, by what they vary with."""

    times: list[Any]
    points: list[Any]
    #: Scalars that are about neither.
    level: list[Any]
    #: Those that vary with both time and point.
    mixed: list[Any]


def read(cube: Cube, role: Role = "forecast", called: str | None = None) -> Cases:
    """The cube as cases, without the values that its quantity cannot have. Warnings name it as `called`.

    A forecast or a template needs runs and leads; a truth only validity times; an extra needs no times."""
    if hasattr(cube, "training_period") or (isinstance(cube, Cube) and MODEL_MARK in cube.attributes):
        raise InputError(f"a model was given as the {role}")
    if not isinstance(cube, Cube):
        raise InputError(
            f"the {role} must be a cube, an xarray object or a pandas table, not {type(cube).__name__}; "
            "ppframe.load reads files"
        )
    if cube.has_lazy_data():
        check_scheduler()
    with error_context(f"the {role}"):
        cases = split(cube, role)
    return cases if role in ("scores", "sites") else screened(cases, called or role)


def split(cube: Cube, role: Role) -> Cases:
    """Sort a cube's dimensions into times, form and points, and flatten each group."""
    if cube.dtype.kind not in "fiub" or 0 in cube.shape:
        raise InputError("it holds no numbers")
    cube = with_units_read(cube)
    cube = with_standard_names(cube)
    cube = with_one_run(cube)
    if role != "sites":
        cube = with_sound_axes(cube)
    form, quantity, ensemble, form_coord, form_order = read_form(cube)
    if role == "truth" and (form.size > 1 or form.kind != "members"):
        raise InputError(f"it is a forecast ({form.size} {form.kind}); a truth has one value for each time and point")

    form_dims = cube.coord_dims(form_coord) if form_coord is not None else ()
    time_dims = _dims_of(cube, _time_coords(cube))
    if set(form_dims) & set(time_dims):
        raise InputError(f"its times vary with its {form.kind}; all members of a case must be valid at the same time")
    point_dims = [dim for dim in range(cube.ndim) if dim not in (*time_dims, *form_dims)]
    groups = _group_coords(cube, time_dims, form_dims, point_dims, form_coord)

    check_point_count(math.prod(cube.shape[dim] for dim in point_dims))
    points = Points(Axes.of(cube, point_dims, groups.points))
    if form_coord is None and role in ("forecast", "template", "target"):
        _check_no_hidden_members(cube, point_dims)
    times = _read_times(Axes.of(cube, time_dims, groups.times), role, points.tabular)

    # The plain order always has a dimension for the form; where the cube has none, the number `ndim` stands in.
    plain = [*time_dims, *(form_dims or [cube.ndim]), *point_dims]
    order = [plain.index(dim) for dim in range(cube.ndim)]
    if not form_dims:
        order.insert(point_dims[0] if point_dims else cube.ndim, len(time_dims))
    mixed = []
    for coord in groups.mixed:
        plain_dims = tuple(plain.index(dim) for dim in coord.cube_dims(cube))
        mixed.append(Placed(coord.copy(), plain_dims))

    def flatten(array: Array, dims: tuple[int, ...]) -> Array:
        """From those dimensions of the cube to (time, value, point)."""
        in_plain_order = array.transpose([dims.index(dim) for dim in plain if dim in dims])
        return in_plain_order.reshape(len(times), -1, len(points))

    def ancillary(name: str, absent: Any) -> Array | None:
        """The ancillary variable of that name, if it has a value for each case."""
        result = None
        for variable in cube.ancillary_variables(name):
            dims = variable.cube_dims(cube)
            if sorted(dims) == sorted([*time_dims, *point_dims]):
                filled = _filled(variable.core_data(), absent)
                result = flatten(filled.reshape([cube.shape[dim] for dim in dims]), dims)
        return result

    values = flatten(_with_nan(cube.core_data()), tuple(range(cube.ndim)))
    member_axes = None
    if form.kind == "members" and form_dims:
        member_axes = (form, Axes.of(cube, form_dims, cube.coords(dimensions=form_dims)))
    cases = Cases(
        values=take(values, form_order, 1),
        form=form,
        quantity=replace(quantity, level=Axes.of(cube, [], groups.level)),
        times=times,
        points=points,
        status=ancillary(STATUS_NAME, np.int8(Status.MISSING_FORECAST)),
        ensemble=ensemble,
        layout=Layout(order=tuple(order), scalar_form=not form_dims, mixed=Axes(coords=tuple(mixed))),
        used=ancillary(USED_NAME, np.int64(NO_TIME)),
        member_axes=member_axes,
    )
    return with_each_time_once(cases) if role == "truth" else cases


def _time_coords(cube: Cube) -> list[Any]:
    return [coord for name in (RUN, LEAD, VALID) for coord in cube.coords(name)]


def _dims_of(cube: Cube, coords: list[Any]) -> list[int]:
    return sorted({dim for coord in coords for dim in cube.coord_dims(coord)})


def _read_times(axes: Axes, role: Role, tabular: bool) -> Times:
    if role == "extra" and not any(map(axes.find, (RUN, LEAD, VALID))):
        zero = np.zeros(1, np.int64)
        times = Times(run=zero, valid=zero, period=zero, source=axes)
    else:
        times = Times.read(axes, tabular=tabular, needs_run=role not in ("truth", "extra"))
    times.check_distinct(by_run=role != "truth" or bool(times.lead.any()))
    return times


def with_one_run(cube: Cube) -> Cube:
    """A cube whose members started at different times is one ensemble, of the latest of those runs."""
    member_dim = _lagged_member_dim(cube)
    if member_dim is None:
        return cube
    coords = _time_coords(cube)
    dims = _dims_of(cube, coords)
    axes = Axes.of(cube, dims, coords)
    times = Times.read(axes, tabular=False, needs_run=True)
    member_axis = dims.index(member_dim)
    starts = times.run.reshape(axes.shape)
    latest = starts.max(axis=member_axis, keepdims=True)

    cube = cube.copy(cube.core_data())
    for name in (RUN, LEAD):
        if cube.coords(name):
            cube.remove_coord(name)
    units = Unit(EPOCH, calendar=times.calendar)
    _add_time_coord(cube, RUN, latest, dims, units)
    _add_time_coord(cube, MEMBER_RUN, starts, dims, units)

    numbers = cube.coord("realization").points
    if len(set(numbers.tolist())) < len(numbers) and not cube.coords(MEMBER_NAME):  # each run has its own member 0
        lags = np.moveaxis(latest - starts, member_axis, 0).reshape(len(numbers), -1)[:, 0]
        names = [f"lag{lag / 3600:g}h_{int(number):02d}" for lag, number in zip(lags, numbers, strict=True)]
        cube.coord("realization").points = np.arange(len(numbers), dtype=np.int32)
        cube.add_aux_coord(AuxCoord(names, long_name=MEMBER_NAME), member_dim)
    return cube


def _lagged_member_dim(cube: Cube) -> int | None:
    """The dimension of the members, if the run or the lead lies along it and the validity time does not."""
    dims = {coord.name(): coord.cube_dims(cube) for coord in cube.coords()}
    member_dims = dims.get("realization", ())
    if len(member_dims) != 1 or VALID not in dims:
        return None
    (dim,) = member_dims
    is_lagged = dim in dims.get(RUN, ()) or dim in dims.get(LEAD, ())
    return dim if is_lagged and dim not in dims[VALID] else None


def _add_time_coord(cube: Cube, name: str, seconds: np.ndarray, dims: list[int], units: Unit) -> None:
    """Add it on only those of `dims` along which it varies."""
    varying = [(seconds != seconds.take([0], axis)).any() for axis in range(len(dims))]
    index = tuple(slice(None) if varies else 0 for varies in varying)
    coord = AuxCoord(seconds[index], units=units)
    coord.rename(name)
    cube.add_aux_coord(coord, [dim for dim, varies in zip(dims, varying, strict=True) if varies])


def _check_no_hidden_members(cube: Cube, point_dims: list[int]) -> None:
    """Members along a dimension that does not say so would each be taken for a forecast of its own."""
    for dim in point_dims:
        coords = cube.coords(contains_dimension=dim)
        if cube.shape[dim] == 1 or any(map(_is_spatial, coords)):
            continue
        what = f"dimension {coords[0].name()!r}" if coords else f"unnamed dimension of length {cube.shape[dim]}"
        raise InputError(f"it has no members, and its {what} is not one of place or time; members go by realization")


def _is_spatial(coord: Any) -> bool:
    return is_about_place(coord) or guess_coord_axis(coord) in ("X", "Y") or is_level(coord)


def _group_coords(
    cube: Cube, time_dims: list[int], form_dims: tuple[int, ...], point_dims: list[int], form_coord: Any
) -> _CoordGroups:
    groups = _CoordGroups(times=[], points=[], level=[], mixed=[])
    for coord in (*cube.coords(), *cube.cell_measures()):
        dims = set(coord.cube_dims(cube))
        if coord is form_coord or dims & set(form_dims) or coord.name() in ("realization", MEMBER_NAME, SYSTEM):
            continue
        if not dims:
            if is_about_time(coord):
                groups.times.append(coord)
            elif is_about_place(coord):
                groups.points.append(coord)
            else:
                groups.level.append(coord)
        elif dims <= set(time_dims):
            groups.times.append(coord)
        elif dims <= set(point_dims):
            groups.points.append(coord)
        else:
            groups.mixed.append(coord)
    return groups


def _with_nan(array: Array) -> Array:
    """Floats with NaN in place of a mask. Plain floats are not copied."""
    kind = array.dtype if array.dtype in (np.float32, np.float64) else np.dtype(np.float64)
    return map_chunks(_block_with_nan, array, kind, dtype=kind)


def _block_with_nan(block: np.ndarray, kind: np.dtype) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(block).astype(kind, copy=False), np.nan)


def _filled(array: Array, absent: Any) -> Array:
    """The array with `absent` in place of a mask, and of its type."""
    return map_chunks(_block_filled, array, absent, dtype=absent.dtype)


def _block_filled(block: np.ndarray, absent: Any) -> np.ndarray:
    return np.ma.filled(block, absent).astype(absent.dtype, copy=False)


def with_each_time_once(truth: Cases) -> Cases:
    """Merge the repeated times of a truth that is laid out by run and lead, as a forecast is.

    One run may have a gap that another fills. Values that disagree are refused when they are computed.
    """
    times = truth.times
    order = np.lexsort((times.run, times.valid))
    _, first, counts = np.unique(times.valid[order], return_index=True, return_counts=True)
    if counts.max() == 1:
        return truth
    earliest = order[first]
    check_same_periods(times.period[order], np.repeat(times.period[earliest], counts), ("one run", "other"))
    values = take(truth.values, earliest, 0)
    for repeat in range(1, counts.max()):
        # A time with fewer repeats takes its last one again.
        index = order[first + np.minimum(repeat, counts - 1)]
        values = map_chunks(_merged, values, take(truth.values, index, 0))
    once = times.take(earliest)
    layout = Layout(scalar_form=truth.layout.scalar_form)
    return replace(truth, values=values, times=replace(once, source=once.valid_axes), layout=layout, status=None)


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first, with its gaps filled from the second. Where both have a value, they must agree."""
    tolerance = 1e-4 * np.abs(first) + 1e-5 * np.fmax.reduce(abs(first), axis=None)
    differ = np.abs(first - second) > tolerance
    if differ.any():
        raise InputError(
            f"the truth has both {first[differ][0]:g} and {second[differ][0]:g} for one time and point, from different "
            "runs; a forecast cannot serve as the truth"
        )
    return np.where(np.isnan(first), second, first)
