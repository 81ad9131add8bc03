"""Finding in a model the coefficients for each case of a forecast."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases
from ppframe.cubes.folding import folded
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.places import Places
from ppframe.cubes.times import check_same_periods, duration_text
from ppframe.engine.converting import check_taken
from ppframe.engine.passthrough import excuse
from ppframe.errors import InputError, MissingError, blaming, listing
from ppframe.forms import Form, Members
from ppframe.interfaces import Calibrator, Learner, OnMissing
from ppframe.model import Fits, Model
from ppframe.numerics.blocks import take
from ppframe.status import FIRST_WITHOUT_FORECAST, Status
from ppframe.training.pooling import columns_of
from ppframe.training.regimes import at_initialisation

log = logging.getLogger("ppframe")
Method = TypeVar("Method", bound=Learner)


@dataclass(frozen=True, eq=False)
class Coefficients(Mapping[str, np.ndarray]):
    """Each coefficient by name, with the cases of a block last. They are gathered only when asked for."""

    #: For kernels that look up large coefficients themselves: all fits along the last axis, and which is each case's.
    tables: Mapping[str, np.ndarray]
    index: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.tables[name].take(self.index, -1)

    def pick(self, name: str, first: np.ndarray) -> np.ndarray:
        """For each case, only the given entry along the coefficient's first axis."""
        return np.moveaxis(self.tables[name][first, ..., self.index], 0, -1)

    def __contains__(self, name: object) -> bool:
        return name in self.tables

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)


@dataclass(frozen=True, eq=False)
class Tables:
    """The fits, or once they are cut only those of some `rows` and `columns`."""

    coefficients: Mapping[str, np.ndarray]
    status: np.ndarray
    #: Of each time and point; once cut, the ones that are left, in rising order.
    rows: np.ndarray
    columns: np.ndarray
    is_cut: bool = False
    _parts: dict[object, "Tables"] = field(default_factory=dict)

    def cut(self, when: slice, where: slice) -> "Tables":
        rows = np.unique(np.maximum(self.rows[when], 0))
        if (key := (rows.tobytes(), where.start)) not in self._parts:
            columns = np.unique(self.columns[where])
            kept = np.s_[..., rows[:, None], columns]
            coefficients = {name: np.ascontiguousarray(array[kept]) for name, array in self.coefficients.items()}
            self._parts[key] = Tables(coefficients, self.status[kept], rows, columns, True)
        return self._parts[key]

    def gather(self, row: np.ndarray, column: np.ndarray) -> tuple[Coefficients, np.ndarray]:
        """The coefficients and the status of the cases in a block."""
        rows, columns = np.maximum(row[0], 0), column[0]
        if self.is_cut:
            rows, columns = np.searchsorted(self.rows, rows), np.searchsorted(self.columns, columns)
        index = rows * self.status.shape[1] + columns
        status = self.status.take(index)
        status[row[0] < 0] = Status.UNKNOWN_LEAD
        tables = {name: array.reshape(*array.shape[:-2], -1) for name, array in self.coefficients.items()}
        return Coefficients(tables, index), status


@dataclass(frozen=True, eq=False)
class Lookup:
    """The row of the fits for each time of a forecast, or -1 if they have none, and the column for each point."""

    fits: Fits
    rows: np.ndarray
    columns: np.ndarray
    lags: np.ndarray

    @property
    def inputs(self) -> dict[str, Any]:
        """For `map_cases`, whose function then gets `tables`, `row` and `column`."""
        columns = self.columns % self.fits.status.shape[1]
        tables = Tables(self.fits.coefficients, self.fits.status, self.rows, columns)
        return {"shared": {"tables": tables}, "row": self.rows[:, None, None], "column": columns[None, None]}

    def prepared(self, method: Calibrator) -> "Lookup":
        """With what the method makes of the rows that are in use."""
        fits, (used, rows), each = self.fits, np.unique(np.maximum(self.rows, 0), return_inverse=True), []
        places = Places(fits.points) if fits.points and method.pooling != "groups" else None
        for row in used:
            if (
                made := method.prepare({name: a[..., row, :] for name, a in fits.coefficients.items()}, places)
            ) is None:
                return self
            each.append(made)
        made = {name: np.stack([one[name] for one in each], axis=-2) for name in each[0]}
        # A point without pairs of its own may have got a fit from its neighbours.
        status = np.where(fits.status[used] == Status.TOO_FEW_PAIRS, Status.POOLED_FIT, fits.status[used])
        status = np.maximum(status, made.pop("status", fits.status[used])).astype(np.int8)
        return replace(
            self, fits=Fits(made, status, fits.pairs[used], fits.points), rows=np.where(self.rows < 0, -1, rows)
        )


def as_fitted(method: Method, model: Model | None) -> Method:
    """The method with the options that the model was made with."""
    if model is None:
        return method
    if not isinstance(model, Model):
        what = (
            "a forecast"
            if isinstance(model, Cube)
            else "the file of a chain"
            if isinstance(model, tuple)
            else repr(model)
        )
        raise InputError(f"{what} was given as the model for {method.name}")
    if model.method != method.name:
        raise InputError(f"the model was made by {model.method}, so {method.name} cannot use it")
    with blaming("the model"):
        return type(method)(**model.options)


def suited(method: Learner, model: Model, forecast: Cases) -> Cases:
    """The forecast, if the model holds for its form. Members that the model expects, and it lacks, count as missing."""
    trained, given = model.form, forecast.form
    check_taken(method, given)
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
    if method.regime == "initialisation":
        rows += (rows >= 0) * strata * at_initialisation(times, extras, model.regimes)
    return Lookup(fits, rows, columns_of(method, fits.points, forecast, extras), np.array(model.lags, np.int64))


def check_coverage(method: Learner, lookup: Lookup, forecast: Cases, on_missing: OnMissing) -> None:
    """Say how many cases the model has no fit for. Refuse if that is all of them, or if any is to be an error."""
    rows, repeats = np.unique(lookup.rows[lookup.rows >= 0], return_counts=True)
    status = lookup.fits.status[rows][:, lookup.columns]
    unfitted, cases = (status >= FIRST_WITHOUT_FORECAST).sum(axis=1) @ repeats, repeats.sum() * len(lookup.columns)
    if unfitted == cases:
        cause = "it had too few pairs for their points and leads"
        raise MissingError(f"the model has no fit for any of these cases: {cause}", Status(status.min()))
    if unfitted and on_missing == "error":
        _refuse_unfitted(method, lookup, forecast)
    elif unfitted:
        fate = "passed through" if on_missing else "missing"
        log.warning("%s has no fit for %d of %d cases; they are %s and flagged", method.name, unfitted, cases, fate)


def _refuse_unfitted(method: Learner, lookup: Lookup, forecast: Cases) -> None:
    """A case that has no forecast, as the sea may not, needs no fit."""
    forecast = folded(forecast, method.joint)
    present = np.asarray(map_cases(lambda block: {"present": block.present()}, forecast)["present"])[:, 0]
    status = lookup.fits.status[lookup.rows][:, lookup.columns]
    if (unfitted := present & (status >= FIRST_WITHOUT_FORECAST)).any():
        (time, *_), (point, *_) = np.nonzero(unfitted)
        sites, reason = forecast.points.sites(), Status(status[time, point])
        place = f" at {str(sites.labels[point])!r}" if sites and len(sites.labels) == len(forecast.points) else ""
        raise MissingError(
            f"the model has no fit for {unfitted.sum()} of {present.sum()} cases; the first is "
            f"{forecast.times.describe(int(time))}{place}: {reason.word}",
            reason,
        )


def _describe(key: tuple[int, int]) -> str:
    run_hour, lead = key
    return f"lead {duration_text(lead)} of the {run_hour // 3600:02d}:{run_hour // 60 % 60:02d} run"
