"""Rearranging a forecast: into another form, or several quantities into one cube and back."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Cases, Layout
from ppframe.cubes.converting import in_form
from ppframe.cubes.points import QUANTITY, Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.units import parse_units
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.form_request import FormRequest
from ppframe.forms import Members
from ppframe.io.objects import as_cube, read


def convert(forecast: Cube, to: str) -> Cube:
    """Give a forecast in another form.

    Parameters
    ----------
    forecast
        Members, percentiles, probabilities or a distribution.
    to
        Such as "members:20", "percentiles:10,50,90", "probabilities:273.15" or "probabilities-below:0:degC".

    Returns
    -------
    The same cases in that form, lazy if the forecast is.

    Examples
    --------
    >>> import ppframe
    >>> forecast, _ = ppframe.samples.ensemble(runs=1, points=4)
    >>> ppframe.convert(forecast, "percentiles:10,50,90").coord("percentile").points.tolist()
    [10.0, 50.0, 90.0]
    """
    FormRequest.parse(to)
    forecast = as_cube(forecast)
    cases = read(forecast)
    converted = in_form(cases, to)
    return forecast.copy() if converted is cases else to_cube(converted)


def stack_quantities(cubes: Iterable[Cube], *, truth: bool = False) -> Cube:
    """Put several quantities in one cube, for a method that treats them jointly.

    Parameters
    ----------
    cubes
        Ensembles with the same members, or truths, of two or more quantities.
    truth
        Whether they are truths.

    Returns
    -------
    Their values at the cases of the first, along a dimension `quantity`. Its labels hold the units, so a forecast and a
    truth are paired only where those are the same.

    Examples
    --------
    >>> import ppframe
    >>> forecasts = [ppframe.samples.ensemble(runs=2, quantity=name)[0] for name in ("temperature", "wind")]
    >>> ppframe.derive.stack_quantities(forecasts).coord("quantity").points.tolist()
    ['air_temperature in K', 'wind_speed in m s-1']
    """
    parts = [read(cube, "truth" if truth else "forecast") for cube in cubes]
    labels = [f"{part.quantity.name} in {part.quantity.units}" for part in parts]
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise InputError("two or more different quantities are needed")
    first = parts[0]
    values = []
    used = []
    for label, part in zip(labels, parts, strict=True):
        with error_context(label):
            members = _locate_members(part, first)
            when = part.times.locate(first.times, by_run=not truth)
            where = part.points.locate(first.points)
        aligned = part.aligned(first, when, where)
        values.append(take(aligned.values, members, 1))
        if part.used is None:
            used.append(np.broadcast_to(np.int64(NO_TIME), (len(when), 1, len(where))))
        else:
            used_at_times = take(part.used, when, 0, NO_TIME)
            used.append(take(used_at_times, where, 2, NO_TIME))

    # The quantities are a new first dimension of the points.
    axes = first.points.axes
    along = Placed(AuxCoord(labels, long_name=QUANTITY), (0,))
    coords = (along, *_with_dims_shifted(axes.coords, 1))
    stacked = replace(
        first,
        values=np.concatenate(values, axis=2),
        quantity=Quantity("several_quantities", Unit("1"), attributes=first.quantity.attributes),
        points=Points(Axes((len(parts), *axes.shape), coords)),
        status=None,
        used=None if all(part.used is None for part in parts) else np.concatenate(used, axis=2),
        layout=Layout(),
    )
    return to_cube(stacked, with_form=not truth)


def _locate_members(part: Cases, first: Cases) -> np.ndarray:
    """Where the part has each of the first's members."""
    own = part.form
    wanted = first.form
    if isinstance(own, Members) and isinstance(wanted, Members) and set(own.labels) == set(wanted.labels):
        return own.locate(wanted)
    raise InputError("the quantities must be forecast by the same members")


def _with_dims_shifted(coords: Iterable[Placed], shift: int) -> tuple[Placed, ...]:
    return tuple(placed._replace(dims=tuple(dim + shift for dim in placed.dims)) for placed in coords)


def split_quantities(stacked: Cube) -> list[Cube]:
    """Take a stacked forecast apart again.

    Parameters
    ----------
    stacked
        What `stack_quantities` gave, or a forecast that was made from it.

    Returns
    -------
    A cube for each quantity, with its own name, units and limits.

    Examples
    --------
    >>> import ppframe
    >>> forecasts = [ppframe.samples.ensemble(runs=2, quantity=name)[0] for name in ("temperature", "wind")]
    >>> stacked = ppframe.derive.stack_quantities(forecasts)
    >>> [(cube.name(), str(cube.units)) for cube in ppframe.derive.split_quantities(stacked)]
    [('air_temperature', 'K'), ('wind_speed', 'm s-1')]
    """
    cases = read(stacked)
    axes = cases.points.axes
    along = axes.find(QUANTITY)
    if not along or along.dims != (0,):
        raise InputError("it is not a stack of quantities")
    other_coords = [placed for placed in axes.coords if 0 not in placed.dims]
    points = Points(Axes(axes.shape[1:], _with_dims_shifted(other_coords, -1)))
    cubes = []
    for number, label in enumerate(along.coord.points):
        name, units = re.split(" in ", label, maxsplit=1)
        quantity = Quantity(name, parse_units(units), attributes=cases.quantity.attributes)
        start = number * len(points)
        span = slice(start, start + len(points))
        part = replace(
            cases,
            values=cases.form.confined(cases.values[..., span], quantity.limits),
            quantity=quantity,
            points=points,
            status=None if cases.status is None else cases.status[..., span],
            used=None if cases.used is None else cases.used[..., span],
            layout=Layout(),
        )
        cubes.append(to_cube(part))
    return cubes
