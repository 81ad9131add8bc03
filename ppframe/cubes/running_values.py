"""Recognising running totals and running means that do not say so, from a sample of their series.

Amounts over separate periods fall about as often as they rise, whereas a total falls only when it restarts. A running
mean shows itself while nothing is added: it then sinks as one over the time since its start.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.restarts import Restarts
from ppframe.cubes.times import DAY, Times
from ppframe.execution.blocks import take
from ppframe.execution.findings import Findings, watched
from ppframe.execution.laziness import is_cheap_to_read

#: The size of the sample, and the most fields that are read from a file for its sake alone.
_POINTS = 48
_VALUES = 24_000
_TIMES_TO_READ = 300
_CYCLES = tuple(3600 * hours for hours in (24, 12, 6, 3, 1))
#: A change of less than this share of the mean one is the noise of packing.
_NOISE = 0.02
#: A total may fall this often for each rise, as when a gauge is emptied.
_STRAY_FALLS = 0.02
#: This many rises with no fall are not chance. Points share their weather, so only a few count at any one time.
_EVIDENCE = 15
_COUNTED_AT_A_TIME = 4
#: Rain seldom repeats an amount, as a total does in each dry hour. Some such hours count for each rise.
_STAYS_FOR_A_RISE = 4
#: Sunshine rises all morning, so its series must be this long, in seconds and in steps, to show that it never falls.
_DAYLIGHT = 18 * 3600
_STEPS_IN_DAYLIGHT = 5
#: A running mean must sink as it should at this many times, and in this share of its changes.
_SINKING_TIMES = 4
_SINKING_SHARE = 0.15


class Running(NamedTuple):
    #: "totals" or "means".
    kind: str
    #: None if no one rule fits all the points and dates.
    restarts: Restarts | None
    is_forecast: bool

    def __str__(self) -> str:
        if self.restarts is None:
            return f"running {self.kind} whose restarts differ by site or date"
        return f"running {self.kind} {self.restarts.wording(self.is_forecast)}"

    @property
    def flag(self) -> str:
        return f"--restarts {'TIME' if self.restarts is None else self.restarts.text(self.is_forecast)}"

    def warning(self, *, names_restarts: bool = True) -> str:
        """A sample that lacks some of the times cannot show just when the restarts are."""
        role = "forecast" if self.is_forecast else "truth"
        what = self if names_restarts else f"running {self.kind}"
        flag = self.flag if names_restarts else "--restarts WHEN"
        return (
            f"the {role} seems to hold {what}, yet each value is used as it stands; "
            f"[ periods --{role} FILE --hours N {flag} ] gives the values over N hours"
        )


class Steps(NamedTuple):
    """Each pair of successive values at one point, in one run."""

    run: np.ndarray | None
    start: np.ndarray
    end: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, times: Times, is_forecast: bool) -> "Steps":
        """From (time, point), in order of run and time. A gap is stepped over."""
        point, row = np.nonzero(np.isfinite(series).T)
        values = series[row, point].astype(np.float64)
        valid = times.valid[row]
        run = times.run[row]
        follows = np.diff(point) == 0
        if is_forecast:
            follows &= np.diff(run) == 0
            follows &= valid[:-1] > run[:-1]  # any amount is 0 at the start
        first = np.flatnonzero(follows)
        second = first + 1
        return cls(run[first] if is_forecast else None, valid[first], valid[second], values[first], values[second])

    def origin(self, restarts: Restarts) -> np.ndarray:
        """The last restart before the end of each step."""
        if self.run is None and restarts == Restarts():
            return np.full_like(self.end, self.start.min() - 1)
        return restarts.before(self.end, self.run)

    def signs(self) -> np.ndarray:
        """1 for a rise, -1 for a fall, and 0 for neither."""
        change = self.after - self.before
        noise = _NOISE * np.abs(change).sum() / max(np.count_nonzero(change), 1)
        return np.sign(change) * (np.abs(change) > noise)

    def evidence(self, chosen: np.ndarray, most_at_a_time: int) -> int:
        """Count the chosen steps, but no more than `most_at_a_time` for any one run and time."""
        run = 0 if self.run is None else self.run[chosen]
        _, counts = np.unique(self.end[chosen] + 1j * run, return_counts=True)
        return int(np.minimum(counts, most_at_a_time).sum())


def sampled_steps(cases: Cases, is_forecast: bool) -> Steps:
    """Of the first member at some points. This reads a lazy array now."""
    is_cheap = is_cheap_to_read(cases.values, is_table=cases.points.tabular)
    rows, points = _sample_of(cases, is_forecast, _VALUES if is_cheap else _TIMES_TO_READ)
    series = take(take(cases.values[:, :1], points, 2), rows, 0)
    return Steps.of(np.asarray(series)[:, 0], cases.times.take(rows), is_forecast)


def running_in(cases: Cases, is_forecast: bool) -> Running | None:
    """What the values seem to be, if they run on and their bounds do not say so."""
    if not _may_run(cases, is_forecast):
        return None
    return recognised(sampled_steps(cases, is_forecast), cases.quantity)


def watched_for_running(cases: Cases, role: str, *, names_restarts: bool = True) -> Cases:
    """The same cases, with a warning if they seem to run on. Lazy values are seen in passing."""
    is_forecast = role == "forecast"
    if not _may_run(cases, is_forecast):
        return cases
    rows, points = _sample_of(cases, is_forecast, _VALUES)
    describe = functools.partial(_warnings, role, cases.quantity, cases.times.take(rows), names_restarts)
    row_in_sample = np.full((len(cases.times), 1, 1), -1, np.int32)
    row_in_sample[rows, 0, 0] = np.arange(len(rows))
    point_in_sample = np.full((1, 1, len(cases.points)), -1, np.int8)
    point_in_sample[0, 0, points] = np.arange(len(points))
    return replace(cases, values=watched(cases.values, _noted, Findings(describe), row_in_sample, point_in_sample))


def recognised(steps: Steps, quantity: Quantity) -> Running | None:
    """The kind of running values that the steps show, if any."""
    if not steps.end.size or steps.after.min() < -_NOISE * steps.after.max():
        return None
    is_forecast = steps.run is not None
    if _may_be_total(quantity):
        restarts = _restarts_of_totals(steps, quantity)
        if restarts is not None:
            return Running("totals", restarts, is_forecast)
    if _may_be_mean(quantity):
        restarts = _restarts_of_means(steps)
        if restarts is not None:
            return Running("means", restarts, is_forecast)
    # A forecast's drift with lead would pass this looser test.
    if not is_forecast and _is_rain(quantity) and _seldom_falls(steps):
        return Running("totals", None, is_forecast)
    return None


def _is_rain(quantity: Quantity) -> bool:
    return bool(quantity.known and quantity.known.accumulates and quantity.known.name.endswith("_amount"))


def _may_be_total(quantity: Quantity) -> bool:
    return quantity.accumulates or not (quantity.known or quantity.standard_name)


def _may_be_mean(quantity: Quantity) -> bool:
    return not quantity.accumulates and (not quantity.known or quantity.known.mass_at_zero)


def _may_run(cases: Cases, is_forecast: bool) -> bool:
    """Whether the values could be running ones, with periods that do not already say so by overlapping."""
    times = cases.times
    if cases.form.kind not in ("members", "percentiles"):
        return False
    if not (_may_be_total(cases.quantity) or _may_be_mean(cases.quantity)):
        return False
    order = _in_order(times, is_forecast)
    series = times.run[order] if is_forecast else np.zeros_like(order)  # a truth is one series
    follows = np.diff(series) == 0
    overlaps = follows & (times.period[order[1:]] > np.diff(times.valid[order]))
    return bool(follows.any() and not overlaps.any())


def _in_order(times: Times, is_forecast: bool) -> np.ndarray:
    if is_forecast:
        return np.lexsort((times.valid, times.run))
    _, first = np.unique(times.valid, return_index=True)
    return first


def _sample_of(cases: Cases, is_forecast: bool, most_times: int) -> tuple[np.ndarray, np.ndarray]:
    """The latest times, in order, and some points."""
    points = cases.points.some(_POINTS)
    count = min(most_times, _VALUES // len(points))
    return _in_order(cases.times, is_forecast)[-count:], points


def _noted(block: np.ndarray, rows: np.ndarray, points: np.ndarray) -> bytes:
    """The sampled values of a block, as (row, point, value)."""
    when = np.flatnonzero(rows.ravel() >= 0)[:, None]
    where = np.flatnonzero(points.ravel() >= 0)
    parts = np.broadcast_arrays(rows.ravel()[when], points.ravel()[where], block[when, 0, where])
    return np.stack(parts, axis=-1, dtype=np.float64).tobytes()


def _warnings(role: str, quantity: Quantity, times: Times, names_restarts: bool, notes: list[Any]) -> Iterator[str]:
    rows, points, values = np.frombuffer(b"".join(notes)).reshape(-1, 3).T
    series = np.full((len(times), int(points.max(initial=0)) + 1), np.nan)
    series[rows.astype(int), points.astype(int)] = values
    steps = Steps.of(series, times, is_forecast=role == "forecast")
    running = recognised(steps, quantity)
    if running:
        yield running.warning(names_restarts=names_restarts)


def _restarts_of_totals(steps: Steps, quantity: Quantity) -> Restarts | None:
    """The rarest restarts under which the values seldom fall; None if they are not running totals."""
    signs = steps.signs()
    stays = (signs == 0) & (steps.after > 0)
    is_like_rain = _is_rain(quantity) or (not quantity.known and stays.mean() > 0.2 and (steps.after == 0).any())
    needed = _EVIDENCE if quantity.accumulates else 3 * _EVIDENCE
    falls_by_rule = {}
    for restarts in _candidates(steps, signs < 0):
        origin = steps.origin(restarts)
        inside = origin < steps.start
        rises = inside & (signs > 0)
        falls = np.count_nonzero(inside & (signs < 0))
        if not rises.any() or falls > _STRAY_FALLS * np.count_nonzero(rises):
            continue
        risen = steps.evidence(rises, _COUNTED_AT_A_TIME)
        stayed = steps.evidence(inside & stays, _COUNTED_AT_A_TIME)
        stays_for_a_rise = _STAYS_FOR_A_RISE if _is_rain(quantity) else 1
        evidence = risen + min(stayed, risen * stays_for_a_rise)
        # Restarts are placed where the falls are, which makes a fit by chance likelier.
        if evidence < needed * (1 if restarts == Restarts() else 1.5):
            continue
        if is_like_rain or _outlasts_daylight(steps, origin, inside, quantity):
            falls_by_rule[restarts] = falls
    fewest = min(falls_by_rule.values(), default=0)
    return next((restarts for restarts, falls in falls_by_rule.items() if falls <= 2 * fewest), None)


def _outlasts_daylight(steps: Steps, origin: np.ndarray, inside: np.ndarray, quantity: Quantity) -> bool:
    """Whether the rise is too long to be a morning's; and, unless it is an amount, starts near 0, unlike a trend."""
    elapsed = np.unique((steps.end - origin)[inside])
    starts_low = quantity.accumulates or steps.before.min() < 0.2 * steps.after.max()
    return bool(starts_low and np.ptp(elapsed) >= _DAYLIGHT and len(elapsed) >= _STEPS_IN_DAYLIGHT)


def _candidates(steps: Steps, falls: np.ndarray) -> Iterator[Restarts]:
    """The rarest restarts first. Each cycle is tried at the time of day at which most falls begin."""
    yield Restarts()
    if not falls.any():
        return
    for cycle in _CYCLES:
        if steps.run is not None or cycle < DAY:
            yield Restarts(every=cycle)
        phases, counts = np.unique(steps.start[falls] % cycle, return_counts=True)
        minute = math.ceil(phases[counts.argmax()] / 60)
        yield Restarts(clocks=tuple(range(60 * minute % cycle, DAY, cycle)))


def _seldom_falls(steps: Steps) -> bool:
    signs = steps.signs()
    risen = steps.evidence(signs > 0, 1)
    stayed = steps.evidence((signs == 0) & (steps.after > 0), 1)
    evidence = risen + min(stayed, risen * _STAYS_FOR_A_RISE)
    return evidence >= 4 * _EVIDENCE and bool(np.sum(signs > 0) > 2.5 * np.sum(signs < 0))


def _restarts_of_means(steps: Steps) -> Restarts | None:
    """The first restarts under which the values sink as running means do; None if there are none."""
    daily = (Restarts(clocks=(clock,)) for clock in range(0, DAY, 3600))
    cycles = [Restarts(every=cycle) for cycle in _CYCLES]
    candidates = [*daily, *cycles[1:]] if steps.run is None else [Restarts(), *cycles, *daily]
    for restarts in candidates:
        origin = steps.origin(restarts)
        inside = origin < steps.start
        # The mean over the step itself, if these are running means.
        total_after = steps.after * (steps.end - origin)
        total_before = steps.before * (steps.start - origin)
        added = (total_after - total_before) / (steps.end - steps.start)
        changes = inside & (steps.after != steps.before)
        sinks = changes & (np.abs(added) < _NOISE * steps.before)
        falls = changes & ~sinks & (added < 0)
        if sinks.sum() < _SINKING_SHARE * changes.sum() or falls.sum() > _STRAY_FALLS * changes.sum():
            continue
        if steps.evidence(sinks, 1) >= _SINKING_TIMES:
            return restarts
    return None
