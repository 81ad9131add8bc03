"""Codes that lie within a quantity's believable range, and so show only in how they stand among the other values."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.execution.blocks import Array, take
from ppframe.execution.laziness import is_cheap_to_read

_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999], np.float32)
#: Per cent. A sky that cannot be seen is reported as 9 oktas, which BUFR rounds to 113%.
_HIDDEN_SKY = (112.5, 113.0)
#: A code that stands apart from the other values must occur this often, beside so many different ones.
_FEWEST_REPEATS = 3
_FEWEST_OTHERS = 5
#: A value is oddly common if it occurs this many times as often as each of its neighbours.
_SPIKE = 5
#: How far from a number made of nines its neighbours lie. That takes in whole numbers, which are often commoner.
_NEIGHBOURHOOD = 2.5
#: Degrees on either side of north, within which directions are about as common as north itself.
_NEAR_NORTH = 25
#: A prevailing wind may be this many times as common as the directions beside it.
_PREVAILING = 1.25
#: A count may differ from what is expected by this many standard deviations.
_CHANCE = 3
#: Zeros at the start of a run that do not state their period may be chance, unless there are so many.
_FEWEST_ZEROS = 8
_SAMPLED_RUNS = 30
_SAMPLED_POINTS = 500


class Placeholder(NamedTuple):
    value: float
    #: What it stands for, and how that is known.
    meaning: str
    #: If it is not sure, it is kept and there is only a warning.
    is_sure: bool = True


def candidates(cases: Cases, role: str) -> np.ndarray:
    """The values that `placeholders_in` may find. Codes come from reports, so a grid has only those of cloud."""
    quantity = cases.quantity
    values = list(_hidden_sky(quantity))
    if cases.points.identifiers or len(cases.points) == 1:
        if not (quantity.known and quantity.known.saturates):
            values += _NINES.tolist()
        if quantity.circle == 360 and role == "truth":  # a calm
            values.append(0.0)
    return np.array(values, np.float32)


def placeholders_in(sample: np.ndarray, quantity: Quantity, candidates: np.ndarray) -> Iterator[Placeholder]:
    """Those of the candidates that are codes, or may be, by a sample of the believable values."""
    values, counts = np.unique(sample.astype(np.float32), return_counts=True)
    for code in candidates.tolist():
        if code == 0:
            found = _calm(values, counts)
        elif code in _NINES:
            found = _nines(code, values, counts, is_known=bool(quantity.known))
        else:
            found = _sky(code, values, quantity)
        if found:
            yield found


def _hidden_sky(quantity: Quantity) -> tuple[float, ...]:
    """For cloud cover, the codes for a sky that cannot be seen, in the quantity's units."""
    if not (quantity.known and "okta" in quantity.known.other_units):
        return ()
    if quantity.units.is_unknown():
        return (9.0,)
    return quantity.in_own_units(_HIDDEN_SKY) or ()


def _sky(code: float, values: np.ndarray, quantity: Quantity) -> Placeholder | None:
    if not quantity.units.is_unknown():
        return Placeholder(code, "9 oktas, a sky that cannot be seen")
    if np.isin(values, np.arange(10)).all():
        return Placeholder(code, "a sky that cannot be seen, if the units are oktas", is_sure=False)
    return None


def _calm(values: np.ndarray, counts: np.ndarray) -> Placeholder | None:
    """WMO's reports give north as 360 and a calm as 0, in tens of degrees. Plain rounding gives both for north."""
    zeros = counts[values == 0].sum()
    norths = counts[values == 360].sum()
    usual = _usual_count_near_north(values, counts)
    # With plain rounding, 0 and 360 are about equally common, and together as common as a direction beside them.
    has_too_many = zeros + norths > _PREVAILING * usual + _CHANCE * np.sqrt(usual)
    has_few_zeros = norths - zeros > _CHANCE * np.sqrt(norths + zeros)
    is_in_tens = np.isin(values, np.arange(0, 361, 10)).all()
    has_many_zeros = has_too_many and (is_in_tens or zeros > _SPIKE * norths)
    if norths and (has_many_zeros or (is_in_tens and has_few_zeros)):
        # A stray 360 does not show that north is always written so.
        return Placeholder(0.0, "a calm, since north is 360", is_sure=bool(_SPIKE * norths >= usual))
    most_by_rounding = max(usual / 2 + 2 * np.sqrt(usual / 2), 0.75 * usual)
    is_suggestive = max(norths, zeros - usual / 2) > most_by_rounding
    if is_in_tens and zeros and norths and is_suggestive:
        return Placeholder(0.0, "a calm, since north is 360", is_sure=False)
    if zeros >= _SPIKE * counts[values != 0].max(initial=1) and len(values) > _FEWEST_OTHERS:
        return Placeholder(0.0, "a calm, since it is far commoner than any other direction", is_sure=False)
    return None


def _usual_count_near_north(values: np.ndarray, counts: np.ndarray) -> float:
    """How often a direction on either side of north occurs, on average."""
    from_north = np.minimum(values, 360 - values)
    is_near = (from_north > 0) & (from_north <= _NEAR_NORTH)
    return float(counts[is_near].mean()) if is_near.any() else 0.0


def _nines(code: float, values: np.ndarray, counts: np.ndarray, *, is_known: bool) -> Placeholder | None:
    repeats = counts[values == code].sum()
    is_other = ~np.isin(values, _NINES)
    others = values[is_other]
    if repeats < _FEWEST_REPEATS or len(others) < _FEWEST_OTHERS:
        return None
    distance = max(code - others[-1], others[0] - code)
    if distance > (others[-1] - others[0]) / 2:
        meaning = f"a gap, since the other values lie from {others[0]:g} to {others[-1]:g}"
        return Placeholder(code, meaning, is_sure=is_known)
    is_near = is_other & (np.abs(values - code) <= _NEIGHBOURHOOD)
    if is_known and repeats >= _SPIKE * counts[is_near].max(initial=1):
        return Placeholder(code, "a gap, since it is far commoner than the values beside it", is_sure=False)
    return None


def without_empty_periods(cases: Cases, role: str) -> Cases:
    """The cases without the zeros that models write at lead 0, for a gust, a mean or an amount over no time at all."""
    times = cases.times
    is_start = (times.lead == 0) & (times.period <= 0)
    if role == "truth" or not is_start.any() or not times.lead.any():
        return cases
    if cases.form.kind not in ("members", "percentiles") or not _has_zero_placeholders(cases, is_start):
        return cases
    logging.getLogger("ppframe").warning(
        "left out lead 0 of the %s: it is 0 everywhere, which stands for a period of no length", role
    )
    is_placeholder = is_start[:, None, None] & (cases.values == 0)
    return replace(cases, values=np.where(is_placeholder, cases.values.dtype.type(np.nan), cases.values))


def _has_zero_placeholders(cases: Cases, is_start: np.ndarray) -> bool:
    quantity = cases.quantity
    known = quantity.known
    has_method = any("time" in each.coord_names and each.method != "point" for each in quantity.cell_methods)
    is_stated = has_method or bool((cases.times.period > 0).any())
    if not is_stated:
        # Sunshine is 0 all night, snow all summer, and an unknown quantity may be either.
        if not known or (known.mass_at_zero and not (known.water and known.thresholds)):
            return False
        # Without a hint, a lazy file is not opened for a quantity that is seldom a statistic.
        if not is_cheap_to_read(cases.values) and quantity.limits[0] != 0:
            return False
    runs = np.unique(cases.times.run[is_start])
    runs = runs[:: math.ceil(len(runs) / _SAMPLED_RUNS)]
    is_sampled = np.isin(cases.times.run, runs)
    first = _values_at(cases, np.flatnonzero(is_start & is_sampled))
    zeros = np.count_nonzero(first == 0)
    fewest = 1 if is_stated else _FEWEST_ZEROS
    if zeros < np.isfinite(first).sum() or zeros < fewest:
        return False
    return _later_leads_differ(cases, is_sampled & ~is_start, is_stated=is_stated)


def _later_leads_differ(cases: Cases, is_later: np.ndarray, *, is_stated: bool) -> bool:
    """Whether they show the zeros to be no forecast: they are not dry too, and not totals that start from 0."""
    times = cases.times
    known = cases.quantity.known
    later = np.flatnonzero(is_later)
    is_amount = (known and known.accumulates) or any(each.method == "sum" for each in cases.quantity.cell_methods)
    covers_whole_run = (times.period[later] == times.lead[later]).all()
    if not later.size or (covers_whole_run and (is_amount or not known)):
        return False
    later = later[np.lexsort((times.lead[later], times.run[later]))]
    if not is_amount:
        later = later[times.lead[later] == times.lead[later].min()]
    values = _values_at(cases, later)
    if np.count_nonzero(np.abs(values) > 0) < (1 if is_stated else _FEWEST_ZEROS):
        return False
    if not is_amount or (times.period[later] > 0).any():
        return True
    # A running total falls only where it restarts, or slightly by packing. Amounts fall at most leads.
    is_same_run = np.diff(times.run[later]) == 0
    has_fallen = (values[1:] < values[:-1] - 0.01 * np.nanmax(values)).any(axis=(1, 2))
    leads = times.lead[later][1:]
    leads_with_a_fall = np.unique(leads[is_same_run & has_fallen])
    return len(leads_with_a_fall) > len(np.unique(leads[is_same_run])) / 2


def _values_at(cases: Cases, times: np.ndarray) -> Array:
    points = cases.points.some(_SAMPLED_POINTS)
    return np.asarray(take(take(cases.values, times, 0), points, 2))
