"""Out-of-sample trials of a chain."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

from ppframe.errors import InputError
from ppframe.interfaces import Adjuster, Scorer
from ppframe.pipeline import Pipeline
from ppframe.registry import create, installed

if TYPE_CHECKING:
    from iris.cube import Cube

    from ppframe.interfaces import Extras


@dataclass(frozen=True)
class Stage:
    """The test runs as they were at the start ("raw") or after a step."""

    name: str
    #: The mean score and the number of cases in it: those that every stage has a score for.
    score: float
    cases: int
    #: How many of the raw forecast's scored cases have no score at this stage.
    lost: int
    #: The score of each case.
    scores: Cube


@dataclass(frozen=True)
class Backtest:
    scorer: str
    stages: tuple[Stage, ...]
    #: What the whole chain would have issued for the test runs.
    forecast: Cube

    def __str__(self) -> str:
        raw, width = self.stages[0], max(len(stage.name) for stage in self.stages) + 2
        lines = [f"{'step':<{width}}{self.scorer:>10}{'gain':>9}{'cases':>10}"]
        for stage in self.stages:
            gain = f"{1 - stage.score / raw.score:.1%}" if stage is not raw and raw.score > 0 else ""
            lost = f"   ({stage.lost} more had no forecast)" if stage.lost else ""
            lines.append(f"{stage.name:<{width}}{stage.score:>10.5g}{gain:>9}{stage.cases:>10}{lost}")
        return "\n".join(lines)


def backtest(
    chain: Pipeline,
    forecast: Cube,
    truth: Cube,
    *,
    test_from: str | date,
    notice: str | timedelta | None = None,
    scorer: Scorer | None = None,
    extras: Extras = None,
) -> Backtest:
    """Forecast every run from `test_from` on, as it could have been issued then, and score it after each step.

    A step without `training` is fitted once, on the pairs valid by `test_from`; one with it is refitted for each run.
    Adjusters see the truth up to `notice` before each validity time.
    """
    from ppframe.engine.trials import run_trial

    if not isinstance(chain, Pipeline):
        raise InputError(f"a backtest needs a Pipeline, not {chain!r}")
    return run_trial(chain, forecast, truth, test_from, notice_for(chain, notice), scorer or default_scorer(), extras)


def default_scorer() -> Scorer:
    if name := installed().hook.ppframe_default_scorer():
        return create(name)
    raise InputError("no default scorer is installed; name one")


def notice_for(chain: Pipeline, notice: str | timedelta | None) -> int | None:
    """The notice in seconds."""
    if notice is None:
        if adjusters := [step.name for step in chain.steps if isinstance(step, Adjuster)]:
            raise InputError(f"{adjusters[0]} adjusts forecasts, so the backtest needs a notice, such as 2h")
        return None
    if isinstance(notice, timedelta) and notice >= timedelta(0):
        return round(notice.total_seconds())
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|min|h|d)", str(notice))):
        raise InputError(f"{str(notice)!r} is not a notice; write it like 30min, 2h or 1d")
    return round(float(match[1]) * {"s": 1, "min": 60, "h": 3600, "d": 86_400}[match[2]])
