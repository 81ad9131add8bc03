"""Making a model, and finding in it the coefficients for each case of a forecast."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import check_same_periods, duration_text
from ppframe.engine.converting import check_taken
from ppframe.engine.errors_so_far import earlier_errors, errors_of
from ppframe.errors import InputError, blaming, listing
from ppframe.interfaces import Adjuster, Calibrator, Learner
from ppframe.model import Fits, Model
from ppframe.numerics.blocks import Array
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.archive import Archive, check_possible
from ppframe.training.fitting import fit_sets
from ppframe.training.pairing import extras_for, truth_for
from ppframe.training.selection import Selector, strata

log = logging.getLogger("ppframe")
Method = TypeVar("Method", bound=Learner)


@dataclass(frozen=True, eq=False)
class Lookup:
    """The row of the fits for each time of a forecast, and the column for each point."""

    fits: Fits
    rows: np.ndarray
    columns: np.ndarray

    @property
    def arrays(self) -> dict[str, Array]:
        return {"row": self.rows[:, None, None], "column": self.columns[None, None]}

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The coefficients and the status of the cases in a block."""
        width = self.fits.status.shape[1]
        index = row[0] * width + np.where(column[0] < 0, width - 1, column[0])
        coefficients = {
            name: a.reshape(*a.shape[:-2], -1).take(index, -1) for name, a in self.fits.coefficients.items()
        }
        return coefficients, self.fits.status.take(index)


def with_limits(method: Learner, forecast: Cases) -> Cases:
    return replace(forecast, quantity=forecast.quantity.limited_to(method.limits))


def gather(method: Learner, forecast: Cases, truth: Cases, extras: Mapping[str, Cases]) -> Archive:
    check_taken(method, forecast.form)
    forecast = with_limits(method, forecast)
    paired, given = truth_for(forecast, truth).in_memory().values, extras_for(forecast, extras, method.extras)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        raise InputError(
            f"found 0 pairs of forecast and truth, where {method.name} needs some from {method.min_runs} runs or more: "
            f"the forecast is valid from {forecast.times.span()}, and the truth from {truth.times.span()}"
        )
    check_possible(paired, forecast.quantity.name, forecast.quantity.limits)
    if isinstance(method, Adjuster):
        errors = errors_of(forecast, paired)
        return Archive.gather(forecast, earlier_errors(errors, forecast.times, method.memory), errors)
    assert isinstance(method, Calibrator)
    predictors = map_cases(lambda block: {"predictors": method.predictors(block)}, forecast, given)["predictors"]
    return Archive.gather(forecast, predictors, paired)


def fit(
    method: Learner, forecast: Cases, truth: Cases, extras: Mapping[str, Cases], issued: int | None = None
) -> Model:
    return fit_archive(method, gather(method, forecast, truth, extras), extras, issued)


def fit_archive(method: Learner, archive: Archive, extras: Mapping[str, Cases], issued: int | None = None) -> Model:
    """One fit for each run hour and lead, on what was known when a forecast was `issued`, or else on everything."""
    forecast, times = archive.forecast, archive.forecast.times
    first, stratum = strata(times)
    check_same_periods(times.period[first][stratum], times.period, ("forecast", "forecast of another run at that lead"))
    selector = Selector(archive, method.training)
    sets = [selector.choose(times.run_hour[index], times.lead[index], issued) for index in first]
    fits = fit_sets(method, archive, sets)
    if isinstance(method, Calibrator):
        _report(method, fits.status[:, :-1] if fits.points else fits.status)
    trained = times.valid[np.concatenate(sets)]
    return Model(
        method=method.name,
        options=method.options,
        quantity=replace(forecast.quantity, attributes={}),
        form=forecast.form,
        extra_units={name: str(extras[name].quantity.units) for name in method.extras},
        training_period=(times.text(trained.min()), times.text(trained.max())),
        run_hours=times.run_hour[first],
        leads=times.lead[first],
        periods=times.period[first],
        fits=fits,
    )


def fit_each_run(method: Learner, archive: Archive, wanted: np.ndarray) -> Lookup:
    """A fit for each of the wanted times, on what was known at the start of its run. Equal sets are fitted once."""
    times, selector = archive.forecast.times, Selector(archive, method.training)
    chosen = [selector.choose(times.run_hour[index], times.lead[index], times.run[index]) for index in wanted]
    distinct = {training.tobytes(): training for training in chosen}
    row_of = {key: row for row, key in enumerate(distinct)}
    fits = fit_sets(method, archive, list(distinct.values()))
    points = len(archive.forecast.points)
    columns = np.arange(points) if fits.points else np.full(points, -1)
    return Lookup(fits, np.array([row_of[training.tobytes()] for training in chosen]), columns)


def as_fitted(method: Method, model: Model) -> Method:
    """The method with the options that the model was made with."""
    if not isinstance(model, Model):
        what = (
            "a forecast" if isinstance(model, Cube) else "a chain's models" if isinstance(model, tuple) else repr(model)
        )
        raise InputError(f"{what} was given as the model for {method.name}")
    if model.method != method.name:
        raise InputError(f"the model was made by {model.method}, so {method.name} cannot use it")
    with blaming("the model"):
        return type(method)(**model.options)


def look_up(method: Learner, model: Model, forecast: Cases) -> Lookup:
    """For a forecast that is in the model's units."""
    check_taken(method, forecast.form)
    if not method.suits(model.form, forecast.form):
        raise InputError(f"the model was trained on {model.form}, so it cannot be applied to {forecast.form}")
    times, fits = forecast.times, model.fits
    row_of = {key: row for row, key in enumerate(zip(model.run_hours.tolist(), model.leads.tolist(), strict=True))}
    keys = list(zip(times.run_hour.tolist(), times.lead.tolist(), strict=True))
    if absent := sorted(set(keys) - row_of.keys()):
        wanted, held = (listing(map(_describe, each), 3) for each in (absent, row_of))
        raise InputError(f"the model has nothing for {wanted}; it has {held}")
    rows = np.array([row_of[key] for key in keys])
    check_same_periods(times.period, model.periods[rows], ("forecast", "model"))
    with blaming("the model"):
        columns = fits.points.locate(forecast.points) if fits.points else np.full(len(forecast.points), -1)
    return Lookup(fits, rows, columns)


def check_coverage(method: Learner, lookup: Lookup) -> None:
    """Say how many cases the model has no fit for, and refuse if that is all of them."""
    rows, repeats = np.unique(lookup.rows, return_counts=True)
    unfitted = (lookup.fits.status[rows] >= FIRST_WITHOUT_FORECAST)[:, lookup.columns].sum(axis=1) @ repeats
    cases = len(lookup.rows) * len(lookup.columns)
    if unfitted == cases:
        raise InputError("the model has no fit for any of these cases: it had too few pairs for their points and leads")
    if unfitted:
        log.warning("%s has no fit for %d of %d cases; they are missing and flagged", method.name, unfitted, cases)


def _describe(key: tuple[int, int]) -> str:
    run_hour, lead = key
    return f"lead {duration_text(lead)} of the {run_hour // 3600:02d}:{run_hour // 60 % 60:02d} run"


def _report(method: Learner, status: np.ndarray) -> None:
    counts = np.bincount(status.ravel())
    if flags := [f"{count} {Status(value).word}" for value, count in enumerate(counts) if value and count]:
        log.warning("of %d %s fits, these are flagged: %s", status.size, method.name, ", ".join(flags))
