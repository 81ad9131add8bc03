"""The percentile that a heading names, as other tools spell it: q10, 0.05, t2m_p90, ETS-lo-90."""

import re
from collections import defaultdict
from typing import NamedTuple

from ppframe.io.tables.labels import without_units

#: Quantiles that were fitted one by one may cross in this share of their steps.
CROSSING_SHARE = 0.1
#: The mark of a level that is only a number.
BARE = ""
#: With these, the number may be a fraction, or that of a member.
AMBIGUOUS_MARKS = frozenset({BARE, "p", "q", "ql", "qt", "quant", "quantile"})
LOWER_WORDS = ("lo", "low", "lower", "lwr", "lb", "lcl")
UPPER_WORDS = ("hi", "high", "upper", "upr", "ub", "ucl")
_MARK = r"(?P<mark>percentile|quantile|quant|perc|pctl|pct|pc|ql|qt|p|q)"
_NUMBER = r"(?P<number>0_\d+|2_5|97_5|\d+(?:\.\d+)?|\.\d+)"
_BEFORE, _AFTER = r"(?:.*_)?", r"(?:_[a-z].*)?"
_LEVELS = [
    re.compile(pattern)
    for pattern in (
        f"{_BEFORE}{_MARK}_?{_NUMBER}(?:%|th)?{_AFTER}",
        rf"(?:.*?_)??{_NUMBER}_?(?P<mark>%|st|nd|rd|th|pct|percentile|quantile){_AFTER}",
        rf"(?:.*_|x)?(?P<mark>)(?P<number>0\.\d+){_AFTER}",
        r"(?P<mark>)(?P<number>\d+(?:\.\d+)?)",
    )
]
_SIDE = f"(?P<side>{'|'.join((*LOWER_WORDS, *UPPER_WORDS))})(?:_bound|_limit)?"
_COVERAGE = r"(?:[cp]i_?)?(?P<coverage>0\.\d+|\d\d(?:\.\d+)?)%?(?:_?[cp]i)?"
_INTERVAL_ENDS = [
    re.compile(f"(?:(?P<model>.*)_)?{first}_?{second}") for first, second in ((_SIDE, _COVERAGE), (_COVERAGE, _SIDE))
]
#: In per cent. Below it, the number is more likely a member's.
_LEAST_COVERAGE = 10


class Level(NamedTuple):
    #: As it is written, so perhaps a fraction.
    number: float
    #: The word or sign that goes with it.
    mark: str


def levels_in(headings: list[str]) -> dict[str, Level]:
    """Those headings that are spelt like a level, the lowest first."""
    matches = _matches(headings, _LEVELS)
    levels = {}
    # q025, q500 and q975 are in tenths of a per cent.
    numbers = [match["number"] for match in matches.values()]
    is_per_mille = all(re.fullmatch(r"\d{3}", number) for number in numbers) and max(numbers, default="") >= "900"
    for heading, match in matches.items():
        number = float(match["number"].replace("_", "."))
        levels[heading] = Level(number / 10 if is_per_mille else number, match["mark"])
    return dict(sorted(levels.items(), key=lambda item: item[1].number))


def interval_ends(headings: list[str]) -> dict[str, float]:
    """The percentile of each end of a central interval. Series like hi_01 and lo_01 are members."""
    matches = _matches(headings, _INTERVAL_ENDS)
    sides = defaultdict(set)
    levels = {}
    for heading, match in matches.items():
        coverage = float(match["coverage"])
        coverage *= 100 if coverage < 1 else 1
        is_lower = match["side"] in LOWER_WORDS
        sides[match["model"], coverage].add(is_lower)
        levels[heading] = 50 - coverage / 2 if is_lower else 50 + coverage / 2
    are_pairs = all(len(found) == 2 and coverage >= _LEAST_COVERAGE for (_, coverage), found in sides.items())
    coverages = {coverage for _, coverage in sides}
    is_series = any({coverage + 1, coverage + 2} <= coverages for coverage in coverages)
    return levels if are_pairs and not is_series else {}


def _matches(headings: list[str], patterns: list[re.Pattern[str]]) -> dict[str, re.Match[str]]:
    matches = {}
    for heading in headings:
        word = re.sub(r"(?<=\d),(?=\d)", ".", without_units(heading).lower())
        word = re.sub(r"([-\s_()\[\]=:]|(?<=[a-z])\.)+", "_", word).strip("_")
        if match := next(filter(None, (pattern.fullmatch(word) for pattern in patterns)), None):
            matches[heading] = match
    return matches
