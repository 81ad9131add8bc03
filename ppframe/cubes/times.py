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

RUN, LEAD, VALID = "forecast_reference_time", "forecast_period", "time"
DAY = 86_400
#: The period of a row in a table that gives none.
UNSTATED = -1
#: Runs × leads: hourly runs of 120 leads for nine years.
MOST_TIMES = 10_000_000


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
        found = {name: placed for name in (RUN, LEAD, VALID) if (placed := axes.find(name))}
        if len(found) < 2 and (needs_run or VALID not in found):
            needs = f"two of the coordinates {RUN}, {LEAD} and {VALID}" if needs_run else f"a {VALID} coordinate"
            remedy = "; --run TIME states the run of a file that does not" * (needs_run and bool(found.keys() - {RUN}))
            raise InputError(f"it needs {needs}, and has {' and '.join(found) or 'none'}{remedy}")
        if axes.size > MOST_TIMES:
            raise InputError(f"it has {axes.size:,} runs and leads; the limit is {MOST_TIMES:,}")
        seconds = {name: in_seconds(placed, axes.shape) for name, placed in found.items()}
        if by_months := LEAD in found and bool(months_in(found[LEAD].coord.units)):
            seconds[LEAD] = _by_the_calendar(seconds, found)
        _, start, valid = seconds[VALID] if VALID in found else seconds[RUN][0] + seconds[LEAD]
        if VALID in found and LEAD in found and not found[VALID].coord.has_bounds():
            start, valid = valid + seconds[LEAD][1:] - seconds[LEAD][0]
        run = seconds[RUN][0] if RUN in found else valid - seconds[LEAD][2] if LEAD in found else valid
        if needs_run and len(found) == 3:
            _check_sum(seconds)
        calendars = {_calendar(found[name].coord) for name in (RUN, VALID) if name in found}
        if len(calendars) > 1:
            raise InputError(f"its times are in different calendars: {' and '.join(sorted(calendars))}")
        period = np.where(tabular & (valid == start), UNSTATED, valid - start)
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
        if self.by_months and not long.size:  # a lead may be to the middle of a month
            return replace(self, valid=self.run + np.rint(2 * self.lead / month).astype(int) * 15 * DAY, source=None)
        ends = (
            cftime.num2date(np.c_[self.valid - self.period, self.valid][long], EPOCH, self.calendar)
            if long.size
            else []
        )
        if not (monthly := [i for i, pair in zip(long, ends, strict=True) if all(date.day == 1 for date in pair)]):
            return self
        lead, period = self.lead.copy(), self.period.copy()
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
        """Its part of a `Context`, as (time, value)."""
        return np.stack([self.run, self.lead, self.valid, self.year], axis=1)

    @cached_property
    def day_of_year(self) -> np.ndarray:
        """The same date has the same number in every year; 29 February shares that of 1 March."""
        starts = np.cumsum(
            [0, *([30] * 11 if self.calendar == "360_day" else (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30))]
        )
        return np.array(
            [starts[date.month - 1] + date.day for date in cftime.num2date(self.valid, EPOCH, self.calendar)]
        )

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
        return np.minimum(np.searchsorted(self.valid, moments, "right"), np.searchsorted(self.run, moments, "left"))

    def take(self, index: np.ndarray) -> "Times":
        return Times(self.run[index], self.valid[index], self.period[index], self.calendar, by_months=self.by_months)

    def locate(self, wanted: "Times", *, by_run: bool) -> np.ndarray:
        """Where each of the wanted times is among these, or -1. Matched by validity time, and by run if asked."""
        if wanted.calendar != self.calendar:
            raise InputError(f"it has the {self.calendar} calendar, but the forecast has the {wanted.calendar} one")
        own, sought = self._keys(by_run), wanted._keys(by_run)
        if not own.size:
            return np.full(sought.size, -1)
        order = np.argsort(own, kind="stable")
        nearest = order[np.searchsorted(own[order], sought, side="right") - 1]
        return np.where(own[nearest] == sought, nearest, -1)

    def check_distinct(self, *, by_run: bool) -> None:
        repeats = np.delete(np.arange(len(self)), np.unique(self._keys(by_run), return_index=True)[1])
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
        if self.source:
            return self.source
        runs, leads = len(np.unique(self.run)), len(np.unique(self.lead))
        if min(runs, leads) > 1 and runs * leads == len(self):
            run, lead, period = (a.reshape(runs, leads) for a in (self.run, self.lead, self.period))
            if (run == run[:, :1]).all() and (lead == lead[0]).all() and (period == period[0]).all():
                valid = self._coord(VALID, run + lead, period)
                run, lead = self._coord(RUN, run[:, 0]), self._coord(LEAD, lead[0], period[0])
                return Axes((runs, leads), (as_dimension(run, 0), as_dimension(lead, 1), Placed(valid, (0, 1))))
        valid = self._coord(VALID, self.valid, self.period)
        others = (self._coord(RUN, self.run), self._coord(LEAD, self.lead, self.period))
        first = as_dimension(valid, 0) if len(self) > 1 else _scalar_if_constant(valid)
        return Axes((len(self),) if len(self) > 1 else (), (first, *map(_scalar_if_constant, others)))

    @property
    def valid_axes(self) -> Axes:
        """The same for a truth, which has no runs."""
        return Axes((len(self),), (as_dimension(self._coord(VALID, self.valid, self.period), 0),))

    def _coord(self, name: str, points: np.ndarray, period: np.ndarray | None = None) -> AuxCoord:
        if name == LEAD and self.by_months and not (self.period > 0).any():
            return AuxCoord(np.rint(24 * points / (DAY * self.days_in_year)) / 2, name, units="months")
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
    differ = (first != second) & (first != UNSTATED) & (second != UNSTATED)
    if differ.any():
        a, b = (
            f"over {duration_text(p)}" if (p := periods[differ][0]) else "at an instant" for periods in (first, second)
        )
        remedy, periods = "", (first[differ][0], second[differ][0])
        if names[1] == "truth":
            role, period = names[periods.index(min(periods))], max(periods)
            hours = "month" if 28 * DAY <= period <= 31 * DAY else f"{period / 3600:g}"
            remedy = f"; [ periods --{role} FILE --hours {hours} ] gathers shorter periods into that one"
            if not all(periods):
                remedy += f", and if each value of the {role} is over it already, add --times-at start|middle|end"
        raise InputError(f"the {names[0]} is {a}, but the {names[1]} is {b}{remedy}")


def _scalar_if_constant(coord: AuxCoord) -> Placed:
    constant = all(values is None or (values == values[0]).all() for values in (coord.points, coord.bounds))
    return Placed(DimCoord.from_coord(coord[0]), ()) if constant else Placed(coord, (0,))


def _calendar(coord: Coord) -> str:
    # The two differ only before 1582.
    return "standard" if coord.units.calendar == "proleptic_gregorian" else coord.units.calendar


def in_seconds(placed: Placed, shape: tuple[int, ...]) -> np.ndarray:
    """The coordinate's point, lower bound and upper bound at each time."""
    coord, dims, _ = placed
    is_lead = coord.name() == LEAD
    if not (coord.units.is_convertible("s") if is_lead else coord.units.is_time_reference()):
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
    return spread(seconds, (0, *(dim + 1 for dim in dims)), (3, *shape)).reshape(3, -1).copy()


def _by_the_calendar(seconds: dict[str, np.ndarray], found: dict[str, Placed]) -> np.ndarray:
    """Leads that were given in months or years, as the seconds that they take from each run."""
    months = np.round(seconds[LEAD] / Unit("month").convert(1.0, "s"), 4)
    if RUN in found:
        return np.rint(months_later(seconds[RUN][0], months, _calendar(found[RUN].coord))).astype(int) - seconds[RUN][0]
    calendar = _calendar(found[VALID].coord)
    run = np.rint(months_later(seconds[VALID][0], -months[0], calendar)).astype(int)
    return np.rint(months_later(run, months, calendar)).astype(int) - run


def _check_sum(seconds: dict[str, np.ndarray]) -> None:
    # Either the points or the ends of the periods must add up; a minute allows for float32 hours.
    gap = np.abs(seconds[RUN][0] + seconds[LEAD] - seconds[VALID])[[0, 2]].min(axis=0)
    if (gap > 60).any():
        raise InputError(
            f"its {RUN} and {LEAD} miss its {VALID} by {duration_text(gap.max())}; "
            "name the one that is wrong with --column ignore=NAME"
        )
