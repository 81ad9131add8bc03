"""What the heading of a column of values says of them: their units, their quantity, or that they were observed."""

import re
from contextlib import suppress

from cf_units import Unit
from iris.std_names import STD_NAMES

from ppframe.cubes.known_quantities import mentioned_in
from ppframe.cubes.units import parse_units
from ppframe.errors import InputError
from ppframe.io.tables.columns import UNIT_ENDINGS, meaning, words_of

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_ENDING = re.compile(rf"[ _]({UNIT_ENDINGS}|c|k)$|[ _]?([°º][CF])$", re.IGNORECASE)
# UDUNITS finds a unit in nearly any short word, so only those of the weather count.
_MEASURES = ("K", "m", "m s-1", "Pa", "kg m-2", "kg m-2 s-1", "W m-2", "J m-2", "m3 s-1", "kg m-3", "m2 s-2", "1")
_OBSERVED = {"obs", "ob", "observation", "observations", "observed", "truth", "measured", "actual"}
_ABOUT_OBSERVATIONS = {
    *("n", "num", "number", "count", "id", "flag", "qc", "quality", "status", "source", "type", "error", "err"),
    *("time", "date", "hour", "height", "lat", "lon", "elev", "sd", "std", "prev", "previous", "last", "lag"),
}


def brackets_of(heading: str) -> list[str]:
    return [part.strip() for text in _BRACKETS.findall(heading) for part in re.split("[,;] ", text) if part.strip()]


def units_in(heading: str) -> Unit | None:
    """From `Obs (kt)`, `T [2m, °C]` or `rain_mm`."""
    texts = [text.removeprefix("in ") for text in brackets_of(heading)]
    if match := _ENDING.search(heading):
        # One letter may only tell model_c from model_b.
        is_sure = len(text := match[1] or match[2]) > 1 or meaning(heading) or quantity_in(heading) == "air_temperature"
        texts += [text] if is_sure else []
    for text in texts:
        with suppress(InputError):
            # 2m is a height, but 0.1 mm is a unit.
            if not re.match(r"(?!0\.0*1 ?\D)[-+\d.]", text):
                units = parse_units(text)
                if any(map(units.is_convertible, _MEASURES)):
                    return units
    return None


def without_units(heading: str) -> str:
    """A member's name must not state units, as it outlives a conversion."""
    if units_in(heading) is None:
        return heading
    name = _BRACKETS.sub(lambda match: match[0] if units_in(match[0]) is None else "", heading).strip(" _")
    return (_ENDING.sub("", name) if name == heading else name) or heading


def quantity_in(heading: str) -> str | None:
    words = words_of(heading)
    if (stem := "_".join(word for word in words if not word.isdigit() and word not in _OBSERVED)) in STD_NAMES:
        return stem
    return known.name if (known := mentioned_in(words)) else None


def mentions_observations(heading: str) -> bool:
    return not _OBSERVED.isdisjoint(words_of(heading))


def is_observed(heading: str) -> bool:
    """As `t2m_obs` is, and `obs_count` is not."""
    return mentions_observations(heading) and _ABOUT_OBSERVATIONS.isdisjoint(words_of(heading))
