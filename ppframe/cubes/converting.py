"""Changing the form of a forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution, Form, Members, Percentiles, Probabilities
from ppframe.forms.base import as_stored
from ppframe.forms.conversion import convert_values, mostly_tail
from ppframe.numerics.random import number_keys, scramble, uniform
from ppframe.status import Status

CORRELATION = "correlation"


def in_form(cases: Cases, to: str | Form | None) -> Cases:
    source, target = cases.form, to if isinstance(to, Form) else resolve(to, cases)
    if target == source:
        return cases
    if not (isinstance(source, Members) and isinstance(target, Members) and source.size == target.size):
        cases.quantity.check_straight(f"a conversion to {target.kind}")
    flagged = isinstance(source, Probabilities) and not isinstance(target, Probabilities)

    def on_block(
        block: Block, status: np.ndarray | int = Status.CALIBRATED, draws: Any = None
    ) -> dict[str, np.ndarray]:
        if draws is not None:
            return {"values": block.following(block.with_members(draws), seed=0)}
        results = {"values": convert_values(block.values, source, target, block.limits)}
        if flagged:
            guessed = mostly_tail(block.values, source, block.limits)
            results["status"] = np.maximum(status, guessed * Status.EXTRAPOLATED).astype(np.int8)
        return results

    # Quantiles in rising order would lose what a joint forecast says of its leads or points together.
    draws = None
    if isinstance(source, Distribution) and source.joint and isinstance(target, Members):
        draws = drawn(cases, source, target, seed=0).values
    results = map_cases(on_block, cases, status=cases.status if flagged else None, draws=draws)
    ensemble = target if isinstance(target, Members) else cases.ensemble
    status, quantity = results.get("status", cases.status), cases.quantity.with_history(f"ppframe convert to {target}")
    return replace(cases, values=results["values"], form=target, status=status, ensemble=ensemble, quantity=quantity)


def resolve(to: str | None, cases: Cases) -> Form:
    """The form that a request means for this forecast."""
    if to is None:
        return cases.form
    request = FormRequest.parse(to)
    request.check_reachable(cases.form.kind)
    if request.kind == cases.form.kind and not (request.numbers or request.words):
        if request.below and isinstance(form := cases.form, Probabilities) and form.side == "above":
            return replace(form, relation="less_than_or_equal_to" if form.relation == "greater_than" else "less_than")
        return cases.form
    match request.kind:
        case "members":
            if request.numbers and not (cases.ensemble and cases.ensemble.size == request.numbers[0]):
                return Members.counted(int(request.numbers[0]))
            if cases.ensemble is None:
                raise InputError(f"these {cases.form.kind} do not say how many members there were; ask for members:N")
            return cases.ensemble
        case "percentiles":
            return Percentiles(_distinct(request.numbers, to))
        case "probabilities":
            form = Probabilities(_distinct(request.numbers, to), "less_than" if request.below else "greater_than")
            if request.units is None:
                cases.quantity.warn_of_other_scale(form.thresholds)
                return form
            conversion = cases.quantity.conversion_from(parse_units(request.units))
            if conversion is None:
                raise InputError(
                    f"the thresholds are in {request.units}, but the forecast is in {cases.quantity.units}"
                )
            return form.rescaled(*conversion)
    return Distribution.described(request.words)


def _distinct(numbers: tuple[float, ...], to: str) -> tuple[float, ...]:
    if len(set(as_stored(numbers))) < len(numbers):
        raise InputError(f"the form {to!r} has numbers too close to be told apart in float32")
    return as_stored(numbers)


def drawn(joint: Cases, form: Distribution, members: Members, seed: int) -> Cases:
    """Standard normal members. The cases of one vector share their random numbers, and so their factors."""

    def on_block(block: Block, when: np.ndarray, where: np.ndarray) -> dict[str, np.ndarray]:
        vectors, vector = np.unique(scramble(when[0] ^ where[0] ^ number_keys(seed)), return_inverse=True)
        loadings, draws = form.loadings(block.values), number_keys(np.arange(members.size * form.factors))
        normal = (ndtri(uniform(vectors ^ keys[:, None])) for keys in draws.reshape(members.size, -1))
        return {"values": np.stack([(loadings * factors[:, vector]).sum(axis=0) for factors in normal])}

    when = scramble(
        number_keys(joint.times.run) + number_keys(joint.times.lead * ("lead" not in form.joint)) * np.uint64(3)
    )
    values = map_cases(
        on_block, joint, when=when[:, None, None], where=joint.points.keys_apart_from(form.joint)[None, None]
    )
    return replace(
        joint,
        values=values["values"],
        form=members,
        quantity=replace(joint.quantity, name=CORRELATION, stated_limits=None),
    )
