"""Which of a table's columns is which: by the usual names, and by what the user says with --column."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Self

from ppframe.cubes.points import STATION
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError, listing, unknown
from ppframe.io.request import Marks
from ppframe.io.tables.columns import (
    DISTRIBUTION,
    FALLBACKS,
    LEAD,
    LONGEST_NAME,
    MOST_COLUMNS,
    NAMES,
    NOT_VALUES,
    PERIOD,
    QUANTITY,
    ROW_NUMBER,
    UNITS,
    ZONE,
    abbreviated_date_parts,
    meaning,
    plain,
    spelling,
)

_INSTRUCTIONS = ("ignore", "members", "where", "keep", "missing", "trace", "dates", "sheet")
_NOT_PARAMETERS = (*NOT_VALUES, PERIOD, QUANTITY, UNITS)
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ColumnOptions:
    """What the user says of the tables. It serves forecast and truth alike, so a part of it may fit only one."""

    #: Each name as the user spelt it, with the headings that it may have.
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    members: Sequence[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    keep: str | None = None
    marks: Marks = field(default_factory=Marks)
    #: The order of day, month and year, for dates that do not show it.
    dates: str | None = None
    #: What each word for a time zone stands for.
    zones: Mapping[str, str] = field(default_factory=dict)
    #: Of a workbook.
    sheets: Sequence[str] = ()
    #: Set by `within`: the headings of one table that differ only by their case.
    twins: Sequence[str] = ()
    #: Set by `within`: the name of each heading like YY MM DD hh mm, which only their order explains.
    date_parts: Mapping[str, str] = field(default_factory=dict)

    @property
    def missing_words(self) -> list[str]:
        return [word for word, meant in self.marks.words.items() if meant != 0]

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> Self:
        """From the entries of `--column`."""
        names = {name: _items(text) for name, text in given.items() if name not in _INSTRUCTIONS}
        for name in names:
            if meaning(name) not in NAMES:
                raise unknown("column name", name, ["run", "lead_hours", *_INSTRUCTIONS, *NAMES])
        zones = _pop_zone_words(names)
        dates = given.get("dates")
        if dates not in (None, *DATE_ORDERS):
            raise unknown("order of dates", dates, DATE_ORDERS)
        keep = given.get("keep")
        if keep not in (None, "first", "last"):
            raise unknown("choice for keep", keep, ["first", "last"])
        return cls(
            names=names,
            ignore=_items(given.get("ignore", "")),
            members=_items(given.get("members", "")),
            where=_conditions(given.get("where", "")),
            keep=keep,
            marks=Marks.parse(given),
            dates=dates,
            zones=zones,
            sheets=_items(given.get("sheet", "")),
        )

    def within(self, headings: Sequence[str]) -> Self:
        """The options as they apply to a table with these headings."""
        counts = Counter(heading.casefold() for heading in headings)
        twins = [heading for heading in headings if counts[heading.casefold()] > 1]
        return replace(self, twins=twins, date_parts=abbreviated_date_parts(headings))

    def means(self, word: str, heading: str) -> bool:
        """Whether the user's word, which may have a `*`, stands for the heading. Case counts only among twins."""
        if heading in self.twins:
            exact = [twin for twin in self.twins if twin.casefold() == heading.casefold() and fnmatchcase(twin, word)]
            if exact:
                return heading in exact
        return matches([word], heading)

    def name_for(self, heading: str) -> str | None:
        """What the user calls this column, if anything."""
        for name, words in self.names.items():
            whole = ",".join(words)  # the heading itself may have a comma
            if any(self.spells(word, heading) for word in (*words, whole)):
                return name
        return None

    def spells(self, word: str, heading: str) -> bool:
        """As `means`, but only for the heading itself, and not for a pattern."""
        return refers_to(word, heading) and self.means(word, heading)

    def meaning(self, heading: str) -> str | None:
        return meaning(self.name_for(heading) or self.date_parts.get(heading, heading))

    def ignores(self, heading: str) -> bool:
        return any(self.means(word, heading) for word in self.ignore)

    def allows_member(self, label: str) -> bool:
        is_named = any(self.means(word, label) for word in self.members)
        return not self.ignores(label) and (is_named or not self.members)


@dataclass(frozen=True)
class Headings:
    """The columns of one table. Those that are neither known nor others are passed over."""

    known: dict[str, str]
    #: What the user calls a known column, where they have said.
    told: dict[str, str]
    #: The columns that may hold values.
    others: list[str]
    #: Further columns that name the stations, the best first.
    spare_stations: list[str]
    #: What the user named, but this table lacks.
    absent: list[str]
    #: Further columns for the run and for the validity time. One may hold the clock that goes with a date.
    spare_times: dict[str, list[str]]
    #: Columns of clocks that are not known to be the hour of either.
    loose_clocks: Sequence[str] = ()
    #: Columns of no known meaning that only the names of a Parquet folder's parts hold. They are passed over.
    partition_keys: Sequence[str] = ()

    @classmethod
    def of(cls, headings: Sequence[str], options: ColumnOptions, never_values: Sequence[str] = ()) -> Self:
        check_names(headings)
        options = options.within(headings)
        told: dict[str, str] = {}
        # For each known name, the headings that could be it.
        rivals: dict[str, list[str]] = {}
        others = []
        spare_times: dict[str, list[str]] = {RUN: [], VALID: []}
        has_parameters = DISTRIBUTION in map(meaning, headings)  # which may be called anything
        for heading in headings:
            if options.ignores(heading):
                continue
            given = options.name_for(heading)
            name = options.meaning(heading)
            if name and given:
                if name in told:
                    raise InputError(f"it has two columns for {name!r}: {rivals[name][0]!r} and {heading!r}")
                # The user's choice displaces any column that has the usual name.
                if name in spare_times:
                    spare_times[name] += rivals.get(name, [])
                told[name] = given
                rivals[name] = [heading]
            elif any(options.spells(member, heading) for member in options.members):
                others.append(heading)
            elif name is None or (has_parameters and (name not in _NOT_PARAMETERS or heading == "location")):
                if heading not in never_values and name not in (LEAD, ROW_NUMBER):
                    others.append(heading)
            elif name not in (ROW_NUMBER, *told):
                rivals.setdefault(name, []).append(heading)
            elif name in spare_times:
                spare_times[name].append(heading)

        valid = {spelling(heading): heading for heading in rivals.get(VALID, ())}
        if RUN not in rivals and valid.keys() == {"time", "valid_time"} and LEAD in rivals:  # as cfgrib has them
            rivals[RUN] = [valid["time"]]
            rivals[VALID] = [valid["valid_time"]]
        ranked = {name: found if name in spare_times else best_of(name, found) for name, found in rivals.items()}
        spare_times = {name: ranked.get(name, [])[1:] + spare for name, spare in spare_times.items()}
        absent = [word for word in options.ignore if not any(matches([word], heading) for heading in headings)]
        absent += [word for name, words in options.names.items() if meaning(name) not in told for word in words]
        known = {name: found[0] for name, found in ranked.items()}
        spare_stations = ranked.get(STATION, [])[1:]
        partition_keys = [key for key in headings if key in never_values and key not in others]
        partition_keys = [key for key in partition_keys if not (options.meaning(key) or options.ignores(key))]
        return cls(known, told, others, spare_stations, absent, spare_times, partition_keys=partition_keys)

    def label(self, name: str) -> str:
        """The spelling that says most about a known column, such as its units."""
        return plain(self.told.get(name) or self.known[name])


def check_spelling(absent: Sequence[str], candidates: Sequence[str]) -> None:
    """A heading that the table lacks may be the other file's, but not if the table has one very like it."""
    by_spelling = {plain(heading): heading for heading in candidates}
    for word in absent:
        if nearest := difflib.get_close_matches(plain(word), by_spelling, n=1, cutoff=0.75):
            raise InputError(f"it has no column {word!r}; did you mean {by_spelling[nearest[0]]!r}?")


def refers_to(word: str, heading: str) -> bool:
    return plain(word) in (plain(heading), spelling(heading))


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"it has {columns:,} columns; the limit is {MOST_COLUMNS:,}")


def matches(patterns: Sequence[str], heading: str) -> bool:
    return any(refers_to(word, heading) or fnmatchcase(heading.casefold(), word.casefold()) for word in patterns)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _pop_zone_words(names: dict[str, list[str]]) -> dict[str, str]:
    """Take the items WORD:ZONE out of the entry for the time zone, which may name a column too."""
    zones = {}
    for name in [name for name in names if meaning(name) == ZONE]:
        headings = []
        for item in names.pop(name):
            word, colon, zone = item.partition(":")
            if colon:
                zones[word.strip().casefold()] = zone.strip()
            else:
                headings.append(item)
        if headings:
            names[name] = headings
    return zones


def _conditions(text: str) -> dict[str, str]:
    """The value for each heading in where=HEADING:VALUE,..."""
    items = _items(text)
    conditions = {}
    for item in items:
        heading, colon, value = item.partition(":")
        if not colon:
            raise InputError("where takes HEADING:VALUE, as in where=experiment:control")
        conditions[heading.strip()] = value.strip()
    if len(conditions) < len(items):
        raise InputError("where takes one value for each heading")
    return conditions


def check_names(headings: Sequence[str]) -> None:
    if long := [heading for heading in headings if len(heading) > LONGEST_NAME]:
        raise InputError(f"the heading that starts {long[0][:30]!r} is longer than the limit of {LONGEST_NAME} letters")
    if repeated := [heading for heading, count in Counter(headings).items() if count > 1]:
        raise InputError(f"it has two columns for {repeated[0]!r}")


def best_of(name: str, rivals: list[str]) -> list[str]:
    """The columns for one name, the best first. A tie is refused."""
    ranks = {word: rank for rank, word in enumerate(FALLBACKS.get(name, "").split(), 1)}
    best = [heading for heading in rivals if spelling(heading) not in ranks]
    if len(best) > 1 and name != LEAD:
        remedy = f"choose, as in --column {name}={best[0]}"
        if name == VALID:
            likelier_run = min(best, key=lambda heading: "valid" in spelling(heading))
            remedy += f", or if one is the run, say so, as in run={likelier_run}"
        raise InputError(f"it has two columns for {name!r}: {listing(map(repr, best))}; {remedy}")
    return sorted(rivals, key=lambda heading: ranks.get(spelling(heading), 0))
