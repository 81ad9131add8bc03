"""Everything that a report shows, computed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe import progress
from ppframe.contract.accepting import in_taken_form, is_taken
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import truth_for
from ppframe.cubes.reading import read
from ppframe.cubes.times import Times
from ppframe.cubes.vectors import as_scenarios
from ppframe.errors import InputError
from ppframe.execution.blocks import take
from ppframe.execution.findings import findings_together, without_warnings
from ppframe.interfaces import Scorer
from ppframe.numerics.aggregates import aggregate_coverage
from ppframe.registry import installed
from ppframe.verification.comparison import verify
from ppframe.verification.kinds import JointScorer
from ppframe.verification.plots.calibration import FREQUENCY, OBSERVED_FREQUENCY
from ppframe.verification.report.scorecard import Scorecard, scorecard
from ppframe.verification.results import Verification

#: With a single lead, a test at least this long is shown by season rather than run by run.
_MOST_OF_A_YEAR = 300 * 86_400
#: The aggregates are of at most so many points, and so many cases.
_MOST_POINTS = 100
_MOST_CASES = 100_000


@dataclass(frozen=True)
class Evidence:
    #: The main score: by lead, or else through time; and by point, if there are several.
    main: Verification
    by_point: Verification | None
    scorecard: Scorecard | None
    histograms: list[Verification]
    diagrams: list[Verification]
    other_scores: list[Verification]
    #: Why each scorer that is not shown could not be.
    left_out: dict[str, str]
    #: For each forecast of members: how often the truth of each usual aggregate lay in their central 90%.
    aggregates: dict[str, dict[str, float]]


@findings_together()
def gather(scorer: Scorer, forecasts: Mapping[str, Cube], truth: Cube, settings: dict[str, Any]) -> Evidence:
    """`settings` are those of `verify`; the reference is among the forecasts, or is climatology."""
    given, observed = {name: read(forecast) for name, forecast in forecasts.items()}, read(truth, "truth")

    def verified(method: Scorer, rivals: Mapping[str, Cases], **changes: Any) -> Verification:
        return verify(method, rivals, observed, **{**settings, "by": None, "intervals": True, **changes})

    taken = {name: in_taken_form(scorer, cases) for name, cases in given.items()}
    first = next(iter(taken.values()))
    main = verified(scorer, taken, by=_through_time(scorer, first.times))
    by_point = (
        verified(scorer, taken, by="point", intervals=False, block_length=None)
        if len(main.subject.points) > 1
        else None
    )

    card = None
    if not isinstance(scorer, JointScorer):
        card = scorecard(first, main, lambda groups: verified(scorer, taken, by=groups), settings.get("by"))

    results, left_out = [], {} if card else {"scorecard": "it needs a score of single cases that has a skill"}
    others = [other for _, other in installed().contributions("ppframe_report_scorers") if other != scorer]
    for other in progress.track(others, "Reporting"):
        # Members drawn from a distribution would be no trajectories, so nothing is converted here.
        taken = {name: cases for name, cases in given.items() if is_taken(other, cases.form)}
        if taken.keys() - {main.reference}:
            try:
                reference = main.reference if main.reference in taken else None
                results.append(verified(other, taken, reference=reference, extras=None))
            except InputError as error:
                left_out[other.name] = str(error)
    histograms, diagrams = ([each for each in results if each.has(name)] for name in (FREQUENCY, OBSERVED_FREQUENCY))
    scores = [each for each in results if each not in (*histograms, *diagrams)]
    ensembles = {name: cases for name, cases in given.items() if _has_scenarios(cases)}
    aggregates = {name: _coverage_of_aggregates(cases, observed) for name, cases in ensembles.items()}
    return Evidence(main, by_point, card, histograms, diagrams, scores, left_out, aggregates)


def _has_scenarios(cases: Cases) -> bool:
    has_several_cases = np.ptp(cases.times.lead) > 0 or len(cases.points) > 1
    return cases.form.kind == "members" and cases.form.size > 1 and has_several_cases and not cases.quantity.circle


def _coverage_of_aggregates(forecast: Cases, truth: Cases) -> dict[str, float]:
    """Of a large test, some of the points and runs stand for the rest. They are the same for every forecast."""
    points = forecast.points.some(_MOST_POINTS)
    runs = np.unique(forecast.times.run)
    step = math.ceil(len(forecast.times) * len(points) / _MOST_CASES)
    forecast = forecast.at_times(np.flatnonzero(np.isin(forecast.times.run, runs[::step])))
    with without_warnings():  # the scores have given them
        observed = as_scenarios(take(truth_for(forecast, truth).values, points, 2), forecast.times)
        members = as_scenarios(take(forecast.values, points, 2), forecast.times)
    is_ever_present = np.isfinite(members).any(axis=(0, 1, 2))
    return aggregate_coverage(members[..., is_ever_present], observed[..., 0]) if is_ever_present.any() else {}


def _through_time(scorer: Scorer, times: Times) -> str:
    over = scorer.over if isinstance(scorer, JointScorer) else None
    if np.ptp(times.lead) and over not in ("lead", "run"):
        return "lead"
    return "season" if over == "run" or (np.ptp(times.run) >= _MOST_OF_A_YEAR and len(times) > 50) else "run"
