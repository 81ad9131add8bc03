"""Out-of-sample trials of a chain, or of several."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from ppframe.errors import InputError, error_context
from ppframe.interfaces import Adjuster, Learner, Scorer
from ppframe.options import seconds_in
from ppframe.pipeline import RAW, Pipeline
from ppframe.registry import create, installed

if TYPE_CHECKING:
    import numpy as np
    from iris.cube import Cube

    from ppframe.engine.upgrading import Dates
    from ppframe.interfaces import Extras
    from ppframe.models.response import Response
    from ppframe.verification import Verification

#: What can be left out, and what a result then says of itself.
LEFT_OUT = {
    "year": "Leave-one-year-out: each year was forecast by fits to all the others, later ones too.",
    "sites": "Sites were left out: each was forecast by fits and states that never saw its truth.",
}


@dataclass(frozen=True, eq=False)
class Stage:
    """The test runs as they were at the start ("raw"), after a step, or at the end of one of several chains.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> chain = ppframe.Pipeline([ppframe.create("bias-correction")])
    >>> last = ppframe.backtest(chain, forecast, truth, test_from="2024-01-31").stages[-1]
    >>> last.name, round(last.score, 2), last.cases, last.lost
    ('bias-correction', 0.78, 50, 0)
    """

    #: "raw", or the name of the step or the chain.
    name: str
    #: The scorer's main figure, over the cases that every stage has a score for.
    score: float
    #: How many such cases there are.
    cases: int
    #: How many of the raw forecast's scored cases have no score at this stage.
    lost: int
    #: The test runs at this stage.
    forecast: Cube = field(repr=False)
    _trial: Backtest = field(repr=False)

    @cached_property
    def scores(self) -> Cube:
        """The score of each case."""
        from ppframe.cubes.writing import to_cube

        trial = self._trial
        return trial.scorer.score(to_cube(_taken_by(trial.scorer, self.forecast)), trial.truth, extras=trial.extras)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What `backtest` returns. One chain has a stage for each step. Several have a stage each.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> chains = {name: ppframe.Pipeline([ppframe.create(name)]) for name in ("bias-correction", "emos")}
    >>> result = ppframe.backtest(chains, forecast, truth, test_from="2024-01-31")
    >>> result.verify("mae").ranking
    ['bias-correction', 'emos', 'raw']
    """

    #: The scorer that the stages are measured and ranked by.
    scorer: Scorer
    #: The chains that were tried, by name. A lone one is called "chain".
    chains: Mapping[str, Pipeline]
    #: The test runs at each stage, the raw ones first.
    forecasts: Mapping[str, Cube]
    #: The truth that the test runs are scored against.
    truth: Cube
    #: How long before each validity time the adjusters stopped seeing the truth.
    notice: timedelta | None
    #: "year" if each year was forecast by fits to the others, and so not as it could have been issued; "sites" if each
    #: site was forecast without its own truth.
    leave_out: str | None
    #: The scorer's own further inputs.
    extras: Extras
    #: What `verify` is given, unless it is told otherwise.
    settings: Mapping[str, Any]
    #: For each chain, what its steps say of the models of their last fit.
    explanations: Mapping[str, Mapping[str, Mapping[str, str]]] = field(default_factory=dict)
    _response: Response | None = None
    _distances: np.ndarray | None = None

    @cached_property
    def verification(self) -> Verification:
        """Every stage against the raw forecast, with intervals and tests."""
        return self.verify()

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The raw forecast, then the steps in order or the chains from best to worst."""
        result, names = self.verification, list(self.forecasts)
        if len(self.chains) > 1:
            names = [RAW, *(name for name in result.ranking if name in self.chains)]
        scores = {name: result.overall[name][result.figure] for name in names}
        return tuple(Stage(n, scores[n], result.cases, result.lost[n], self.forecasts[n], self) for n in names)

    @property
    def forecast(self) -> Cube:
        """What the whole chain, or the best one, would have issued for the test runs."""
        return self._chosen.forecast

    def verify(self, scorer: Scorer | str | None = None, **settings: Any) -> Verification:
        """Verify the stages by another scorer, or with other settings.

        Parameters
        ----------
        scorer
            A scorer or its name; the backtest's own if unset.
        settings
            Keywords of `ppframe.verify`, which override those that the backtest was given.

        Returns
        -------
        The figures of every stage. By default they have intervals, and skill against the raw forecast.
        """
        from ppframe.verification.comparison import as_scorer, verify

        method = as_scorer(scorer or self.scorer)
        forecasts = {name: _taken_by(method, forecast) for name, forecast in self.forecasts.items()}
        usual = {"reference": RAW, "intervals": True, "extras": None if scorer else self.extras}
        return verify(method, forecasts, self.truth, **{**usual, **self.settings, **settings})

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page on the whole chain, or on the best one.

        Parameters
        ----------
        path
            The file to write.
        """
        from ppframe.verification.report.page import write_report

        settings = {"reference": RAW, "extras": self.extras, **self.settings}
        settings |= {"about": self._chosen.name, "chains": self.chains, "notice": self.notice}
        settings |= {"caveat": self.leave_out and LEFT_OUT[self.leave_out], "explanations": self.explanations}
        settings["response"] = self._response
        settings["distances"] = self._distances
        write_report(path, self.scorer, self.forecasts, self.truth, **settings)

    @property
    def _chosen(self) -> Stage:
        return self.stages[1 if len(self.chains) > 1 else -1]

    def __repr__(self) -> str:
        from ppframe.verification.terminal import as_text

        if len(self.chains) == 1:
            table = as_text(self.verification, "step")
        else:
            table = as_text(self.verification.in_order([stage.name for stage in self.stages]), "chain")
        if self._response:
            table += f"\n\nRaw is the forecast put through the response curve of {self._response.quantity.name}."
        return f"{table}\n\n{LEFT_OUT[self.leave_out]}" if self.leave_out else table


def backtest(
    chain: Pipeline | Mapping[str, Pipeline],
    forecast: Cube,
    truth: Cube,
    *,
    test_from: str | date | None = None,
    leave_out: Literal["year", "sites"] | None = None,
    refit: str | timedelta | None = None,
    upgraded: Dates = None,
    predictand: str | None = None,
    notice: str | timedelta | None = None,
    scorer: Scorer | str | None = None,
    extras: Extras = None,
    predictors: Extras = None,
    **settings: Any,
) -> Backtest:
    """Forecast past runs as they could have been issued then, and score them after each step.

    A step without `training` is fitted on the pairs valid by `test_from`; one with it is refitted for each run.

    Parameters
    ----------
    chain
        A chain; or several by name, which are then ranked.
    forecast, truth
        The whole archive, for training and for testing.
    test_from
        Every run from this date on is tested.
    leave_out
        With "year", each year's runs are forecast by fits to all the other years instead. With "sites", each site is
        forecast as a place without observations would be: the backtest is run five times, without a fifth of the sites.
    refit
        The whole chain is fitted again this often, such as "7d", on what was known by then.
    upgraded
        As for `Learner.fit`. Each fit measures the change by the runs that were verified by then.
    predictand
        As for `Learner.fit`. The raw forecast is then scored as it comes through the response curve.
    notice
        Adjusters see the truth up to this long before each validity time, such as "2h".
    scorer
        A scorer or its name. The default is the CRPS, unless a package names another.
    extras, predictors
        Further inputs by name, as for `Learner.fit`, over the whole archive.
    settings
        Keywords of `ppframe.verify`, such as `by` and `weights`.

    Returns
    -------
    The forecasts and the scores of every stage. It prints as a table.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> result = ppframe.backtest(ppframe.Pipeline([ppframe.create("emos")]), forecast, truth, test_from="2024-01-31")
    >>> {stage.name: round(stage.score, 2) for stage in result.stages}
    {'raw': 1.5, 'emos': 0.72}
    """
    from ppframe.engine.cube_calls import Given
    from ppframe.engine.site_folds import SiteFolds
    from ppframe.execution.findings import findings_together
    from ppframe.trials import check_scoring, read_archive, times_to_test, try_chains
    from ppframe.verification.comparison import as_scorer

    chains = dict(chain) if isinstance(chain, Mapping) else {"chain": chain}
    if not chains or not all(isinstance(each, Pipeline) for each in chains.values()):
        raise InputError(f"a backtest needs a Pipeline, or several by name, not {chain!r}")
    if RAW in chains and len(chains) > 1:
        raise InputError(f"no chain may be named {RAW!r}: that is the forecast which they start from")
    check_plan(chains, test_from, leave_out)
    interval = refit_interval(refit, leave_out)
    seconds = notice_for(chains, notice)
    method = as_scorer(scorer or default_scorer())
    with findings_together():
        given = Given(forecast, truth, None, extras, predictors, upgraded, predictand)
        data = read_archive(chains, given, seconds, method)
        tested = times_to_test(data.raw, test_from)
        check_scoring(method, data, tested, settings)
        site_folds = SiteFolds.of(data.raw, data.truth) if leave_out == "sites" else None
        trials = try_chains(chains, data, tested, test_from, leave_out, interval, site_folds)
    result = Backtest(
        scorer=method,
        chains=chains,
        forecasts=trials.forecasts,
        truth=trials.truth,
        notice=None if seconds is None else timedelta(seconds=seconds),
        leave_out=leave_out,
        extras={name: cube for name, cube in (extras or {}).items() if name in method.extras},
        settings=settings,
        explanations=trials.explanations,
        _distances=site_folds.distance if site_folds else None,
        _response=trials.response,
    )
    with error_context(f"the runs from {test_from or 'the first'} on"):
        result.stages  # noqa: B018 (if they cannot be scored, now is the time to say so)
    return result


def _taken_by(scorer: Scorer, forecast: Cube) -> Any:
    """The cases in a form that the scorer takes, converted as they would be for a step of a chain."""
    from ppframe.contract.accepting import in_taken_form
    from ppframe.io.objects import read

    return in_taken_form(scorer, read(forecast))


def default_scorer() -> Scorer:
    if name := installed().hook.ppframe_default_scorer():
        return create(name)
    raise InputError("no default scorer is installed; name one")


def check_plan(chains: Mapping[str, Pipeline], test_from: str | date | None, leave_out: str | None) -> None:
    if leave_out is not None and leave_out not in LEFT_OUT:
        raise InputError(f"a backtest can leave out a year or sites, but not {leave_out!r}")
    if leave_out != "year":
        if test_from is None:
            raise InputError("a backtest needs the first run to test from, or else to leave out each year in turn")
        return
    for step in (step for chain in chains.values() for step in chain.steps):
        if isinstance(step, Learner) and step.training and step.training.select == "window":
            raise InputError(f"{step.name} trains on the latest runs, which are missing when their year is left out")


def refit_interval(refit: str | timedelta | None, leave_out: str | None) -> int | None:
    """The time between fits, in seconds."""
    if refit is None:
        return None
    if leave_out == "year":
        raise InputError("a backtest can either refit as time goes on or leave out each year, but not both")
    seconds = seconds_in(refit, "time between fits")
    if not seconds:
        raise InputError("the time between fits must be above 0, such as 7d")
    return seconds


def notice_for(chains: Mapping[str, Pipeline], notice: str | timedelta | None) -> int | None:
    """The notice in seconds."""
    if notice is None:
        if adjusters := [step.name for chain in chains.values() for step in chain.steps if isinstance(step, Adjuster)]:
            raise InputError(f"{adjusters[0]} adjusts forecasts, so the backtest needs a notice, such as 2h")
        return None
    return seconds_in(notice, "notice")
