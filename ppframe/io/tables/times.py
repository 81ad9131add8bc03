"""The run, validity time and period of each row, from whichever columns a table has for them."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppframe.cubes.times import DAY, RUN, UNSTATED, VALID
from ppframe.errors import InputError
from ppframe.io.tables.cells import GAPS, Cells
from ppframe.io.tables.clocks import OWN_HOUR, check_no_clock_is_lost
from ppframe.io.tables.columns import (
    DATE,
    DATE_PARTS,
    HOUR,
    LEAD,
    MINUTE,
    PERIOD,
    RUN_HOUR,
    SECONDS_IN,
    spelling,
)
from ppframe.io.tables.dates import (
    duration_of,
    full_year,
    is_bare_date,
    is_month,
    lacks_clock,
    seconds_of,
    seconds_of_day,
    states_zone,
)
from ppframe.io.tables.time_layouts import why_no_time
from ppframe.io.tables.zones import RowZones, from_zones, in_utc, split_zone_name

#: A table has at least one of these.
TIME_COLUMNS = (VALID, DATE, RUN, DATE_PARTS[0])
_EARLIEST, _LATEST = (np.datetime64(day, "s").astype(np.int64) for day in ("0001-01-02", "9999-12-31"))


class Texts(NamedTuple):
    """A column of text."""

    #: For each row, its index in `distinct`.
    codes: np.ndarray
    distinct: list[str]


def row_times(
    cells: Cells, *, needs_run: bool, values: Collection[str] | None = None
) -> tuple[np.ndarray | None, np.ndarray]:
    """The run, if the table gives it or it is needed, and the validity time, in seconds since 1970.

    Given the columns of `values`, the rest are searched for an hour that would be lost.
    """
    texts, headings = _date_columns(cells)
    if not texts:
        raise InputError(why_no_time(cells))
    zone_names = {}
    for name, column in texts.items():
        without_zone, words = zip(*map(split_zone_name, column.distinct), strict=True)
        texts[name] = Texts(column.codes, list(without_zone))
        zone_names[name] = np.array(words, object)
    times = _seconds(cells, texts, headings)
    months = _lengths_of_months(texts)
    if months is not None:
        return _by_month(cells, times, months, needs_run)
    clocks, bare = _add_clocks(cells, texts, times)
    for name, column in texts.items():
        times[name] = _to_utc(cells, times[name], column, zone_names[name], [headings[name], *clocks.get(name, ())])
    bare = [name for name in bare if not _add_hours_by_lead(cells, name, times)]
    run_matters = needs_run or VALID not in times
    lacks_an_hour = bool(bare) if run_matters else VALID in bare
    if values is not None and lacks_an_hour:
        # The cycle of an analysis is its time, but that of a daily observation is not.
        is_spare = not needs_run and RUN_HOUR in cells and RUN not in times
        check_no_clock_is_lost(cells, values, [cells[RUN_HOUR]] if is_spare else [])

    if VALID not in times:
        if RUN not in times or LEAD not in cells:
            raise InputError(why_no_time(cells))
        times[VALID] = times[RUN] + _durations(cells, LEAD)
    elif RUN not in times and LEAD in cells:
        _check_is_validity_time(cells, headings[VALID])
        if needs_run:
            times[RUN] = times[VALID] - _durations(cells, LEAD)
    if needs_run and RUN not in times:
        raise InputError(
            f"a table of forecasts needs the column {RUN}, or a lead; name it with --column run=HEADING, "
            "or state the one run with --run TIME"
        )
    for seconds in times.values():
        _refuse_rows(cells, (seconds < _EARLIEST) | (seconds > _LATEST), "the time is not within the years 1 to 9999")
    if needs_run:
        _refuse_rows(cells, times[VALID] < times[RUN], f"the time is before the {RUN}")
    return times.get(RUN), times[VALID]


def _refuse_rows(cells: Cells, is_wrong: np.ndarray, reason: str) -> None:
    if is_wrong.any():
        raise InputError(f"{cells.row(int(is_wrong.argmax()))}: {reason}")


def _to_utc(
    cells: Cells, seconds: np.ndarray, column: Texts, zone_names: np.ndarray, headings: list[str]
) -> np.ndarray:
    """Convert the times that state no offset: by the zone that a cell names, or else by that of the table.

    `zone_names` has a word, or "", for each distinct text. `headings` are of the date and then of any clock.
    """
    states_offset = np.array([states_zone(text) for text in column.distinct])
    is_local = ~states_offset[column.codes]
    names_zone = (zone_names != "")[column.codes]
    word_codes, words = pd.factorize(zone_names)
    own_zones = RowZones(word_codes[column.codes], list(words), f"the column {headings[0]!r}")
    seconds = from_zones(cells, seconds, own_zones, headings[0], is_local & names_zone)
    return in_utc(cells, seconds, headings, is_local & ~names_zone)


def row_periods(cells: Cells) -> np.ndarray | None:
    """The seconds that each row's value is over, if the table says."""
    if PERIOD in cells:
        return _durations(cells, PERIOD)
    texts, _ = _date_columns(cells)
    return _lengths_of_months(texts)


def _lengths_of_months(texts: dict[str, Texts]) -> np.ndarray | None:
    """In seconds for each row, if its time is written like 1869-01. The value is then over that month."""
    if VALID not in texts:
        return None
    codes, distinct = texts[VALID]
    first_month = next(filter(is_month, distinct), None)
    if first_month is None:
        return None
    if odd := [text for text in distinct if not is_month(text)]:
        raise InputError(f"its times mix months, like {first_month!r}, with {odd[0][:60]!r}")
    months = np.array([text.replace("/", "-") for text in distinct], "datetime64[M]")
    days = (months + 1).astype("datetime64[D]") - months
    return DAY * days.astype(np.int64)[codes]


def _by_month(
    cells: Cells, times: dict[str, np.ndarray], lengths: np.ndarray, needs_run: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    if needs_run and RUN not in times:
        raise InputError(f"a table of monthly forecasts needs the column {RUN}; name it with --column run=HEADING")
    ends = times[VALID] + lengths
    if needs_run:
        _refuse_rows(cells, ends <= times[RUN], f"the month is before the {RUN}")
    return times.get(RUN), ends


def _date_columns(cells: Cells) -> tuple[dict[str, Texts], dict[str, str]]:
    """The texts and headings of the run and the validity time."""
    headings = {name: cells[name] for name in (RUN, VALID) if name in cells}
    if VALID not in headings and DATE in cells:
        headings[VALID] = cells[DATE]
    texts = {name: Texts(*cells.distinct(heading)) for name, heading in headings.items()}
    has_valid = VALID in texts or (RUN in cells and LEAD in cells)
    if not has_valid and all(part in cells for part in DATE_PARTS):
        headings[VALID] = cells[DATE_PARTS[-1]]
        texts[VALID] = _dates_from_parts(cells)
    return texts, headings


def _dates_from_parts(cells: Cells) -> Texts:
    """The columns of year, month and day as one."""
    columns = []
    for part in DATE_PARTS:
        codes, distinct = cells.distinct(cells[part])
        columns.append(np.array(distinct, object)[codes])
    codes, dates = pd.MultiIndex.from_arrays(columns).factorize()
    return Texts(codes, [_joined_date(*date) for date in dates])


def _joined_date(*parts: str) -> str:
    year, month, day = (part.removesuffix(".0").zfill(2) for part in parts)
    if len(year) == 2 and year.isdigit():
        year = str(full_year(int(year)))
    return f"{year}-{month}-{day}"


def _seconds(cells: Cells, texts: dict[str, Texts], headings: dict[str, str]) -> dict[str, np.ndarray]:
    """The columns are read together, since one may settle whether the other has days or months first."""
    # The distinct texts of all the columns are read as one list. Each entry comes from a column and an index in it.
    origins = [(name, index) for name, column in texts.items() for index in range(len(column.distinct))]

    def place(number: int) -> str:
        name, index = origins[number]
        return cells.placer(headings[name], texts[name].codes)(index)

    all_texts = [texts[name].distinct[index] for name, index in origins]
    seconds = seconds_of(all_texts, place, cells.options.dates)
    return {name: seconds[origins.index((name, 0)) + column.codes] for name, column in texts.items()}


def _time_of_day(cells: Cells, heading: str) -> np.ndarray:
    codes, texts = cells.distinct(heading)
    try:
        return seconds_of_day(texts, cells.placer(heading, codes))[codes]
    except InputError as error:
        if RUN in cells and LEAD not in cells and all(map(str.isdigit, texts)):
            raise InputError(f"{error}, or if it is a lead, say --column lead_hours={heading}") from None
        raise


def _add_clocks(
    cells: Cells, texts: dict[str, Texts], times: dict[str, np.ndarray]
) -> tuple[dict[str, list[str]], list[str]]:
    """Give dates their clocks. Returns the heading of each one's clock, and the dates that are left without."""
    midnights = [name for name, column in texts.items() if all(map(lacks_clock, column.distinct))]
    clocks = {name: [cells[own]] for name, own in OWN_HOUR.items() if name in midnights and own in cells}
    for name, (heading,) in clocks.items():
        times[name] += _with_minutes(cells, heading) if name == VALID else _time_of_day(cells, heading)
    left = [name for name in midnights if name not in clocks]
    bare = [name for name in left if all(map(is_bare_date, texts[name].distinct))]
    # Beside a column that has real clocks, a midnight that is written out is meant.
    if not bare and len(midnights) == len(texts):
        bare = left
    if HOUR in cells and bare:
        _add_hours(cells, cells[HOUR], times, bare)
        owner = VALID if VALID in times else RUN
        clocks.setdefault(owner, [cells[HOUR]])
        bare = [name for name in bare if name != owner]
    return clocks, bare


def _add_hours_by_lead(cells: Cells, name: str, times: dict[str, np.ndarray]) -> bool:
    """Give a bare date its hour, from the lead and the other time or its hour. Returns whether that could be done."""
    other = RUN if name == VALID else VALID
    sign = 1 if name == VALID else -1
    if LEAD not in cells or not (other in times or OWN_HOUR[other] in cells):
        return False
    if other not in times:
        other_clock = _time_of_day(cells, cells[OWN_HOUR[other]])
        times[name] += (other_clock + sign * _durations(cells, LEAD)) % DAY
        return True
    try:
        clock = times[other] + sign * _durations(cells, LEAD) - times[name]
    except InputError:  # beside both times, a lead need not make sense
        return False
    is_time_of_day = (clock >= 0) & (clock < DAY)
    if not clock.any() or not is_time_of_day.all():
        return False
    times[name] += clock
    return True


def _with_minutes(cells: Cells, heading: str) -> np.ndarray:
    clock = _time_of_day(cells, heading)
    if MINUTE not in cells or (clock % 3600).any():
        return clock
    minutes = cells.numbers(cells[MINUTE])
    wrong = ~np.isin(minutes, np.arange(60))
    if wrong.any():
        raise InputError(f"{cells.place(wrong.argmax(), cells[MINUTE])}: minutes go from 0 to 59")
    return clock + 60 * minutes.astype(np.int64)


def _add_hours(cells: Cells, heading: str, times: dict[str, np.ndarray], bare: list[str]) -> None:
    """Give the hour to the one date that lacks it."""
    clock = _with_minutes(cells, heading)
    only_repeats = bare == [RUN] and VALID in times and (times[VALID] % DAY // 3600 == clock // 3600).all()
    if only_repeats or not clock.any():
        return
    if VALID in times:
        doubtful = RUN in bare or (RUN in times and RUN_HOUR not in cells and (times[RUN] % DAY == clock).all())
    else:
        doubtful = LEAD not in cells or (_durations(cells, LEAD) % DAY == clock).all()
    if doubtful:
        raise InputError(
            f"the column {heading!r} could be the hour of the run, of the validity time, or the lead; say which with "
            f"--column run_hour={heading}, valid_hour={heading} or lead_hours={heading}"
        )
    times[bare[0]] += clock


def _check_is_validity_time(cells: Cells, heading: str) -> None:
    """Beside a lead, a "date" is as often the run's, and so is the "time" that cfgrib gives with a "step"."""
    if VALID in cells.headings.told or "valid" in spelling(heading):
        return
    if spelling(heading) != VALID or spelling(cells[LEAD]) == "step":
        raise InputError(
            f"beside a lead, the column {heading!r} could be the run or the validity time; "
            f"say which with --column run={heading} or --column time={heading}"
        )


def _durations(cells: Cells, name: str) -> np.ndarray:
    """Each row's lead or period in seconds. Plain numbers take their units from the last word of the heading."""
    heading = cells[name]
    label = cells.headings.label(name)
    last_word = re.findall(r"[a-z]+", f"{name} {label} ")[-1]
    unit = 3600 if last_word == "fhr" else SECONDS_IN.get(last_word)
    if unit is None and last_word.removesuffix("s") in ("week", "month", "year"):
        raise InputError(
            f"the column {heading!r} counts {last_word}; give it in days, headed {name}_days, "
            f"or write whole months like 2021-01 in a column {VALID} in its place"
        )
    codes, texts = cells.distinct(heading)
    seconds = np.full(len(texts), UNSTATED, np.int64)
    for index, text in enumerate(texts):
        if name == PERIOD and text in (*GAPS, "NaT"):
            continue
        try:
            duration = duration_of(text, unit)
        except ValueError:
            place = cells.placer(heading, codes)(index)
            raise InputError(f"{place}: {text[:60]!r} is not a {name}; write it as one length, like 6h") from None
        if duration is None and text.strip("0."):
            raise InputError(
                f"the column {heading!r} does not give its units; say them with --column {name}_hours={heading}, "
                f"or {name}_minutes, {name}_seconds or {name}_days"
            )
        seconds[index] = duration or 0
    return seconds[codes]
