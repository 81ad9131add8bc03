"""Matching the categories of today's predictors with those of the training."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import PREDICTOR
from ppframe.cubes.cases import Cases
from ppframe.cubes.categories import BOOLEANS, Categories
from ppframe.cubes.units import parse_units
from ppframe.errors import listing


def with_absent_categories(extras: Mapping[str, Cases], trained: Mapping[str, str]) -> dict[str, Cases]:
    """The extras, with an indicator for each category of the training. `trained` has the units of the model's inputs.

    A category that does not occur today is 0. Where one occurs that the model never saw, the predictor has a gap.
    """
    completed = dict(extras)
    for categories in _categories_among(extras):
        name = PREDICTOR + categories.name
        wanted = [each for each in trained if each.startswith(f"{name}=")]
        if not (indicators := _indicators(extras, categories)):
            continue
        if wanted:
            completed |= _as_in_training(categories, indicators, wanted, extras)
        elif name in trained and name not in extras and categories.flag_values:
            completed[name] = _as_flag_values(categories, indicators, trained[name])
    for name, extra in extras.items():
        # An empty column does not show that it is one of text.
        lacking = [each for each in trained if each.startswith(f"{name}=") and each not in completed]
        if lacking and np.isnan(extra.values).all():
            completed |= dict.fromkeys(lacking, extra)
    return completed


def _categories_among(extras: Mapping[str, Cases]) -> list[Categories]:
    found = (Categories.from_attributes(extra.quantity.attributes) for extra in extras.values())
    return list({each.name: each for each in found if each}.values())


def _indicators(extras: Mapping[str, Cases], categories: Categories) -> dict[str, Cases]:
    """Those that were given, by their labels."""
    names = {label: PREDICTOR + categories.indicator_name(label) for label in categories.labels}
    indicators = {label: extras[name] for label, name in names.items() if name in extras}
    boolean = extras.get(PREDICTOR + categories.name)
    if indicators or boolean is None or not all(label.casefold() in BOOLEANS for label in categories.labels):
        return indicators
    # Of the categories "no", "light" and "heavy", a day that has only "no" was read as a boolean.
    opposite = replace(boolean, values=1 - boolean.values)
    return {label: boolean if BOOLEANS[label.casefold()] else opposite for label in categories.labels}


def _as_in_training(
    categories: Categories, indicators: Mapping[str, Cases], wanted: list[str], extras: Mapping[str, Cases]
) -> dict[str, Cases]:
    names = {label: PREDICTOR + categories.indicator_name(label) for label in categories.labels}
    given = {**extras, **{names[label]: indicator for label, indicator in indicators.items()}}
    first = next(iter(indicators.values()))
    zero = replace(first, values=0 * first.values)  # it keeps the gaps
    # One that the file has, but the caller took out, is not 0: it stays lacking.
    matched = {name: given.get(name, zero) for name in wanted if name in given or name not in names.values()}

    unseen = [label for label, each in indicators.items() if names[label] not in wanted and (each.values > 0).any()]
    if not unseen:
        return matched
    logging.getLogger("ppframe").warning(
        "the predictor %r has %s, which the model never saw; there it counts as a gap",
        categories.name,
        listing(map(repr, unseen)),
    )
    is_unseen = sum(indicators[label].values for label in unseen) > 0
    return {name: replace(each, values=np.where(is_unseen, np.nan, each.values)) for name, each in matched.items()}


def _as_flag_values(categories: Categories, indicators: Mapping[str, Cases], units: str) -> Cases:
    """For a model that was trained on a variable of CF flags as on a number."""
    flag_values = dict(zip(categories.labels, categories.flag_values, strict=True))
    values = sum(flag_values[label] * indicator.values for label, indicator in indicators.items())
    first = next(iter(indicators.values()))
    return replace(first, values=values, quantity=replace(first.quantity, units=parse_units(units)))
