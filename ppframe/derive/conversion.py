"""Rearranging a forecast: into another form, or several quantities into one cube and back."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.cases import NO_TIME, Layout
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
    cases = read(forecast := as_cube(forecast))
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
    if len(set(labels)) < max(len(labels), 2):
        raise InputError("two or more different quantities are needed")
    first, values, used = parts[0], [], []
    for label, part in zip(labels, parts, strict=True):
        with error_context(label):
            if not (
                isinstance(part.form, Members)
                and isinstance(first.form, Members)
                and set(part.form.labels) == set(first.form.labels)
            ):
                raise InputError("the quantities must be forecast by the same members")
            when, where = part.times.locate(first.times, by_run=not truth), part.points.locate(first.points)
        values.append(take(part.aligned(first, when, where).values, part.form.locate(first.form), 1))
        if part.used is None:
            used.append(np.broadcast_to(np.int64(NO_TIME), (len(when), 1, len(where))))
        else:
            used.append(take(take(part.used, when, 0, NO_TIME), where, 2, NO_TIME))
    own = [placed._replace(dims=tuple(dim + 1 for dim in placed.dims)) for placed in first.points.axes.coords]
    points = Points(
        Axes((len(parts), *first.points.axes.shape), (Placed(AuxCoord(labels, long_name=QUANTITY), (0,)), *own))
    )
    quantity = Quantity("several_quantities", Unit("1"), attributes=first.quantity.attributes)
    stacked = replace(
        first,
        values=np.concatenate(values, axis=2),
        quantity=quantity,
        points=points,
        status=None,
        used=None if all(part.used is None for part in parts) else np.concatenate(used, axis=2),
        layout=Layout(),
    )
    return to_cube(stacked, with_form=not truth)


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
    if not (along := axes.find(QUANTITY)) or along.dims != (0,):
        raise InputError("it is not a stack of quantities")
    own = [each._replace(dims=tuple(dim - 1 for dim in each.dims)) for each in axes.coords if 0 not in each.dims]
    points, cubes = Points(Axes(axes.shape[1:], tuple(own))), []
    for number, label in enumerate(along.coord.points):
        name, units = re.split(" in ", label, maxsplit=1)
        quantity, span = (
            Quantity(name, parse_units(units), attributes=cases.quantity.attributes),
            slice(number * len(points), (number + 1) * len(points)),
        )
        values, status = cases.values[..., span], None if cases.status is None else cases.status[..., span]
        part = replace(
            cases,
            values=cases.form.confined(values, quantity.limits),
            quantity=quantity,
            points=points,
            status=status,
            used=None if cases.used is None else cases.used[..., span],
            layout=Layout(),
        )
        cubes.append(to_cube(part))
    return cubes
