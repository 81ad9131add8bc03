"""Making a model, or a fit for each run of a backtest."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.cubes.folding import Fold, folded
from ppframe.cubes.mapping import in_units_of, map_cases
from ppframe.cubes.sense import checked, why_unpaired
from ppframe.cubes.times import Times, check_same_periods
from ppframe.cubes.units import UNREAD
from ppframe.engine.converting import check_taken
from ppframe.engine.errors_so_far import earlier_times, errors_of, lags_of
from ppframe.engine.lookup import Lookup
from ppframe.engine.passthrough import calibrated_only
from ppframe.errors import InputError, MissingError
from ppframe.interfaces import Adjuster, Calibrator, Learner
from ppframe.model import Fits, Model
from ppframe.numerics.blocks import Array, block_size, spans
from ppframe.numerics.findings import findings_together
from ppframe.numerics.holding import hold
from ppframe.numerics.labels import tally
from ppframe.status import Status
from ppframe.training import regimes
from ppframe.training.analogues import system_means
from ppframe.training.archive import Archive
from ppframe.training.climate import Climate
from ppframe.training.fitting import Fitter
from ppframe.training.gross_errors import without_gross_errors
from ppframe.training.grounds import advice_on_zeros, warn_of_weak_grounds
from ppframe.training.pairing import truth_for
from ppframe.training.pooling import columns_of
from ppframe.training.selection import Selector, TrainingSet, strata

log = logging.getLogger("ppframe")
# A method that adds up its training reads this many blocks' worth at a time.
_BLOCKS_IN_A_BATCH = 16


@dataclass(frozen=True, eq=False)
class Study:
    """A method with the past forecasts and the truth that it is to learn from."""

    method: Learner
    forecast: Cases
    #: Laid out as the forecast is.
    truth: Cases
    extras: Mapping[str, Cases]

    @classmethod
    def of(
        cls,
        method: Learner,
        forecast: Cases,
        truth: Cases,
        extras: Mapping[str, Cases],
        issued: int | None,
        *,
        hindsight: bool = False,
    ) -> "Study":
        """Nothing that is valid after the first forecast is `issued` has a say in the options left open."""
        check_taken(method, forecast)
        forecast = replace(forecast, quantity=forecast.quantity.limited_to(method.limits))
        paired, times = replace(truth_for(forecast, truth), quantity=forecast.quantity), forecast.times
        if not np.isin(times.valid, truth.times.valid).any():
            raise MissingError(
                f"found 0 pairs of forecast and truth, where {method.name} needs some from {method.min_runs} runs or "
                f"more: {why_unpaired(forecast, truth)}"
            )
        latest, stratum = strata(times)
        check_same_periods(
            times.nominal.period[latest][stratum],
            times.nominal.period,
            ("forecast", "forecast of another run at that lead"),
        )
        known = np.flatnonzero(times.valid <= (np.inf if issued is None else issued))
        if method.screen_truth:
            paired = without_gross_errors(forecast, paired, known)
        method = method.settled(Climate(paired, known[np.isin(times.valid[known], truth.times.valid)]))
        forecast = replace(forecast, quantity=forecast.quantity.limited_to(method.limits))
        method.check_forecast(forecast.form, forecast.quantity.limits)
        warn_of_weak_grounds(method, forecast, extras)
        if not hindsight:  # which lacks a year of the truth on purpose
            forecast, paired = checked(forecast, paired, truth, advice_on_zeros(method, forecast.quantity))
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
        by_analogues = method.training is not None and method.training.select == "analogues"
        if isinstance(method, Adjuster):
            earlier = earlier_times(forecast.times, self.lags)
            arrays = errors_of(method, forecast, truth), truth, system_means(forecast) if by_analogues else None
            return Archive(forecast, *hold(*arrays), earlier=np.c_[np.arange(len(earlier)), earlier])  # type: ignore[misc]
        assert isinstance(method, Calibrator)
        given = regimes.block_extras(method, forecast, self.extras, self.regimes)
        if method.joint:
            fold = Fold.of(forecast, method.joint)
            forecast, truth = fold.folded(forecast), fold.array(truth)
            given = {name: fold.array(array) for name, array in given.items()}
        predictors = map_cases(lambda block: {"predictors": method.predictors(block)}, forecast, given)["predictors"]
        return Archive(forecast, *hold(predictors, truth, system_means(forecast) if by_analogues else None))

    @findings_together()
    def fit(self, *, target: Cases | None = None, issued: int | None = None) -> Model:
        """One fit for each run hour and lead: of the target, on what was known at its start, or else of the history."""
        method, forecast = self.method, self.forecast
        if target is None and method.training and method.training.select.endswith("analogues"):
            raise InputError(
                f"to choose {method.training.select}, the fit needs the forecast that it is for, as the target"
            )
        wanted = forecast if target is None else in_units_of(target, forecast.quantity, ("target", "forecast"))
        wanted = folded(wanted, method.joint)
        times, (latest, _) = wanted.times, strata(wanted.times)
        if target is not None and len(latest) < len(times):
            raise InputError("the target must be one run, or one for each run hour")
        # With regimes at initialisation, each run hour and lead has a row for all of them and then one for each.
        count = 1 + len(self.regimes) * (method.regime == "initialisation")
        requests = [(i, issued if target is None else times.run[i], regime) for regime in range(count) for i in latest]

        fitter, trained = self._fitter(len(requests)), []
        batches = self._batches()
        for batch in progress.track(batches, "Reading the history"):
            selector = batch._selector(wanted)
            sets = [selector.choose(*request) for request in requests]
            fitter.add(batch.archive, sets, selector.target_means)
            trained.append(batch.archive.forecast.times.take(np.concatenate([each.times for each in sets])))
        fits = fitter.finish()
        if count > 1:
            rows = np.arange(len(latest), len(requests))
            fits = regimes.fall_back(fits, rows, rows % len(latest), self._needed_in_a_regime(fitter))
        fits = fits.kept()
        if isinstance(method, Calibrator):
            _report(method, (fits.status[:, :-1] if fits.points else fits.status)[len(latest) * (count > 1) :])
        return self._model(fits, times.nominal.take(np.tile(latest, count)), trained)

    def fit_each_run(self, wanted: np.ndarray, hindsight: bool, like: Fits | None) -> Lookup:
        """A fit for each of the wanted times. Without `hindsight`, it is on what was known at the start of its run."""
        method, forecast = self.method, self.archive.forecast
        # These runs may lack a lead that others have.
        served = folded(self.forecast.at_times(wanted), method.joint) if method.joint else forecast
        if "lead" in method.joint:
            wanted = np.flatnonzero(np.isin(forecast.times.run, self.forecast.times.run[wanted]))
        selector, runs = self._own_selector, [None] * len(forecast.times) if hindsight else forecast.times.run
        pooled = chosen = [selector.choose(index, runs[index], other_years=hindsight) for index in wanted]
        if method.regime == "initialisation":
            chosen = [
                selector.choose(index, runs[index], selector.regimes[index], other_years=hindsight) for index in wanted
            ]
            # A regime's row must not be shared with one that falls back on other runs.
            chosen = [
                replace(own, beside=every.key) if selector.regimes[i] else every
                for i, own, every in zip(wanted, chosen, pooled, strict=True)
            ]
        # Equal sets are fitted once.
        distinct: dict[object, TrainingSet] = {training.key: training for training in (*pooled, *chosen)}
        row_of = {key: row for row, key in enumerate(distinct)}
        rows, pooled_rows = (np.array([row_of[training.key] for training in each]) for each in (chosen, pooled))
        fitter = self._fitter(len(distinct))
        fitter.add(self.archive, list(distinct.values()), selector.target_means)
        fits = fitter.finish(like)
        if method.regime == "initialisation":
            fits = regimes.fall_back(fits, rows, pooled_rows, self._needed_in_a_regime(fitter))
        return Lookup(fits, rows, columns_of(method, fits.points, served, self.extras), self.lags)

    def _needed_in_a_regime(self, fitter: Fitter) -> int:
        return self.method.min_pairs or regimes.SURPLUS * fitter.trainer.pairs_needed

    def _fitter(self, rows: int) -> Fitter:
        forecast = folded(self.forecast, self.method.joint)
        return Fitter(self.method, forecast, self.extras, rows, regimes=len(self.regimes), lags=self.lags)

    @cached_property
    def _own_selector(self) -> Selector:
        return self._selector(self.archive.forecast)

    def _selector(self, target: Cases) -> Selector:
        times, starts = self.archive.forecast.times, None
        if self.method.regime == "initialisation":
            starts = regimes.at_initialisation(times, self.extras, self.regimes)
        return Selector(self.method, self.archive, target, self.extras, starts)

    def _batches(self) -> Sequence["Study"]:
        """The history in parts, if the method's fits add up, so that memory does not grow with its length."""
        method, forecast = self.method, self.forecast
        if not method.adds_up or method.training or method.pool_leads or method.regime:
            return [self]
        order = np.lexsort((forecast.times.valid, forecast.times.run))
        size = _BLOCKS_IN_A_BATCH * block_size() // (len(forecast.points) * max(forecast.form.size, 64))
        return _Batches(self, [order[span] for span in spans(len(order), size)])

    def _model(self, fits: Fits, rows: Times, trained: list[Times]) -> Model:
        method, forecast = self.method, self.forecast
        run, valid = (np.concatenate([getattr(each, name) for each in trained]) for name in ("run", "valid"))
        period_of = dict(zip(forecast.times.nominal.lead.tolist(), forecast.times.nominal.period.tolist(), strict=True))
        periods = (
            rows.period if method.joint else [period_of.get(*each) for each in zip(rows.lead, rows.period, strict=True)]
        )
        return Model(
            method=method.name,
            options=method.options,
            quantity=replace(
                forecast.quantity, attributes={UNREAD: text} if (text := forecast.quantity.unread_units) else {}
            ),
            form=forecast.form,
            extra_units={name: str(self.extras[name].quantity.units) for name in method.extras},
            training_period=(rows.text(valid.min()), rows.text(valid.max())),
            run_hours=rows.run_hour,
            leads=rows.lead,
            periods=np.array(periods),
            fits=fits,
            regimes=self.regimes,
            lags=tuple(self.lags.tolist()),
            added_up=tuple(map(tuple, np.unique(np.c_[run, valid], axis=0).tolist())) if method.adds_up else (),
        )


@dataclass(frozen=True)
class _Batches(Sequence[Study]):
    """Each part is made when it is asked for, and can then be dropped with all that it has read."""

    whole: Study
    times: list[np.ndarray]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, number: int) -> Study:  # type: ignore[override]
        whole, times = self.whole, self.times[number]
        return replace(whole, forecast=whole.forecast.at_times(times), truth=whole.truth.at_times(times))


def _report(method: Learner, status: Array) -> None:
    counts = zip(*tally(status[:, None], len(Status)), strict=True)
    if flags := [f"{count} {Status(value).word}" for value, count in counts if value]:
        log.warning("of %d %s fits, these are flagged: %s", status.size, method.name, ", ".join(flags))
