"""The members whose order a reorderer follows: those given, or those drawn with given correlations."""

from dataclasses import replace

import numpy as np
from iris.cube import Cube

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Cases
from ppframe.cubes.converting import drawn
from ppframe.cubes.mapping import rescaled
from ppframe.cubes.pairing import extra_times
from ppframe.cubes.points import Points
from ppframe.cubes.times import LEAD
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.forms import Distribution, Members
from ppframe.numerics.components import square_root

#: How many members are made where no ensemble says otherwise. A deterministic run is none.
_WITHOUT_ENSEMBLE = 50


def members_wanted(size: int | None, forecast: Cases, template: Cases | None) -> Members:
    """The ensemble's own members, with their names, unless the option `members` asks for another number."""
    candidates = [template and template.form, forecast.ensemble, template and template.ensemble]
    own = next((each for each in candidates if isinstance(each, Members) and each.size > 1), None)
    if own and size in (None, own.size):
        return own
    return Members.counted(size or _WITHOUT_ENSEMBLE)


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
    if template.quantity.name == forecast.quantity.name:
        conversion = forecast.quantity.conversion_from(template.quantity.units)
        if conversion:
            template = rescaled(template, *conversion, like=forecast.quantity, role="template")
    in_turn = np.arange(members.size) % template.form.size
    return replace(template, values=take(template.values, in_turn, 1), form=members)


def joint_from_correlations(correlation: Cube, forecast: Cases) -> Cases:
    """A standard normal joint distribution from a square matrix, whose first dimension is of leads or of sites."""
    over = "lead" if correlation.coords(LEAD, dimensions=0) else "point"
    with error_context("the correlation"):
        matrix = _checked_matrix(correlation)
        rows = _rows_of_leads(correlation, forecast) if over == "lead" else _rows_of_points(correlation, forecast)
        if (rows < 0).any():
            raise InputError(f"it does not have every {over} of the forecast")
    means = np.zeros(len(rows))
    deviations = np.ones(len(rows))
    parameters = np.c_[means, deviations, square_root(matrix)[rows]]
    parameters = parameters[:, :, None] if over == "lead" else parameters.T[None]
    values = np.broadcast_to(parameters, (len(forecast.times), len(matrix) + 2, len(forecast.points)))
    return replace(forecast, values=values, form=Distribution(joint=(over,), factors=len(matrix)), status=None)


def _checked_matrix(correlation: Cube) -> np.ndarray:
    matrix = np.ma.filled(correlation.copy().data.astype(np.float64), np.nan)
    if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not np.allclose(matrix, matrix.T, atol=1e-5):
        raise InputError("it must be a symmetric square matrix")
    if not np.allclose(np.diag(matrix), 1, atol=1e-5) or np.linalg.eigvalsh(matrix)[0] < -1e-5:
        raise InputError("it must have ones on its diagonal, and no negative eigenvalue")
    return matrix


def _rows_of_leads(correlation: Cube, forecast: Cases) -> np.ndarray:
    """The matrix's row for each of the forecast's times, or -1."""
    coord = correlation.coord(LEAD, dimensions=0)
    seconds = coord.units.convert(coord.points.astype(float), "s")
    row_of = {round(lead): row for row, lead in enumerate(seconds)}
    return np.array([row_of.get(lead, -1) for lead in forecast.times.lead.tolist()])


def _rows_of_points(correlation: Cube, forecast: Cases) -> np.ndarray:
    """The matrix's row for each of the forecast's points, or -1."""
    points = Points(Axes.of(correlation, [0], correlation.coords(dimensions=0)))
    return points.locate(forecast.points)
