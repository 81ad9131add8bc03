"""Putting the evidence into words and pictures."""

import base64
import io
import math
from collections.abc import Mapping
from datetime import timedelta
from importlib.metadata import version
from os import PathLike
from typing import Any

import jinja2
import matplotlib
import numpy as np
from iris.cube import Cube

from ppframe.chain_file import as_toml
from ppframe.contract.accepting import in_taken_form
from ppframe.cubes.form_metadata import UNTITLED
from ppframe.cubes.quantity import UNNAMED
from ppframe.errors import InputError, error_context, unknown
from ppframe.interfaces import Reorderer, Scorer
from ppframe.io.atomic import replacing
from ppframe.io.objects import as_cube, read
from ppframe.io.opening import is_foreign
from ppframe.models.response import Response
from ppframe.pipeline import Pipeline
from ppframe.verification import plots, wording
from ppframe.verification.comparison import CLIMATOLOGY, FORECAST, REFERENCE, as_scorer, verify
from ppframe.verification.exports import REPORT_ENDINGS, check_ending
from ppframe.verification.figures import DIFFERENCE, HIGH, LOW, SKILL, TESTS, penalty
from ppframe.verification.groups import bands_of_distance
from ppframe.verification.plots.calibration import FEWEST_IN_BIN
from ppframe.verification.plots.series import response_curves
from ppframe.verification.plots.style import GREY, Plot, colours
from ppframe.verification.report.evidence import Evidence, gather
from ppframe.verification.results import Verification
from ppframe.verification.uncertainty import CONFIDENCE


def write_report(
    path: str | PathLike[str],
    scorer: Scorer | str,
    forecasts: Cube | Mapping[str, Cube],
    truth: Cube,
    *,
    reference: Cube | str = CLIMATOLOGY,
    about: str | None = None,
    chains: Mapping[str, Pipeline] | None = None,
    notice: timedelta | None = None,
    caveat: str | None = None,
    explanations: Mapping[str, Mapping[str, Mapping[str, str]]] | None = None,
    response: Response | None = None,
    distances: np.ndarray | None = None,
    **settings: Any,
) -> None:
    """Write one HTML page on a forecast, and on how it compares with a reference.

    Parameters
    ----------
    path
        A name that ends in .html.
    scorer, forecasts, truth, reference, settings
        As for `verify`. With `by`, its regions are the rows of the scorecard.
    about
        The name of the forecast that the page is about; the best if unset.
    chains, notice, caveat, explanations
        What was run, for a backtest: the chains by name, their adjusters' notice, a remark, and what each step learnt.
    response
        For a backtest with a predictand: its response curves, which are drawn.
    distances
        For a backtest that left sites out: how far each was from the nearest station, in km.

    Examples
    --------
    >>> import pathlib, ppframe
    >>> write_report("report.html", "crps", *ppframe.samples.ensemble(runs=30, points=1))
    >>> "than climatology" in " ".join(pathlib.Path("report.html").read_text(encoding="utf-8").split())
    True
    """
    target = check_ending(path, REPORT_ENDINGS, "report")
    named = dict(forecasts) if isinstance(forecasts, Mapping) and not is_foreign(forecasts) else {FORECAST: forecasts}
    if not isinstance(reference, str):
        named, reference = {REFERENCE: reference, **named}, REFERENCE
    if not named:
        raise InputError("no forecast was given")
    named, truth = {name: as_cube(each) for name, each in named.items()}, as_cube(truth, "truth")
    evidence = gather(as_scorer(scorer), named, truth, settings | {"reference": reference})
    about = about or next(name for name in evidence.main.ranking if name != reference)
    if about not in evidence.main.rivals:
        raise unknown("forecast", about, evidence.main.rivals)

    by_distance = None
    if distances is not None and np.isfinite(distances).any() and len(distances) == len(evidence.main.subject.points):
        taken = {name: in_taken_form(evidence.main.scorer, read(forecast)) for name, forecast in named.items()}
        grouped: dict[str, Any] = {"intervals": True, "reference": reference, "by": bands_of_distance(distances)}
        by_distance = verify(evidence.main.scorer, taken, truth, **(settings | grouped))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("page.html").render(
        evidence=evidence,
        main=evidence.main,
        about=about,
        chains={name: as_toml(chain.steps) for name, chain in (chains or {}).items()},
        chain=chains and len(chains) == 1 and [step.name for chain in chains.values() for step in chain.steps],
        notice=notice,
        caveat=caveat,
        explanations=explanations or {},
        response=response and embedded(response_curves(response)),
        by_distance=by_distance and embedded(plots.scores(by_distance, about)),
        reorders=any(isinstance(step, Reorderer) for chain in (chains or {}).values() for step in chain.steps),
        answer=_answer(evidence.main, about),
        data=_described(named[about], evidence.main, settings),
        pictures=_pictures(evidence, named, truth, about),
        points=_points_improved(evidence.by_point, about),
        colours=colours(evidence.main.overall, reference) | {reference: GREY},
        wording=wording,
        tests=TESTS,
        fewest_in_bin=FEWEST_IN_BIN,
        version=version("ppframe"),
    )
    with error_context(path), replacing(target) as draft:
        draft.write_text(page, encoding="utf-8")


def _answer(main: Verification, about: str) -> dict[str, Any]:
    """It is called sure only if the interval and both tests agree."""
    figures = main.overall[about]
    measure = SKILL if math.isfinite(figures.get(SKILL, math.nan)) else DIFFERENCE
    excludes_zero = figures[measure + LOW] > 0 or figures[measure + HIGH] < 0
    # Biases on either side of 0 differ by more than one is worse than the other, so then no size is given.
    own, other = (
        penalty(main.scorer, {"": np.array(main.overall[who][main.figure])}) for who in (about, str(main.reference))
    )
    has_size = measure == SKILL or np.isclose(abs(own - other), abs(figures[DIFFERENCE]))
    return {
        "measure": measure,
        "size": wording.number(abs(figures[measure]), measure, 3) if has_size else "",
        "same": figures[DIFFERENCE] == 0,
        "undefined": math.isnan(figures[DIFFERENCE]),
        "better": main.ranking.index(about) < main.ranking.index(str(main.reference)),
        "tested": all(math.isfinite(figures[name]) for name in (measure + LOW, *TESTS)),
        "doubt": max(figures[test] for test in TESTS) if excludes_zero else None,
        "sure": excludes_zero and all(figures[test] < 1 - CONFIDENCE for test in TESTS),
    }


def _described(forecast: Cube, main: Verification, settings: dict[str, Any]) -> dict[str, Any]:
    cases = read(forecast)
    times, quantity, runs = cases.times, cases.quantity, np.unique(cases.times.run)
    first, last, shape = times.lead.min() / 3600, times.lead.max() / 3600, cases.points.axes.shape
    return {
        "quantity": "forecast" if quantity.name == UNNAMED else quantity.name.replace("_", " "),
        "title": title if (title := str(quantity.attributes.get("title", ""))) != UNTITLED else "",
        "runs": _count(len(runs), "run"),
        "cases": _count(main.cases, "case"),
        "trajectories": last > first,
        "period": " to ".join(times.text(run).partition("T")[0] for run in runs[[0, -1]]),
        "leads": f"leads {first:g} to {last:g} h" if last > first else f"lead {first:g} h",
        "points": f"a grid of {' × '.join(map(str, shape))}" if len(shape) > 1 else _count(len(cases.points), "point"),
        "weighted": bool(settings.get("weights")),
    }


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _points_improved(by_point: Verification | None, about: str) -> tuple[int, int] | None:
    if by_point is None or not by_point.has(SKILL):
        return None
    skill = by_point.by_group[about][SKILL]
    return int((skill > 0).sum()), int((~np.isnan(skill)).sum())


def _pictures(evidence: Evidence, forecasts: Mapping[str, Cube], truth: Cube, about: str) -> dict[str, Any]:
    reference = evidence.main.reference
    shown = (reference, about) if reference in forecasts else (about,)
    try:
        example = embedded(plots.trajectory(forecasts, truth, reference=reference, shown=shown))
    except InputError as error:  # a single threshold gives no quantiles to draw
        example, evidence.left_out["example"] = None, str(error)
    return {
        "scores": embedded(plots.scores(evidence.main, about)),
        "histograms": [embedded(plots.histograms(each)) for each in evidence.histograms],
        "reliability": evidence.diagrams and embedded(plots.reliability_diagrams(*evidence.diagrams)),
        "map": evidence.by_point and embedded(plots.skill_map(evidence.by_point, about)),
        "example": example,
    }


def embedded(figure: Plot) -> str:
    """As the source of an image, in which nothing can run. The same figure gives the same bytes."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "ppframe", "savefig.format": "svg"}):
        if layout := figure.get_layout_engine():  # left to `savefig`, this would take a second drawing
            figure.set_dpi(72)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
