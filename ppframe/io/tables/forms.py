"""The form of columns that the user has not called members. They may be statistics, or of several quantities."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ppframe.errors import InputError, listing
from ppframe.forms import Distribution, Form, Percentiles
from ppframe.forms.base import as_stored
from ppframe.io.tables.columns import form_of, spelling, unnumbered_headings, words_of
from ppframe.io.tables.labels import is_observed, mentions_observations, quantity_in, without_units
from ppframe.io.tables.levels import (
    AMBIGUOUS_MARKS,
    BARE,
    CROSSING_SHARE,
    LOWER_WORDS,
    UPPER_WORDS,
    interval_ends,
    levels_in,
)

log = logging.getLogger("ppframe")

#: Gives the values under a heading.
Sample: TypeAlias = Callable[[str], np.ndarray]

_STATISTICS = {
    word: kind
    for kind, words in {
        "mean": "mean avg average mu ensmean",
        "median": "median",
        "sd": "sd std stdev stddev sigma spread deviation enssd ensstd",
        "variance": "var variance iqr",
        "least": " ".join(("min", "minimum", *LOWER_WORDS)),
        "most": " ".join(("max", "maximum", *UPPER_WORDS)),
    }.items()
    for word in words.split()
}
_PROBABILITY = re.compile(
    r"(?<![a-z])(prob|probs|probability|pop|poe|chance|exceed|exceedance)(?![a-z])"
    r"|^pr?[ _(]*(.*[<>≤≥]|(gt|ge|lt|le|above|below)(?![a-z]))|^[<>≤≥]|^(above|below|near)([ _]normal)?$",
    re.IGNORECASE,
)
_OWN_PROBABILITY = re.compile(r"probability.(at.or.)?(above|below).[-+.\de]+", re.IGNORECASE)
_NAME_THEM = "name the members with --column members="


def inferred_form(headings: list[str], quantity: str, sample: Sample) -> tuple[Form, list[str]]:
    """The form, and the headings that make it, in its order."""
    headings = _of_one_quantity(_without_observations(headings), quantity)
    if len(headings) == 1:
        return named_form(headings)
    headings = _without_probabilities(headings, sample)
    ends = interval_ends(headings)
    statistics = _statistics([heading for heading in headings if heading not in ends])
    if len(statistics) == len(headings):
        return _normal(statistics)
    rest = [heading for heading in headings if heading not in statistics]
    levels = ends or _levels(rest, sample)
    if median := _median(levels, statistics, rest, is_interval=bool(ends)):
        levels = levels | {median: 50.0}
        statistics.pop(median, None)
    levels = dict(sorted(levels.items(), key=lambda item: item[1]))
    if len(others := [heading for heading in rest if heading not in levels]) > len(unnumbered_headings(others)):
        statistics, levels, rest = statistics | dict.fromkeys(levels, ""), {}, others
    elif levels and others:
        _check_one_rising_set(levels, sample)
        raise InputError(
            f"the column {others[0]!r} does not go with the percentile columns; "
            f"pass over it with --column ignore={others[0]}, or {_NAME_THEM}A,B"
        )
    if statistics:
        log.warning("passed over as statistics: %s; if any is a member, %sA,B", listing(statistics), _NAME_THEM)
    if levels:
        _check_one_rising_set(levels, sample)
        return Percentiles(as_stored(list(levels.values()))), list(levels)
    _warn_of_unlike_series(rest, sample)
    return named_form(rest)


def named_form(headings: list[str]) -> tuple[Form, list[str]]:
    """The same by our own names alone."""
    names = {without_units(heading): heading for heading in headings}
    names = names if len(names) == len(headings) else {heading: heading for heading in headings}
    form, ordered = form_of(list(names))
    return form, [names[name] for name in ordered]


def _without_observations(headings: list[str]) -> list[str]:
    observed = [heading for heading in unnumbered_headings(headings) if mentions_observations(heading)]
    if len(observed) == len(headings):  # as an extra may be
        return headings
    if doubtful := [heading for heading in observed if not is_observed(heading)]:
        log.warning("passed over as being about the observations: %s", listing(doubtful))
    return [heading for heading in headings if heading not in observed]


def _without_probabilities(headings: list[str], sample: Sample) -> list[str]:
    """Those under other tools' headings. Their thresholds, and the units of those, cannot be read with safety."""
    found = [
        heading
        for heading in headings
        if _PROBABILITY.search(heading)
        and not _OWN_PROBABILITY.fullmatch(without_units(heading))
        and not ((values := sample(heading)) < 0).any()
        and not (values > 100).any()
    ]
    rest = [heading for heading in headings if heading not in found]
    if found and len(unnumbered_headings(rest)) == len(rest):
        raise InputError(
            f"{listing(found)} seem to be probabilities; head each like probability_above_0.5 or "
            f"probability_below_0.5, with its threshold, or {_NAME_THEM}A,B"
        )
    if found:
        log.warning("passed over as probabilities: %s; if any is a member, %sA,B", listing(found), _NAME_THEM)
    return rest


def _of_one_quantity(headings: list[str], asked: str) -> list[str]:
    groups = defaultdict(list)
    for heading in headings:
        groups[quantity_in(heading)].append(heading)
    unknown = groups.pop(None, [])
    if len(groups) < 2:
        return headings
    if (wanted := quantity_in(asked)) in groups and not unknown:
        return groups[wanted]
    firsts = [group[0] for group in groups.values()]
    raise InputError(
        f"the columns {listing(firsts)} seem to be of different quantities; {_NAME_THEM}{_pattern(firsts[0])}"
    )


def _statistics(headings: list[str]) -> dict[str, str]:
    """The kind of each column that sums up an ensemble."""
    single = unnumbered_headings([without_units(heading) for heading in headings])
    found = {
        heading: kinds[-1]
        for heading in headings
        if without_units(heading) in single
        and not {"res", "resolution"}.intersection(words_of(heading))  # as in high_res
        and (kinds := [_STATISTICS[word] for word in words_of(heading) if word in _STATISTICS])
    }
    if len(single) < len(headings) or len(set(found.values())) > 1:
        return found
    # gefs_mean and eps_mean are two systems' forecasts, and so are gfs_max and ukmo_max.
    general = {"ens", "ensemble", *_STATISTICS}
    is_mixed = len(found) < len(headings)
    return {
        heading: kind
        for heading, kind in found.items()
        if general.issuperset(words_of(heading)) or (is_mixed and kind in ("sd", "variance"))
    }


def _normal(statistics: dict[str, str]) -> tuple[Form, list[str]]:
    by_kind = {kind: heading for heading, kind in statistics.items()}
    centre = by_kind.get("mean") or by_kind.get("median") or next(iter(statistics))
    if sorted(statistics.values()) != ["mean", "sd"]:
        raise InputError(
            f"{listing(statistics)} are statistics, not members; take one for the forecast, as in --column "
            f"members={centre}, or keep only a mean and a standard deviation with --column ignore=A,B"
        )
    log.warning(
        "%r and %r are taken for a normal distribution; --column members=%s takes the mean alone",
        *(centre, by_kind["sd"], centre),
    )
    return Distribution.described(("normal",)), [centre, by_kind["sd"]]


def _levels(headings: list[str], sample: Sample) -> dict[str, float]:
    """The columns that are percentiles, in order, each with its level. P1 to P50 are perturbed members."""
    levels = levels_in(headings)
    marks = {level.mark for level in levels.values()}
    numbers = np.array([level.number for level in levels.values()])
    are_own = marks == {"percentile"} and all(spelling(each).startswith("percentile_") for each in levels)
    if len(levels) < 2 or (are_own and numbers[-1] > 1):
        return {}
    is_counted = numbers[0] in (0, 1) and np.isin(np.diff(numbers), (0, 1)).all()
    if is_counted and marks <= {"p", BARE, "st", "nd", "rd", "th"} and numbers[-1] != 99:
        return {}
    is_fraction = numbers[-1] <= 1 and not is_counted and marks <= AMBIGUOUS_MARKS
    if are_own:
        log.warning("%s are read as per cent; if they are fractions, head them like q0.1", listing(levels))
        return {}
    if marks <= AMBIGUOUS_MARKS and not is_fraction:
        rises = _rises(list(levels), sample)
        # Bare numbers may also be years or leads, so they must straddle the median as percentiles do.
        if marks == {BARE} and not (rises and np.allclose(numbers + numbers[::-1], 100)):
            return {}
        if numbers[-1] <= 50 or (is_counted and not rises):
            if rises or marks != {"p"}:
                log.warning(
                    "%s are taken for members, as --column members=%s would say; "
                    "percentiles are headed like percentile_10",
                    *(listing(levels), _pattern(next(iter(levels)))),
                )
            return {}
    return {heading: float(f"{level.number * (100 if is_fraction else 1):.7g}") for heading, level in levels.items()}


def _median(levels: dict[str, float], statistics: dict[str, str], rest: list[str], *, is_interval: bool) -> str | None:
    """The column that stands for the 50th percentile, which the `levels` lack."""
    others = [heading for heading in rest if heading not in levels]
    if not levels or 50 in levels.values() or len(others) > is_interval:
        return None
    for heading in (*statistics, *others):
        if "median" in words_of(heading):
            return heading
    centres = others or [heading for heading, kind in statistics.items() if kind == "mean"]
    if not is_interval or len(centres) != 1:
        return None
    log.warning(
        "the intervals are read as percentiles, and %r as their median; --column ignore=%s passes over it",
        *(centres[0], centres[0]),
    )
    return centres[0]


def _rises(headings: list[str], sample: Sample) -> bool:
    steps = np.diff([sample(heading) for heading in headings], axis=0)
    return bool((steps < 0).sum() <= CROSSING_SHARE * (steps > 0).sum())


def _check_one_rising_set(levels: dict[str, float], sample: Sample) -> None:
    numbers = np.array(list(levels.values()))
    if numbers[-1] > 100 or not np.diff(numbers).all() or not _rises(list(levels), sample):
        raise InputError(
            f"{listing(levels)} are named like percentiles, but are not one rising set of them; correct their "
            f"headings, pass over some with --column ignore=A,B, or {_NAME_THEM}{_pattern(next(iter(levels)))}"
        )


def _warn_of_unlike_series(headings: list[str], sample: Sample) -> None:
    """Two systems forecast the same weather, so their values cannot lie far apart."""
    series = defaultdict(list)
    for heading in headings:
        series[_pattern(heading)].append(heading)
    if len(firsts := {pattern: group[:3] for pattern, group in series.items() if len(group) > 1}) < 2:
        return
    found = {pattern: np.concatenate([sample(heading) for heading in group]) for pattern, group in firsts.items()}
    spans = sorted(
        (np.nanpercentile(values, (5, 95)).tolist(), pattern)
        for pattern, values in found.items()
        if np.isfinite(values).any()
    )
    if len(spans) > 1:
        ((a, b), low), ((c, d), high) = spans[0], spans[-1]
        if c - b > 3 * max(b - a, d - c) > 0:
            log.warning(
                "%s and %s are far apart, but are taken for one ensemble; if not, %s%s", low, high, _NAME_THEM, low
            )


def _pattern(heading: str) -> str:
    name = without_units(heading)
    return re.sub(r"(?<=\D)[\d.]+$", "", name) + "*" if name[-1].isdigit() else heading
