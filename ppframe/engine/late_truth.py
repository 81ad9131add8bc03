"""Counting the observations that an update has to pass over, because they are late or were corrected.

A running state cannot go back. To tell such an observation from one that it has learnt from, a model keeps the latest
truth that it was given.
"""

import logging
from dataclasses import replace

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.errors import counted
from ppframe.execution.blocks import Array, take

log = logging.getLogger("ppframe")

#: The truth is kept for this long, but in no more values than the state has, or than these.
_KEPT_FOR = 60 * DAY
_VALUES_ALWAYS_KEPT = 2**20


def recent_truth(paired: Cases, state: Cases, earlier: Cases | None = None) -> Cases | None:
    """The latest truth that a state has been given, with a time for each validity time, at the state's points.

    `paired` is the truth of each case that it was given now, and `earlier` is what was kept before.
    """
    until = state.quantity.attributes["until"]
    valid = paired.times.valid if earlier is None else np.r_[paired.times.valid, earlier.times.valid]
    valid = np.unique(valid[(valid <= until) & (valid > until - _KEPT_FOR)])
    most_times = max(state.values.size, _VALUES_ALWAYS_KEPT) // len(state.points)
    valid = valid[-most_times:]
    if not valid.size:
        return None

    times = Times(valid, valid, np.zeros_like(valid))
    times = replace(times, source=times.valid_axes)
    values = _truth_at(paired, valid, state)
    if earlier is not None:
        values = np.where(np.isnan(values), _truth_at(earlier, valid, state), values)
    quantity = Quantity("recent_truth", paired.quantity.units)
    return Cases(values.astype(np.float32), paired.form, quantity, times, state.points).kept()


def warn_of_truth_passed_over(paired: Cases, learnt_until: Array, kept: Cases | None) -> None:
    """`learnt_until` has the time of the latest truth in each case's state, and `kept` the truth that it was given."""
    if kept is None:
        return
    cases = np.flatnonzero(paired.times.valid >= kept.times.valid.min())
    if not cases.size:
        return
    valid = paired.times.valid[cases]
    given = take(paired.values, cases, 0)
    known = _truth_at(kept, valid, paired)
    is_passed_over = np.isfinite(given) & (valid[:, None, None] <= take(learnt_until, cases, 0))
    is_late = is_passed_over & np.isnan(known)
    is_corrected = is_passed_over & (np.abs(given - known) > _least_correction(kept))

    counts = []
    if late := _observations_in(is_late, valid):
        counts.append(counted(late, "late observation"))
    if corrected := _observations_in(is_corrected, valid):
        counts.append(counted(corrected, "corrected observation"))
    if counts:
        log.warning(
            "the update passes over %s, as the running state is past their time; "
            "to use them, update a model from before then, or fit again",
            " and ".join(counts),
        )


def _least_correction(kept: Cases) -> float:
    """A smaller change is rounding, as when a file is packed anew."""
    is_known = np.isfinite(kept.values)
    lowest = float(np.where(is_known, kept.values, np.inf).min())
    highest = float(np.where(is_known, kept.values, -np.inf).max())
    return 1e-3 * max(highest - lowest, 0) + 1e-6 * min(abs(highest), 1e30)


def _truth_at(truth: Cases, valid: np.ndarray, like: Cases) -> np.ndarray:
    """At those validity times, and at the points of `like`. Of the cases at one time, that of the earliest run."""
    order = np.lexsort((truth.times.run, truth.times.valid))
    place = np.searchsorted(truth.times.valid[order], valid).clip(max=len(order) - 1)
    when = np.where(truth.times.valid[order[place]] == valid, order[place], -1)
    where = truth.points.locate(like.points, may_share_none=True)
    return take(take(truth.values, when, 0), where, 2)


def _observations_in(is_marked: np.ndarray, valid: np.ndarray) -> int:
    """How many different observations the marked cases have. Several runs share each one."""
    is_marked = np.asarray(is_marked)
    return int(sum(is_marked[valid == moment].any(axis=0).sum() for moment in np.unique(valid)))
