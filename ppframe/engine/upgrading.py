"""The dates at which the weather model changed: reading them, keeping them in models, and saying what they call for."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.times import Times
from ppframe.engine.applying import StepModel
from ppframe.errors import error_context, listing
from ppframe.execution.blocks import take
from ppframe.models.model import Model, Upgrade

log = logging.getLogger("ppframe")

Dates = str | date | Iterable[str | date] | None


def read_dates(given: Dates, times: Times) -> tuple[int, ...]:
    """In seconds, rising, and each once."""
    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    listed: Iterable = [given] if is_one else given  # type: ignore[assignment]
    with error_context("upgraded"):
        return tuple(sorted({int(times.parse(each)) for each in listed}))


def upgrades_of(models: Sequence[StepModel]) -> tuple[Upgrade, ...]:
    """All the models of a chain have the same."""
    return next((model.upgrades for model in models if isinstance(model, Model)), ())


def with_upgrades(models: Sequence[StepModel], upgrades: Sequence[Upgrade]) -> tuple[StepModel, ...]:
    if not upgrades:
        return tuple(models)
    return tuple(replace(each, upgrades=tuple(upgrades)) if isinstance(each, Model) else each for each in models)


def with_declared(models: Sequence[StepModel], dates: Sequence[int], times: Times) -> tuple[StepModel, ...]:
    """For an update: the models with those dates among their own."""
    upgrades = {times.parse(each.date): each for each in upgrades_of(models)}
    for each in dates:
        upgrades.setdefault(each, Upgrade(times.text(each), ""))
    return with_upgrades(models, [upgrades[each] for each in sorted(upgrades)])


def without_older_runs(raw: Cases, upgrades: Sequence[Upgrade], valid_after: int | None = None) -> Cases:
    """With gaps for the runs that a fit has moved. A model does not keep the move, so it learns no more from those."""
    is_older = _is_before_footing(raw.times, upgrades)
    if valid_after is not None:
        is_older &= raw.times.valid > valid_after
    if not is_older.any():
        return raw
    return replace(raw, values=take(raw.values, np.where(is_older, -1, np.arange(len(is_older))), 0))


def warn_of_unsuited_runs(raw: Cases, models: Sequence[StepModel]) -> None:
    """For an apply: warn of runs that are from another weather model than the models are for."""
    warn_of_need_for_fit(models, raw.times, until=raw.times.run.max())
    is_older = _is_before_footing(raw.times, upgrades_of(models))
    if is_older.any():
        log.warning(
            "the model is for the upgraded weather model, so it does not suit the runs up to %s; "
            "a backtest gives what could have been issued for them",
            raw.times.text(raw.times.run[is_older].max()),
        )


def _is_before_footing(times: Times, upgrades: Sequence[Upgrade]) -> np.ndarray:
    moved_across = [times.parse(each.date) for each in upgrades if each.effect]
    return times.run < max(moved_across, default=-np.inf)


def warn_of_need_for_fit(models: Sequence[StepModel], times: Times, until: float = np.inf) -> None:
    """Name the steps that were fitted without allowing for an upgrade that came by that time."""
    dates = [times.parse(each.date) for each in upgrades_of(models) if not each.effect]
    upgrade = max((each for each in dates if each <= until), default=None)
    if upgrade is None:
        return
    stale: list[str] = []
    for model in models:
        if not isinstance(model, Model) or model.lags:  # an adjuster learns only how errors persist
            continue
        first_trained = model.training_period[0]
        if model.followed is not None:  # it also makes up for the steps before it
            stale = []
        elif not first_trained or times.parse(first_trained) < upgrade:
            stale.append(model.method)
    if stale:
        log.warning(
            "the model of %s is for the weather model as it was before its upgrade, and updates mend that slowly or "
            "not at all; it needs a new fit with --upgraded %s, once some of the new runs are verified",
            listing(stale),
            times.text(upgrade).removesuffix("T00:00:00Z"),
        )
