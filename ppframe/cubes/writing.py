"""From cases to a cube, in the shape that they came in."""

import numpy as np
from cf_units import Unit
from iris.coords import AncillaryVariable
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.form_metadata import form_axes, write_metadata
from ppframe.cubes.reading import STATUS_NAME, USED_NAME
from ppframe.cubes.time_units import EPOCH
from ppframe.execution.blocks import Array
from ppframe.execution.laziness import masked_nan, masking_module
from ppframe.status import Status


def to_cube(cases: Cases, *, with_form: bool = True) -> Cube:
    """The cases as a cube. Without the form, as for a truth or a score, they must have one value each."""
    time_axes = cases.times.axes
    point_axes = cases.points.axes
    layout = cases.layout
    value_axes = form_axes(cases.form, cases.quantity) if with_form else Axes((1,))
    if with_form and cases.member_axes:
        original_form, original_axes = cases.member_axes
        if original_form == cases.form:
            value_axes = original_axes

    # Dimensions are numbered in the plain order of times, form and points. `order` lists those of the cube.
    form_dim = len(time_axes.shape)
    shape = (*time_axes.shape, *value_axes.shape, *point_axes.shape)
    order = list(layout.order or range(len(shape)))
    if not with_form or (layout.scalar_form and value_axes.shape == (1,)):
        order.remove(form_dim)

    cube = Cube(masked_nan(_unflattened(cases.values, shape, order)))
    write_metadata(cube, cases.form if with_form else None, cases.quantity, cases.ensemble)
    _attach(cube, time_axes, 0, order)
    _attach(cube, value_axes, form_dim, order)
    _attach(cube, point_axes, form_dim + 1, order)
    _attach(cube, layout.mixed, 0, order)
    _attach(cube, cases.quantity.level, 0, order)

    case_dims = [dim for dim in order if dim != form_dim]
    cube_dims = [order.index(dim) for dim in case_dims]
    if cases.status is not None:
        status = _unflattened(cases.status, shape, case_dims)
        cube.add_ancillary_variable(status_flags(status), cube_dims)
    if cases.used is not None and with_form:
        used = _unflattened(cases.used, shape, case_dims)
        cube.add_ancillary_variable(_observation_used(used, cases.times.calendar), cube_dims)
    return cube


def _unflattened(array: Array, shape: tuple[int, ...], dims: list[int]) -> Array:
    """From (time, value, point) to those dimensions of `shape`, in the order in which they are listed."""
    plain = sorted(dims)
    array = array.reshape([shape[dim] for dim in plain])
    return array.transpose([plain.index(dim) for dim in dims])


def _attach(cube: Cube, axes: Axes, first_dim: int, order: list[int]) -> None:
    """Add a group's coordinates. One whose dimension the cube does without becomes a scalar."""
    for coord, dims, is_dimension in axes.coords:
        plain_dims = [first_dim + dim for dim in dims]
        cube_dims = tuple(order.index(dim) for dim in plain_dims if dim in order)
        Placed(coord, cube_dims, is_dimension and bool(cube_dims)).attach(cube)


def _observation_used(used: Array, calendar: str) -> AncillaryVariable:
    masked = masking_module(used).masked_equal(used, NO_TIME)
    return AncillaryVariable(masked, long_name=USED_NAME, var_name=USED_NAME, units=Unit(EPOCH, calendar=calendar))


def status_flags(status: Array) -> AncillaryVariable:
    return AncillaryVariable(status, long_name=STATUS_NAME, var_name=STATUS_NAME, attributes=flag_attributes())


def flag_attributes() -> dict[str, object]:
    return {"flag_values": np.array(list(Status), np.int8), "flag_meanings": " ".join(status.word for status in Status)}
