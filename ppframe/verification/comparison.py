"""Verifying one forecast, or comparing several: the one path that every score takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from iris.cube import Cube

from ppframe.contract.accepting import in_taken_form
from ppframe.contract.statistics import ClimateRule
from ppframe.cubes.areas import weights_of
from ppframe.cubes.cases import Cases
from ppframe.cubes.climate import climatology, nearby_days
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.times import check_same_periods
from ppframe.engine.extras import Extras, read_extras
from ppframe.engine.scoring import Quantities, read_quantities, same_cases, terms_of
from ppframe.errors import InputError, error_context, unknown
from ppframe.execution.findings import findings_together
from ppframe.interfaces import Scorer
from ppframe.io.opening import is_foreign
from ppframe.registry import create
from ppframe.verification.figures import SKILL, Judge
from ppframe.verification.groups import groups_of
from ppframe.verification.kinds import JointScorer
from ppframe.verification.results import Verification
from ppframe.verification.small_climate import (
    caveat_on_departures,
    caveat_on_skill,
    size_if_climatology,
    size_of_climate,
)
from ppframe.verification.totals import totals_of
from ppframe.verification.uncertainty import overlap

FORECAST, REFERENCE, CLIMATOLOGY = "forecast", "reference", "climatology"
#: A cube, or for a joint score over quantities a list with a cube for each.
Field: TypeAlias = Cube | Sequence[Cube]


@findings_together()
def verify(
    scorer: Scorer | str,
    forecasts: Field | Mapping[str, Field],
    truth: Field,
    *,
    reference: Field | str | None = None,
    by: str | Cube | None = None,
    weights: Literal["area"] | None = None,
    intervals: bool = False,
    block_length: int | None = None,
    seed: int = 0,
    climate: ClimateRule = "nearby-days",
    extras: Extras = None,
) -> Verification:
    """Give a scorer's figures for one forecast or several, on the cases that all of them have.

    Parameters
    ----------
    scorer
        A scorer or its name.
    forecasts
        A forecast, or several by name. For a joint score over quantities, each is a list with a cube for each quantity.
    truth
        The analyses or observations; for such a joint score, a list too.
    reference
        Adds skill against this: a forecast, the name of one of `forecasts`, or "climatology".
    by
        Adds the figures of each "lead", "run", "season", "site" or "point", of each value of a named coordinate, or of
        each label in a cube.
    weights
        With "area", each cell counts in proportion to its area.
    intervals
        Adds 95% intervals and tests, from blocks of successive runs.
    block_length
        Fixes the number of runs in those blocks, and implies `intervals`.
    seed
        For the resampling of those blocks.
    climate
        Which of a point's truths, at the same time of day, make the reference "climatology": those within 15 days of
        the date in any year ("nearby-days"), the same in "other-years" only, or "all". The 3 days on either side never
        count.
    extras
        The further inputs that the scorer needs, by name.

    Returns
    -------
    The figures, by forecast and by name. It prints as a table.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> result = ppframe.verify("crps", forecast, truth, reference="climatology")
    >>> {name: round(figures["crps"], 2) for name, figures in result.overall.items()}
    {'forecast': 1.5, 'climatology': 2.74}
    """
    scorer = as_scorer(scorer)
    for name, number, least in (("block_length", block_length, 1), ("seed", seed, 0)):
        if number is not None and not (isinstance(number, int | np.integer) and number >= least):
            raise InputError(f"{name} must be a whole number from {least} up, not {number!r}")
    together = scorer.over.split("-and-") if isinstance(scorer, JointScorer) else []
    if isinstance(by, str) and {"site": "point"}.get(by, by) in together:
        what = " and ".join(together)
        raise InputError(f"{scorer.name} takes every {what} together, so it has no value for each {by}")
    truths = read_quantities(scorer, truth, "truth")
    rivals, baseline = line_up(scorer, forecasts, truths, reference, climate)
    settled: Any
    settled, terms = terms_of(scorer, list(rivals.values()), truths, read_extras(extras, [scorer]))

    groups, intervals = groups_of(terms[0], by), intervals or block_length is not None
    totals = totals_of(terms, groups, weights_of(terms[0].points, weights), runs_apart=intervals)
    if not totals.cases.any():
        which = "both a forecast" if len(rivals) == 1 else f"a score for each of {', '.join(rivals)}"
        raise InputError(f"no case has {which} and a truth" + ", and a climate" * _uses_climate(settled))
    judge = Judge(settled, totals, None if baseline is None else list(rivals).index(baseline))
    if intervals:
        figures, blocks = judge.with_intervals(overlap(next(iter(rivals.values()))[0].times), block_length, seed)
    else:
        figures, blocks = judge.estimates(), np.zeros(1, int)
    named = dict(zip(rivals, figures, strict=True))
    result = Verification.of(settled, named, baseline, groups, totals, blocks, terms[0])

    first = next(iter(rivals.values()))[0]
    caveat = caveat_on_departures(settled, first, truths[0])
    if baseline and result.has(SKILL) and not caveat:
        is_given = isinstance(forecasts, Mapping) and not is_foreign(forecasts) and baseline in forecasts
        if baseline == CLIMATOLOGY and not is_given:
            size = size_of_climate(first, truths[0], nearby_days(first.times, truths[0].times, climate))
        else:
            size = size_if_climatology(rivals[baseline][0])
        caveat = caveat_on_skill(settled, size, truths[0])
    return replace(result, caveat=caveat)


def as_scorer(scorer: Scorer | str) -> Scorer:
    created = create(scorer) if isinstance(scorer, str) else scorer
    if not isinstance(created, Scorer):
        raise InputError(f"{scorer if isinstance(scorer, str) else type(scorer).__name__} is not a scorer")
    return created


def line_up(
    scorer: Scorer,
    forecasts: Field | Mapping[str, Field],
    truths: Quantities,
    reference: Field | str | None,
    climate: ClimateRule,
) -> tuple[dict[str, list[Cases]], str | None]:
    """Every forecast, the reference too, with the cases and the units of the first; and the name of the reference."""
    named = dict(forecasts) if isinstance(forecasts, Mapping) and not is_foreign(forecasts) else {FORECAST: forecasts}
    if not named:
        raise InputError("no forecast was given")
    if not isinstance(reference, str | None):
        if REFERENCE in named:
            raise InputError(f"a reference was given, but one of the forecasts is also named {REFERENCE!r}")
        named[REFERENCE], reference = reference, REFERENCE
    if reference not in (None, CLIMATOLOGY, *named):
        raise unknown("reference", reference, [*named, CLIMATOLOGY])

    if list(named) == [reference]:
        raise InputError(f"{reference} is the reference, so there is no forecast to compare with it")

    (first_name, given), *others = named.items()
    first = read_quantities(scorer, given, "forecast")
    rivals = {first_name: first}
    for name, given in others:
        with error_context(name):
            quantities = read_quantities(scorer, given, "forecast")
            if len(quantities) != len(first):
                raise InputError(f"it has {len(quantities)} quantities, but {first_name} has {len(first)}")
            rivals[name] = list(map(comparable, quantities, first))
    if reference == CLIMATOLOGY and CLIMATOLOGY not in named:
        if isinstance(scorer, JointScorer):
            raise InputError(f"{scorer.name} needs coherent members, so its reference cannot be climatology")
        samples = nearby_days(first[0].times, truths[0].times, climate)
        rivals[CLIMATOLOGY] = [in_taken_form(scorer, climatology(first[0], truths[0], samples))]
    return rivals, reference


def comparable(other: Cases, first: Cases) -> Cases:
    """Another forecast, with the cases and the units of the first."""
    when = other.times.locate(first.times, by_run=True)
    roles = ("other forecast", "first")
    check_same_periods(other.times.period[when[when >= 0]], first.times.period[when >= 0], roles)
    return in_units_of(same_cases(other, first), first.quantity, roles)


def _uses_climate(scorer: Scorer) -> bool:
    return getattr(scorer, "needs_climate", False)
