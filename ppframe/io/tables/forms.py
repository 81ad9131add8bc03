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
from ppframe.io.tables.columns import form_of, loners, spelling, words_of
from ppframe.io.tables.labels import is_observed, mentions_observations, quantity_in, without_units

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
        "least": "min minimum lower",
        "most": "max maximum upper",
    }.items()
    for word in words.split()
}
_LEVEL = re.compile(r"(?:.*_)?(p|q|pc|pct|pctl|perc|percentile|quantile)_?(\d+(?:\.\d+)?)|(\d+(?:\.\d+)?)_?(%)")
_NAME_THEM = "name the members with --column members="


def inferred_form(headings: list[str], quantity: str, sample: Sample) -> tuple[Form, list[str]]:
    """The form, and the headings that make it, in its order."""
    headings = _of_one_quantity(_without_observations(headings), quantity)
    if len(headings) == 1:
        return named_form(headings)
    statistics = _statistics(headings)
    if len(statistics) == len(headings):
        return _normal(statistics)
    rest = [heading for heading in headings if heading not in statistics]
    levels = _levels(rest, sample)
    if len(others := [heading for heading in rest if heading not in levels]) > len(loners(others)):
        statistics, levels, rest = statistics | dict.fromkeys(levels, ""), {}, others
    elif levels and others:
        raise InputError(
            f"the column {others[0]!r} does not go with the percentile columns; "
            f"pass over it with --column ignore={others[0]}, or {_NAME_THEM}A,B"
        )
    if statistics:
        log.warning("passed over as statistics: %s; if any is a member, %sA,B", listing(statistics), _NAME_THEM)
    if levels:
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
    observed = [heading for heading in loners(headings) if mentions_observations(heading)]
    if len(observed) == len(headings):  # as an extra may be
        return headings
    if doubtful := [heading for heading in observed if not is_observed(heading)]:
        log.warning("passed over as being about the observations: %s", listing(doubtful))
    return [heading for heading in headings if heading not in observed]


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
    single = loners([without_units(heading) for heading in headings])
    found = {
        heading: kinds[-1]
        for heading in headings
        if without_units(heading) in single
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
    matches = {each: _LEVEL.fullmatch(re.sub(r"[\s_]+", "_", without_units(each).lower())) for each in headings}
    levels = {heading: float(match[2] or match[3]) for heading, match in matches.items() if match}
    marks = {match[1] or match[4] for match in matches.values() if match}
    levels = dict(sorted(levels.items(), key=lambda item: item[1]))
    numbers = np.array(list(levels.values()))
    if len(levels) < 2 or (
        marks == {"percentile"} and all(spelling(each).startswith("percentile_") for each in levels)
    ):
        return {}
    is_counted = numbers[0] in (0, 1) and np.isin(np.diff(numbers), (0, 1)).all()
    if is_counted and marks == {"p"} and numbers[-1] != 99:
        return {}
    steps = np.diff([sample(heading) for heading in levels], axis=0)
    # Quantiles that were fitted one by one may cross now and then.
    rises = (steps < 0).sum() <= 0.1 * (steps > 0).sum()
    is_fraction = numbers[-1] <= 1 and not is_counted and marks <= {"p", "q", "quantile"}
    if marks <= {"p", "q", "quantile"} and not is_fraction and (numbers[-1] <= 50 or (is_counted and not rises)):
        if rises or marks != {"p"}:
            log.warning(
                "%s are taken for members, as --column members=%s would say; percentiles are headed like percentile_10",
                *(listing(levels), _pattern(next(iter(levels)))),
            )
        return {}
    if not rises or numbers[-1] > 100 or not np.diff(numbers).all():
        raise InputError(
            f"{listing(levels)} are named like percentiles, but are not one rising set of them; pass over some with "
            f"--column ignore=A,B, or {_NAME_THEM}{_pattern(next(iter(levels)))}"
        )
    return {heading: float(f"{level * (100 if is_fraction else 1):.7g}") for heading, level in levels.items()}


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
