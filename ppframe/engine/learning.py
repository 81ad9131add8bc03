"""Making a model, or a fit for each run of a backtest."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.times import check_same_periods
from ppframe.engine.converting import check_taken
from ppframe.engine.errors_so_far import earlier_errors, errors_of
from ppframe.engine.lookup import Lookup
from ppframe.errors import InputError
from ppframe.interfaces import Adjuster, Calibrator, Learner
from ppframe.model import Model
from ppframe.status import Status
from ppframe.training.archive import Archive
from ppframe.training.fitting import fit_sets
from ppframe.training.pairing import extras_for, truth_for
from ppframe.training.pooling import columns_of
from ppframe.training.selection import Selector, strata

log = logging.getLogger("ppframe")


def gather(method: Learner, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]) -> Archive:
    check_taken(method, forecast.form)
    forecast = replace(forecast, quantity=forecast.quantity.limited_to(method.limits))
    method.check_forecast(forecast.form, forecast.quantity.limits)
    paired, given = truth_for(forecast, truth).in_memory().values, extras_for(forecast, extras, method.extras)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        raise InputError(
            f"found 0 pairs of forecast and truth, where {method.name} needs some from {method.min_runs} runs or more: "
            f"the forecast is valid from {forecast.times.span()}, and the truth from {truth.times.span()}"
        )
    if isinstance(method, Adjuster):
        errors = errors_of(forecast, paired)
        return Archive.gather(forecast, earlier_errors(errors, forecast.times, method.memory), errors, extras)
    assert isinstance(method, Calibrator)
    predictors = map_cases(lambda block: {"predictors": method.predictors(block)}, forecast, given)["predictors"]
    return Archive.gather(forecast, predictors, paired, extras)


def fit(method: Learner, archive: Archive, *, target: Cases | None = None, issued: int | None = None) -> Model:
    """One fit for each run hour and lead: of the target, on what was known at its start, or else of the archive."""
    forecast = archive.forecast
    if target is None and method.training and method.training.select.endswith("analogues"):
        raise InputError(
            f"to choose {method.training.select}, the fit needs the forecast that it is for, as the target"
        )
    wanted = forecast if target is None else in_units_of(target, forecast.quantity, ("target", "forecast"))
    times, (latest, _), selector = wanted.times, strata(wanted.times), Selector(method, archive, wanted)
    if target is not None and len(latest) < len(times):
        raise InputError("the target must be one run, or one for each run hour")
    _check_periods(forecast)
    sets = [selector.choose(index, issued if target is None else times.run[index]) for index in latest]
    fits = fit_sets(method, archive, sets)
    if isinstance(method, Calibrator):
        _report(method, fits.status[:, :-1] if fits.points else fits.status)
    trained = forecast.times.valid[np.concatenate([each.times for each in sets])]
    periods = [
        forecast.times.period[each.times[0]] if len(each.times) else times.period[i]
        for each, i in zip(sets, latest, strict=True)
    ]
    return Model(
        method=method.name,
        options=method.options,
        quantity=replace(forecast.quantity, attributes={}),
        form=forecast.form,
        extra_units={name: str(archive.extras[name].quantity.units) for name in method.extras},
        training_period=(times.text(trained.min()), times.text(trained.max())),
        run_hours=times.run_hour[latest],
        leads=times.lead[latest],
        periods=np.array(periods),
        fits=fits,
    )


def fit_each_run(method: Learner, archive: Archive, wanted: np.ndarray) -> Lookup:
    """A fit for each of the wanted times, on what was known at the start of its run. Equal sets are fitted once."""
    forecast, selector = archive.forecast, Selector(method, archive, archive.forecast)
    _check_periods(forecast)
    chosen = [selector.choose(index, forecast.times.run[index]) for index in wanted]
    distinct = {training.key: training for training in chosen}
    row_of = {key: row for row, key in enumerate(distinct)}
    fits = fit_sets(method, archive, list(distinct.values()))
    rows = np.array([row_of[training.key] for training in chosen])
    return Lookup(fits, rows, columns_of(method, fits.points, forecast, archive.extras))


def _check_periods(forecast: Cases) -> None:
    (latest, stratum), period = strata(forecast.times), forecast.times.period
    check_same_periods(period[latest][stratum], period, ("forecast", "forecast of another run at that lead"))


def _report(method: Learner, status: np.ndarray) -> None:
    counts = np.bincount(status.ravel())
    if flags := [f"{count} {Status(value).word}" for value, count in enumerate(counts) if value and count]:
        log.warning("of %d %s fits, these are flagged: %s", status.size, method.name, ", ".join(flags))
