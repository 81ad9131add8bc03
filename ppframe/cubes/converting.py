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
from ppframe.status import Status, graver

#: The name of the quantity of members that carry only a correlation.
CORRELATION = "correlation"


def in_form(cases: Cases, to: str | Form | None) -> Cases:
    """The cases in another form, which may be given as `--to` names it."""
    source = cases.form
    target = to if isinstance(to, Form) else resolve(to, cases)
    if target == source:
        return cases
    is_renumbering = isinstance(source, Members) and isinstance(target, Members) and source.size == target.size
    if not is_renumbering:
        cases.quantity.check_straight(f"a conversion to {target.kind}")
    # Probabilities say nothing beyond their thresholds, so a case that lies mostly there is flagged.
    flags_tails = isinstance(source, Probabilities) and not isinstance(target, Probabilities)

    def on_block(
        block: Block, status: np.ndarray | int = Status.CALIBRATED, draws: Any = None
    ) -> dict[str, np.ndarray]:
        if draws is not None:
            return {"values": block.following(block.with_members(draws), seed=0)}
        results = {"values": convert_values(block.values, source, target, block.limits)}
        if flags_tails:
            is_guessed = mostly_tail(block.values, source, block.limits)
            results["status"] = graver(status, is_guessed * Status.EXTRAPOLATED).astype(np.int8)
        return results

    # Quantiles in rising order would lose what a joint forecast says of its leads or points together.
    draws = None
    if isinstance(source, Distribution) and source.joint and isinstance(target, Members):
        draws = drawn(cases, source, target, seed=0).values
    results = map_cases(on_block, cases, status=cases.status if flags_tails else None, draws=draws)
    return replace(
        cases,
        values=results["values"],
        form=target,
        status=results.get("status", cases.status),
        ensemble=target if isinstance(target, Members) else cases.ensemble,
        quantity=cases.quantity.with_history(f"ppframe convert to {target}"),
    )


def resolve(to: str | None, cases: Cases) -> Form:
    """The form that a request means for this forecast."""
    form = cases.form
    if to is None:
        return form
    request = FormRequest.parse(to)
    request.check_reachable(form.kind)
    if request.kind == form.kind and not (request.numbers or request.words):
        if request.below and isinstance(form, Probabilities) and form.side == "above":
            opposite = "less_than_or_equal_to" if form.relation == "greater_than" else "less_than"
            return replace(form, relation=opposite)
        return form
    match request.kind:
        case "members":
            return _requested_members(request, cases)
        case "percentiles":
            return Percentiles(_distinct(request.numbers, to))
        case "probabilities":
            return _requested_probabilities(request, to, cases)
    return Distribution.described(request.words)


def _requested_members(request: FormRequest, cases: Cases) -> Members:
    """The forecast's original members, unless another number of them is asked for."""
    ensemble = cases.ensemble
    if request.numbers and not (ensemble and ensemble.size == request.numbers[0]):
        return Members.counted(int(request.numbers[0]))
    if ensemble is None:
        raise InputError(f"these {cases.form.kind} do not say how many members there were; ask for members:N")
    return ensemble


def _requested_probabilities(request: FormRequest, to: str, cases: Cases) -> Form:
    """With the thresholds in the forecast's units."""
    relation = "less_than" if request.below else "greater_than"
    form = Probabilities(_distinct(request.numbers, to), relation)
    if request.units is None:
        cases.quantity.warn_of_other_scale(form.thresholds)
        return form
    conversion = cases.quantity.conversion_from(parse_units(request.units))
    if conversion is None:
        raise InputError(f"the thresholds are in {request.units}, but the forecast is in {cases.quantity.units}")
    return form.rescaled(*conversion)


def _distinct(numbers: tuple[float, ...], to: str) -> tuple[float, ...]:
    if len(set(as_stored(numbers))) < len(numbers):
        raise InputError(f"the form {to!r} has numbers too close to be told apart in float32")
    return as_stored(numbers)


def drawn(joint: Cases, form: Distribution, members: Members, seed: int) -> Cases:
    """Draw standard normal members with the correlations of a joint distribution.

    The cases of one vector share their random numbers, and so their factors.
    """

    def on_block(block: Block, when: np.ndarray, where: np.ndarray) -> dict[str, np.ndarray]:
        case_keys = scramble(when[0] ^ where[0] ^ number_keys(seed))
        vector_keys, vector_of_case = np.unique(case_keys, return_inverse=True)
        loadings = form.loadings(block.values)
        draw_keys = number_keys(np.arange(members.size * form.factors))
        values = []
        for member_keys in draw_keys.reshape(members.size, -1):
            factors = ndtri(uniform(vector_keys ^ member_keys[:, None]))
            values.append((loadings * factors[:, vector_of_case]).sum(axis=0))
        return {"values": np.stack(values)}

    # The keys leave out whatever the distribution is joint over, so that they are equal within a vector.
    lead = np.zeros_like(joint.times.lead) if "lead" in form.joint else joint.times.lead
    time_keys = scramble(number_keys(joint.times.run) + number_keys(lead) * np.uint64(3))
    point_keys = joint.points.keys_apart_from(form.joint)
    results = map_cases(on_block, joint, when=time_keys[:, None, None], where=point_keys[None, None])
    quantity = replace(joint.quantity, name=CORRELATION, stated_limits=None)
    return replace(joint, values=results["values"], form=members, quantity=quantity)
