"""Applying a scorer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from cf_units import Unit

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.units import of_differences
from ppframe.engine.converting import check_taken
from ppframe.engine.results import check_shape
from ppframe.errors import InputError
from ppframe.forms import Members
from ppframe.interfaces import Scorer
from ppframe.training.pairing import extras_for, truth_for


def score(method: Scorer, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]) -> Cases:
    check_taken(method, forecast.form)
    paired = truth_for(forecast, truth)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        raise InputError(
            f"there is nothing to score: the forecast is valid from {forecast.times.span()}, "
            f"and the truth from {truth.times.span()}"
        )

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        usable = block.present() & ~np.isnan(truth[0])
        scores = method.evaluate(block, truth[0])
        check_shape(method, scores, usable.shape)
        return {"scores": np.where(usable, scores, np.nan)}

    scores = map_cases(on_block, forecast, extras_for(forecast, extras, method.extras), truth=paired.values)["scores"]
    quantity = _score_of(method, forecast.quantity)
    return replace(forecast, values=scores, form=Members.counted(1), quantity=quantity, status=None, ensemble=None)


def _score_of(method: Scorer, quantity: Quantity) -> Quantity:
    units, power = of_differences(quantity.units), method.power_of_units
    units = units if power == 1 else units**power if power else Unit("1")
    name = f"{method.name.replace('-', '_')}_of_{quantity.name}"
    return Quantity(
        name, units, cell_methods=quantity.cell_methods, attributes=quantity.attributes, level=quantity.level
    )
