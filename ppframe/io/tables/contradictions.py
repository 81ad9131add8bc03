"""Columns whose values say that they are not what their headings do."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ppframe.cubes.times import RUN
from ppframe.errors import InputError, listing
from ppframe.forms import Members, Percentiles, Probabilities
from ppframe.io.tables.columns import STATUS
from ppframe.io.tables.levels import CROSSING_SHARE
from ppframe.io.tables.values import Values

log = logging.getLogger("ppframe")

_SAMPLED_CASES = 1000
#: Fewer cases or steps than this may be in order, or out of it, by chance.
_ENOUGH = 20
#: A column that is this close to the members' mean, in their standard deviations, is that mean after rounding.
_ROUNDING = 0.03


def check_against_headings(source: Values, values: np.ndarray, case: np.ndarray) -> None:
    """`values` has a row for each of the table's, and `case` numbers the case of each."""
    headings = list(source.labels or source.columns)
    sample = _sample(source, values, case)
    match source.form:
        case Percentiles():
            _check_order(
                np.diff(sample),
                f"the percentiles {listing(headings)} fall as their level rises",
                "if a level is the chance of exceeding the value, rename it as 100 minus that",
            )
        case Probabilities(side=side):
            _check_order(
                np.diff(sample) * (-1 if side == "above" else 1),
                f"the probabilities {listing(headings)} {'rise' if side == 'above' else 'fall'} with the threshold",
                f"if they are of being {'below' if side == 'above' else 'above'} it, name them so, "
                "and if they are of classes, add them up",
            )
        case Members() if len(headings) > 2 and not source.cells.options.members and not _is_own_output(source):
            _warn_if_not_members(headings, sample)


def _sample(source: Values, values: np.ndarray, case: np.ndarray) -> np.ndarray:
    """Some cases from all over the table, as (case, value)."""
    if source.slot is None:
        return values[:: len(values) // _SAMPLED_CASES + 1].astype(np.float64)
    codes, cases = pd.factorize(case)
    stride = len(cases) // _SAMPLED_CASES + 1
    rows = np.flatnonzero(codes % stride == 0)
    sample = np.full((len(cases) // stride + 1, source.form.size), np.nan)
    sample[codes[rows] // stride, source.slot[rows]] = values[rows, 0]
    return sample


def _check_order(steps: np.ndarray, fault: str, remedy: str) -> None:
    """`steps` are from each column to the next, as (case, step), and none should be negative."""
    wrong = (steps < 0).sum(axis=0)
    right = (steps > 0).sum(axis=0)
    is_reversed = wrong.sum() > 1 and not right.any()
    is_shuffled = wrong.sum() >= _ENOUGH and wrong.sum() > right.sum() / 2
    if is_reversed or is_shuffled:
        raise InputError(f"{fault}; {remedy}")
    has_swapped_pair = ((wrong >= _ENOUGH) & (wrong > 4 * right)).any()
    if has_swapped_pair or wrong.sum() > CROSSING_SHARE * right.sum():
        share = (steps < 0).any(axis=1).sum() / np.isfinite(steps).any(axis=1).sum()
        log.warning("in %.0f%% of the cases, some of %s; check their headings", 100 * share, fault)


def _is_own_output(source: Values) -> bool:
    """Calibration and conversion may leave the members in order, in the tables that ppframe writes."""
    has_own_labels = source.columns == list(Members.counted(source.form.size).labels)
    return source.cells.headings.known.get(RUN) == RUN and (has_own_labels or STATUS in source.cells)


def _warn_if_not_members(headings: Sequence[str], sample: np.ndarray) -> None:
    """Real members change places from one case to the next, and none is made from the others."""
    sample = sample[np.isfinite(sample).all(axis=1)]
    sample = sample[np.ptp(sample, axis=1) > 0]
    if len(np.unique(sample, axis=0)) < _ENOUGH:
        return
    order = np.argsort(sample.mean(axis=0))
    if (np.diff(sample[:, order]) >= 0).all():
        log.warning(
            "%s are taken for members, but keep one order in every case, as quantiles or the ends of an interval do; "
            "head percentiles like percentile_10, or confirm the members with --column members=A,B",
            listing(headings),
        )
        return
    tolerance = _ROUNDING * sample.std(axis=1).mean()
    for name, statistic in (("mean", np.mean), ("median", np.median), ("minimum", np.min), ("maximum", np.max)):
        gaps = np.abs(sample - statistic(sample, axis=1)[:, None]).mean(axis=0)
        # In dry weather any member is the median and the minimum, so only one column may fit.
        if len(found := np.flatnonzero(gaps <= tolerance)) == 1 and np.sort(gaps)[1] > 5 * tolerance:
            log.warning(
                "%r is taken for a member, but seems to be the %s of the others; --column ignore=%s passes over it",
                *(headings[found[0]], name, headings[found[0]]),
            )
            return
