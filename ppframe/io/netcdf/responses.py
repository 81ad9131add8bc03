"""A model's `Response` in its file: a description, and a table with a row for each site and a last for all."""

from typing import Any

import numpy as np
from iris.coords import CellMethod

from ppframe.cubes.quantity import Quantity
from ppframe.cubes.units import UNREAD, parse_units
from ppframe.errors import InputError
from ppframe.models.response import Night, Response

#: The table has the site's key, offset, factor, latitude and longitude, and then the curve.
_COLUMNS_BEFORE_CURVE = 5


def description_of(response: Response) -> dict[str, Any]:
    """As plain data, for JSON."""
    return {
        "source": _quantity_as_data(response.source),
        "predictand": _quantity_as_data(response.quantity),
        "truth_name": response.truth_name,
        "sites": response.site_names,
        "knots": response.knots.tolist(),
        "night": response.night,
    }


def table_of(response: Response) -> np.ndarray:
    keys = np.r_[response.site_keys, 0]
    return np.column_stack([keys, response.offset, response.factor, response.position, response.curves])


def response_from(description: dict[str, Any], table: np.ndarray) -> Response:
    names = tuple(map(str, description["sites"]))
    knots = np.array(description["knots"], float)
    has_shape = table.shape == (len(names) + 1, _COLUMNS_BEFORE_CURVE + len(knots))
    curves = table[:, _COLUMNS_BEFORE_CURVE:]
    if not (has_shape and len(knots) > 1 and (np.diff(knots) > 0).all() and np.isfinite(curves).all()):
        raise InputError("the model is damaged: its response curves do not fit their sites and knots")
    night = description["night"]
    return Response(
        source=_quantity_from(description["source"]),
        quantity=_quantity_from(description["predictand"]),
        truth_name=str(description["truth_name"]),
        site_keys=table[:-1, 0],
        site_names=names,
        knots=knots,
        curves=curves,
        offset=table[:, 1],
        factor=table[:, 2],
        position=table[:, 3:5],
        night=None if night is None else Night(*map(float, night)),
    )


def _quantity_as_data(quantity: Quantity) -> dict[str, Any]:
    return {
        "name": quantity.name,
        "variable": quantity.var_name,
        "units": str(quantity.units),
        "unread_units": quantity.unread_units,
        "limits": quantity.stated_limits,
        "cell_methods": [[method.method, method.coord_names] for method in quantity.cell_methods],
    }


def _quantity_from(data: dict[str, Any]) -> Quantity:
    quantity = Quantity(
        name=str(data["name"]),
        units=parse_units(data["units"]),
        var_name=data["variable"],
        cell_methods=tuple(CellMethod(*method) for method in data["cell_methods"]),
        attributes={UNREAD: str(data["unread_units"])} if data["unread_units"] else {},
    )
    return quantity.limited_to(data["limits"])
