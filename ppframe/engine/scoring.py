"""Applying a scorer: to each case of one forecast, or to several forecasts that are to be compared."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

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


def read_quantities(method: Scorer, given: Cube | Sequence[Cube], role: Role) -> list[Cases]:
    several = isinstance(method, JointScorer) and method.over == "quantity" and isinstance(given, list | tuple)
    return [read(cube, role) for cube in (given if several and given else [given])]


def terms_of(
    method: Scorer, forecasts: Sequence[Quantities], truths: Quantities, extras: Mapping[str, Cases]
) -> tuple[Scorer, list[Terms]]:
    """The scorer with its options settled, and what it averages for each forecast. These must share their cases."""
    matched = [
        _matched(method, each, truths, check=each is forecasts[0] or each[0].status is None) for each in forecasts
    ]
    observed = matched[0][1]
    if isinstance(method, JointScorer) and len(matched) > 1:
        # Vectors can be compared only if they have the same components.
        observed = [_where_all_present([each[q] for each, _ in matched], truth) for q, truth in enumerate(observed)]
    if isinstance(method, Statistic) and method.needs_survey:
        method = _surveyed(method, [each[0] for each, _ in matched], observed[0])
    given = _extras(method, matched[0][0][0], truths[0], extras)
    return method, [_mapped(method, each, observed, given, as_terms=True) for each, _ in matched]


def units_of(method: Scorer, figure: str, quantity: Quantity) -> Unit:
    power = method.power_of(figure) if isinstance(method, Statistic) else method.power_of_units
    units = of_differences(quantity.units)
    if power == 0 or units == "1":
        return Unit("1")
    return units if power == 1 else units ** int(power) if power == int(power) else Unit("unknown")


def score(method: Scorer, forecasts: Quantities, truths: Quantities, extras: Mapping[str, Cases]) -> Cases:
    forecasts, observed = _matched(method, forecasts, truths)
    scores = _mapped(method, forecasts, observed, _extras(method, forecasts[0], truths[0], extras), as_terms=False)
    of = scores.quantity
    name, units = f"{method.name.replace('-', '_')}_of_{of.name}", units_of(method, method.name, of)
    quantity = Quantity(name, units, cell_methods=of.cell_methods, attributes=of.attributes, level=of.level)
    return replace(scores, quantity=quantity)


def _matched(
    method: Scorer, forecasts: Quantities, truths: Quantities, *, check: bool = True
) -> tuple[list[Cases], list[Array]]:
    """Each quantity's forecast and truth, laid out like the first forecast."""
    if len(forecasts) != len(truths):
        raise InputError(f"there are forecasts of {len(forecasts)} quantities, but truths of {len(truths)}")
    first, *others = forecasts
    with error_context("a further quantity"):
        aligned = [first, *(same_cases(other, first) for other in others)]
    pairs = []
    for forecast, truth in zip(aligned, truths, strict=True):
        check_taken(method, forecast)
        paired = truth_for(forecast, truth)
        if not np.isin(forecast.times.valid, truth.times.valid).any():
            raise InputError(f"there is nothing to score: {why_unpaired(forecast, truth)}")
        pairs.append(checked(forecast, paired, truth) if check else (forecast, paired))
    return [forecast for forecast, _ in pairs], [paired.values for _, paired in pairs]


def same_cases(other: Cases, like: Cases) -> Cases:
    """Another forecast, laid out like this one."""
    when = other.times.locate(like.times, by_run=True)
    if (when < 0).all():
        raise InputError(f"it does not have {like.times.describe(0)}, nor any other run and lead of the forecast's")
    return other.aligned(like, when, other.points.locate(like.points))


def _where_all_present(forecasts: Sequence[Cases], truth: Array) -> Array:
    present = (map_cases(lambda block: {"present": block.present()}, each)["present"] for each in forecasts)
    return np.where(functools.reduce(operator.and_, present), truth, truth.dtype.type(np.nan))


def _surveyed(method: Statistic, forecasts: Sequence[Cases], truth: Array) -> Statistic:
    spans = (map_cases(lambda block: {"span": block.quantiles(_SURVEYED_LEVELS)}, each)["span"] for each in forecasts)
    points = forecasts[0].points.some(max(_CASES_SURVEYED // len(truth), 1))
    truth, *computed = da.compute(take(truth, points, 2)[:, 0], *(take(each, points, 2) for each in spans))
    span = np.concatenate(computed, axis=1).transpose(1, 0, 2)
    common = np.isfinite(truth) & np.isfinite(span).all(axis=0)
    if not common.any():
        raise InputError("no case has both a forecast and a truth")
    return method.settled(span[:, common], truth[common])


def _extras(method: Scorer, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]) -> dict[str, Array]:
    given: dict[str, Array] = extras_for(forecast, extras, method.extras)
    if given and isinstance(method, JointScorer):
        raise InputError(f"{method.name} scores vectors, which cannot have extras")
    if isinstance(method, ClimateStatistic) and method.needs_climate:
        given["climate"] = climate_of(
            forecast, truth, nearby_days(forecast.times, truth.times, method.climate), method.from_climate
        )
    return given


def _mapped(
    method: Scorer, forecasts: Quantities, observed: Sequence[Array], extras: Mapping[str, Array], *, as_terms: bool
) -> Terms:
    forecast, truth, layout = forecasts[0], observed[0], dict[str, Any]()
    if isinstance(method, JointScorer):
        forecast, truth = as_vectors(method, forecasts, observed)

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        if isinstance(method, JointScorer):
            usable = np.ones(truth.shape[1], bool)
        else:
            truth = truth[0]
            usable = block.present() & ~np.isnan(truth)
        if as_terms and isinstance(method, Statistic):
            if isinstance(values := method.terms(block, truth), Binned):
                entries, is_counted = len(np.atleast_2d(values.index)), np.ndim(values.index) == 1
                # The trial of one case is always made here.
                layout["binning"] = Binning(values.bins, len(values.plain), entries, is_counted)
                values = np.vstack([*values.plain, values.index, *values.values], dtype=np.float32, casting="unsafe")
            check_shape(method, values, (len(values), len(usable)))
        else:
            values = method.evaluate(block, truth)
            check_shape(method, values, usable.shape)
        return {"scores": np.asarray(values, np.float32) if usable.all() else np.where(usable, values, np.nan)}

    # A statistic may have hundreds of terms for each case; those are streamed, not held.
    results = map_cases(on_block, forecast, extras, may_defer=as_terms, context=method.needs.context, truth=truth)
    values = results["scores"]
    scored = replace(forecast, values=values, form=Members.counted(values.shape[1]), status=None, ensemble=None)
    return Terms(**{each.name: getattr(scored, each.name) for each in fields(Cases)}, **layout)
