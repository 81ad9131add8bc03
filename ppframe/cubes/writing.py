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
    """Without the form, as for a truth or a score, the cases must have one value each."""
    time_axes, point_axes, layout = cases.times.axes, cases.points.axes, cases.layout
    form = form_axes(cases.form, cases.quantity) if with_form else Axes((1,))
    if with_form and cases.member_axes and cases.member_axes[0] == cases.form:
        form = cases.member_axes[1]
    form_dim = len(time_axes.shape)
    shape = (*time_axes.shape, *form.shape, *point_axes.shape)
    order = list(layout.order or range(len(shape)))
    if not with_form or (layout.scalar_form and form.shape == (1,)):
        order.remove(form_dim)

    def arranged(array: Array, dims: list[int]) -> Array:
        return array.reshape([shape[dim] for dim in sorted(dims)]).transpose([sorted(dims).index(d) for d in dims])

    cube = Cube(masked_nan(arranged(cases.values, order)))
    write_metadata(cube, cases.form if with_form else None, cases.quantity, cases.ensemble)
    groups = (
        (time_axes, 0),
        (form, form_dim),
        (point_axes, form_dim + 1),
        (layout.mixed, 0),
        (cases.quantity.level, 0),
    )
    for axes, first in groups:
        for coord, dims, is_dimension in axes.coords:
            kept = tuple(order.index(first + dim) for dim in dims if first + dim in order)
            Placed(coord, kept, is_dimension and bool(kept)).attach(cube)
    case_dims = [dim for dim in order if dim != form_dim]
    notes = [] if cases.status is None else [status_flags(arranged(cases.status, case_dims))]
    if cases.used is not None and with_form:
        used = arranged(cases.used, case_dims)
        used = masking_module(used).masked_equal(used, NO_TIME)
        units = Unit(EPOCH, calendar=cases.times.calendar)
        notes.append(AncillaryVariable(used, long_name=USED_NAME, var_name=USED_NAME, units=units))
    for note in notes:
        cube.add_ancillary_variable(note, [order.index(dim) for dim in case_dims])
    return cube


def status_flags(status: Array) -> AncillaryVariable:
    return AncillaryVariable(status, long_name=STATUS_NAME, var_name=STATUS_NAME, attributes=flag_attributes())


def flag_attributes() -> dict[str, object]:
    return {"flag_values": np.array(list(Status), np.int8), "flag_meanings": " ".join(status.word for status in Status)}
