"""Applying a scorer: to each case of one forecast, or to several forecasts that are to be compared."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import dask.array as da
import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.contract.accepting import check_taken
from ppframe.contract.plugins import Scorer
from ppframe.contract.statistics import Binned, ClimateStatistic, JointScorer, Statistic
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.climate import climate_of, nearby_days
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for, truth_for
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import Role
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.cubes.units import of_differences
from ppframe.engine.joint_scoring import as_vectors
from ppframe.engine.results import check_shape
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.forms import Members
from ppframe.io.objects import read

#: The cases of each quantity. There is one, unless a joint scorer takes several together.
Quantities = Sequence[Cases]
_CASES_SURVEYED = 2**22
_SURVEYED_LEVELS = np.array([0.0001, 0.5, 0.9999])


class Binning(NamedTuple):
    """How a `Binned` lies in rows: the plain terms, then the index and each value with a row for each entry."""

    bins: int
    plain: int
    entries: int
    is_counted: bool

    def size(self, rows: int) -> int:
        """How many terms so many rows stand for."""
        return self.plain + self.bins * ((rows - self.plain) // self.entries - 1 + self.is_counted)


@dataclass(frozen=True, eq=False)
class Terms(Cases):
    """What a scorer averages."""

    binning: Binning | None = None


class _Matched(NamedTuple):
    """The forecast and the truth of each quantity, all laid out like the first forecast."""

    forecasts: list[Cases]
    truths: list[Array]


def read_quantities(method: Scorer, given: Cube | Sequence[Cube], role: Role) -> list[Cases]:
    takes_several = isinstance(method, JointScorer) and method.over == "quantity"
    cubes = given if takes_several and isinstance(given, list | tuple) and given else [given]
    return [read(cube, role) for cube in cubes]


def terms_of(
    method: Scorer, forecasts: Sequence[Quantities], truths: Quantities, extras: Mapping[str, Cases]
) -> tuple[Scorer, list[Terms]]:
    """The scorer with its options settled, and what it averages for each forecast. These must share their cases."""
    matched = []
    for quantities in forecasts:
        # A forecast with flags is ppframe's own, and was checked when it was made.
        check = quantities is forecasts[0] or quantities[0].status is None
        matched.append(_match(method, quantities, truths, check=check))
    observed = matched[0].truths
    if isinstance(method, JointScorer) and len(matched) > 1:
        # Vectors can be compared only if they have the same components.
        observed = [
            _where_all_present([each.forecasts[index] for each in matched], truth)
            for index, truth in enumerate(observed)
        ]
    if isinstance(method, Statistic) and method.needs_survey:
        method = _settled_by_survey(method, [each.forecasts[0] for each in matched], observed[0])
    inputs = _inputs_for(method, matched[0].forecasts[0], truths[0], extras)
    return method, [_evaluate(method, each.forecasts, observed, inputs, as_terms=True) for each in matched]


def units_of(method: Scorer, figure: str, quantity: Quantity) -> Unit:
    power = method.power_of(figure) if isinstance(method, Statistic) else method.power_of_units
    units = of_differences(quantity.units)
    if power == 0 or units == "1":
        return Unit("1")
    if power == 1:
        return units
    return units ** int(power) if power == int(power) else Unit("unknown")


def score(method: Scorer, forecasts: Quantities, truths: Quantities, extras: Mapping[str, Cases]) -> Cases:
    """The score of each case."""
    matched = _match(method, forecasts, truths)
    inputs = _inputs_for(method, matched.forecasts[0], truths[0], extras)
    scores = _evaluate(method, matched.forecasts, matched.truths, inputs, as_terms=False)
    scored = scores.quantity
    quantity = Quantity(
        f"{method.name.replace('-', '_')}_of_{scored.name}",
        units_of(method, method.name, scored),
        cell_methods=scored.cell_methods,
        attributes=scored.attributes,
        level=scored.level,
    )
    return replace(scores, quantity=quantity)


def _match(method: Scorer, forecasts: Quantities, truths: Quantities, *, check: bool = True) -> _Matched:
    if len(forecasts) != len(truths):
        raise InputError(f"there are forecasts of {len(forecasts)} quantities, but truths of {len(truths)}")
    first, *others = forecasts
    with error_context("a further quantity"):
        aligned = [first, *(same_cases(other, first) for other in others)]
    matched = _Matched([], [])
    for forecast, truth in zip(aligned, truths, strict=True):
        check_taken(method, forecast)
        paired = truth_for(forecast, truth)
        if not np.isin(forecast.times.valid, truth.times.valid).any():
            raise InputError(f"there is nothing to score: {why_unpaired(forecast, truth)}")
        if check:
            forecast, paired = checked(forecast, paired, truth)
        matched.forecasts.append(forecast)
        matched.truths.append(paired.values)
    return matched


def same_cases(other: Cases, like: Cases) -> Cases:
    """Another forecast, laid out like this one."""
    when = other.times.locate(like.times, by_run=True)
    if (when < 0).all():
        raise InputError(f"it does not have {like.times.describe(0)}, nor any other run and lead of the forecast's")
    return other.aligned(like, when, other.points.locate(like.points))


def _where_all_present(forecasts: Sequence[Cases], truth: Array) -> Array:
    """The truth, with a gap wherever any of the forecasts has one."""
    present = [map_cases(lambda block: {"present": block.present()}, each)["present"] for each in forecasts]
    return np.where(functools.reduce(operator.and_, present), truth, truth.dtype.type(np.nan))


def _settled_by_survey(method: Statistic, forecasts: Sequence[Cases], truth: Array) -> Statistic:
    """Show the statistic the truth and the span of the forecasts at some points, so that it can choose its bins."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        return {"span": block.quantiles(_SURVEYED_LEVELS)}

    points = forecasts[0].points.some(max(_CASES_SURVEYED // len(truth), 1))
    spans = [take(map_cases(on_block, each)["span"], points, 2) for each in forecasts]
    truth, *spans = da.compute(take(truth, points, 2)[:, 0], *spans)
    span = np.concatenate(spans, axis=1).transpose(1, 0, 2)
    is_paired = np.isfinite(truth) & np.isfinite(span).all(axis=0)
    if not is_paired.any():
        raise InputError("no case has both a forecast and a truth")
    return method.settled(span[:, is_paired], truth[is_paired])


def _inputs_for(method: Scorer, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]) -> dict[str, Array]:
    """The scorer's extras at each case, and the climate if it needs that."""
    inputs: dict[str, Array] = extras_for(forecast, extras, method.extras)
    if inputs and isinstance(method, JointScorer):
        raise InputError(f"{method.name} scores vectors, which cannot have extras")
    if isinstance(method, ClimateStatistic) and method.needs_climate:
        days = nearby_days(forecast.times, truth.times, method.climate)
        inputs["climate"] = climate_of(forecast, truth, days, method.from_climate)
    return inputs


def _evaluate(
    method: Scorer, forecasts: Quantities, truths: Sequence[Array], inputs: Mapping[str, Array], *, as_terms: bool
) -> Terms:
    """Each case's score; or with `as_terms`, what a statistic averages."""
    forecast = forecasts[0]
    truth = truths[0]
    if isinstance(method, JointScorer):
        forecast, truth = as_vectors(method, forecasts, truths)
    # `map_cases` tries one case in this process before it returns, so this is filled by then.
    found: dict[str, Binning] = {}

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        if isinstance(method, JointScorer):
            is_paired = np.ones(truth.shape[1], bool)
        else:
            truth = truth[0]
            is_paired = block.present() & ~np.isnan(truth)
        if as_terms and isinstance(method, Statistic):
            values = method.terms(block, truth)
            if isinstance(values, Binned):
                values, found["binning"] = _in_rows(values)
            check_shape(method, values, (len(values), len(is_paired)))
        else:
            values = method.evaluate(block, truth)
            check_shape(method, values, is_paired.shape)
        return {"scores": np.asarray(values, np.float32) if is_paired.all() else np.where(is_paired, values, np.nan)}

    # A statistic may have hundreds of terms for each case; those are streamed, not held.
    results = map_cases(on_block, forecast, inputs, may_defer=as_terms, context=method.needs.context, truth=truth)
    values = results["scores"]
    scored = replace(forecast, values=values, form=Members.counted(values.shape[1]), status=None, ensemble=None)
    as_keywords = {each.name: getattr(scored, each.name) for each in fields(Cases)}
    return Terms(**as_keywords, binning=found.get("binning"))


def _in_rows(binned: Binned) -> tuple[np.ndarray, Binning]:
    rows = np.vstack([*binned.plain, binned.index, *binned.values], dtype=np.float32, casting="unsafe")
    entries = len(np.atleast_2d(binned.index))
    return rows, Binning(binned.bins, len(binned.plain), entries, is_counted=np.ndim(binned.index) == 1)
