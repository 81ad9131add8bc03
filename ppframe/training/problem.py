"""Making a model, or a fit for each run of a backtest."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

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
from ppframe.execution.blocks import Array, block_size, spans
from ppframe.execution.findings import findings_together
from ppframe.execution.labels import tally
from ppframe.execution.staging import stage
from ppframe.models import regimes
from ppframe.models.fits import Fits
from ppframe.models.inputs import input_names, inputs_for
from ppframe.models.lookup import steps_applied_to
from ppframe.models.model import Model
from ppframe.models.pooling import columns_of, columns_to_fit
from ppframe.models.predictor_scales import PredictorScale, scales_of
from ppframe.models.tables import FitTable
from ppframe.models.training_range import records_range
from ppframe.status import Status
from ppframe.training.analogues import system_means
from ppframe.training.archive import Archive
from ppframe.training.earlier_errors import earlier_times, errors_of, lags_of
from ppframe.training.fitting import HistoryPart, fit_sets
from ppframe.training.gross_errors import without_gross_errors
from ppframe.training.grounds import advice_on_zeros, warn_of_leaks, warn_of_weak_grounds
from ppframe.training.local_fits import least_needed
from ppframe.training.selection import Selector, strata

log = logging.getLogger("ppframe")
# A method that adds up its training reads this many blocks' worth at a time.
_BLOCKS_IN_A_PART = 16
#: A fit that is wanted: for which of the target's times, when it is issued, and for which regime.
Request = tuple[int, int | None, int]


@dataclass(frozen=True, eq=False)
class TrainingProblem:
    """A method with the past forecasts and the truth that it is to learn from."""

    method: Learner
    forecast: Cases
    #: Laid out as the forecast is.
    truth: Cases
    extras: Mapping[str, Cases]
    #: The method's running state after all of the truth.
    last_state: Cases | None = None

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
        """Nothing that is valid after the first forecast is `issued` has a say in the options left open."""
        check_taken(method, forecast)
        forecast = replace(forecast, quantity=forecast.quantity.limited_to(method.limits))
        paired, times = replace(truth_for(forecast, truth), quantity=forecast.quantity), forecast.times
        if not np.isin(times.valid, truth.times.valid).any():
            raise MissingError(
                f"found 0 pairs of forecast and truth, where {method.name} needs some from {method.min_runs} runs or "
                f"more: {why_unpaired(forecast, truth)}"
            )
        paired = of_issued_runs(paired)
        latest, stratum = strata(times)
        check_same_periods(
            times.nominal.period[latest][stratum],
            times.nominal.period,
            ("forecast", "forecast of another run at that lead"),
        )
        until = np.inf if issued is None else issued
        known = np.flatnonzero((times.valid <= until) & (times.run < until))
        if method.screen_truth:
            paired = without_gross_errors(forecast, paired, known)
        predictors = tuple(name.removeprefix(PREDICTOR) for name in sorted(extras) if name.startswith(PREDICTOR))
        known = known[np.isin(times.valid[known], truth.times.valid)]
        method = method.settled(Climate(paired, known, predictors, forecast.form, forecast))
        forecast = replace(forecast, quantity=forecast.quantity.limited_to(method.limits))
        method.check_forecast(forecast.form, forecast.quantity.limits)
        warn_of_weak_grounds(method, forecast, extras)
        if check:
            forecast, paired = checked(forecast, paired, truth, advice_on_zeros(method, forecast.quantity))
            warn_of_leaks(forecast, paired, extras, known)
        return cls(method, forecast, paired, extras)

    @cached_property
    def regimes(self) -> tuple[int, ...]:
        return regimes.labels_in(self.method, self.extras)

    @cached_property
    def lags(self) -> np.ndarray:
        return lags_of(self.method, self.forecast.times) if isinstance(self.method, Adjuster) else np.empty(0, np.int64)

    @cached_property
    def archive(self) -> Archive:
        method, forecast, truth = self.method, calibrated_only(self.forecast), self.truth.values
        given, earlier, context = self.inputs(forecast), None, method.needs.context
        if isinstance(method, Adjuster):
            predictors = errors_of(method, forecast, truth)
            earlier = np.c_[np.arange(len(forecast.times)), earlier_times(method, forecast.times, self.lags)]
        else:
            assert isinstance(method, Calibrator)
            if joint := method.needs.joint:
                layout = VectorLayout.of(forecast, joint)
                forecast, truth = layout.folded(forecast), layout.array(truth)
                given = {name: layout.array(each) for name, each in given.items()}
            predictors = map_cases(partial(_predictors, method), forecast, given, context=context)["predictors"]
        by_analogues = method.training is not None and method.training.select == "analogues"
        predictors, truth, means = stage(predictors, truth, system_means(forecast) if by_analogues else None)
        groups = None
        if method.pooling == "groups":
            groups = columns_of(method, self._columns, forecast, self.extras)[None, None]
        return Archive(forecast, predictors, truth, means, earlier, groups)

    def inputs(self, forecast: Cases) -> dict[str, Cases | Array]:
        return inputs_for(self.method, forecast, self.extras, self.regimes)

    @findings_together()
    def fit(self, *, target: Cases | None = None, issued: int | None = None) -> Model:
        """One fit for each run hour and lead: of the target, on what was known at its start, or else of the history."""
        method, forecast = self.method, self.forecast
        if target is None and method.training and method.training.select.endswith("analogues"):
            raise InputError(
                f"to choose {method.training.select}, the fit needs the forecast that it is for, as the target"
            )
        wanted = forecast if target is None else in_units_of(target, forecast.quantity, ("target", "forecast"))
        wanted = folded(wanted, method.needs.joint)
        times, (latest, _) = wanted.times, strata(wanted.times)
        if target is not None and len(latest) < len(times):
            raise InputError("the target must be one run, or one for each run hour")
        # With regimes at initialisation, each run hour and lead comes once for all of them and then once for each.
        count = 1 + len(self.regimes) * (method.regime == "initialisation")
        requests = [(i, issued if target is None else times.run[i], regime) for regime in range(count) for i in latest]
        fits, rows, trained = self._fit(wanted, requests)
        fits = fits.kept()
        if isinstance(method, Calibrator):
            _report(method, (fits.status[:, :-1] if fits.points else fits.status)[rows[len(latest) * (count > 1) :]])
        return self._model(fits, rows, times.nominal.take(np.tile(latest, count)), trained)

    def fit_each_run(self, wanted: np.ndarray, hindsight: bool, like: Fits | None) -> FitTable:
        """A fit for each of the wanted times. Without `hindsight`, it is on what was known at the start of its run."""
        method, forecast, joint = self.method, self.archive.forecast, self.method.needs.joint
        # These runs may lack a lead that others have.
        served = folded(self.forecast.at_times(wanted), joint) if joint else forecast
        if "lead" in joint:
            wanted = np.flatnonzero(np.isin(forecast.times.run, self.forecast.times.run[wanted]))
        starts = self._starting_regimes
        requests = [(i, None if hindsight else forecast.times.run[i], starts[i]) for i in wanted]
        fits, rows, _ = self._fit(forecast, requests, other_years=hindsight, like=like)
        return FitTable(fits, rows, columns_of(method, fits.points, served, self.extras), self.lags)

    def _fit(
        self, target: Cases, requests: Sequence[Request], *, other_years: bool = False, like: Fits | None = None
    ) -> tuple[Fits, np.ndarray, list[Times]]:
        """The fits, the row for each request, and the times that were trained on. Equal sets are fitted once."""
        method, parts = self.method, self._parts()
        rows, fallbacks, trained = np.arange(len(requests)), np.arange(len(requests)), []

        def history() -> Iterator[HistoryPart]:
            for times in progress.track(parts, "Reading the history"):
                # A part is dropped, with all that it has read, once it is fitted.
                part = self if len(parts) == 1 else self._at_times(times)
                selector = part._selector_for(target)
                sets = [selector.choose(*request, other_years=other_years) for request in requests]
                if len(parts) == 1:
                    distinct = {each.key: each for own in sets for each in (own.fallback or own, own)}
                    row_of = {key: row for row, key in enumerate(distinct)}
                    rows[:], fallbacks[:] = (
                        [row_of[e.key] for e in sets],
                        [row_of[(e.fallback or e).key] for e in sets],
                    )
                    sets = list(distinct.values())
                trained.append(part.archive.forecast.times.take(np.unique(np.concatenate([e.times for e in sets]))))
                yield part.archive, sets, selector.target_means

        forecast = folded(self.forecast, method.needs.joint)
        names = (name for name in input_names(method, self.extras) if name.startswith(PREDICTOR))
        blank = Pairs(
            np.empty(0),
            np.empty(0),
            forecast.form,
            forecast.quantity.limits,
            dimensions=forecast.points.together,
            regimes=len(self.regimes),
            lags=self.lags,
            predictor_names=tuple(name.removeprefix(PREDICTOR) for name in names),
        )
        fits = fit_sets(method, blank, self._columns, history(), like)
        if method.regime == "initialisation":
            fits = regimes.fall_back(
                fits, rows, fallbacks, method.min_pairs or regimes.SURPLUS * least_needed(method, blank)[0]
            )
        return fits, rows, trained

    @cached_property
    def _predictor_scales(self) -> dict[str, PredictorScale]:
        names = [name for name in input_names(self.method, self.extras) if name.startswith(PREDICTOR)]
        return scales_of(extras_for(self.forecast, self.extras, names), self.forecast.times)

    @cached_property
    def _columns(self) -> Points | None:
        return columns_to_fit(self.method, folded(self.forecast, self.method.needs.joint), self.extras)

    @cached_property
    def _starting_regimes(self) -> np.ndarray:
        times = self.archive.forecast.times
        if self.method.regime != "initialisation":
            return np.zeros(len(times), np.int64)
        return regimes.at_initialisation(times, self.extras, self.regimes)

    def _selector_for(self, target: Cases) -> Selector:
        if target is self.archive.forecast:
            return self._own_selector
        return Selector(self.method, self.archive, target, self.extras, self._starting_regimes)

    @cached_property
    def _own_selector(self) -> Selector:
        return Selector(self.method, self.archive, self.archive.forecast, self.extras, self._starting_regimes)

    def _parts(self) -> list[np.ndarray]:
        """The times of the history, in parts if the method's fits add up, so that memory stays bounded."""
        method, forecast = self.method, self.forecast
        order = np.lexsort((forecast.times.valid, forecast.times.run))
        if not method.needs.adds_up or method.training or method.pool_leads or method.regime:
            return [order]
        size = _BLOCKS_IN_A_PART * block_size() // (len(forecast.points) * max(forecast.form.size, 64))
        return [order[span] for span in spans(len(order), size)]

    def _at_times(self, times: np.ndarray) -> "TrainingProblem":
        return replace(self, forecast=self.forecast.at_times(times), truth=self.truth.at_times(times))

    def _model(self, fits: Fits, fit_rows: np.ndarray, rows: Times, trained: list[Times]) -> Model:
        method, forecast = self.method, self.forecast
        run, valid = (np.concatenate([getattr(each, name) for each in trained]) for name in ("run", "valid"))
        period_of = dict(zip(forecast.times.nominal.lead.tolist(), forecast.times.nominal.period.tolist(), strict=True))
        periods = (
            rows.period
            if method.needs.joint
            else [period_of.get(*each) for each in zip(rows.lead, rows.period, strict=True)]
        )
        model = Model(
            method=method.name,
            options=method.options,
            quantity=replace(
                forecast.quantity, attributes={UNREAD: text} if (text := forecast.quantity.unread_units) else {}
            ),
            form=forecast.form,
            extra_units={name: str(self.extras[name].quantity.units) for name in input_names(method, self.extras)},
            training_period=(rows.text(valid.min()), rows.text(valid.max())),
            run_hours=rows.run_hour,
            leads=rows.lead,
            periods=np.array(periods),
            fits=fits,
            timed=tuple(
                name
                for name in input_names(method, self.extras)
                if name.startswith(PREDICTOR) and has_times(self.extras[name])
            ),
            predictor_scales=self._predictor_scales,
            earlier_steps=steps_applied_to(forecast),
            regimes=self.regimes,
            lags=tuple(self.lags.tolist()),
            added_up=tuple(map(tuple, np.unique(np.c_[run, valid], axis=0).tolist())) if method.needs.adds_up else (),
            shared_rows=None if np.array_equal(fit_rows, np.arange(len(fits.status))) else fit_rows,
        )
        # What is added later may differ from one run hour and lead to the next.
        return model.unshared() if method.needs.adds_up else model


def _predictors(method: Calibrator, block: Block) -> dict[str, np.ndarray]:
    predictors, needs = method.predictors(block), method.needs
    if needs.context or block.predictors or needs.state or needs.chains:  # those are there without a forecast too
        predictors = np.where(block.present(), predictors, np.nan)
    if records_range(method, block.form):
        mean = np.where(np.isfinite(predictors).any(axis=0), block.mean(), np.nan)
        predictors = np.concatenate([mean[None].astype(predictors.dtype), predictors])
    return {"predictors": predictors}


def _report(method: Learner, status: Array) -> None:
    counts = zip(*tally(status[:, None], len(Status)), strict=True)
    if flags := [f"{count} {Status(value).word}" for value, count in counts if value]:
        log.warning("of %d %s fits, these are flagged: %s", status.size, method.name, ", ".join(flags))
