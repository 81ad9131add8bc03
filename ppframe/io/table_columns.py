"""What the columns of a table are called, for reading and for writing."""

import re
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
NOT_VALUES = (RUN, VALID, STATION, *POSITION, OBSERVATION, STATUS, DISTRIBUTION, *LIMITS, USED_NAME)

# Any other column is a member, so the usual spellings must be known: an observation taken for a member would flatter
# every score.
_ALIASES = {
    RUN: ("reference_time", "init_time", "run"),
    VALID: ("valid_time", "validity_time"),
    STATION: ("station_id", "site", "site_id", "wmo_id"),
    "latitude": ("lat",),
    "longitude": ("lon", "long"),
    "altitude": ("alt", "elevation", "elev", "height"),
    OBSERVATION: ("obs", "observations", "observed", "truth"),
}
#: Columns that repeat what the others say.
REDUNDANT = ("forecast_period", "lead", "lead_time", "leadtime", "step", "index", "id", "year", "month", "day", "hour")

#: Members that are expected to be named unlike the rest.
CONTROLS = ("ctr", "ctl", "ctrl", "control", "cf", "hres", "det", "deterministic")

_UNITS = re.compile(r"\s*[(\[].*[)\]]$|[ _](deg|degrees|degc|c|k|m|mm|h|hours|utc)$")
_RELATION_WORDS = dict(zip(RELATIONS, ("above", "at_least", "below", "at_most"), strict=True))
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def canonical(heading: str) -> str:
    """The name of a known column, however it is spelt; any other heading as it is."""
    heading = unescaped(heading.strip())
    word = re.sub(r"[\s_-]+", "_", _UNITS.sub("", heading.lower()))
    word = next((name for name, aliases in _ALIASES.items() if word in aliases), word)
    return word if word in (*NOT_VALUES, *REDUNDANT) else heading


def headings_of(form: Form) -> list[str]:
    match form:
        case Members():
            return list(form.labels)
        case Percentiles():
            return [f"percentile_{shortest(level)}" for level in form.levels]
        case Probabilities():
            return [f"probability_{_RELATION_WORDS[form.relation]}_{shortest(value)}" for value in form.thresholds]
    assert isinstance(form, Distribution)
    return list(form.parameters)


def form_of(headings: Sequence[str]) -> tuple[Form, list[str]]:
    """The form that the value columns make, and those columns in its order."""
    if numbered := _numbered(headings, "percentile"):
        return Percentiles(as_stored(list(numbered))), list(numbered.values())
    for relation, word in _RELATION_WORDS.items():
        if numbered := _numbered(headings, f"probability_{word}"):
            return Probabilities(as_stored(list(numbered)), relation), list(numbered.values())
    members = Members.named(headings)
    return Members(members.numbers) if Members(members.numbers).labels == members.names else members, list(headings)


def _numbered(headings: Sequence[str], prefix: str) -> dict[float, str]:
    matches = {heading: re.fullmatch(f"{prefix}_{_NUMBER}", heading.lower()) for heading in headings}
    numbered = {float(match[1]): heading for heading, match in matches.items() if match}
    if numbered and (others := [heading for heading in headings if heading not in numbered.values()]):
        raise InputError(f"the column {others[0]!r} does not go with the {prefix} columns")
    return dict(sorted(numbered.items()))


def escaped(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.startswith(_STARTS_A_FORMULA) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_STARTS_A_FORMULA) else text
