"""Matching the categories of today's predictors with those of the training."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.block import PREDICTOR
from ppframe.cubes.cases import Cases
from ppframe.cubes.categories import BOOLEANS, Categories
from ppframe.cubes.pairing import at_every_time
from ppframe.cubes.units import parse_units
from ppframe.errors import listing
from ppframe.models.model import Model

log = logging.getLogger("ppframe")


def with_absent_categories(extras: Mapping[str, Cases], model: Model, forecast: Cases) -> dict[str, Cases]:
    """The extras, with an indicator for each category of the model's training.

    A category that does not occur today is 0. Where one occurs that the model never saw, the predictor has a gap.
    """
    completed = dict(extras)
    for categories in _categories_among(extras):
        name = PREDICTOR + categories.name
        given = _given_indicators(extras, categories)
        if not given:
            continue
        if trained := _indicator_names(name, model.extra_units):
            like = next(iter(given.values()))
            indicators = _trained_indicators(trained, {**extras, **given}, like, categories)
            completed |= _with_gaps_where_unseen(indicators, given, model, forecast)
        elif name in model.extra_units and name not in extras and categories.flag_values:
            completed[name] = _as_flag_values(given, categories, model.extra_units[name])
    for name, extra in extras.items():
        # An empty column does not show that it is one of text.
        lacking = [each for each in _indicator_names(name, model.extra_units) if each not in completed]
        if lacking and np.isnan(extra.values).all():
            completed |= dict.fromkeys(lacking, extra)
    return completed


def _categories_among(extras: Mapping[str, Cases]) -> list[Categories]:
    found = (Categories.from_attributes(extra.quantity.attributes) for extra in extras.values())
    return list({each.name: each for each in found if each}.values())


def _indicator_names(predictor: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{predictor}=")]


def _input_names(categories: Categories) -> list[str]:
    return [PREDICTOR + categories.indicator_name(label) for label in categories.labels]


def _given_indicators(extras: Mapping[str, Cases], categories: Categories) -> dict[str, Cases]:
    names = _input_names(categories)
    boolean = extras.get(PREDICTOR + categories.name)
    if boolean is None or not all(label.casefold() in BOOLEANS for label in categories.labels):
        return {name: extras[name] for name in names if name in extras}
    # Of the categories "no", "light" and "heavy", a day that has only "no" was read as a boolean.
    opposite = replace(boolean, values=1 - boolean.values)
    labels = zip(names, categories.labels, strict=True)
    return {name: boolean if BOOLEANS[label.casefold()] else opposite for name, label in labels}


def _trained_indicators(
    trained: list[str], given: Mapping[str, Cases], like: Cases, categories: Categories
) -> dict[str, Cases]:
    zero = replace(like, values=0 * like.values)  # with the same gaps
    # A category that the file has, but the caller took out, is not 0: it stays lacking.
    taken_out = set(_input_names(categories)) - set(given)
    return {name: given.get(name, zero) for name in trained if name not in taken_out}


def _with_gaps_where_unseen(
    indicators: dict[str, Cases], given: Mapping[str, Cases], model: Model, forecast: Cases
) -> dict[str, Cases]:
    """Indicators that are all 0 would be a case that no training had, and a regression could give anything for it."""
    # A model has no scale for a predictor that was 0 throughout its training.
    unseen = [name for name in given if name not in model.predictor_scales]
    unseen = [name for name in unseen if (at_every_time(given[name], forecast).values > 0).any()]
    if not unseen:
        return indicators
    log.warning(
        "the model never saw %s in training; there that predictor counts as a gap",
        listing(repr(name.removeprefix(PREDICTOR)) for name in unseen),
    )
    is_unseen = sum(given[name].values for name in unseen) > 0
    return {name: replace(each, values=np.where(is_unseen, np.nan, each.values)) for name, each in indicators.items()}


def _as_flag_values(given: Mapping[str, Cases], categories: Categories, units: str) -> Cases:
    """For a model that was trained on a variable of CF flags as on a number."""
    flag_values = dict(zip(_input_names(categories), categories.flag_values, strict=True))
    values = sum(flag_values[name] * indicator.values for name, indicator in given.items())
    like = next(iter(given.values()))
    return replace(like, values=values, quantity=replace(like.quantity, units=parse_units(units)))
