"""When each forecast was made and what it is valid for, in whole seconds since 1970."""

from dataclasses import dataclass, replace
from datetime import UTC, date
from functools import cached_property
from typing import Self

import cftime
import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, Coord, DimCoord

from ppframe.cubes.axes import Axes, Placed, as_dimension, spread
from ppframe.cubes.time_text import DOUBTFUL_OFFSET, doubtful_offset, parse_time, why_not_a_time
from ppframe.cubes.time_units import EPOCH, months_in, months_later, since_epoch
from ppframe.errors import InputError, listing
from ppframe.numerics.random import number_keys, scramble

RUN = "forecast_reference_time"
LEAD = "forecast_period"
VALID = "time"
DAY = 86_400
#: The period of a row in a table that gives none.
UNSTATED = -1
#: Runs × leads: hourly runs of 120 leads for nine years.
MOST_TIMES = 10_000_000


# The rows of what `in_seconds` gives.
_POINT = 0
_START = 1
_END = 2
_DAYS_IN_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


@dataclass(frozen=True, eq=False)
class Times:
    """One entry for each run and lead. A value over a period is valid at its end; an instant has the period 0."""

    run: np.ndarray
    valid: np.ndarray
    period: np.ndarray
    calendar: str = "standard"
    #: The coordinates that these were read from, to be given back unchanged.
    source: Axes | None = None
    #: Whether the leads were given in calendar months, and so differ in length from run to run.
    by_months: bool = False

    @classmethod
    def read(cls, axes: Axes, *, tabular: bool, needs_run: bool) -> Self:
        """From any two of run, lead and validity time. Where a run is not needed, the validity time will do."""
        found = {}
        for name in (RUN, LEAD, VALID):
            placed = axes.find(name)
            if placed:
                found[name] = placed
        _check_enough_coords(list(found), needs_run)
        if axes.size > MOST_TIMES:
            raise InputError(f"it has {axes.size:,} runs and leads; the limit is {MOST_TIMES:,}")
        seconds = {name: in_seconds(placed, axes.shape) for name, placed in found.items()}
        by_months = LEAD in found and bool(months_in(found[LEAD].coord.units))
        if by_months:
            seconds[LEAD] = _by_the_calendar(seconds, found)

        if VALID not in found:
            _, start, valid = seconds[RUN][_POINT] + seconds[LEAD]
        elif LEAD in found and not found[VALID].coord.has_bounds():  # the lead's bounds may give the period
            _, start, valid = seconds[VALID][_POINT] + seconds[LEAD] - seconds[LEAD][_POINT]
        else:
            _, start, valid = seconds[VALID]
        if RUN in found:
            run = seconds[RUN][_POINT]
        elif LEAD in found:
            run = valid - seconds[LEAD][_END]
        else:
            run = valid
        if needs_run and len(found) == 3:
            _check_sum(seconds)

        calendars = {_calendar(found[name].coord) for name in (RUN, VALID) if name in found}
        if len(calendars) > 1:
            raise InputError(f"its times are in different calendars: {' and '.join(sorted(calendars))}")
        period = valid - start
        if tabular:
            period = np.where(period == 0, UNSTATED, period)
        return cls(run, valid, period, calendars.pop(), axes, by_months)

    def __len__(self) -> int:
        return len(self.valid)

    @cached_property
    def lead(self) -> np.ndarray:
        return self.valid - self.run

    @cached_property
    def nominal(self) -> "Times":
        """For matching fits: where a period is whole calendar months, it and its lead count 30 days to the month."""
        long = np.flatnonzero(self.period >= 28 * DAY)
        month = DAY * self.days_in_year / 12
        if not long.size:
            if not self.by_months:
                return self
            half_months = np.rint(2 * self.lead / month).astype(int)  # a lead may be to the middle of a month
            return replace(self, valid=self.run + half_months * 15 * DAY, source=None)

        bounds = np.column_stack([self.valid - self.period, self.valid])[long]
        dates = cftime.num2date(bounds, EPOCH, self.calendar)
        monthly = [index for index, (start, end) in zip(long, dates, strict=True) if start.day == end.day == 1]
        if not monthly:
            return self
        lead = self.lead.copy()
        period = self.period.copy()
        for seconds in (lead, period):
            seconds[monthly] = np.rint(seconds[monthly] / month) * 30 * DAY
        return Times(self.run, self.run + lead, period, self.calendar)

    @cached_property
    def days_in_year(self) -> float:
        return {"360_day": 360, "365_day": 365, "366_day": 366, "julian": 365.25}.get(self.calendar, 365.2425)

    @cached_property
    def keys(self) -> np.ndarray:
        """A hash of each run and lead."""
        return scramble(number_keys(self.run) + scramble(number_keys(self.valid)))

    @cached_property
    def run_hour(self) -> np.ndarray:
        """Seconds after midnight."""
        return self.run % DAY

    @cached_property
    def year_of_run(self) -> np.ndarray:
        runs, which = np.unique(self.run, return_inverse=True)
        return np.array([int(self.text(run)[:4]) for run in runs])[which]

    @cached_property
    def year(self) -> np.ndarray:
        """The validity time in mean years since 1970."""
        return self.valid / (self.days_in_year * DAY)

    @cached_property
    def context(self) -> np.ndarray:
        """The run, lead, validity time and year of a `Context`, as (time, 4)."""
        return np.stack([self.run, self.lead, self.valid, self.year], axis=1)

    @cached_property
    def day_of_year(self) -> np.ndarray:
        """The same date has the same number in every year; 29 February shares that of 1 March."""
        lengths = (30,) * 12 if self.calendar == "360_day" else _DAYS_IN_MONTHS
        days_before = np.cumsum([0, *lengths])
        dates = cftime.num2date(self.valid, EPOCH, self.calendar)
        return np.array([days_before[each.month - 1] + each.day for each in dates])

    def days_from_date(self, other: "Times", index: int) -> np.ndarray:
        """How many days each validity time is from the date of one of the others, whatever the year."""
        apart = np.abs(self.day_of_year - other.day_of_year[index])
        return np.minimum(apart, (360 if self.calendar == "360_day" else 365) - apart)

    def verified_by(self, moment: int | None) -> np.ndarray:
        """Which times could be learnt from at a moment; all of them if it is None.

        A run that starts at that very moment is yet to be issued, and must not learn from its own lead 0.
        """
        if moment is None:
            return np.ones(len(self), bool)
        return (self.valid <= moment) & (self.run < moment)

    def count_verified_by(self, moments: np.ndarray) -> np.ndarray:
        """For the runs of one lead, in order: how many are `verified_by` each moment."""
        valid_by_then = np.searchsorted(self.valid, moments, "right")
        started_before = np.searchsorted(self.run, moments, "left")
        return np.minimum(valid_by_then, started_before)

    def take(self, index: np.ndarray) -> "Times":
        return Times(self.run[index], self.valid[index], self.period[index], self.calendar, by_months=self.by_months)

    def locate(self, wanted: "Times", *, by_run: bool) -> np.ndarray:
        """Where each of the wanted times is among these, or -1. Matched by validity time, and by run if asked."""
        if wanted.calendar != self.calendar:
            raise InputError(f"it has the {self.calendar} calendar, but the forecast has the {wanted.calendar} one")
        own = self._keys(by_run)
        sought = wanted._keys(by_run)
        if not own.size:
            return np.full(sought.size, -1)
        order = np.argsort(own, kind="stable")
        nearest = order[np.searchsorted(own[order], sought, side="right") - 1]
        return np.where(own[nearest] == sought, nearest, -1)

    def check_distinct(self, *, by_run: bool) -> None:
        _, first = np.unique(self._keys(by_run), return_index=True)
        repeats = np.delete(np.arange(len(self)), first)
        if repeats.size:
            raise InputError(f"{self.describe(repeats[0], by_run=by_run)} appears twice")

    def _keys(self, by_run: bool) -> np.ndarray:
        """Complex numbers sort by one part and then the other, and hold any time exactly."""
        return self.run + 1j * self.valid if by_run else self.valid

    def describe(self, index: int, *, by_run: bool = True) -> str:
        if by_run:
            return f"the run of {self.text(self.run[index])} at lead {duration_text(self.lead[index])}"
        return f"the time {self.text(self.valid[index])}"

    def span(self) -> str:
        return f"{self.text(self.valid.min())} to {self.text(self.valid.max())}"

    def text(self, seconds: int) -> str:
        return cftime.num2date(int(seconds), EPOCH, self.calendar).isoformat() + "Z"

    def parse(self, moment: str | date | np.datetime64) -> int:
        return seconds_at(moment, self.calendar)

    @cached_property
    def axes(self) -> Axes:
        """Coordinates as IMPROVER has them: scalars, a list of times, or runs by leads if the times fill that."""
        return self.source or self._as_runs_by_leads() or self._as_list()

    def _as_runs_by_leads(self) -> Axes | None:
        """None unless there are several runs, each with the same several leads."""
        shape = (len(np.unique(self.run)), len(np.unique(self.lead)))
        if min(shape) <= 1 or shape[0] * shape[1] != len(self):
            return None
        run = self.run.reshape(shape)
        lead = self.lead.reshape(shape)
        period = self.period.reshape(shape)
        if (run != run[:, :1]).any() or (lead != lead[0]).any() or (period != period[0]).any():
            return None
        runs = as_dimension(self._coord(RUN, run[:, 0]), 0)
        leads = as_dimension(self._coord(LEAD, lead[0], period[0]), 1)
        valid = Placed(self._coord(VALID, run + lead, period), (0, 1))
        return Axes(shape, (runs, leads, valid))

    def _as_list(self) -> Axes:
        valid = self._coord(VALID, self.valid, self.period)
        run = _scalar_if_constant(self._coord(RUN, self.run))
        lead = _scalar_if_constant(self._coord(LEAD, self.lead, self.period))
        if len(self) > 1:
            return Axes((len(self),), (as_dimension(valid, 0), run, lead))
        return Axes((), (_scalar_if_constant(valid), run, lead))

    @property
    def valid_axes(self) -> Axes:
        """Coordinates for a truth, which has only validity times."""
        valid = self._coord(VALID, self.valid, self.period)
        return Axes((len(self),), (as_dimension(valid, 0),))

    def _coord(self, name: str, points: np.ndarray, period: np.ndarray | None = None) -> AuxCoord:
        if name == LEAD and self.by_months and not (self.period > 0).any():
            half_months = np.rint(24 * points / (DAY * self.days_in_year))
            return AuxCoord(half_months / 2, name, units="months")
        kind = np.int32 if name == LEAD and np.abs(points).max() < 2**31 else np.int64
        bounds = None
        if period is not None and (period > 0).any():
            bounds = np.stack([points - np.maximum(period, 0), points], axis=-1).astype(kind)
        units = Unit("seconds") if name == LEAD else Unit(EPOCH, calendar=self.calendar)
        return AuxCoord(points.astype(kind), name, units=units, bounds=bounds)


def seconds_at(moment: str | date | np.datetime64, calendar: str) -> int:
    """A time that the user gave, in that calendar. Without a zone it is UTC."""
    text = str(moment)
    try:
        time = parse_time(text).astimezone(UTC)
        dated = cftime.datetime(*time.timetuple()[:6], calendar=calendar)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} {why_not_a_time(text)}") from None
    if doubtful_offset([text]):
        raise InputError(f"{text!r} {DOUBTFUL_OFFSET}")
    return int(cftime.date2num(dated, EPOCH, calendar))


def is_about_time(coord: Coord) -> bool:
    return coord.name() in (RUN, LEAD, VALID) or coord.units.is_time_reference()


def duration_text(seconds: int) -> str:
    return f"{seconds / 3600:g} h"


def hours_text(seconds: np.ndarray) -> str:
    return listing(map(duration_text, np.unique(seconds)), 12)


def check_same_periods(first: np.ndarray, second: np.ndarray, names: tuple[str, str]) -> None:
    """Refuse periods that differ, where both are stated."""
    differ = (first != second) & (first != UNSTATED) & (second != UNSTATED)
    if not differ.any():
        return
    periods = (first[differ][0], second[differ][0])
    message = f"the {names[0]} is {_period_text(periods[0])}, but the {names[1]} is {_period_text(periods[1])}"
    if names[1] == "truth":
        shorter = min(periods)
        longer = max(periods)
        role = names[periods.index(shorter)]
        hours = "month" if 28 * DAY <= longer <= 31 * DAY else f"{longer / 3600:g}"
        message += f"; [ periods --{role} FILE --hours {hours} ] gathers shorter periods into that one"
        if 0 in periods:
            message += f", and if each value of the {role} is over it already, add --times-at start|middle|end"
    raise InputError(message)


def _period_text(seconds: int) -> str:
    return f"over {duration_text(seconds)}" if seconds else "at an instant"


def _check_enough_coords(names: list[str], needs_run: bool) -> None:
    if len(names) >= 2 or (VALID in names and not needs_run):
        return
    needs = f"two of the coordinates {RUN}, {LEAD} and {VALID}" if needs_run else f"a {VALID} coordinate"
    message = f"it needs {needs}, and has {' and '.join(names) or 'none'}"
    if needs_run and names and RUN not in names:
        message += "; --run TIME states the run of a file that does not"
    raise InputError(message)


def _scalar_if_constant(coord: AuxCoord) -> Placed:
    constant = all(values is None or (values == values[0]).all() for values in (coord.points, coord.bounds))
    return Placed(DimCoord.from_coord(coord[0]), ()) if constant else Placed(coord, (0,))


def _calendar(coord: Coord) -> str:
    # The two differ only before 1582.
    return "standard" if coord.units.calendar == "proleptic_gregorian" else coord.units.calendar


def in_seconds(placed: Placed, shape: tuple[int, ...]) -> np.ndarray:
    """The coordinate's point, lower bound and upper bound at each time, as (3, time)."""
    coord, dims, _ = placed
    is_lead = coord.name() == LEAD
    has_time_units = coord.units.is_convertible("s") if is_lead else coord.units.is_time_reference()
    if not has_time_units:
        raise InputError(f"its {coord.name()} has the units {str(coord.units)!r}, which are not those of a time")
    edges = (coord.bounds.min(-1), coord.bounds.max(-1)) if coord.has_bounds() else (coord.points, coord.points)
    numbers = np.stack([np.ma.filled(each.astype(np.float64), np.nan) for each in (coord.points, *edges)])
    if not (np.abs(numbers) < 9e18).all():  # xarray's NaT is the least 64-bit integer
        raise InputError(f"some values of its {coord.name()} are missing")
    try:
        exact = coord.units.convert(numbers, "s") if is_lead else since_epoch(numbers, coord.units)
        seconds = np.rint(exact).astype(np.int64)
    except (ValueError, OverflowError) as error:
        raise InputError(f"its {coord.name()} in {str(coord.units)!r} cannot be read: {error}") from None
    stacked_dims = (0, *(dim + 1 for dim in dims))
    return spread(seconds, stacked_dims, (3, *shape)).reshape(3, -1).copy()


def _by_the_calendar(seconds: dict[str, np.ndarray], found: dict[str, Placed]) -> np.ndarray:
    """Leads that were given in months or years, as the seconds that they take from each run."""
    months = np.round(seconds[LEAD] / Unit("month").convert(1.0, "s"), 4)
    if RUN in found:
        calendar = _calendar(found[RUN].coord)
        run = seconds[RUN][_POINT]
    else:
        calendar = _calendar(found[VALID].coord)
        run = np.rint(months_later(seconds[VALID][_POINT], -months[_POINT], calendar)).astype(int)
    valid = np.rint(months_later(run, months, calendar)).astype(int)
    return valid - run


def _check_sum(seconds: dict[str, np.ndarray]) -> None:
    # Either the points or the ends of the periods must add up; a minute allows for float32 hours.
    misses = np.abs(seconds[RUN][_POINT] + seconds[LEAD] - seconds[VALID])
    gap = np.minimum(misses[_POINT], misses[_END])
    if (gap > 60).any():
        raise InputError(
            f"its {RUN} and {LEAD} miss its {VALID} by {duration_text(gap.max())}; "
            "name the one that is wrong with --column ignore=NAME"
        )
