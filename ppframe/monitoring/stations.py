"""Alarms about single stations: silent, stuck and wayward. Each check gives its alarms by the index of the point."""

import numpy as np

from ppframe.cubes.times import DAY
from ppframe.errors import counted
from ppframe.monitoring.record import Record, mean_of, ratio
from ppframe.monitoring.results import Alarm
from ppframe.monitoring.spells import SHORTEST_SPELL, Spell, final_spell

#: A gap or a run of equal values must be less likely than this, at any of the sites, by the site's own habits.
_CHANCE = 1e-4
#: And it must be this many times as long as any that the site had before.
_TIMES_THE_LONGEST = 2
_FEWEST_DAYS_REPORTED = 5
_LOWEST_REPEAT_RATE = 0.02
#: At a bound, such as no rain, the forecast must have clearly contradicted the value on this many days.
_CONTRADICTED_DAYS = 5
#: In usual errors: the most that one day counts for, and how far a site may depart from the others.
_LARGEST_ERROR = 5.0
_TOLERATED_DEPARTURE = 1.0
_TIMES_THE_OTHERS = 3
_WAYWARD_Z = 3.5


def silent_stations(record: Record) -> dict[int, Alarm]:
    """Those whose reports have stopped, for much longer than they ever did."""
    reports = record.reports
    first_of_day = np.searchsorted(reports.valid, record.days)
    has_reported = np.logical_or.reduceat(~np.isnan(reports.truth), first_of_day, axis=0)
    has_begun = np.logical_or.accumulate(has_reported, axis=0)
    gap_so_far = _count_since(has_reported, has_begun & ~has_reported)
    gap = gap_so_far[-1]
    is_earlier = np.arange(len(record.days))[:, None] < len(record.days) - gap
    longest_gap = np.where(is_earlier, gap_so_far, 0).max(axis=0)

    days_reported = has_reported.sum(axis=0)
    days_missed = (is_earlier & has_begun & ~has_reported).sum(axis=0)
    miss_rate = days_missed / np.maximum(days_missed + days_reported, 1)
    is_silent = (gap >= SHORTEST_SPELL) & (days_reported >= _FEWEST_DAYS_REPORTED)
    is_silent &= (gap > _TIMES_THE_LONGEST * longest_gap) & (miss_rate**gap < _CHANCE)

    if is_silent.any() and not has_reported[-SHORTEST_SPELL:].any():
        # The supply of the truth has failed, which is one fault and not one for each site.
        days = int(gap[has_begun[-1]].min())
        message = f"No truth at all has come for {counted(days, 'day')}, though forecasts were issued."
        alarm = Alarm("silent", record.day_text(-days), record.names(has_begun[-1]), message)
        return dict.fromkeys(np.flatnonzero(is_silent).tolist(), alarm)
    if record.sites is None:
        return {}
    alarms = {}
    for point in np.flatnonzero(is_silent).tolist():
        site = str(record.sites[point])
        message = f"{site} has reported nothing for {counted(int(gap[point]), 'day')}."
        alarms[point] = Alarm("silent", record.day_text(-gap[point]), (site,), message)
    return alarms


def stuck_stations(record: Record) -> dict[int, Alarm]:
    """Those that repeat one value, for longer than rounding or the weather explains."""
    assert record.sites is not None
    valid, truth = record.reports.valid, record.reports.truth
    is_known = ~np.isnan(truth)
    rows = np.arange(len(truth))[:, None]
    last_known = np.maximum.accumulate(np.where(is_known, rows, 0), axis=0)
    latest_value = np.take_along_axis(truth, last_known, axis=0)
    is_repeat = np.zeros(truth.shape, bool)
    is_repeat[1:] = truth[1:] == latest_value[:-1]
    is_change = is_known & ~is_repeat

    # The final run of equal values.
    value = latest_value[-1]
    start = np.where(is_change, rows, 0).max(axis=0)
    is_earlier = is_known & (rows < start)
    repeats_so_far = _count_since(is_change, is_repeat)
    repeats = repeats_so_far[-1]
    lasts_a_day = valid[last_known[-1]] - valid[start] >= DAY

    # Runs at a bound are common, so they say nothing of how often other values repeat.
    is_bound = _is_at_bound(record, is_earlier)
    is_ordinary = is_earlier & ~is_bound
    repeat_rate = ((is_ordinary & is_repeat).sum(axis=0) + 1) / (is_ordinary.sum(axis=0) + 2)
    is_unlikely = np.maximum(repeat_rate, _LOWEST_REPEAT_RATE) ** repeats < _CHANCE / len(value)
    longest_run = np.where(is_ordinary, repeats_so_far, 0).max(axis=0)
    is_too_long = is_unlikely & (repeats > _TIMES_THE_LONGEST * longest_run)

    ends_at_bound = np.take_along_axis(is_bound, last_known[-1:], axis=0)[0]
    is_contradicted = _is_contradicted(record, is_earlier, is_change, is_bound)
    is_stuck = lasts_a_day & np.where(ends_at_bound, is_contradicted, is_too_long)

    alarms = {}
    for point in np.flatnonzero(is_stuck).tolist():
        site = str(record.sites[point])
        message = f"{site} has reported {record.with_units(value[point], '.6g')} {repeats[point] + 1} times in a row."
        alarms[point] = Alarm("stuck", record.times.text(valid[start[point]]), (site,), message)
    return alarms


def _is_at_bound(record: Record, is_earlier: np.ndarray) -> np.ndarray:
    """Whether each report is at a limit of the quantity, or at an extreme that the site has often reached before."""
    truth = record.reports.truth
    lowest_possible, highest_possible = record.quantity.limits
    is_bound = (truth <= lowest_possible) | (truth >= highest_possible)
    lowest = np.where(is_earlier, truth, np.inf).min(axis=0)
    highest = np.where(is_earlier, truth, -np.inf).max(axis=0)
    for extreme in (lowest, highest):
        is_extreme = truth == extreme
        is_bound |= is_extreme & ((is_extreme & is_earlier).sum(axis=0) >= 3)
    if not record.quantity.known:
        is_bound |= (truth == 0) & (lowest >= 0)
    return is_bound


def _is_contradicted(record: Record, is_earlier: np.ndarray, is_change: np.ndarray, is_bound: np.ndarray) -> np.ndarray:
    """Whether the forecast has ruled out the final run's value much more often than that of any earlier run.

    A dry spell, a calm and a night are forecast, at least roughly. A blocked gauge is not.
    """
    reports = record.reports
    size = np.abs(reports.error)
    usual_size = np.nan_to_num(mean_of(np.where(is_earlier, size, np.nan), axis=0))
    is_ruled_out = is_bound & reports.is_miss & (size > usual_size)
    count_so_far = _count_since(is_change, is_ruled_out)
    most_before = np.where(is_earlier, count_so_far, 0).max(axis=0)
    first_of_day = np.searchsorted(reports.valid, record.days)
    days = np.logical_or.reduceat(is_ruled_out & ~is_earlier, first_of_day, axis=0).sum(axis=0)
    return (days >= _CONTRADICTED_DAYS) & (count_so_far[-1] > _TIMES_THE_LONGEST * most_before)


def _count_since(restarts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each row, how many rows have counted since the latest restart."""
    total = np.cumsum(counts, axis=0, dtype=np.int32)
    return total - np.maximum.accumulate(np.where(restarts, total, 0), axis=0)


def in_usual_errors(record: Record, error_sums: np.ndarray) -> np.ndarray:
    """The mean error of each (day, point) as a multiple of the usual one, capped so that one day cannot decide."""
    error = ratio(error_sums, record.sums.cases)
    usual = np.maximum(record.usual_error, np.finfo(np.float32).tiny)
    return np.clip(error / usual, -_LARGEST_ERROR, _LARGEST_ERROR)


def wayward_stations(record: Record, is_sound: np.ndarray) -> dict[int, Alarm]:
    """Those of the sound sites whose errors are too high, too low or too large, while the others' are not."""
    assert record.sites is not None
    sums = record.sums
    error = np.where(is_sound, in_usual_errors(record, sums.error), np.nan)
    size = np.where(is_sound, in_usual_errors(record, sums.absolute_error), np.nan)
    spells = [_departure(each) for each in (error, -error, size)]
    z = np.stack([spell.z for spell in spells])
    # Among many sites, one will be far out by chance.
    is_wayward = z.max(axis=0) > np.sqrt(_WAYWARD_Z**2 + 2 * np.log(is_sound.sum()))
    if is_wayward.sum() > max(is_sound.sum() / 3, 1):  # then the forecast is at fault
        return {}

    alarms = {}
    for point in np.flatnonzero(is_wayward).tolist():
        site = str(record.sites[point])
        start = spells[z[:, point].argmax()].start[point]
        cases = sums.cases[start:, point].sum()
        bias = record.with_units(sums.error[start:, point].sum() / cases, "+.3g")
        absolute = record.with_units(sums.absolute_error[start:, point].sum() / cases)
        message = f"{site} departs from the other sites, with a bias of {bias} and a mean absolute error of {absolute}."
        alarms[point] = Alarm("wayward", record.day_text(start), (site,), message)
    return alarms


def _departure(values: np.ndarray) -> Spell:
    """The final spell in which each site's value is high, beyond what the other sites share of it."""
    is_known = ~np.isnan(values)
    sum_of_others = np.nansum(values, axis=1, keepdims=True) - values
    mean_of_others = ratio(sum_of_others, is_known.sum(axis=1, keepdims=True) - is_known)
    spell = final_spell(values - np.maximum(mean_of_others, 0), _TOLERATED_DEPARTURE, least_deviation=0.5)
    # A fault of the forecast hits some sites harder than others, and that is no fault of theirs.
    is_within = np.arange(len(values))[:, None] >= spell.start
    own = mean_of(np.where(is_within, values, np.nan), axis=0)
    others = mean_of(np.where(is_within, mean_of_others, np.nan), axis=0)
    return Spell(spell.start, np.where(own > _TIMES_THE_OTHERS * others, spell.z, 0))
