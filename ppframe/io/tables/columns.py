"""What the columns of a table are called, for reading and for writing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from ppframe.cubes.points import STATION
from ppframe.cubes.reading import USED_NAME
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError
from ppframe.forms import Distribution, Form, Members, Percentiles, Probabilities
from ppframe.forms.base import as_stored, shortest
from ppframe.forms.knots import RELATIONS

POSITION = {"latitude": "degrees", "longitude": "degrees", "altitude": "m"}
OBSERVATION, STATUS, DISTRIBUTION, LIMITS = "observation", "status", "distribution", ("lower_limit", "upper_limit")
#: The columns of our own tables that hold no forecast values.
NOT_VALUES = (RUN, VALID, STATION, *POSITION, OBSERVATION, STATUS, DISTRIBUTION, *LIMITS, USED_NAME)
VALUE, MEMBER, SYSTEM, PERCENTILE, QUANTILE = "value", "member", "system", "percentile", "quantile"
THRESHOLD, QUANTITY, CF_NAME, UNITS, EXPERIMENT = "threshold", "quantity", "cf_name", "units", "experiment"
LEAD, PERIOD, DATE, HOUR, RUN_HOUR, VALID_HOUR = "lead", "period", "date", "hour", "run_hour", "valid_hour"
DATE_PARTS, MINUTE, ZONE = ("year", "month", "day"), "minute", "time_zone"
#: A table with one of these is long: it has a row for each member, percentile or threshold.
LONG_KEYS = (MEMBER, PERCENTILE, QUANTILE, THRESHOLD)
NAMES = (
    *(*NOT_VALUES, *LONG_KEYS, VALUE, SYSTEM, QUANTITY, CF_NAME, UNITS, EXPERIMENT),
    *(LEAD, PERIOD, DATE, HOUR, RUN_HOUR, VALID_HOUR, *DATE_PARTS, MINUTE, ZONE),
)
#: The meaning of a column that only counts the rows.
ROW_NUMBER = "index"

MOST_COLUMNS, MOST_ROWS, LONGEST_NAME = 10_000, 50_000_000, 200

RELATION_WORDS = {relation: Probabilities((), relation).event.replace("-", "_") for relation in RELATIONS}

# Any other column is a member, so the usual spellings must be known: an observation taken for a member would flatter
# every score.
_ALIASES = {
    RUN: "reference_time init_time run init init_date run_time run_date issue_time base_time fcst_dttm fcdate",
    VALID: "valid_time validity_time valid valid_dttm validdate",
    "latitude": "lat",
    "longitude": "lon long lng",
    "altitude": "alt elevation elev",
    OBSERVATION: "obs observations observed truth ob ob_value obs_value observed_value measured measurement actual",
    VALUE: "forecast fcst forecast_value probability",
    MEMBER: "realization realisation number ensemble_member member_id member_number mbr",
    SYSTEM: "centre center",
    THRESHOLD: " ".join(f"{THRESHOLD}_{word}" for word in RELATION_WORDS.values()),
    QUANTITY: "diagnostic variable parameter param element",
    CF_NAME: "standard_name",
    UNITS: "unit",
    DATE: "valid_date yyyymmdd",
    HOUR: "hh hr",
    RUN_HOUR: "init_hour cycle",
    ZONE: "timezone tz utc_offset gmt_offset tz_offset timezone_offset zeitzone",
    ROW_NUMBER: "id unnamed:_0 index_level_0",
}
#: Spellings that count only where the table has no better one, the best first.
FALLBACKS = {
    STATION: "station_id stations_id site site_id wmo_id wmo sid stn icao location_id station_name site_name location",
    RUN: "blend_time",
    VALID: "datetime date_time timestamp",
    DATE: "datum fecha",
    LEAD: "forecast_period lead_time leadtime forecast_hour fcst_hour fhr step",
    "altitude": "height",
}
_MEANINGS = {name: name for name in (*NAMES, ROW_NUMBER)} | {
    word: name for table in (_ALIASES, FALLBACKS) for name, words in table.items() for word in words.split()
}

_ABBREVIATIONS = {
    "year": ("yyyy", "yy", "yr"),
    "month": ("mm", "mo", "mon"),
    "day": ("dd", "dy"),
    HOUR: ("hh", "hr"),
    MINUTE: ("mm", "mn", "mi"),
}

#: Members that are expected to be named unlike the rest.
CONTROLS = ("ctr", "ctl", "ctrl", "control", "cf", "hres", "det", "deterministic")

SECONDS_IN = {
    word: seconds
    for seconds, words in (
        (1, "s sec secs second seconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86_400, "d day days"),
    )
    for word in words.split()
}
#: Units that may end a heading without brackets.
UNIT_ENDINGS = "degc|degf|celsius|fahrenheit|kelvin|mm|kt|kts|knots|mph|kmh|kph|mps|hpa|mb|ft"
_UNITS = re.compile(rf"_?[(\[].*[)\]]$|_?°[cf]$|_({UNIT_ENDINGS}|deg|degrees|c|k|m|utc|{'|'.join(SECONDS_IN)})$")
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def plain(heading: str) -> str:
    """The heading without what people vary: letter case, spaces, hyphens and a comment mark."""
    return re.sub(r"[\s_.-]+", "_", unicodedata.normalize("NFKC", heading).casefold()).strip("_#:*")


def spelling(heading: str) -> str:
    """The same without units, unless they are part of a known name."""
    word = plain(heading[:LONGEST_NAME])
    return word if word in _MEANINGS else _UNITS.sub("", word)


def meaning(heading: str) -> str | None:
    """The name of a known column, however it is spelt."""
    name = _MEANINGS.get(spelling(heading))
    is_one_level = name in (PERCENTILE, QUANTILE) and re.search(r"[(\[][\d.]+%?[)\]]", heading)  # as quantile(0.1) is
    return None if is_one_level else name


def abbreviated_date_parts(headings: Sequence[str]) -> dict[str, str]:
    """The names of columns like YY MM DD hh mm. Alone, `mm` may be rain and `dd` the direction of the wind."""
    for start in range(len(headings) - len(DATE_PARTS) + 1):
        parts = {}
        for heading, (name, words) in zip(headings[start : start + 5], _ABBREVIATIONS.items(), strict=False):
            if plain(heading) not in (name, *words):
                break
            parts[heading] = name
        if len(parts) >= len(DATE_PARTS):
            # Without MM before it, mm after the hour is as likely to be rain.
            has_twin = sum(plain(heading) == "mm" for heading in parts) == 2
            return {each: name for each, name in parts.items() if name != MINUTE or plain(each) != "mm" or has_twin}
    return {}


def words_of(heading: str) -> list[str]:
    """Those outside brackets, also where only a capital parts them, as in ObsTime."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*[)\]]", " ", heading[:LONGEST_NAME]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def unnumbered_headings(headings: Sequence[str]) -> list[str]:
    """Those that are not of a numbered series, such as m01, m02."""
    stems = [re.sub(r"\d+", "0", heading) for heading in headings]
    counts = Counter(stems)
    return [heading for heading, stem in zip(headings, stems, strict=True) if counts[stem] == 1]


def headings_of(form: Form) -> list[str]:
    match form:
        case Members():
            return list(form.labels)
        case Percentiles():
            return [f"percentile_{shortest(level)}" for level in form.levels]
        case Probabilities():
            return [f"probability_{RELATION_WORDS[form.relation]}_{shortest(value)}" for value in form.thresholds]
    assert isinstance(form, Distribution)
    return list(form.parameters)


def form_of(headings: Sequence[str]) -> tuple[Form, list[str]]:
    """The form that the value columns make, and those columns in its order."""
    if numbered := _numbered(headings, "percentile"):
        if not 0 <= min(numbered) <= max(numbered) <= 100:
            raise InputError(f"its percentiles go from {min(numbered):g} to {max(numbered):g}, not within 0 to 100")
        return Percentiles(as_stored(list(numbered))), list(numbered.values())
    for relation, word in RELATION_WORDS.items():
        if numbered := _numbered(headings, f"probability_{word}"):
            return Probabilities(as_stored(list(numbered)), relation), list(numbered.values())
    members = Members.named(headings)
    return Members(members.numbers) if Members(members.numbers).labels == members.names else members, list(headings)


def _numbered(headings: Sequence[str], prefix: str) -> dict[float, str]:
    matches = {heading: re.fullmatch(f"{prefix}_{_NUMBER}", heading.lower().replace(" ", "_")) for heading in headings}
    numbered = {float(match[1]): heading for heading, match in matches.items() if match}
    taken = set(numbered.values())
    if numbered and (others := [heading for heading in headings if heading not in taken]):
        raise InputError(f"the column {others[0]!r} does not go with the {prefix} columns")
    return dict(sorted(numbered.items()))


def escaped(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.startswith(_STARTS_A_FORMULA) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_STARTS_A_FORMULA) else text
