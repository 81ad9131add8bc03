"""Finding in a model the coefficients for each case of a forecast."""

import functools
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.folding import folded
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.places import Places
from ppframe.cubes.times import DAY, check_same_periods, duration_text
from ppframe.engine.coefficients import Tables
from ppframe.engine.converting import check_taken
from ppframe.engine.passthrough import excuse
from ppframe.errors import InputError, MissingError, blaming, counted, listing
from ppframe.forms import Form, Members
from ppframe.interfaces import Calibrator, Learner, OnMissing, Plugin
from ppframe.model import Fits, History, Model
from ppframe.numerics.blocks import Array, is_lazy, lazily, take
from ppframe.numerics.holding import by_times, hold
from ppframe.numerics.tiles import Tile, Tiles
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.fitting import flag_too_few_runs
from ppframe.training.pooling import columns_of
from ppframe.training.regimes import at_initialisation

log = logging.getLogger("ppframe")
Method = TypeVar("Method", bound=Plugin)


@dataclass(frozen=True, eq=False)
class Lookup:
    """The row of the fits for each time of a forecast, or -1 if they have none, and the column for each point."""

    fits: Fits
    rows: np.ndarray
    columns: Array
    lags: np.ndarray

    @property
    def inputs(self) -> dict[str, Any]:
        """For `map_cases`, whose function then gets `tables`, `row` and `column`."""
        columns, row = self.columns % self.fits.status.shape[1], self.rows[:, None, None]
        if is_lazy(self.fits.status):  # the blocks must go to the cluster, even those of a forecast in memory
            row = lazily(row)
        return {"shared": {"tables": Tables(self.fits, self.rows, columns)}, "row": row, "column": columns[None, None]}

    def prepared(self, method: Calibrator) -> "Lookup":
        """With what the method makes of the rows that are in use. On a cluster, one worker has the whole of a row."""
        if type(method).prepare is Calibrator.prepare:
            return self
        fits, (used, rows) = self.fits, np.unique(np.maximum(self.rows, 0), return_inverse=True)
        places = Places(fits.points) if fits.points and method.pooling != "groups" else None
        prepare = functools.partial(_prepared_row, method, places)
        if is_lazy(fits.status):
            tiles, columns = Tiles.of(fits.arrays), np.arange(fits.status.shape[1])
            futures = {(y, 0): tiles.map_part(prepare, row, columns) for y, row in enumerate(used[:, None])}
            arrays = Tiles(futures, ((1,) * len(used), columns.shape)).arrays()
        else:
            made = [prepare({name: each[..., row : row + 1, :] for name, each in fits.arrays.items()}) for row in used]
            arrays = {name: np.concatenate([each[name] for each in made], axis=-2) for name in made[0]}
        return replace(self, fits=Fits.of(arrays, fits.points), rows=np.where(self.rows < 0, -1, rows))


def _prepared_row(method: Calibrator, places: Places | None, row: Tile) -> Tile:
    fits = Fits.of(row, None)
    if (made := method.prepare({name: each[..., 0, :] for name, each in fits.coefficients.items()}, places)) is None:
        return row
    arrays = {name: each[..., None, :] for name, each in made.items()}
    # A point without pairs of its own may have got a fit from its neighbours, if any point has one.
    any_fitted = (fits.status < FIRST_WITHOUT_FORECAST).any()
    status = np.where((fits.status == Status.TOO_FEW_PAIRS) & any_fitted, Status.POOLED_FIT, fits.status)
    status = np.maximum(status, arrays.pop("status", fits.status)).astype(np.int8)
    return Fits(arrays, status, fits.pairs, None).arrays


def as_fitted(method: Method, model: Model | History | None) -> Method:
    """The method with the options that the model was made with."""
    if model is None:
        return method
    if isinstance(model, tuple):
        raise InputError(f"the models of a chain were given to {method.name} alone; apply them with their pipeline")
    if not isinstance(model, Model | History):
        what = "a forecast" if isinstance(model, Cube) else repr(model)
        raise InputError(f"{what} was given as the model for {method.name}")
    if model.method != method.name:
        raise InputError(f"the model was made by {model.method}, so {method.name} cannot use it")
    options = dict(model.options)
    if isinstance(method, Learner) and method.adds_up and isinstance(model, Model) and model.imported:
        options["min_runs"] = 1  # another program's sums do not say which runs are in them
    with blaming("the model"):
        fitted = type(method)(**options)
    given = {name: value for name, value in method.options.items() if value != method.declared[name].default}
    if not getattr(model, "imported", False):
        for name in (name for name, value in given.items() if value != fitted.options[name]):
            log.warning(
                "%s = %r has no effect, as the model was fitted with %r", name, given[name], fitted.options[name]
            )
    return fitted


def suited(method: Learner, model: Model, forecast: Cases) -> Cases:
    """The forecast, if the model holds for its form. Members that the model expects, and it lacks, count as missing."""
    trained, given = model.form, forecast.form
    check_taken(method, forecast)
    if method.suits(trained, given):
        if model.imported and given.kind != trained.kind:
            advice = f"for its own results, first convert the {given.kind} as it would"
            log.warning("another program made the model for %s; %s", trained.kind, advice)
        return forecast
    if isinstance(trained, Members) and isinstance(given, Members) and set(given.labels) <= set(trained.labels):
        return replace(forecast, values=take(forecast.values, given.locate(trained), 1), form=trained)
    both = trained.kind == given.kind
    raise InputError(
        f"the model was trained on {_spelt(trained, both)}, so it cannot be applied to {_spelt(given, both)}"
    )


def _spelt(form: Form, in_full: bool) -> str:
    return f"the {form.size} members {listing(form.labels, 3)}" if in_full and isinstance(form, Members) else str(form)


def look_up(
    method: Learner, model: Model, forecast: Cases, extras: Mapping[str, Cases], on_missing: OnMissing
) -> Lookup:
    """For a forecast that is in the model's units."""
    forecast = folded(forecast, method.joint)
    times, fits, strata = forecast.times.nominal, model.fits, len(model.leads)
    if method.regime == "initialisation":
        strata //= 1 + len(model.regimes)
    row_of = {
        key: row for row, key in enumerate(zip(model.run_hours[:strata].tolist(), model.leads.tolist(), strict=False))
    }
    step = model.time_step
    keys = list(zip((times.run_hour // step * step).tolist(), (-(-times.lead // step) * step).tolist(), strict=True))
    if "lead" in method.joint:  # a run is one time, whichever of its leads it has
        keys = [(run_hour, int(model.leads[0])) for run_hour, _ in keys]
    if method.pool_run_hours:  # the fit for any hour serves the others
        any_hour = {key[1]: key for key in row_of}
        keys = [key if key in row_of else any_hour.get(key[1], key) for key in keys]
    if absent := sorted(set(keys) - row_of.keys()):
        wanted, held = (listing(map(_describe, each), 3) for each in (absent, row_of))
        error = MissingError(f"the model has nothing for {wanted}; it has {held}", Status.UNKNOWN_LEAD)
        excuse(error, on_missing if row_of.keys() & set(keys) else "error", "those cases are passed through")
    rows = np.array([row_of.get(key, -1) for key in keys])
    check_same_periods(times.period[rows >= 0], model.periods[rows[rows >= 0]], ("forecast", "model"))
    if model.added_up:
        runs = _runs_added_up(method, model)
        if (most := int(runs[rows[rows >= 0]].max())) < method.min_runs:
            raise MissingError(
                f"the model has {counted(most, 'run')} for this run hour and lead, but min_runs is {method.min_runs}; "
                "add more days to it, or fit it with a lower min_runs",
                Status.TOO_FEW_PAIRS,
            )
        if not method.regime:  # those were flagged in the fit, before rare regimes fell back on the others
            fits = flag_too_few_runs(fits, runs, method.min_runs)
    if method.regime == "initialisation":
        rows += (rows >= 0) * strata * at_initialisation(times, extras, model.regimes)
    return Lookup(fits, rows, columns_of(method, fits.points, forecast, extras), np.array(model.lags, np.int64))


def _runs_added_up(method: Learner, model: Model) -> np.ndarray:
    """How many runs are in each row of a model whose fits add up."""
    run, valid = np.array(model.added_up).T
    leads, which = np.unique(valid - run, return_inverse=True)
    # The nearest, as a model's leads count 30 days to a calendar month.
    nominal = model.leads[np.abs(leads[:, None] - model.leads).argmin(axis=1)][which]
    return np.array(
        [
            len(np.unique(run[(nominal == lead) & ((run % DAY == run_hour) | method.pool_run_hours)]))
            for run_hour, lead in zip(model.run_hours, model.leads, strict=True)
        ]
    )


def check_coverage(method: Learner, lookup: Lookup, forecast: Cases, on_missing: OnMissing) -> None:
    """Say how many cases the model has no fit for. Refuse if that is all of them, or if any is to be an error."""
    rows, repeats = np.unique(lookup.rows[lookup.rows >= 0], return_counts=True)
    status, count = lookup.fits.status[rows], lookup.fits.status.shape[1]
    points = np.asarray(np.bincount(lookup.columns % count, minlength=count))
    unfitted = np.asarray(((status >= FIRST_WITHOUT_FORECAST) * points).sum(axis=1)) @ repeats
    if unfitted == (cases := repeats.sum() * len(lookup.columns)):
        cause, reason = (
            "it had too few pairs for their points and leads",
            np.where(points > 0, status, max(Status)).min(),
        )
        raise MissingError(f"the model has no fit for any of these cases: {cause}", Status(int(reason)))
    if unfitted and on_missing == "error":
        _refuse_unfitted(method, lookup, forecast)
    elif unfitted:
        fate = "passed through" if on_missing else "missing"
        log.warning("%s has no fit for %d of %d cases; they are %s and flagged", method.name, unfitted, cases, fate)


def _refuse_unfitted(method: Learner, lookup: Lookup, forecast: Cases) -> None:
    """A case that has no forecast, as the sea may not, needs no fit."""

    def on_block(block: Block, tables: Tables, row: np.ndarray, column: np.ndarray) -> dict[str, np.ndarray]:
        return {"status": np.where(block.present(), tables.gather(row, column)[1], -1)}

    forecast = folded(forecast, method.joint)
    status = by_times(*hold(map_cases(on_block, forecast, **lookup.inputs)["status"]))[:, 0]
    if (counts := np.asarray((unfitted := status >= FIRST_WITHOUT_FORECAST).sum(axis=1))).any():
        point = int(unfitted[time := int(counts.nonzero()[0][0])].argmax())
        sites, reason = forecast.points.sites(), Status(int(status[time, point]))
        place = f" at {str(sites.labels[point])!r}" if sites and len(sites.labels) == len(forecast.points) else ""
        raise MissingError(
            f"the model has no fit for {counts.sum()} of {int((status >= 0).sum())} cases; the first is "
            f"{forecast.times.describe(time)}{place}: {reason.word}",
            reason,
        )


def _describe(key: tuple[int, int]) -> str:
    run_hour, lead = key
    return f"lead {duration_text(lead)} of the {run_hour // 3600:02d}:{run_hour // 60 % 60:02d} run"
