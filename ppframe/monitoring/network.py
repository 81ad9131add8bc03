"""Alarms about the forecast as a whole: a jump in bias, lost coverage, and skill below the raw forecast's.

Each check looks at the points that `is_used` marks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppframe.monitoring.record import Record, mean_of, ratio
from ppframe.monitoring.results import Alarm, Kind
from ppframe.monitoring.spells import SHORTEST_SPELL, final_spell, is_over
from ppframe.monitoring.stations import in_usual_errors
from ppframe.numerics.steps import Step, find_step

#: A jump is looked for in so many of the latest days, and in all of them. An older jump could hide a new one.
_RECENT_DAYS = 45
_JUMP_P_VALUE = 2e-4
#: In usual errors: the least jump, and the least bias after it.
_LEAST_JUMP = 0.5
#: The errors of an amount such as rain have long tails, and one storm of three days must not pass for a jump.
_LARGEST_ERROR_OF_RAIN = 2.0
#: How far the coverage may fall short.
_TOLERATED_SHORTFALL = 0.1
_COVERAGE_Z = 3.5
#: By what share the score may be worse than the raw forecast's.
_TOLERATED_LOSS = 0.02
_SKILL_Z = 3.0
#: A jump that was significant on one of so many last days needs less evidence now, or its alarm would flicker.
_REMEMBERED_DAYS = 14
_REMEMBERED_P_VALUE = 0.05


class Fault(NamedTuple):
    """What a check has found."""

    start: int
    message: str
    #: How much each point adds to it.
    blame: np.ndarray


Check = Callable[[Record, np.ndarray], Fault | None]


def network_alarm(kind: Kind, check: Check, record: Record, is_used: np.ndarray) -> Alarm | None:
    """The alarm, if the check finds a fault with all the points and also without the worst of them."""
    fault = check(record, is_used)
    if fault is None:
        return None
    if is_used.sum() > 1:
        without_worst = is_used.copy()
        without_worst[np.where(is_used, fault.blame, -np.inf).argmax()] = False
        if check(record, without_worst) is None:
            return None
    return Alarm(kind, record.day_text(fault.start), record.names(is_used), fault.message)


def jump_in_bias(record: Record, is_used: np.ndarray) -> Fault | None:
    """A step away from zero in the daily mean error, which has not been undone."""
    errors = in_usual_errors(record, record.sums.error)
    known = record.quantity.known
    if known and known.mass_at_zero:
        errors = np.clip(errors, -_LARGEST_ERROR_OF_RAIN, _LARGEST_ERROR_OF_RAIN)
    daily = mean_of(errors[:, is_used], axis=1)
    days = np.flatnonzero(~np.isnan(daily))
    for searched in (days, days[-_RECENT_DAYS:]):
        step = find_step(daily[searched], searched, SHORTEST_SPELL)
        if step is None or abs(step.size) < _LEAST_JUMP or not _is_clear(step, daily, searched):
            continue
        before = searched[searched < step.time]
        after = searched[searched >= step.time]
        direction = np.sign(step.size)
        bias = direction * daily[after]
        if bias.mean() < _LEAST_JUMP:  # an earlier bias has ended
            continue
        if is_over(bias[:, None], bias.mean() / 2, daily[before].std())[0]:
            continue
        old = record.with_units(_mean(record.sums.error, record.sums.cases, before, is_used), "+.3g")
        new = record.with_units(_mean(record.sums.error, record.sums.cases, after, is_used), "+.3g")
        message = f"The bias, forecast minus truth, has jumped from {old} to {new}."
        return Fault(int(step.time), message, direction * np.nansum(errors[after], axis=0))
    return None


def _is_clear(step: Step, daily: np.ndarray, days: np.ndarray) -> bool:
    """Whether the step is significant now, or lately was."""
    if step.p_value > _REMEMBERED_P_VALUE:
        return False
    for end in range(len(days), len(days) - _REMEMBERED_DAYS, -1):
        then = find_step(daily[days[:end]], days[:end], SHORTEST_SPELL)
        if then and then.p_value < _JUMP_P_VALUE and abs(then.time - step.time) <= SHORTEST_SPELL:
            return True
    return False


def lost_coverage(record: Record, is_used: np.ndarray) -> Fault | None:
    """Many more truths outside the interval than there should be."""
    sums = record.sums
    excess = sums.misses - sums.expected_misses
    daily = ratio(excess[:, is_used].sum(axis=1), sums.cases[:, is_used].sum(axis=1))
    # Even if the cases were independent, the share of misses would vary this much.
    cases_a_day = sums.cases[:, is_used].sum() / max(np.count_nonzero(~np.isnan(daily)), 1)
    least_deviation = max(0.4 / np.sqrt(max(cases_a_day, 1)), 0.05)
    days = _days_in_excess(daily, _TOLERATED_SHORTFALL, least_deviation, _COVERAGE_Z)
    if days is None:
        return None
    held = 1 - _mean(sums.misses, sums.cases, days, is_used)
    wanted = 1 - _mean(sums.expected_misses, sums.cases, days, is_used)
    message = f"The interval that should hold {wanted:.0%} of the truths has held {held:.0%}."
    return Fault(days[0], message, excess[days].sum(axis=0))


def skill_below_raw(record: Record, is_used: np.ndarray) -> Fault | None:
    """A worse score than the raw forecast has in the same cases."""
    sums = record.sums
    loss = sums.score - sums.raw_score
    usual_score = _mean(sums.raw_score, sums.raw_cases, np.arange(len(loss)), is_used)
    daily = ratio(loss[:, is_used].sum(axis=1), usual_score * sums.raw_cases[:, is_used].sum(axis=1))
    days = _days_in_excess(daily, _TOLERATED_LOSS, least_deviation=0.05, least_z=_SKILL_Z)
    if days is None:
        return None
    own = record.with_units(_mean(sums.score, sums.raw_cases, days, is_used))
    raw = record.with_units(_mean(sums.raw_score, sums.raw_cases, days, is_used))
    message = f"The {str(record.score_name).upper()} has been {own}, and the raw forecast's only {raw}."
    return Fault(days[0], message, loss[days].sum(axis=0))


def _days_in_excess(daily: np.ndarray, tolerated: float, least_deviation: float, least_z: float) -> np.ndarray | None:
    """The days of the final spell, if it is significant."""
    spell = final_spell(daily[:, None], tolerated, least_deviation)
    return np.arange(spell.start[0], len(daily)) if spell.z[0] > least_z else None


def _mean(sums: np.ndarray, cases: np.ndarray, days: np.ndarray, is_used: np.ndarray) -> float:
    """The mean of the cases on those days and at those points."""
    chosen = np.ix_(days, is_used)
    return float(ratio(sums[chosen].sum(), cases[chosen].sum()))
