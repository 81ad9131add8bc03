"""The values in a table and their form: a column for each member if it is wide, a row for each if it is long."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from ppframe.errors import InputError, listing
from ppframe.forms import Distribution, Form, Members
from ppframe.io.tables.cells import Cells
from ppframe.io.tables.columns import (
    CONTROLS,
    DISTRIBUTION,
    LONG_KEYS,
    MEMBER,
    MOST_COLUMNS,
    OBSERVATION,
    PERCENTILE,
    QUANTILE,
    RELATION_WORDS,
    SYSTEM,
    THRESHOLD,
    VALUE,
    spelling,
    unnumbered_headings,
)
from ppframe.io.tables.forms import inferred_form, named_form
from ppframe.io.tables.headings import check_spelling, matches, refers_to
from ppframe.io.tables.labels import is_observed, quantity_in, without_units
from ppframe.io.tables.time_layouts import check_values_are_not_times, times_in_headings

log = logging.getLogger("ppframe")


@dataclass(frozen=True)
class Values:
    form: Form
    #: The rows that hold the values.
    cells: Cells
    columns: list[str]
    #: For a long table: which member, percentile or threshold each row holds.
    slot: np.ndarray | None = None
    #: For a long table: the heading that each slot would have in a wide table.
    labels: Sequence[str] = ()

    def read(self) -> np.ndarray:
        values = np.empty((len(self.cells), len(self.columns)), np.float32, order="F")
        for number, heading in enumerate(self.columns):
            values[:, number] = self.cells.numbers(heading)
        return values


def long_key(cells: Cells) -> str | None:
    """The column that makes the table long. IMPROVER leaves the one that does not apply empty."""
    keys = [name for name in LONG_KEYS if name in cells and cells.stated(cells[name])]
    if len(keys) > 1:
        raise InputError(
            f"it has both {cells[keys[0]]!r} and {cells[keys[1]]!r}; pass over one with --column ignore=HEADING"
        )
    return keys[0] if keys else None


def truth_values(cells: Cells, quantity: str, *, has_leads: bool) -> Values:
    if OBSERVATION not in cells.headings.told:
        check_spelling(cells.headings.absent, unnumbered_headings(cells.headings.others))
    if OBSERVATION in cells:
        return Values(Members.counted(1), cells, [cells[OBSERVATION]])
    key = long_key(cells)
    if key == MEMBER:  # a melted table may have the observation among its members
        codes, labels = cells.distinct(cells[MEMBER])
        named = [label for label in labels if cells.options.meaning(label) == OBSERVATION]
        named = named or _observed(labels, quantity)
        if named:
            rows = cells.take(np.isin(labels, named)[codes])
            return Values(Members.counted(1), rows, [_value_column(cells, quantity, VALUE)], labels=named[:1])
    numeric = [heading for heading in unnumbered_headings(cells.headings.others) if not cells.is_remarks(heading)]
    if observed := _observed(numeric, quantity):
        return Values(Members.counted(1), cells, observed)
    is_forecast = key or has_leads or (VALUE in cells and re.match("f|prob", cells.headings.label(VALUE)))
    if is_forecast or not (VALUE in cells or cells.headings.others):
        raise InputError(
            f"a table of the truth needs the column {OBSERVATION}; name it with --column {OBSERVATION}=HEADING"
        )
    return Values(Members.counted(1), cells, [_value_column(cells, quantity, OBSERVATION)])


def forecast_values(cells: Cells, quantity: str, *, is_extra: bool) -> Values:
    key = long_key(cells)
    has_levels = any(re.match("(percentile|probability)_", spelling(heading)) for heading in cells.headings.others)
    if is_extra or has_levels or DISTRIBUTION in cells or key not in (None, MEMBER):
        cells = replace(cells, options=replace(cells.options, members=()))  # members= is meant for another file
    if not cells.options.members:
        chosen = VALUE in cells.headings.told
        single = [
            heading for heading in unnumbered_headings(cells.headings.others) if not chosen or cells.is_remarks(heading)
        ]
        check_spelling(cells.headings.absent, single)
    if key:
        return _long_values(cells, key, quantity)
    columns = _wide_columns(cells)
    if DISTRIBUTION not in cells:
        if cells.options.members or VALUE in cells:
            form, columns = named_form(columns)
            return Values(form, cells, columns)
        check_values_are_not_times(cells, columns)
        form, columns = inferred_form(columns, quantity, cells.numbers)
        if isinstance(form, Members):
            _check_strays(columns, cells.headings.absent)
        return Values(form, cells, columns)
    return _parameter_values(cells, columns)


def _parameter_values(cells: Cells, columns: list[str]) -> Values:
    """Of a table that names a distribution, and has a column for each of its parameters."""
    _, names = cells.distinct(cells[DISTRIBUTION])
    names = sorted(names)
    if len(names) > 1:
        raise InputError(f"its rows are of different distributions: {' and '.join(map(repr, names[:2]))}")
    form = Distribution.described(tuple(names[0].split(",")))
    if sorted(columns) != sorted(form.parameters):
        raise InputError(f"{form} needs the columns {', '.join(form.parameters)}, not {', '.join(columns)}")
    return Values(form, cells, list(form.parameters))


def _observed(headings: list[str], quantity: str) -> list[str]:
    """The one that is named like t2m_obs, if there is one, and it is not of another quantity."""
    found = [heading for heading in headings if is_observed(heading)]
    if wanted := quantity_in(quantity):
        of_wanted = [heading for heading in found if quantity_in(heading) == wanted]
        of_no_quantity = [heading for heading in found if not quantity_in(heading)]
        found = of_wanted or of_no_quantity
    if len(found) != 1 or any(refers_to(quantity, heading) for heading in headings if heading not in found):
        return []
    log.warning("%r is taken for the %s", found[0], OBSERVATION)
    return found


def _value_column(cells: Cells, quantity: str, name: str) -> str:
    """The column called value, or else the one called as the quantity is, or else the only one with numbers."""
    if VALUE in cells:
        return cells[VALUE]
    numeric = [heading for heading in cells.headings.others if not cells.is_remarks(heading)]
    named = [heading for heading in numeric if cells.options.spells(quantity, heading)]
    found = named or numeric
    if len(found) != 1:
        if layout := times_in_headings(found):
            raise InputError(f"{layout}; or name the one to read with --column {name}=HEADING")
        choices = f"; it has {listing(found)}" if found else ""
        key = long_key(cells)
        reason = f"with a row for each {cells[key]}, " if key else ""
        raise InputError(f"{reason}it needs the column {name}; name it with --column {name}=HEADING{choices}")
    if not refers_to(quantity, found[0]):
        log.warning("the column %r is taken for the %s", found[0], name)
    return found[0]


def _wide_columns(cells: Cells) -> list[str]:
    if VALUE in cells.headings.told and not cells.options.members:
        return [cells[VALUE]]
    columns = [heading for heading in cells.headings.others if cells.options.allows_member(heading)]
    if cells.options.members:
        _check_named_members(cells, columns)
        return columns
    for heading in [heading for heading in columns if cells.is_remarks(heading)]:
        if not any(refers_to(word, heading) for word in cells.options.where):
            log.warning("the column %r holds no numbers, so it is not taken for a member", heading)
        columns.remove(heading)
    columns = [heading for heading in columns if not (VALUE in cells and is_observed(heading))]
    if VALUE in cells and columns:
        raise InputError(
            f"it has {cells[VALUE]!r} beside {listing(columns)}; say which is the forecast with "
            f"--column value={cells[VALUE]} or members=A,B, or what tells its rows apart with member=HEADING; "
            f"ignore={cells[VALUE]} reads the others as their headings say"
        )
    if not (columns or VALUE in cells):
        raise InputError("it has no column of forecast values")
    return columns or [cells[VALUE]]


def _check_named_members(cells: Cells, found: list[str]) -> None:
    for pattern in cells.options.members:
        if not any(matches([pattern], label) for label in found):
            raise InputError(f"it has no member {pattern!r}")


def _check_strays(columns: list[str], absent: list[str]) -> None:
    """Question the members that are not named like the rest. `absent` has what the user named but the table lacks."""
    columns = [without_units(heading) for heading in columns]
    outside_series = unnumbered_headings(columns)
    has_series = len(outside_series) < len(columns)
    strays = [heading for heading in outside_series if spelling(heading) not in CONTROLS]
    if strays and absent:
        doubt = f"it has no column {listing(map(repr, absent))}, so {listing(strays)} would be members"
        if has_series:
            raise InputError(f"{doubt}; check the spelling, or name the members with --column members=A,B")
        log.warning("%s; if any is not, pass over it with --column ignore=HEADING", doubt)
        return
    if not has_series:
        strays = [heading for heading in strays if not heading[-1].isdigit()]
    if 0 < len(strays) < len(columns):
        log.warning(
            "these columns are not named like the others, but are taken for members too: %s; "
            "--column ignore=HEADING passes over one",
            listing(strays),
        )


def _long_values(cells: Cells, key: str, quantity: str) -> Values:
    """Each row is given the heading that its value would have in a wide table."""
    codes, labels = _member_labels(cells) if key == MEMBER else _level_labels(cells, key)
    options = cells.options
    kept = {label for label in labels if options.meaning(label) != OBSERVATION and options.allows_member(label)}
    if not kept:
        raise InputError(f"none of the rows in the column {cells[key]} is of a member: {listing(labels)}")
    _check_named_members(cells, list(kept))
    column = _value_column(cells, quantity, VALUE)
    ordered = sorted(kept, key=_natural_order)

    @cache
    def quartiles() -> pd.DataFrame:
        """The quartiles of each label's values, which stand in for its column in a wide table."""
        by_label = pd.Series(cells.numbers(column)).groupby(codes)
        return by_label.quantile(np.array([0.25, 0.5, 0.75])).unstack()

    def values_of(label: str) -> np.ndarray:
        return quartiles().loc[labels.index(label)].to_numpy()

    if key == MEMBER and not options.members:
        form, ordered = inferred_form(ordered, quantity, values_of)
    else:
        form, ordered = named_form(ordered)
    if isinstance(form, Members) and not options.members:  # a melted table may have the observation among them
        absent = [word for word in cells.headings.absent if not any(matches([word], label) for label in labels)]
        check_spelling(absent, unnumbered_headings(ordered))
        _check_strays(ordered, absent)
    slot_of_label = pd.Index(ordered, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    slot = slot_of_label[codes]
    is_kept = slot >= 0
    return Values(form, cells.take(is_kept), [column], slot[is_kept], ordered)


def _member_labels(cells: Cells) -> tuple[np.ndarray, list[str]]:
    codes, labels = cells.names(cells[MEMBER], "member")
    _check_count(len(labels), cells[MEMBER])
    number_matches = [re.fullmatch(r"([0-9]{1,9})(\.0)?", label) for label in labels]
    numbers = [int(match[1]) if match else None for match in number_matches]
    if SYSTEM not in cells or len(cells.stated(cells[SYSTEM])) < 2:
        return codes, [label if n is None else f"member_{n}" for label, n in zip(labels, numbers, strict=True)]
    labels = [label if n is None else f"{n:02d}" for label, n in zip(labels, numbers, strict=True)]
    system, systems = cells.names(cells[SYSTEM], "system")
    codes, pairs = pd.factorize(system * len(labels) + codes)
    _check_count(len(pairs), cells[MEMBER])
    named = [(systems[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
    return codes, [
        label if cells.options.meaning(label) == OBSERVATION else f"{owner}_{label}" for owner, label in named
    ]


def _level_labels(cells: Cells, key: str) -> tuple[np.ndarray, list[str]]:
    heading = cells[key]
    if (gaps := np.isnan(numbers := cells.numbers(heading))).any():
        raise InputError(f"{cells.row(gaps.argmax())} names no {key}")
    codes, levels = pd.factorize(numbers)
    _check_count(len(levels), heading)
    prefix = PERCENTILE
    if key == THRESHOLD:
        relation = cells.headings.label(THRESHOLD).removeprefix(f"{THRESHOLD}_")
        if not (word := next((word for word in RELATION_WORDS.values() if relation.startswith(word)), None)):
            raise InputError(
                f"it does not say on which side of the {THRESHOLD} its probabilities are; say it with "
                f"--column threshold_above={heading}, or threshold_below, threshold_at_or_above or "
                "threshold_at_or_below"
            )
        prefix = f"probability_{word}"
    elif (key == QUANTILE) != (levels.max() <= 1) and key not in cells.headings.told:
        raise InputError(
            f"the column {heading!r} goes up to {levels.max():g}; say whether that is in per cent with "
            f"--column percentile={heading}, or a fraction with --column quantile={heading}"
        )
    return codes, [f"{prefix}_{level * (100 if key == QUANTILE else 1):.7g}" for level in levels]


def _check_count(count: int, heading: str) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"the column {heading} has {count:,} different entries; the limit is {MOST_COLUMNS:,}")


def _natural_order(label: str) -> tuple[list[str | int], str]:
    """m2 before m10, so that the order of the rows has no effect."""
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"([0-9]+)", label))], label
