"""One time, written as text. Only known spellings are read: a lenient parser takes 06:00-12:00 for a zone."""

import re
from collections.abc import Collection
from datetime import UTC, date, datetime, timedelta, timezone

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]?", re.IGNORECASE)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?(?: of)?"
_MONTH = r"(?P<month>[a-z]{3,9})"
_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-/., ]{0,2}"
_CLOCK_FIRST = r"(?:(?P<clock>\d\d?:[\d:]+(?: ?[ap]m)?(?: ?(?:z|utc|gmt))?,? |\d{2,4} ?(?:z|utc) ?))?"
_REST = r"(?P<rest>(?!\d).*)"
_NAMED_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        f"{_CLOCK_FIRST}{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}{_REST}",
        f"{_CLOCK_FIRST}{_MONTH}{_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}{_REST}",
        f"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}{_REST}",
        rf"{_MONTH} {_DAY}(?P<rest> \d\d:.*) {_YEAR}",
    )
]
_TIME = re.compile(
    r"""
    (?: (?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-W\d\d-\d) | (?P<packed_date>\d{8}) )
    (?:
        (?: [T_ ] | ,[ ]? | [ ]at[ ] | (?:/|\.[ ]|[ ]-[ ])(?=\d\d?:) | [-:](?=\d\d:\d\d:)
            | (?<=(?:19|20)\d{6})(?=\d\d)
            # As in the names of files. After an ISO date, a slash starts the end of an interval instead.
            | (?: [-:] | (?<!-\d\d)(?<!-\d)/ | (?<=\.\d\d)\. ) (?=\d\d[\d:]*[ ]?(?:Z|UTC|GMT)?$) )
        (?: (?P<clock>\d\d?(?:[:h]\d\d?(?::\d\d?(?:[.,]\d+)?)?|h$)?) | (?P<packed_clock>\d{4}(?:\d\d(?:[.,]\d+)?)?) )
        (?: [ ]?(?P<half>[ap])\.?m\.? )?
        (?: [ ]?(?P<sign>[-+])(?P<hours>\d\d|\d(?=:))(?::?(?P<minutes>[0-5]\d))? )?
    )?
    (?: [ ]?(?P<utc>Z|UTC|GMT|\(UTC\)|\[UTC\]) )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_TWO_CLOCKS = re.compile(r".*(?P<separator>[ T_/,])(?P<start>\d\d?:?\d\d)(?i: ?[ap]m)? ?-(?P<end>\d\d?(:?\d\d)?)")
_CLOCK_AND_HOURS = re.compile(r".*\d[ T_]\d\d?:?\d\d ?\+(\d\d)")
#: XML writes a date in an American zone so.
_DATE_AND_OFFSET = re.compile(r"\d{4}-\d\d-\d\d-(0[3-9]|10):00")
_INTERVAL = re.compile(r"/P|^P.*/|\d ?(/|--|–| - | to |\.\.) ?\d{4}|[ T]\d\d?(:?\d\d){0,2}Z? ?(-|–|/|to) ?\d")
_LEAD = re.compile(r"(\+ ?|[ _]f)\d+ ?h?$|\d ?h$", re.IGNORECASE)
#: In hours. No zone is further from UTC.
_WESTMOST = -12
_EASTMOST = 14
_MINUTES_IN_A_DAY = 1440
DOUBTFUL_OFFSET = (
    "could end in an offset from UTC, or be a period or have a lead; write an offset like 2021-01-31T12:00:00-06:00, "
    "with the seconds, and otherwise only the time that is meant"
)


def parse_time(text: str) -> datetime:
    """A date with its year first or its month named, then perhaps a clock and an offset. Else ValueError."""
    match = _TIME.fullmatch(with_iso_date(text))
    if not match:
        raise ValueError(text)
    midnight = datetime.combine(_date(match), datetime.min.time(), _zone(match))
    return midnight + _time_of_day(match)


def with_iso_date(text: str) -> str:
    """Turn "Sat, 1 Jun 2024 06:00" into "2024-06-01 06:00". Other text only loses spare spaces."""
    text = " ".join(text.split())
    if not re.search("[A-Za-z]{3}", text):
        return text
    text = " ".join(_WEEKDAY.sub("", text).split())
    for pattern in _NAMED_DATES:
        match = pattern.fullmatch(text)
        if match and match["month"].lower() in _MONTH_NUMBERS:
            month = _MONTH_NUMBERS[match["month"].lower()]
            clock = (match.groupdict().get("clock") or "").strip(", ")
            return f"{match['year']}-{month:02d}-{match['day']:0>2} {clock}".strip() + match["rest"]
    return text


def why_not_a_time(text: str) -> str:
    """The rest of a sentence that starts with the text."""
    if re.fullmatch(r"\d\d?:[\d:]+", text):
        return "is not a time, as it has no date; write it like 2021-01-31T12:00:00Z"
    if _INTERVAL.search(text):
        return "is not a time, but seems to be a period; write only its end, like 2021-01-31T12:00:00Z"
    if _LEAD.search(text):
        return "is not a time, but seems to have a lead; write the time alone, like 2021-01-31T12:00:00Z"
    return "is not a time; write it like 2021-01-31 or 2021-01-31T12:00:00Z, with nothing else"


def doubtful_offset(texts: Collection[str]) -> str | None:
    """One of the texts, if what follows their clocks may be the ends of periods, or leads, and not offsets."""
    return _possible_period(texts) or _possible_lead(texts) or _date_with_offset(texts)


def _possible_period(texts: Collection[str]) -> str | None:
    """Such as 06:00-12:00."""
    pairs = [match for match in map(_TWO_CLOCKS.fullmatch, texts) if match]
    starts = [_minutes(match["start"]) for match in pairs]
    lengths = {_minutes(match["end"]) - start for match, start in zip(pairs, starts, strict=True)}
    # A period may end on the next day, as 18:00-06:00 does.
    could_be_periods = all(length > 0 or length % _MINUTES_IN_A_DAY in (0, 60, 180, 360, 720) for length in lengths)
    moves_with_clock = len(set(starts)) > 1 and len({length % _MINUTES_IN_A_DAY for length in lengths}) == 1
    # Nobody lives in the zone -12:00, and UTC is not written -00:00.
    is_iso = all(match["separator"] == "T" and _minutes(match["end"]) % 720 for match in pairs)
    if pairs and could_be_periods and (moves_with_clock or not is_iso):
        return pairs[0].string
    return None


def _possible_lead(texts: Collection[str]) -> str | None:
    """Such as 00:00+06, if several numbers are added and all are multiples of 3."""
    matches = [match for match in map(_CLOCK_AND_HOURS.fullmatch, texts) if match]
    text_by_hours = {int(match[1]): match.string for match in matches}
    if len(text_by_hours) > 1 and all(hours % 3 == 0 for hours in text_by_hours):
        return text_by_hours[max(text_by_hours)]
    return None


def _date_with_offset(texts: Collection[str]) -> str | None:
    """The first of the texts, if they may all be dates in one zone, which summer time moves by an hour."""
    hours = set()
    for text in texts:
        match = _DATE_AND_OFFSET.fullmatch(text)
        if not match:
            return None
        hours.add(int(match[1]))
    if hours and max(hours) - min(hours) <= 1:
        return next(iter(texts))
    return None


def _minutes(clock: str) -> int:
    digits = clock.replace(":", "") if len(clock) > 2 else f"{clock}00"
    hours, minutes = divmod(int(digits), 100)
    return 60 * hours + minutes


def _date(match: re.Match[str]) -> date:
    text = match["date"] or match["packed_date"]
    if match["packed_date"] or "W" in text:
        return date.fromisoformat(text)
    return date(*map(int, re.split("[-/.]", text)))


def _time_of_day(match: re.Match[str]) -> timedelta:
    packed = match["packed_clock"]
    clock = f"{packed[:2]}:{packed[2:4]}:{packed[4:] or 0}" if packed else match["clock"] or "0"
    clock = clock.lower().removesuffix("h").replace("h", ":")
    parts = f"{clock}:0:0".replace(",", ".").split(":")
    hour, minute, second = map(float, parts[:3])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    # A bare 24 is as likely to be a lead.
    is_end_of_day = ":" in clock and (hour, minute, second) == (24, 0, 0)
    if (hour > 23 and not is_end_of_day) or minute > 59 or second >= 60:
        raise ValueError(match.string)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(match: re.Match[str]) -> timezone:
    if not match["sign"]:
        return UTC
    hours = int(match["hours"]) + int(match["minutes"] or 0) / 60
    hours = -hours if match["sign"] == "-" else hours
    # "00+06" is a run and its lead, "06-09" is a period, and so is "06:00-09:00 UTC".
    has_minutes = bool(match["packed_clock"]) or ":" in match["clock"] or (match["sign"] == "+" and match["minutes"])
    contradicts_utc = match["utc"] and (hours or match["sign"] == "-")
    if not has_minutes or contradicts_utc or not _WESTMOST <= hours <= _EASTMOST:
        raise ValueError(match.string)
    return timezone(timedelta(hours=hours))
