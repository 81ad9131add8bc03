"""The top of a fit: from past forecasts and their truth to a model, or to a fit for each run of a backtest."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ppframe import progress
from ppframe.contract.accepting import check_taken
from ppframe.contract.climate import Climate
from ppframe.contract.learners import Adjuster, Calibrator, Learner
from ppframe.contract.pairs import Pairs
from ppframe.cubes.block import PREDICTOR, Block
from ppframe.cubes.cases import Cases, calibrated_only
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.pairing import extras_for, has_times, of_issued_runs, truth_for
from ppframe.cubes.points import Points
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.cubes.times import Times, check_same_periods
from ppframe.cubes.units import UNREAD
from ppframe.cubes.vectors import VectorLayout, folded
from ppframe.errors import InputError, MissingError
from ppframe.execution.blocks import Array
from ppframe.execution.findings import findings_together
from ppframe.execution.labels import tally
from ppframe.execution.staging import stage
from ppframe.models import regimes
from ppframe.models.fits import GLOBAL, Fits
from ppframe.models.inputs import input_names, inputs_for, predictor_inputs
from ppframe.models.lookup import steps_applied_to
from ppframe.models.model import Model
from ppframe.models.pooling import columns_of, columns_to_fit
from ppframe.models.predictor_scales import PredictorScale, scales_of
from ppframe.models.sums import rules_for
from ppframe.models.tables import FitTable
from ppframe.models.training_range import records_range
from ppframe.status import Status
from ppframe.training.analogues import system_means
from ppframe.training.earlier_errors import earlier_times, errors_of, lags_of
from ppframe.training.estimating import Estimator
from ppframe.training.fitting import Fitter
from ppframe.training.gross_errors import without_gross_errors
from ppframe.training.input_checks import advice_on_zeros, warn_of_doubtful_inputs, warn_of_leaks
from ppframe.training.selection import Archive, Request, Selector, TrainingSet, strata

log = logging.getLogger("ppframe")


class _Rows(NamedTuple):
    """The training set of each row of the fits, and which rows serve each request."""

    sets: list[TrainingSet]
    of_request: np.ndarray
    #: The row that a request for a rare regime falls back on.
    of_fallback: np.ndarray


class _Fitted(NamedTuple):
    fits: Fits
    #: The row for each request.
    rows: np.ndarray
    #: The times that were trained on, for each part of the history.
    trained: list[Times]


@dataclass(frozen=True, eq=False)
class TrainingProblem:
    """A method with the past forecasts and the truth that it is to learn from."""

    method: Learner
    forecast: Cases
    #: Laid out as the forecast is.
    truth: Cases
    extras: Mapping[str, Cases]
    #: Whether the fit is to hand on its forecasts out of fold.
    wants_out_of_fold: bool = False

    @classmethod
    def of(
        cls,
        method: Learner,
        forecast: Cases,
        truth: Cases,
        extras: Mapping[str, Cases],
        issued: int | None,
        *,
        check: bool = True,
    ) -> "TrainingProblem":
        """Pair the forecast with its truth, settle the method's open options, and check that the inputs make sense.

        Nothing that is valid after the first forecast is `issued` has a say in those options.
        """
        check_taken(method, forecast)
        forecast = _within_limits(forecast, method)
        paired = _paired_truth(method, forecast, truth)
        times = forecast.times
        _check_one_period_for_each_lead(times)

        known = np.flatnonzero(times.verified_by(issued))
        if method.screen_truth:
            paired = without_gross_errors(forecast, paired, known)
        verified = known[np.isin(times.valid[known], truth.times.valid)]
        predictors = tuple(name.removeprefix(PREDICTOR) for name in sorted(extras) if name.startswith(PREDICTOR))
        method = method.settled(Climate(paired, verified, predictors, forecast.form, forecast))
        forecast = _within_limits(forecast, method)  # it may have settled them

        method.check_forecast(forecast.form, forecast.quantity.limits)
        warn_of_doubtful_inputs(method, forecast, extras)
        if check:
            forecast, paired = checked(forecast, paired, truth, advice_on_zeros(method, forecast.quantity))
            warn_of_leaks(forecast, paired, extras, verified)
        return cls(method, forecast, paired, extras)

    @findings_together()
    def fit(self, *, target: Cases | None = None, issued: int | None = None) -> Model:
        """One fit for each run hour and lead: of the target, on what was known at its start, or else of the history."""
        method = self.method
        wanted = folded(self._forecast_to_serve(target), method.needs.joint)
        times = wanted.times
        latest, _ = strata(times)
        if target is not None and len(latest) < len(times):
            raise InputError("the target must be one run, or one for each run hour")

        # With regimes at initialisation, each run hour and lead comes once for all of them and then once for each.
        regime_count = len(self.regimes) if method.regime == "initialisation" else 0
        requests = []
        for regime in range(1 + regime_count):
            for time in latest:
                cutoff = issued if target is None else times.run[time]
                requests.append(Request(time, cutoff, regime))
        fitted = self._fit_requests(wanted, requests)
        fitted = fitted._replace(fits=fitted.fits.kept())

        if isinstance(method, Calibrator):
            # The fits of all regimes together are only there to fall back on.
            rows_in_use = fitted.rows[len(latest) :] if regime_count else fitted.rows
            _warn_of_flags(method, fitted.fits, rows_in_use)
        requested = np.tile(latest, 1 + regime_count)
        return self._model(fitted, times.nominal.take(requested))

    def fit_each_run(self, wanted: np.ndarray, hindsight: bool, like: Fits | None) -> FitTable:
        """A fit for each of the wanted times, on what was known at the start of its run.

        With `hindsight` it is on other years instead, later ones too. If other fits are `like` these, it is no error
        that none can be made.
        """
        joint = self.method.needs.joint
        forecast = self.archive.forecast
        served = forecast
        if joint:  # the wanted runs may lack a lead that others have
            served = folded(self.forecast.at_times(wanted), joint)
        if "lead" in joint:  # the archive has one time for each run
            wanted = np.flatnonzero(np.isin(forecast.times.run, self.forecast.times.run[wanted]))

        starting_regimes = self._starting_regimes
        requests = []
        for time in wanted:
            cutoff = None if hindsight else forecast.times.run[time]
            requests.append(Request(time, cutoff, starting_regimes[time], other_years=hindsight))
        fitted = self._fit_requests(forecast, requests, like)
        columns = columns_of(self.method, fitted.fits.points, served, self.extras)
        return FitTable(fitted.fits, fitted.rows, columns, self.lags)

    def inputs(self, forecast: Cases) -> dict[str, Cases | Array]:
        """All that goes into the method's blocks beside that forecast."""
        return inputs_for(self.method, forecast, self.extras, self.regimes)

    @cached_property
    def regimes(self) -> tuple[int, ...]:
        return regimes.labels_in(self.method, self.extras)

    @cached_property
    def lags(self) -> np.ndarray:
        if isinstance(self.method, Adjuster):
            return lags_of(self.method, self.forecast.times)
        return np.empty(0, np.int64)

    @cached_property
    def archive(self) -> Archive:
        """The method's predictors and their truth. This is where the history is read."""
        method = self.method
        forecast = calibrated_only(self.forecast)
        truth = self.truth.values
        inputs = self.inputs(forecast)
        earlier = None
        if isinstance(method, Adjuster):
            predictors = errors_of(method, forecast, truth)
            own_times = np.arange(len(forecast.times))
            earlier = np.c_[own_times, earlier_times(method, forecast.times, self.lags)]
        else:
            assert isinstance(method, Calibrator)
            if method.needs.joint:
                layout = VectorLayout.of(forecast, method.needs.joint)
                forecast = layout.folded(forecast)
                truth = layout.array(truth)
                inputs = {name: layout.array(each) for name, each in inputs.items()}
            on_block = partial(_predictors_of_block, method)
            predictors = map_cases(on_block, forecast, inputs, context=method.needs.context)["predictors"]

        means = None
        if method.training is not None and method.training.select == "analogues":
            means = system_means(forecast)
        predictors, truth, means = stage(predictors, truth, means)
        groups = None
        if method.pooling == "groups":
            groups = columns_of(method, self._columns, forecast, self.extras)[None, None]
        return Archive(forecast, predictors, truth, means, earlier, groups)

    def _forecast_to_serve(self, target: Cases | None) -> Cases:
        if target is not None:
            return in_units_of(target, self.forecast.quantity, ("target", "forecast"))
        training = self.method.training
        if training and training.select.endswith("analogues"):
            raise InputError(f"to choose {training.select}, the fit needs the forecast that it is for, as the target")
        return self.forecast

    def _fit_requests(self, target: Cases, requests: Sequence[Request], like: Fits | None = None) -> _Fitted:
        """Choose a training set for each request, and fit the method to those."""
        method = self.method
        parts = rules_for(method).history_parts(method, self.forecast)
        is_whole = len(parts) == 1
        estimator = Estimator(method, self._blank_pairs())
        fitter = Fitter(estimator, self._columns)
        trained = []
        for times in progress.track(parts, "Reading the history"):
            # A part is dropped, with all that it has read, once it is fitted.
            part = self if is_whole else self._at_times(times)
            selector = part._selector_for(target)
            sets = [selector.choose(request) for request in requests]
            # Sets that are equal in one part need not be so in the next.
            rows = _shared_rows(sets) if is_whole else _separate_rows(sets)
            used = np.unique(np.concatenate([each.times for each in rows.sets]))
            trained.append(part.archive.forecast.times.take(used))
            fitter.fit_part(part.archive, rows.sets, selector.target_means)

        fits = fitter.result(like)
        if method.regime == "initialisation":
            needed = method.min_pairs or regimes.SURPLUS * estimator.minimum.pairs
            fits = regimes.fall_back(fits, rows.of_request, rows.of_fallback, needed)
        return _Fitted(fits, rows.of_request, trained)

    def _blank_pairs(self) -> Pairs:
        forecast = folded(self.forecast, self.method.needs.joint)
        names = predictor_inputs(self.method, self.extras)
        return Pairs(
            predictors=np.empty(0),
            truth=np.empty(0),
            form=forecast.form,
            limits=forecast.quantity.limits,
            dimensions=forecast.points.together,
            regimes=len(self.regimes),
            lags=self.lags,
            wants_out_of_fold=self.wants_out_of_fold,
            predictor_names=tuple(name.removeprefix(PREDICTOR) for name in names),
        )

    def _at_times(self, times: np.ndarray) -> "TrainingProblem":
        return replace(self, forecast=self.forecast.at_times(times), truth=self.truth.at_times(times))

    def _selector_for(self, target: Cases) -> Selector:
        if target is self.archive.forecast:
            return self._own_selector
        return Selector(self.method, self.archive, target, self.extras, self._starting_regimes)

    @cached_property
    def _own_selector(self) -> Selector:
        """It is kept, as a backtest asks it again for each batch of runs."""
        return Selector(self.method, self.archive, self.archive.forecast, self.extras, self._starting_regimes)

    @cached_property
    def _starting_regimes(self) -> np.ndarray:
        times = self.archive.forecast.times
        if self.method.regime != "initialisation":
            return np.zeros(len(times), np.int64)
        return regimes.at_initialisation(times, self.extras, self.regimes)

    @cached_property
    def _columns(self) -> Points | None:
        return columns_to_fit(self.method, folded(self.forecast, self.method.needs.joint), self.extras)

    @cached_property
    def _predictor_scales(self) -> dict[str, PredictorScale]:
        names = predictor_inputs(self.method, self.extras)
        return scales_of(extras_for(self.forecast, self.extras, names), self.forecast.times)

    def _model(self, fitted: _Fitted, requested: Times) -> Model:
        """The fits, with all that a model records of their training. `requested` has a time for each request."""
        method = self.method
        forecast = self.forecast
        runs = np.concatenate([times.run for times in fitted.trained])
        valid = np.concatenate([times.valid for times in fitted.trained])
        unread_units = forecast.quantity.unread_units
        attributes = {UNREAD: unread_units} if unread_units else {}
        has_own_rows = np.array_equal(fitted.rows, np.arange(len(fitted.fits.status)))
        model = Model(
            method=method.name,
            options=method.options,
            quantity=replace(forecast.quantity, attributes=attributes),
            form=forecast.form,
            extra_units={name: str(self.extras[name].quantity.units) for name in input_names(method, self.extras)},
            training_period=(requested.text(valid.min()), requested.text(valid.max())),
            run_hours=requested.run_hour,
            leads=requested.lead,
            periods=self._trained_periods(requested),
            fits=fitted.fits,
            timed=tuple(name for name in predictor_inputs(method, self.extras) if has_times(self.extras[name])),
            predictor_scales=self._predictor_scales,
            earlier_steps=steps_applied_to(forecast),
            regimes=self.regimes,
            lags=tuple(self.lags.tolist()),
            shared_rows=None if has_own_rows else fitted.rows,
        )
        return rules_for(method).finish_model(model, runs, valid)

    def _trained_periods(self, requested: Times) -> np.ndarray:
        """The period of the training forecasts at each requested lead; the request's own where they lack that lead."""
        if self.method.needs.joint:
            return np.array(requested.period)
        history = self.forecast.times.nominal
        period_at = dict(zip(history.lead.tolist(), history.period.tolist(), strict=True))
        return np.array([period_at.get(lead, own) for lead, own in zip(requested.lead, requested.period, strict=True)])


def _within_limits(forecast: Cases, method: Learner) -> Cases:
    return replace(forecast, quantity=forecast.quantity.limited_to(method.limits))


def _paired_truth(method: Learner, forecast: Cases, truth: Cases) -> Cases:
    """The truth of each case of the forecast. It is an error if they have no time in common."""
    paired = replace(truth_for(forecast, truth), quantity=forecast.quantity)
    if not np.isin(forecast.times.valid, truth.times.valid).any():
        raise MissingError(
            f"found 0 pairs of forecast and truth, where {method.name} needs some from {method.min_runs} runs or "
            f"more: {why_unpaired(forecast, truth)}"
        )
    return of_issued_runs(paired)


def _check_one_period_for_each_lead(times: Times) -> None:
    latest, stratum = strata(times)
    periods = times.nominal.period
    check_same_periods(periods[latest][stratum], periods, ("forecast", "forecast of another run at that lead"))


def _predictors_of_block(method: Calibrator, block: Block) -> dict[str, np.ndarray]:
    """The method's predictors. If its fits record their training range, the raw mean comes before them."""
    predictors = method.predictors(block)
    needs = method.needs
    if needs.context or block.predictors or needs.state or needs.chains:  # those are there without a forecast too
        predictors = np.where(block.present(), predictors, np.nan)
    if records_range(method, block.form):
        has_predictors = np.isfinite(predictors).any(axis=0)
        mean = np.where(has_predictors, block.mean(), np.nan)
        predictors = np.concatenate([mean[None].astype(predictors.dtype), predictors])
    return {"predictors": predictors}


def _shared_rows(sets: list[TrainingSet]) -> _Rows:
    """One row for each distinct set, so that equal sets are fitted once."""
    fallbacks = [each.fallback or each for each in sets]
    distinct = {}
    for fallback, own in zip(fallbacks, sets, strict=True):
        distinct[fallback.key] = fallback
        distinct[own.key] = own
    row_of = {key: row for row, key in enumerate(distinct)}
    return _Rows(
        sets=list(distinct.values()),
        of_request=np.array([row_of[each.key] for each in sets]),
        of_fallback=np.array([row_of[each.key] for each in fallbacks]),
    )


def _separate_rows(sets: list[TrainingSet]) -> _Rows:
    rows = np.arange(len(sets))
    return _Rows(sets, of_request=rows, of_fallback=rows)


def _warn_of_flags(method: Learner, fits: Fits, rows: np.ndarray) -> None:
    status = fits.status[:, :GLOBAL] if fits.points else fits.status
    status = status[rows]
    values, counts = tally(status[:, None], len(Status))
    flags = [f"{count} {Status(value).word}" for value, count in zip(values, counts, strict=True) if value]
    if flags:
        log.warning("of %d %s fits, these are flagged: %s", status.size, method.name, ", ".join(flags))
