"""Cases that lack a system which the model was trained with. Every calibrator flags them.

A step that holds chains also makes up for the gap. The missing members are filled in from the other systems before
its chains see them, so that the ensemble keeps its usual bias. The chains' forecasts are then widened by the error that
the missing systems would have removed. So the step combines, and follows, forecasts that are as wide as they should be.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ppframe.cubes.block import CHAIN, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.thinning import Thinning
from ppframe.errors import InputError, counted, listing
from ppframe.execution.blocks import Array, take
from ppframe.execution.findings import Findings, watched
from ppframe.execution.staging import peek
from ppframe.forms import Distribution, Form, Members, Percentiles, Probabilities
from ppframe.forms.base import NO_LIMITS, Limits, middle_levels
from ppframe.forms.conversion import convert_or_liken
from ppframe.models.model import Model
from ppframe.models.systems import SystemRecord, systems_of, with_offsets, without_offsets
from ppframe.numerics.ensembles import mean_and_variance
from ppframe.status import Status, graver

log = logging.getLogger("ppframe")

#: Probabilities are widened by way of these percentiles.
_WIDENED_AS = Percentiles(tuple(100 * middle_levels(40)))
#: The regression of one system on others holds within this many standard deviations of a point's usual mean.
_USUAL_ANOMALIES = 2.5


class Expected(NamedTuple):
    """The systems that a forecast is expected to have."""

    record: SystemRecord
    #: Those of the training forecasts.
    form: Form
    quantity: Quantity

    def thinned(self, thin: Thinning) -> "Expected":
        local_offsets = self.record.local_offsets
        if local_offsets is None:
            return self
        return self._replace(record=replace(self.record, local_offsets=thin(local_offsets)))


def expected_by(model: Model, *, is_inner: bool = False) -> Expected | None:
    """None for a model of one system, and for one within a step, which sees to the gaps itself."""
    if model.systems is not None:
        return Expected(model.systems, model.form, model.quantity)
    count = len(systems_of(model.form))
    if is_inner or count < 2:
        return None
    return Expected(SystemRecord.expecting_all(count), model.form, model.quantity)


def named_as_in_training(forecast: Cases, models: Sequence[object]) -> Cases:
    """Members that only have numbers take the names in a coordinate of theirs, if a model was trained on those."""
    form = forecast.form
    if not isinstance(form, Members) or form.names or forecast.member_axes is None:
        return forecast
    trained = next((model.form for model in models if isinstance(model, Model)), None)
    if not isinstance(trained, Members) or not trained.names:
        return forecast
    _, axes = forecast.member_axes
    for placed in axes.coords:
        names = tuple(map(str, placed.coord.points)) if placed.coord.dtype.kind in "UO" else ()
        if len(set(names)) == form.size and set(names) <= set(trained.names):
            named = replace(form, names=names)
            return replace(forecast, form=named, ensemble=named, member_axes=(named, axes))
    return forecast


def flagged(result: Cases, forecast: Cases, expected: Expected | None) -> Cases:
    """A step's result, with a flag and a warning where its input lacked a system."""
    gaps = _Gaps.of(forecast, expected)
    if gaps is None:
        return result
    assert expected is not None and result.status is not None
    findings = Findings(partial(_describe, list(systems_of(expected.form)), expected.record.fills))
    is_lost = watched(gaps.mapped(_find_lost)["is_lost"], _count_lost, findings)
    flags = np.where(is_lost.any(axis=1, keepdims=True), np.int8(Status.MISSING_SYSTEM), np.int8(Status.CALIBRATED))
    return replace(result, status=graver(result.status, flags))


def warn_of_new_systems(given: Form, trained: Form) -> None:
    """Their members count like the others, with a bias that the model has not seen."""
    known = _by_folded_name(trained)
    systems = systems_of(given)
    new = [name for name in systems if name.casefold() not in known]
    if 0 < len(new) < len(systems):  # if all are new, the members have only been renamed
        log.warning(
            "the forecast has members of %s, which the model was not trained with, so the result may be biased; "
            "leave them out, or fit again with them",
            listing(new, 3),
        )


def filled(forecast: Cases, expected: Expected | None) -> Cases:
    """The forecast with members in place of those of its missing systems. It is not flagged."""
    gaps = _Gaps.of(forecast, expected) if expected and expected.record.fills else None
    if gaps is None:
        return forecast
    return replace(gaps.forecast, values=gaps.mapped(_fill, usual_mean=gaps.usual_mean)["values"])


def with_wider_chains(
    inputs: Mapping[str, Cases | Array], forecast: Cases, expected: Expected | None
) -> dict[str, Cases | Array]:
    """A step's inputs, with its chains' forecasts widened where the forecast, in the model's units, lacks a system."""
    result = dict(inputs)
    gaps = _Gaps.of(forecast, expected) if expected and expected.record.fills else None
    if gaps is None:
        return result
    variances = gaps.mapped(_error_variances)["variances"]
    on_block = partial(_widen, is_amount=gaps.systems.record.is_amount, limits=forecast.quantity.limits)
    for name, chain in inputs.items():
        if name.startswith(CHAIN):
            result[name] = replace(chain, values=map_cases(on_block, chain, variances=variances)["values"])
    return result


# Finding the gaps


class _Systems(NamedTuple):
    """What a block needs to know. It may be sent to a worker, so its record has no local offsets."""

    record: SystemRecord
    #: The forecast's rows of each of the model's systems.
    rows: list[np.ndarray]
    #: One of the model's units, in the forecast's.
    unit: float

    def present(self, block: Block) -> np.ndarray:
        """As (system, case)."""
        return np.array([np.isfinite(block.stored[rows]).any(axis=0) for rows in self.rows])


class _Gaps(NamedTuple):
    """A forecast that may lack a system somewhere."""

    #: It has rows for every system.
    forecast: Cases
    systems: _Systems
    #: The stratum of each time, as (time, 1, 1).
    strata: np.ndarray
    #: As (time, system, point); NaN where the system is not expected.
    offsets: Array
    #: For filling: each point's usual mean in the forecast's units, as (time, 1, point).
    usual_mean: Array | None

    @staticmethod
    def of(forecast: Cases, expected: Expected | None) -> "_Gaps | None":
        if expected is None or not isinstance(forecast.form, Members):
            return None
        forecast = _with_every_system(forecast, expected.form)
        at_hand = peek(forecast.values)
        if at_hand is not None and not np.isnan(at_hand).any():
            return None

        record = expected.record
        strata = record.strata_for(forecast.times)
        offsets = record.offsets[strata][:, :, None]
        usual_mean = None
        unit = 1.0
        if record.local_offsets is not None:
            points = _points_in_record(record.local_offsets, forecast)
            local = take(take(record.local_offsets.values, strata, 0), points, 2)
            is_unknown = np.isnan(local[:, :-1]).all(axis=1, keepdims=True)
            offsets = np.where(is_unknown, offsets.astype(np.float32), local[:, :-1])
            factor, shift = forecast.quantity.conversion_to(expected.quantity, ("forecast", "model"))
            unit = 1 / factor
            usual_mean = (local[:, -1:] - shift) * unit
        given = _by_folded_name(forecast.form)
        rows = [given[name.casefold()] for name in systems_of(expected.form)]
        systems = _Systems(replace(record, local_offsets=None), rows, unit)
        return _Gaps(forecast, systems, strata[:, None, None], offsets, usual_mean)

    def mapped(self, function: Callable[..., dict[str, np.ndarray]], **more: Array) -> dict[str, Array]:
        on_block = partial(function, self.systems)
        return map_cases(on_block, self.forecast, stratum=self.strata, offsets=self.offsets, **more)


def _points_in_record(local_offsets: Cases, forecast: Cases) -> np.ndarray:
    """Where each of the forecast's points is, or -1. Whether another grid will do is for the chains to say."""
    try:
        return local_offsets.points.locate(forecast.points, may_share_none=True, quietly=True)
    except InputError:
        return np.full(len(forecast.points), -1)


def _by_folded_name(form: Form) -> dict[str, np.ndarray]:
    return {name.casefold(): rows for name, rows in systems_of(form).items()}


def _with_every_system(forecast: Cases, trained: Form) -> Cases:
    """With missing members for each system that the forecast has no rows for."""
    given = forecast.form
    assert isinstance(given, Members) and isinstance(trained, Members)
    given_systems = _by_folded_name(given)
    absent = [rows for name, rows in _by_folded_name(trained).items() if name not in given_systems]
    if not absent:
        return forecast
    form = trained
    if (trained.locate(given) < 0).any():
        form = Members.named([*given.labels, *(trained.labels[row] for row in np.concatenate(absent))])
    return replace(forecast, values=take(forecast.values, given.locate(form), 1), form=form)


def _find_lost(systems: _Systems, block: Block, stratum: np.ndarray, offsets: np.ndarray) -> dict[str, np.ndarray]:
    return {"is_lost": np.isfinite(offsets) & ~systems.present(block) & block.present()}


def _count_lost(is_lost: np.ndarray) -> list[int]:
    """The number of cases that lack each system, and then of those that lack any."""
    return [*is_lost.sum(axis=(0, 2)).tolist(), int(is_lost.any(axis=1).sum())]


def _describe(names: list[str], is_filled: bool, counts_in_each_block: list[list[int]]) -> Iterator[str]:
    *counts, cases = np.sum(counts_in_each_block, axis=0).tolist()
    if not cases:
        return
    lost = [name for name, count in zip(names, counts, strict=True) if count]
    outcome = "the others stand in, and the forecast is wider" if is_filled else "the result may be biased"
    yield (
        f"the forecast has no member of {listing(lost, 3)}, which the model was trained with, in "
        f"{counted(cases, 'case')}; {outcome} there, and flagged as missing_system"
    )


class _Gap(NamedTuple):
    """Cases of one stratum that have and lack the same systems. Those that are not expected count as neither."""

    cases: np.ndarray
    stratum: int
    present: np.ndarray
    lost: np.ndarray


def _each_gap(systems: _Systems, block: Block, stratum: np.ndarray, offsets: np.ndarray) -> Iterator[_Gap]:
    is_expected = np.isfinite(offsets)
    is_present = systems.present(block) & is_expected
    is_lost = is_expected & ~is_present
    cases = np.flatnonzero(is_lost.any(axis=0) & is_present.any(axis=0))
    bits = 1 << np.arange(len(offsets))
    keys = np.stack([stratum[0, cases], bits @ is_present[:, cases], bits @ is_lost[:, cases]])
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    for alike in np.split(cases[order], starts):
        if alike.size:
            first = alike[0]
            yield _Gap(
                alike, stratum[0, first], np.flatnonzero(is_present[:, first]), np.flatnonzero(is_lost[:, first])
            )


# Filling them


def _fill(
    systems: _Systems, block: Block, stratum: np.ndarray, offsets: np.ndarray, usual_mean: np.ndarray
) -> dict[str, np.ndarray]:
    record = systems.record
    assert record.anomaly_covariance is not None and record.spreads is not None
    is_amount = record.is_amount
    if not is_amount:
        offsets = offsets * systems.unit
    values = np.array(block.stored)
    for gap in _each_gap(systems, block, stratum, offsets):
        own_offsets = offsets[:, gap.cases]
        members = []
        for system in gap.present:
            given = values[np.ix_(systems.rows[system], gap.cases)].astype(np.float64)
            members.append(without_offsets(given, own_offsets[system], is_amount=is_amount))
        means = np.array([mean_and_variance(each)[0] for each in members])
        spreads = record.spreads[gap.stratum] * systems.unit
        relative_spread = _relative_spread(members, spreads[gap.present])

        covariance = record.anomaly_covariance[gap.stratum] * systems.unit**2
        lost_means = _means_of_lost(means, usual_mean[0, gap.cases], covariance, gap)
        for system, mean in zip(gap.lost, lost_means, strict=True):
            rows = systems.rows[system]
            if is_amount:
                stand_ins = _scaled_members(np.concatenate(members), mean, len(rows))
            else:
                stand_ins = mean + _normal_scores(len(rows))[:, None] * spreads[system] * relative_spread
            stand_ins = with_offsets(stand_ins, own_offsets[system], is_amount=is_amount)
            values[np.ix_(rows, gap.cases)] = np.clip(stand_ins, *block.limits)
    return {"values": values}


def _means_of_lost(means: np.ndarray, usual_mean: np.ndarray, covariance: np.ndarray, gap: _Gap) -> np.ndarray:
    """By regression on the means of the systems that are present, as (lost, case).

    Beyond the usual anomalies, and at a point that was not in the training, the lost systems move as the others do.
    """
    of_present = covariance[np.ix_(gap.present, gap.present)]
    weights = np.linalg.solve(of_present, covariance[np.ix_(gap.present, gap.lost)]).T
    mean = means.mean(axis=0)
    largest = _USUAL_ANOMALIES * np.sqrt(of_present.mean())
    origin = mean - np.nan_to_num(np.clip(mean - usual_mean, -largest, largest))
    return origin + np.einsum("lp,pc->lc", weights, means - origin)


def _relative_spread(members: list[np.ndarray], usual_spreads: np.ndarray) -> np.ndarray:
    """The spread of the systems that are present, as a multiple of their usual one; 1 if they have none."""
    ratios = []
    for own, usual in zip(members, usual_spreads, strict=True):
        if usual > 0:
            _, variance = mean_and_variance(own)
            ratios.append(np.nan_to_num(variance / usual**2, nan=1.0))
    return np.sqrt(np.mean(ratios, axis=0)) if ratios else np.ones(1)


def _normal_scores(count: int) -> np.ndarray:
    """Evenly spaced members with a mean of 0 and a standard deviation of 1."""
    scores = ndtri(middle_levels(count))
    return scores / scores.std(ddof=1) if count > 1 else scores


def _scaled_members(members: np.ndarray, mean: np.ndarray, count: int) -> np.ndarray:
    """So many of the members' quantiles, scaled to that mean. An amount of 0 stays 0."""
    if count == 1:
        return mean[None]
    quantiles = Members.counted(len(members)).sample(members, count, NO_LIMITS)
    own_mean = quantiles.mean(axis=0)
    return np.where(own_mean > 0, quantiles * mean / own_mean, 0)


# Widening what is made of them


def _error_variances(
    systems: _Systems, block: Block, stratum: np.ndarray, offsets: np.ndarray
) -> dict[str, np.ndarray]:
    """That of the best mean of the systems that are present, and then of all that are expected. NaN without a gap."""
    assert systems.record.error_covariance is not None
    variances = np.full((2, stratum.shape[1]), np.nan)
    for gap in _each_gap(systems, block, stratum, offsets):
        covariance = systems.record.error_covariance[gap.stratum]
        variances[0, gap.cases] = _least_variance(covariance, gap.present)
        variances[1, gap.cases] = _least_variance(covariance, np.union1d(gap.present, gap.lost))
    return {"variances": variances}


def _least_variance(covariance: np.ndarray, systems: np.ndarray) -> float:
    precisions = np.linalg.solve(covariance[np.ix_(systems, systems)], np.ones(len(systems)))
    return 1 / precisions.sum()


def _widen(block: Block, variances: np.ndarray, *, is_amount: bool, limits: Limits) -> dict[str, np.ndarray]:
    values = np.array(block.stored)
    cases = np.flatnonzero(np.isfinite(variances[0]) & block.present())
    if not cases.size:
        return {"values": values}
    with_gap, usual = variances[:, cases]
    form = _WIDENED_AS if isinstance(block.form, Probabilities) else block.form
    own = convert_or_liken(block.values.take(cases, axis=1), block.form, form, limits)
    if limits == NO_LIMITS:
        own = _with_more_variance(own, form, with_gap - usual)
    else:  # errors shrink towards a limit, so the variance grows by a share and not by a fixed amount
        own = _stretched(own, form, np.sqrt(with_gap / usual), limits, is_amount)
    values[:, cases] = convert_or_liken(own, form, block.form, limits)
    return {"values": values}


def _with_more_variance(values: np.ndarray, form: Form, added: np.ndarray) -> np.ndarray:
    mean, variance = form.moments(values, NO_LIMITS)
    factor = np.where(variance > 0, np.sqrt(1 + added / variance), 1)
    if isinstance(form, Distribution):
        return form.rescale(values, factor, mean * (1 - factor))  # type: ignore[arg-type]
    return mean + factor * (values - mean)


def _stretched(values: np.ndarray, form: Form, factor: np.ndarray, limits: Limits, is_amount: bool) -> np.ndarray:
    """A distribution by its scale, and values about their median."""
    if isinstance(form, Distribution):
        is_scale = np.array([name.startswith("scale") for name in form.parameters])
        return np.where(is_scale[:, None], factor * values, values)
    median = form.quantiles(values, np.array([0.5]), limits)
    values = np.clip(values, *limits)
    if not is_amount:
        return np.clip(median + factor * (values - median), *limits)
    roots = np.sqrt(median) + factor * (np.sqrt(values) - np.sqrt(median))
    return np.maximum(roots, 0) ** 2
