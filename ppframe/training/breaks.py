"""Warning of a break in the raw errors that nobody declared as an upgrade."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY, Times
from ppframe.execution.findings import Findings, watched_together
from ppframe.execution.laziness import with_whole_cases
from ppframe.forms import Form, Members
from ppframe.forms.base import Limits
from ppframe.numerics.step_sizes import StepAtDate, known_mean
from ppframe.numerics.steps import find_step
from ppframe.training.raw_changes import Comparison, RawCases, Sides, measure_of_mean, times_to_compare

#: A shorter history cannot tell a break from a spell of weather. Each side of a break needs the second number of days.
_FEWEST_DAYS = 30
_FEWEST_ON_A_SIDE = 7
_SAMPLED_CASES = 50_000
_FEWEST_POINTS = 8
#: A candidate is looked into if so clear a step is less likely than this.
_CANDIDATE_CHANCE = 0.01
#: It is reported if it is this many standard errors, and this share of a case's usual error.
_CLEAR = 5.0
_MATERIAL = 0.4
#: A break this near to a declared upgrade is that upgrade.
_NEAR = 14 * DAY


class Break(NamedTuple):
    #: The start of the first run after it.
    date: int
    comparison: Comparison
    are_amounts: bool


class _Search(NamedTuple):
    """What is known before the values are."""

    times: Times
    quantity: Quantity
    #: How many points are sampled.
    points: int
    is_verified: np.ndarray
    declared: Sequence[int]
    #: A break up to this time does no harm.
    harmless_until: float


def watched_for_break(
    forecast: Cases, paired: Cases, declared: Sequence[int], issued: int | None = None, window: int | None = None
) -> tuple[Cases, Cases]:
    """The forecast and its truth. Their errors are sampled when they are computed, so no file is read for this alone.

    A fit to a `window` of so many runs is not misled by an earlier break.
    """
    times = forecast.times
    is_verified = times.verified_by(issued) & times.verified_by(paired.cut_at)
    days = np.unique(times.run[is_verified] // DAY)
    if len(days) < _FEWEST_DAYS or forecast.form.kind == "probabilities" or forecast.quantity.circle:
        return forecast, paired

    points = forecast.points.some(max(_SAMPLED_CASES // len(times), _FEWEST_POINTS))
    place_in_sample = np.full(len(forecast.points), -1, np.int32)
    place_in_sample[points] = np.arange(len(points))
    harmless_until = DAY * days[-window:][0] if window else -np.inf
    search = _Search(times, forecast.quantity, len(points), is_verified, declared, harmless_until)

    look = functools.partial(_sample_block, forecast.form, forecast.quantity.limits)
    findings = Findings(functools.partial(_warnings, search))
    values = forecast.values if isinstance(forecast.form, Members) else with_whole_cases(forecast.values)
    time_index = np.arange(len(times))[:, None, None]
    values, truth = watched_together(values, paired.values, look, findings, time_index, place_in_sample[None, None])
    return replace(forecast, values=values), replace(paired, values=truth)


def find_break(cases: RawCases, times: Times, quantity: Quantity) -> Break | None:
    """The likeliest break in the mean error, measured as a declared upgrade is; None if there is no sign of one."""
    is_verified = np.isfinite(cases.mean).any(axis=1)
    are_amounts = cases.are_amounts(quantity)
    measure = measure_of_mean(cases, are_amounts=are_amounts)
    after_all = (times.run.max() // DAY + 1) * DAY
    whole = Sides(times, after_all)
    series = known_mean(whole.daily(whole.anomalies(measure.residuals(cases, np.zeros((1, 1))))), 1)
    day = _day_of_step(series, whole.days)
    if day is None:
        return None

    date = int(times.run[times.run >= after_all + day * DAY].min())
    compared = times_to_compare(times, is_verified, date)
    sides = Sides(times.take(compared), date)
    around = RawCases(*(each[compared] for each in cases))
    return Break(date, Comparison(measure, around, sides, StepAtDate(sides.days)), are_amounts)


def _day_of_step(series: np.ndarray, days: np.ndarray) -> int | None:
    """In over a year, the annual cycle is removed first. It takes up some of the step, so it is fitted twice."""
    step = find_step(series, days, _FEWEST_ON_A_SIDE)
    is_known = np.isfinite(series)
    if step and np.ptp(days[is_known]) > 400:
        angles = 2 * np.pi * days[:, None] / 365.25 * [1, 2]
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        first_day = days[0]
        for _ in range(2):
            design = np.column_stack([waves, np.ones(len(days)), days >= first_day])
            amplitudes = np.linalg.lstsq(design[is_known], series[is_known])[0][:4]
            step = find_step(series - waves @ amplitudes, days, _FEWEST_ON_A_SIDE)
            assert step is not None
            first_day = step.time
    return int(step.time) if step and step.p_value < _CANDIDATE_CHANCE else None


def _sample_block(
    form: Form, limits: Limits, forecast: np.ndarray, truth: np.ndarray, time: np.ndarray, place: np.ndarray
) -> bytes:
    """The time, the place in the sample, the mean and the truth of the sampled cases, as the bytes of (4, case)."""
    sampled = np.flatnonzero(place[0, 0] >= 0)
    if not sampled.size:
        return b""
    values = forecast[:, :, sampled].astype(np.float64)
    if isinstance(form, Members):
        mean = known_mean(values, 1)
    else:
        by_case = np.ascontiguousarray(values.transpose(1, 0, 2)).reshape(form.size, -1)
        mean = form.quantiles(by_case, np.array([0.5]), limits).reshape(len(values), -1)
    columns = np.broadcast_arrays(time[:, 0, :1], place[:1, 0, sampled], mean, truth[:, 0, sampled])
    return np.array(columns, np.float64).tobytes()


def _warnings(search: _Search, notes: list[bytes]) -> Iterator[str]:
    time, place, mean, truth = np.hstack([np.frombuffer(note).reshape(4, -1) for note in notes])
    stacked = np.full((len(search.times), 3, search.points), np.nan)
    stacked[time.astype(int), :, place.astype(int)] = np.column_stack([mean, np.zeros(len(mean)), truth])
    stacked[~search.is_verified] = np.nan
    found = find_break(RawCases.of(stacked), search.times, search.quantity)
    if found is None or found.date <= search.harmless_until:
        return
    size = found.comparison.size
    is_clear = abs(size) > _CLEAR * found.comparison.standard_error
    is_declared = any(abs(found.date - date) <= _NEAR for date in search.declared)
    if not is_clear or is_declared or abs(size) < _MATERIAL * found.comparison.usual_residual:
        return

    date = search.times.text(found.date).removesuffix("T00:00:00Z")
    change = f"a factor of {np.exp(size):.2g}" if found.are_amounts else f"{size:+.2g} {search.quantity.units_text}"
    yield (
        f"against the truth, the raw forecast changes by {change} with the runs from about {date} on; "
        f"if the weather model was upgraded then, give --upgraded {date}, or the older runs will mislead the fit"
    )
