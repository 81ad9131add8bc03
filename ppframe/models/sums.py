"""All that is special to fits that add up (`Needs.adds_up`).

Their coefficients are sums over pairs, such as counts. So the pairs can be fitted a few at a time, and days can be
added to a model or dropped from it without reading the archive. Training asks `rules_for` wherever that matters.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.cubes.cases import Cases
from ppframe.cubes.times import DAY, Times
from ppframe.errors import InputError, MissingError, counted, error_context
from ppframe.execution.blocks import Array, block_size, spans, take
from ppframe.forms import Form
from ppframe.models.fits import GLOBAL, STATUS, Fits
from ppframe.registry import installed
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

#: The class itself cannot be named here, as its methods call these functions.
Model = Any
#: The history is read this many blocks' worth at a time.
_BLOCKS_IN_A_PART = 16


class Minimum(NamedTuple):
    """The least that a fit needs."""

    pairs: int
    runs: int


class FitRules:
    """How a method is trained as a rule: each fit is made once, from all of its pairs."""

    #: The coefficients of a fit without pairs.
    absent = np.nan
    #: Whether the pairs of a pooled fit are brought together. If not, each partition fits its own.
    gathers_pairs = True
    #: Whether a column may hold a copy of the global fit until it has its own.
    lends_global_fit = True

    def minimum(self, method: Learner, form: Form) -> Minimum:
        return Minimum(method.min_pairs or method.pairs_needed(form), method.min_runs)

    def most_pairs(self, method: Learner) -> float:
        """About how many pairs a pooled fit draws."""
        return method.max_pairs

    def history_parts(self, method: Learner, forecast: Cases) -> list[np.ndarray]:
        """The times of the history, in the parts that are read and fitted one after another."""
        return [np.lexsort((forecast.times.valid, forecast.times.run))]

    def store(self, coefficient: np.ndarray, where: tuple[Any, ...], values: np.ndarray) -> None:
        """Put new estimates into the array of a coefficient."""
        coefficient[..., *where] = values

    def finish_fits(self, method: Learner, fits: Fits, runs: np.ndarray) -> Fits:
        """The fits once every part is in, given the number of runs in each row."""
        return fits

    def finish_model(self, model: Model, runs: np.ndarray, valid: np.ndarray) -> Model:
        """The new model, given the run and the validity time of each time that it was trained on."""
        return model

    def options_to_apply(self, model: Model) -> dict[str, Any]:
        return dict(model.options)


class SumRules(FitRules):
    """How a method whose fits add up is trained."""

    absent = 0.0
    gathers_pairs = False
    # A column's own fit would be added to the copy.
    lends_global_fit = False

    def minimum(self, method: Learner, form: Form) -> Minimum:
        # A fit may be of a single day. Whether the sum is enough shows when it is used.
        return Minimum(pairs=1, runs=1)

    def most_pairs(self, method: Learner) -> float:
        return np.inf

    def history_parts(self, method: Learner, forecast: Cases) -> list[np.ndarray]:
        (order,) = super().history_parts(method, forecast)
        if method.training or method.pool_leads or method.regime:
            return [order]
        # Several parts keep the memory bounded.
        values_at_a_time = len(forecast.points) * max(forecast.form.size, 64)
        times_in_a_part = _BLOCKS_IN_A_PART * block_size() // values_at_a_time
        return [order[span] for span in spans(len(order), times_in_a_part)]

    def store(self, coefficient: np.ndarray, where: tuple[Any, ...], values: np.ndarray) -> None:
        coefficient[..., *where] = coefficient[..., *where] + values

    def finish_fits(self, method: Learner, fits: Fits, runs: np.ndarray) -> Fits:
        # `usable_fits` cannot judge these later: the fits of a backtest's windows never become a model, and a model
        # does not record each regime's runs.
        if method.training or method.regime:
            return _flag_too_few_runs(fits, runs, method.min_runs)
        return fits

    def finish_model(self, model: Model, runs: np.ndarray, valid: np.ndarray) -> Model:
        times = np.unique(np.c_[runs, valid], axis=0).tolist()
        model = replace(model, added_up=tuple(map(tuple, times)))
        # What is added later may differ from one run hour and lead to the next.
        return model.unshared()

    def options_to_apply(self, model: Model) -> dict[str, Any]:
        options = dict(model.options)
        if model.imported:  # another program's sums do not say which runs are in them
            options["min_runs"] = 1
        return options


def rules_for(method: Learner) -> FitRules:
    return SumRules() if method.needs.adds_up else FitRules()


def sum_of_estimates(estimates: list[Any]) -> dict[str, np.ndarray]:
    """The fit of all the pairs that went into several fits. It has the worst of their statuses."""
    total = {}
    for name in estimates[0]:
        stack = np.array([each[name] for each in estimates])
        total[name] = stack.max(axis=0) if name == STATUS else stack.sum(axis=0)
    return total


# Using a model


def usable_fits(method: Learner, model: Model, rows: np.ndarray) -> Fits:
    """The model's fits, with sums of too few runs flagged. It is an error if all of the wanted `rows` are such."""
    if not model.added_up:
        return model.fits
    runs = _runs_in_each_row(model)
    most = int(runs[rows].max())
    if most < method.min_runs:
        raise MissingError(
            f"the model has {counted(most, 'run')} for this run hour and lead, but min_runs is {method.min_runs}; "
            "add more days to it, or fit it with a lower min_runs",
            Status.TOO_FEW_PAIRS,
        )
    if method.regime:  # those were flagged in the fit, before rare regimes fell back on the others
        return model.fits
    return _flag_too_few_runs(model.fits, runs, method.min_runs)


def times_in_rows(model: Model) -> tuple[tuple[int, int], ...]:
    """Those of the times in `added_up` that are of a run hour and lead that the model has."""
    held = set(zip(model.run_hours.tolist(), model.leads.tolist(), strict=True))
    return tuple((run, valid) for run, valid in model.added_up if (run % DAY, valid - run) in held)


def _runs_in_each_row(model: Model) -> np.ndarray:
    runs, valid = np.array(model.added_up).T
    if model.options.get("pool_leads") == "all":
        return np.full(len(model.leads), len(np.unique(runs)))
    # A time counts for the nearest of the model's leads, as those count 30 days to a calendar month.
    leads, lead_of_time = np.unique(valid - runs, return_inverse=True)
    nearest = np.abs(leads[:, None] - model.leads).argmin(axis=1)
    nominal_leads = model.leads[nearest][lead_of_time]
    counts = []
    for run_hour, lead in zip(model.run_hours, model.leads, strict=True):
        in_row = nominal_leads == lead
        if not model.options.get("pool_run_hours"):
            in_row &= runs % DAY == run_hour
        counts.append(len(np.unique(runs[in_row])))
    return np.array(counts)


def _flag_too_few_runs(fits: Fits, runs_in_row: np.ndarray, needed: int) -> Fits:
    # A column has no more runs than its row, and no more runs than pairs.
    most_runs = np.minimum(fits.pairs, runs_in_row[:, None])
    has_too_few = (most_runs < needed) & (fits.status < FIRST_WITHOUT_FORECAST)
    return replace(fits, status=np.where(has_too_few, np.int8(Status.TOO_FEW_PAIRS), fits.status))


# Adding and subtracting models


def combine(model: Model, other: Model, sign: int) -> Model:
    """The model with `other` added or, with a negative sign, taken away."""
    is_same_method = type(other) is type(model) and other.method == model.method
    if is_same_method and not other.fits.coefficients:
        return model  # a day without history
    if not is_same_method or not model.added_up or model.regimes:
        raise InputError("only two models of one method whose fits add up, and without regimes, can be combined")
    if model.response is not None or other.response is not None:
        raise InputError(
            "models with a predictand cannot be combined, as each has its own response; fit all days at once"
        )
    _check_alike(model, other)
    times = _combined_times(model, other, sign)
    fits = _combined_fits(model, other, sign)
    valid = [time for _, time in times]
    period = (_date_text(min(valid)), _date_text(max(valid)))
    return replace(model, fits=fits, added_up=times, training_period=period)


def _check_alike(model: Model, other: Model) -> None:
    plugin = installed().plugins.get(model.method)
    own = _all_options(model, plugin)
    theirs = _all_options(other, plugin)
    for name in reversed(list(own)):  # the method's own options come last, and say the most
        if name == "limits" and plugin and name in plugin.settles:
            continue  # settled limits only bound the result, and the first model's hold
        if not np.array_equal(own[name], theirs[name]):
            raise InputError(f"the models differ in {name}: {own[name]} and {theirs[name]}")
    if model.options.get("pool_run_hours") and set(_row_keys(model)) != set(_row_keys(other)):
        raise InputError("with pool_run_hours, every run hour has the same pairs; so both models need every run hour")
    if other.quantity.conversion_to(model.quantity, ("other model", "model")) != (1, 0):
        raise InputError(f"the models are in {model.quantity.units} and in {other.quantity.units}")


def _all_options(model: Model, plugin: Any) -> Any:
    """With the defaults of those that came after the model was stored."""
    return plugin(**model.options).options if plugin else model.options


def _combined_times(model: Model, other: Model, sign: int) -> tuple[tuple[int, ...], ...]:
    """The `added_up` of the result. No time may be added twice, or dropped without having been added."""
    own = set(model.added_up)
    theirs = set(other.added_up)
    wrong = theirs & own if sign > 0 else theirs - own
    if wrong:
        run, _ = min(wrong)
        raise InputError(f"the run of {_date_text(run)} is {'already' if sign > 0 else 'not'} in the model")
    kept = own ^ theirs
    if not kept:
        raise InputError("nothing would be left of the model")
    return tuple(sorted(kept))


def _combined_fits(model: Model, other: Model, sign: int) -> Fits:
    fits = model.fits
    fits.check_available()
    other.fits.check_available()
    rows = _matching_rows(model, other)
    columns = _matching_columns(fits, other.fits)

    def total(own: Array, theirs: Array) -> Array:
        theirs = take(theirs, rows, theirs.ndim - 2, absent=0)
        theirs = take(theirs, columns, theirs.ndim - 1, absent=0)
        return own + sign * theirs

    pairs = total(fits.pairs, other.fits.pairs)
    if (pairs < 0).any():
        raise InputError("the model to drop has pairs that were never added")
    status = np.where(pairs > 0, Status.CALIBRATED, Status.TOO_FEW_PAIRS).astype(np.int8)
    if fits.points:  # the column for unknown points keeps its status
        status = np.concatenate([status[:, :GLOBAL], fits.status[:, GLOBAL:]], axis=1)
    coefficients = {name: total(values, other.fits.coefficients[name]) for name, values in fits.coefficients.items()}
    return Fits(coefficients, status, pairs, fits.points).kept()


def _matching_rows(model: Model, other: Model) -> np.ndarray:
    """For each of the model's rows, the other's row, or -1."""
    own_keys = _row_keys(model)
    row_of = {key: row for row, key in enumerate(_row_keys(other))}
    if not row_of.keys() <= set(own_keys):
        raise InputError("the other model has a run hour, a lead or a period that this one lacks; fit a new model")
    return np.array([row_of.get(key, -1) for key in own_keys])


def _matching_columns(fits: Fits, other: Fits) -> np.ndarray:
    """For each of the columns, the other's column, or -1."""
    if not (fits.points and other.points):
        return np.zeros(1, np.int64)
    with error_context("the model"):
        found = fits.points.locate(other.points)
    if (found < 0).any():
        raise InputError("the other model has sites that this one lacks; fit a new model")
    columns = np.full(len(fits.points) + 1, -1)
    columns[np.append(found, GLOBAL)] = np.arange(len(found) + 1)
    return columns


def _row_keys(model: Model) -> list[tuple[int, ...]]:
    return list(zip(model.run_hours.tolist(), model.leads.tolist(), model.periods.tolist(), strict=True))


def _date_text(seconds: int) -> str:
    standard_calendar = Times(np.zeros(1), np.zeros(1), np.zeros(1))
    return standard_calendar.text(seconds)
