"""Applying a reorderer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.engine.converting import check_taken
from ppframe.engine.results import after_step, check_shape, settled
from ppframe.errors import InputError
from ppframe.forms.conversion import mostly_tail
from ppframe.interfaces import Reorderer
from ppframe.status import Status
from ppframe.training.pairing import extras_for, template_for


def reorder(method: Reorderer, forecast: Cases, template: Cases, extras: Mapping[str, Cases]) -> Cases:
    check_taken(method, forecast.form)
    template = template_for(forecast, template)
    form, limits = template.form, template.quantity.limits
    if form.size < 2:
        raise InputError("the template has only one member, so it has no order to give")

    def on_block(block: Block, pattern: np.ndarray, earlier: np.ndarray | int = 0) -> dict[str, np.ndarray]:
        present, guessed = block.present(), mostly_tail(block.values, block.form, block.limits)
        values = method.arrange(block, replace(block, values=pattern, form=form, limits=limits))
        check_shape(method, values, pattern.shape)
        return settled(values, form, present, guessed * Status.EXTRAPOLATED, earlier)

    given = extras_for(forecast, extras, method.extras)
    results = map_cases(on_block, forecast, given, pattern=template.values, earlier=forecast.status)
    return after_step(method, replace(forecast, member_axes=template.member_axes), form, results)
