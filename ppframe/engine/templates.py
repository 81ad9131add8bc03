"""The members whose order a reorderer follows: those given, or those drawn with given correlations."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Cases
from ppframe.cubes.joint_draws import drawn
from ppframe.cubes.mapping import rescaled
from ppframe.cubes.pairing import extra_times
from ppframe.cubes.points import Points
from ppframe.cubes.times import LEAD
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.forms import Distribution, Members
from ppframe.numerics.components import square_root


def members_wanted(size: int | None, forecast: Cases, template: Cases | None) -> Members:
    own = (
        template.form
        if template and isinstance(template.form, Members)
        else forecast.ensemble or (template and template.ensemble)
    )
    if isinstance(own, Members) and size in (None, own.size):
        return own
    if size is None:
        raise InputError("the forecast does not say how many members there were; set the option members")
    return Members.counted(size)


def template_for(forecast: Cases, template: Cases, members: Members, seed: int) -> Cases:
    """Only the order of a template's members matters, so it may be of another quantity. They are reused in turn."""
    with error_context("the template"):
        template = template.aligned(forecast, extra_times(template, forecast), template.points.locate(forecast.points))
        if isinstance(template.form, Distribution) and template.form.joint:
            return drawn(template, template.form, members, seed)
        if template.form.kind != "members":
            raise InputError(f"it must be members or a joint distribution, not {template.form.kind}")
        if template.form.size < 2:
            raise InputError("it has only one member, so it has no order to give")
    # Where it is of the same quantity, a method may use its values too.
    if template.quantity.name == forecast.quantity.name and (
        conversion := forecast.quantity.conversion_from(template.quantity.units)
    ):
        template = rescaled(template, *conversion, like=forecast.quantity, role="template")
    return replace(
        template, values=take(template.values, np.arange(members.size) % template.form.size, 1), form=members
    )


def joint_from(correlation: Cube, forecast: Cases) -> Cases:
    """A standard normal joint distribution from a square matrix, whose first dimension is of leads or of sites."""
    with error_context("the correlation"):
        matrix = np.ma.filled(correlation.copy().data.astype(np.float64), np.nan)
        if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not np.allclose(matrix, matrix.T, atol=1e-5):
            raise InputError("it must be a symmetric square matrix")
        if not np.allclose(np.diag(matrix), 1, atol=1e-5) or np.linalg.eigvalsh(matrix)[0] < -1e-5:
            raise InputError("it must have ones on its diagonal, and no negative eigenvalue")
        rows, over = square_root(matrix), "lead" if correlation.coords(LEAD, dimensions=0) else "point"
        if over == "lead":
            coord = correlation.coord(LEAD, dimensions=0)
            row_of = {round(lead): row for row, lead in enumerate(coord.units.convert(coord.points.astype(float), "s"))}
            index = np.array([row_of.get(lead, -1) for lead in forecast.times.lead.tolist()])
        else:
            index = Points(Axes.of(correlation, [0], correlation.coords(dimensions=0))).locate(forecast.points)
        if (index < 0).any():
            raise InputError(f"it does not have every {over} of the forecast")
    parameters = np.c_[np.zeros(len(index)), np.ones(len(index)), rows[index]]
    parameters = parameters[:, :, None] if over == "lead" else parameters.T[None]
    values = np.broadcast_to(parameters, (len(forecast.times), len(matrix) + 2, len(forecast.points)))
    return replace(forecast, values=values, form=Distribution(joint=(over,), factors=len(matrix)), status=None)
