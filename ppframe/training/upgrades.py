"""Bringing the runs from before an upgrade of the weather model onto the footing of those since."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.execution.findings import without_warnings
from ppframe.execution.staging import Staged, by_times, map_series, part_of, stage
from ppframe.forms import Members
from ppframe.models.model import Upgrade
from ppframe.numerics.step_sizes import StepAtDate
from ppframe.training.raw_changes import (
    DAYS_SINCE,
    Comparison,
    RawCases,
    Sides,
    measure_of_mean,
    measure_of_spread,
    times_to_compare,
)
from ppframe.training.selection import strata

#: What all points share is estimated from about this many cases, and from so many points at least.
_SAMPLED_CASES = 400_000
_FEWEST_POINTS = 30


class _Change(NamedTuple):
    """Of one system. Each array has a row for the mean and one for the spread. A factor is held as its logarithm."""

    are_amounts: bool
    #: As (2,).
    shared: np.ndarray
    #: The departures from that, as (time, 2, 1) and as (1, 2, point).
    by_time: np.ndarray
    by_point: Array


def on_new_footing(
    raw: Cases, truth: Cases, dates: Sequence[int], issued: int | None
) -> tuple[Cases, tuple[Upgrade, ...]]:
    """The runs as the latest weather model would have made them, by what was verified when they are `issued`.

    Each system of an ensemble has a change of its own.
    """
    if not dates:
        return raw, ()
    check_can_be_moved(raw)
    times = raw.times
    with without_warnings():  # the fit gives them
        paired = truth_for(raw, truth).staged()
    is_verified = np.asarray(np.isfinite(paired.values).any(axis=(1, 2)))
    is_verified = is_verified & times.verified_by(issued) & times.verified_by(truth.cut_at)

    upgrades = []
    for date, next_date in zip(dates, [*dates[1:], np.inf], strict=True):
        compared = times_to_compare(times, is_verified & (times.run < next_date), date)
        effects: list[str] = []
        if compared.size:
            raw, effects = _moved_across(date, raw, paired, compared)
        upgrades.append(Upgrade(times.text(date), "; ".join(effects)))
    return raw, tuple(upgrades)


def check_can_be_moved(raw: Cases) -> None:
    if raw.form.kind == "probabilities" or raw.quantity.circle:
        what = "directions" if raw.quantity.circle else "probabilities"
        raise InputError(
            f"an upgrade is allowed for by shifting the older runs, which cannot be done with {what}; "
            "give only the runs since the upgrade"
        )


def runs_while_estimate_changes(times: Times, dates: Sequence[int], most_days: int | None) -> np.ndarray:
    """The starts of the runs that may know more of an upgrade than the one before did, for `most_days` after it."""
    runs = np.unique(times.run)
    is_changing = np.zeros(len(runs), bool)
    for date in dates:
        day = (runs - date) // DAY
        days_since = np.unique(day[day >= 0])[:DAYS_SINCE][:most_days]
        if days_since.size:
            all_verified = date + (days_since[-1] + 1) * DAY + times.lead.max()
            is_changing |= (runs > date) & (np.r_[runs[0], runs[:-1]] < all_verified)
    return runs[is_changing]


def _moved_across(date: int, raw: Cases, paired: Cases, compared: np.ndarray) -> tuple[Cases, list[str]]:
    """The runs with those before the date moved; and for each system, words for what was done."""
    is_old = raw.times.run < date
    sides = Sides(raw.times.take(compared), date)
    step = StepAtDate(sides.days)
    systems = raw.form.systems if isinstance(raw.form, Members) else {"": np.arange(raw.form.size)}
    parts = []
    effects = []
    for name, rows in systems.items():
        system = raw
        if len(systems) > 1:
            system = replace(raw, values=take(raw.values, rows, 1), form=Members.counted(len(rows)))
        change = _estimate(system, paired, compared, sides, step)
        parts.append(_moved(system, change, is_old))
        effect = _in_words(change, raw)
        effects.append(f"{name} {effect}" if len(systems) > 1 else effect)

    values = parts[0]
    if len(systems) > 1:
        own_order = np.argsort(np.concatenate(list(systems.values())))
        values = take(np.concatenate(parts, axis=1), own_order, 1)
    return replace(raw, values=values).staged(), effects


def _estimate(raw: Cases, paired: Cases, compared: np.ndarray, sides: Sides, step: StepAtDate) -> _Change:
    stacked = _mean_spread_and_truth(raw, paired, compared)
    points = raw.points.some(max(_SAMPLED_CASES // len(compared), _FEWEST_POINTS))
    sample = RawCases.of(np.asarray(part_of(stacked, np.arange(len(compared)), points)))
    are_amounts = sample.are_amounts(raw.quantity)
    mean = Comparison(measure_of_mean(sample, are_amounts=are_amounts), sample, sides, step)
    log_factor = mean.shrunk_size if are_amounts else None
    spread = Comparison(measure_of_spread(sample, sides.is_since, log_factor), sample, sides, step)

    # A stratum that was not compared has no departure.
    _, stratum = strata(raw.times)
    by_stratum = np.zeros((stratum.max() + 1, 2, 1))
    by_point = []
    for row, comparison in enumerate((mean, spread)):
        by_stratum[stratum[compared], row, 0] = comparison.by_stratum()[sides.stratum]
        (departures,) = stage(map_series(comparison.by_point, [stacked], (1, 1)))
        by_point.append(by_times(departures))
    shared = np.array([mean.shrunk_size, spread.shrunk_size])
    return _Change(are_amounts, shared, by_stratum[stratum], np.concatenate(by_point, axis=1))


def _mean_spread_and_truth(raw: Cases, paired: Cases, times: np.ndarray) -> Staged:
    """At those times, as (time, 3, point)."""

    def on_block(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
        mean, variance = block.form.moments(block.values, block.limits)
        return {"stacked": np.stack([mean, np.sqrt(np.nan_to_num(variance)), truth[0]]).astype(np.float32)}

    chosen = replace(raw, values=take(raw.values, times, 0), times=raw.times.take(times), status=None)
    (stacked,) = stage(map_cases(on_block, chosen, truth=take(paired.values, times, 0))["stacked"])
    return stacked


def _moved(raw: Cases, change: _Change, is_old: np.ndarray) -> Array:
    are_amounts = change.are_amounts
    dtype = raw.values.dtype

    def on_block(block: Block, by_time: np.ndarray, by_point: np.ndarray, old: np.ndarray) -> dict[str, np.ndarray]:
        form = block.form
        limits = (0.0, block.limits[1]) if are_amounts else block.limits
        shift, log_spread = by_time + by_point
        if are_amounts:
            log_spread = log_spread + shift
            shift = np.expm1(shift) * form.mean(block.values, limits)
        moved = form.confined(form.moved(block.values, shift, np.exp(log_spread), limits), limits)
        return {"values": np.where(old, moved, block.values).astype(dtype)}

    by_time = change.shared[:, None] + change.by_time
    return map_cases(on_block, raw, by_time=by_time, by_point=change.by_point, old=is_old[:, None, None])["values"]


def _in_words(change: _Change, raw: Cases) -> str:
    mean, spread = change.shared
    of_mean = f"values × {np.exp(mean):.2f}" if change.are_amounts else f"mean {mean:+.3g} {raw.quantity.units_text}"
    return f"{of_mean}, spread × {np.exp(spread):.2f}"
