"""Training a calibrator for places that have no observations, by treating each station as such a place.

A method that carries its state is fitted a second time, to states that were carried from the other stations. For one
that carries its coefficients, the same trial shows how much its spread must grow.
"""

from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Calibrator
from ppframe.cubes.block import STATE, Block
from ppframe.cubes.cases import Cases, Layout, calibrated_only
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for
from ppframe.cubes.points import Points
from ppframe.cubes.times import DAY, Times
from ppframe.engine import calibrating
from ppframe.engine.carrying import Carrier, carried_table, pooled_only, screened
from ppframe.engine.unobserved import REMOTENESS, as_predictor
from ppframe.errors import MissingError
from ppframe.execution.blocks import Array, block_size, is_lazy, lazily, take
from ppframe.execution.findings import without_warnings
from ppframe.forms.base import middle_levels
from ppframe.models.model import Model
from ppframe.models.stations import Stations, locations_of
from ppframe.models.training_range import records_range
from ppframe.numerics.random import number_keys, scramble, uniform
from ppframe.status import FIRST_WITHOUT_FORECAST
from ppframe.training.problem import TrainingProblem
from ppframe.training.selection import strata
from ppframe.training.stations import choose_stations, has_network, training_errors

#: Some cases see only one station in so many, which shows a learner places that are more remote than any station.
_THINNINGS = (4, 16, 64)
_SHARE_OF_EACH_THINNING = 0.08
_FEWEST_AFTER_THINNING = 3
#: The second fit takes whole days of runs: enough for this many cases, and no fewer days than this.
_CASES_TO_FIT = 300_000
_FEWEST_DAYS = 60
#: The growth of the variance is chosen among these, on about this many cases.
_ADDED_VARIANCES = (0.0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.4, 4.0, 7.0, 12.0, 25.0, 60.0)
_CASES_TO_TRY = 20_000
#: With this many validity times, a fit is taken to know next to nothing of any one of them.
_LONG_HISTORY = 200
_LEVELS = middle_levels(10)


def with_stations(
    problem: TrainingProblem, model: Model, target: Cases | None, issued: int | None, *, only_if_needed: bool
) -> Model:
    """The model with what it needs at other points, if its method carries anything and there are stations enough.

    With `only_if_needed`, it is left as it is if all of the problem's points are stations.
    """
    method = problem.method
    if not (isinstance(method, Calibrator) and _can_carry(method, problem, model) and has_network(problem.archive)):
        return model
    known = np.flatnonzero(problem.forecast.times.verified_by(issued) & (problem.archive.pairs > 0))
    if not known.size:
        return model
    is_station = np.asarray(np.isfinite(training_errors(problem.archive, known)).any(axis=0))
    if not method.needs.carries_state:
        is_station &= np.asarray((model.fits.status[:, :-1] < FIRST_WITHOUT_FORECAST).any(axis=0))
    if only_if_needed and is_station.all():
        return model
    stations = choose_stations(problem.archive, known, is_station)
    if stations is None:
        return model

    try:
        with without_warnings():  # the first fit has given them
            if method.needs.carries_state:
                stations = replace(stations, unobserved=_fit_unobserved(problem, stations, known, target, issued))
            else:
                stations = replace(stations, added_variance=_best_added_variance(problem, model, stations, known))
    except MissingError:  # the stations that can be carried from have too few pairs
        return model
    return replace(model, stations=stations)


def _can_carry(method: Calibrator, problem: TrainingProblem, model: Model) -> bool:
    """A step that is refitted for each run carries nothing, as its backtest could not do the same."""
    if method.training or method.regime or not records_range(method, problem.forecast.form):
        return False
    if method.needs.carries_state:
        return True
    has_local_fits = model.fits.points is not None and method.pooling != "groups"
    return bool(method.needs.carries_coefficients) and has_local_fits and method.needs.borrows


def _at_sources(problem: TrainingProblem, sources: Points, times: np.ndarray) -> TrainingProblem:
    """The problem at those times, and at the stations that are carried from."""

    def chosen(cases: Cases) -> Cases:
        index = cases.points.locate(sources, quietly=True)
        status = None if cases.status is None else take(cases.status, index, 2)
        values = take(cases.values, index, 2)
        layout = Layout(scalar_form=cases.layout.scalar_form)
        return replace(cases, values=values, status=status, used=None, points=sources, layout=layout)

    forecast = chosen(problem.forecast.at_times(times))
    truth = chosen(problem.truth.at_times(times))
    return TrainingProblem(problem.method, forecast, truth, problem.extras)


def _some_days(times: Times, candidates: np.ndarray, cases: float, fewest_days: int) -> np.ndarray:
    """The candidate times of some days of runs, which have about so many cases for each point. A hash picks them."""
    day = times.run[candidates] // DAY
    days = np.unique(day)
    wanted = max(round(len(days) * cases / len(candidates)), fewest_days)
    kept = days[np.argsort(number_keys(days))[:wanted]]
    return candidates[np.isin(day, kept)]


# A second fit, for a carried state


def _fit_unobserved(
    problem: TrainingProblem, stations: Stations, known: np.ndarray, target: Cases | None, issued: int | None
) -> Model:
    sources = stations.sources
    times = problem.forecast.times
    chosen = _some_days(times, known, _CASES_TO_FIT / len(sources), _FEWEST_DAYS)
    latest_of_each_lead, _ = strata(times)
    trial = _at_sources(problem, sources, np.union1d(chosen, latest_of_each_lead))
    forecast = trial.forecast
    # The times that are there only for their leads are not trained on.
    is_chosen = times.take(chosen).locate(forecast.times, by_run=True) >= 0
    truth = replace(trial.truth, values=np.where(is_chosen[:, None, None], trial.truth.values, np.float32(np.nan)))

    own_state = extras_for(forecast, problem.extras, [STATE])[STATE]
    values, remoteness = _state_from_others(own_state.values, stations, forecast)
    state = replace(own_state, values=values, times=forecast.times, points=sources, status=None)
    extras = {**problem.extras, STATE: state, REMOTENESS: as_predictor(remoteness, forecast)}
    method = problem.method.replaced(**problem.method.needs.options_if_unobserved)
    model = TrainingProblem(method, forecast, truth, extras).fit(target=target, issued=issued)
    # The first fit watches the scales of the user's predictors, and remoteness may rightly take any value.
    scales = {name: scale for name, scale in model.predictor_scales.items() if name != REMOTENESS}
    return replace(model, predictor_scales=scales)


def _state_from_others(state: Array, stations: Stations, forecast: Cases) -> tuple[Array, np.ndarray]:
    """Each source's state as it would be carried from the others, and its remoteness as (time, 1, source)."""
    times, size, count = state.shape
    if is_lazy(state) or state.size > 8 * block_size():
        chunks = (max(block_size() // (size * count), 1), -1, -1)
        state = state.rechunk(chunks) if is_lazy(state) else lazily(state, chunks)
    state = screened(state, stations)
    carrier = Carrier.leaving_out(stations, state)
    carried = carrier.carry_state(state)
    remoteness = np.broadcast_to(carrier.remoteness.astype(np.float32), (times, 1, count))

    locations = locations_of(forecast.points)
    draw = uniform(scramble(number_keys(forecast.times.run)[:, None, None] ^ forecast.points.keys))
    thinning_of_case = (draw / _SHARE_OF_EACH_THINNING).astype(np.int64)
    for number, step in enumerate(_THINNINGS):
        is_kept = np.arange(count) % step == 0  # the stations are in the order of a hash
        if is_kept.sum() < _FEWEST_AFTER_THINNING:
            break
        thinned = Carrier.to_points(stations, locations[is_kept], locations, state)
        is_thinned = (thinning_of_case == number) & ~is_kept
        carried = np.where(is_thinned, thinned.carry_state(state[:, :, is_kept]), carried)
        remoteness = np.where(is_thinned, thinned.remoteness.astype(np.float32), remoteness)
    return carried, remoteness


# A wider spread, for carried coefficients


def _best_added_variance(problem: TrainingProblem, model: Model, stations: Stations, known: np.ndarray) -> float:
    """That which gives the least CRPS, when each source is forecast with the coefficients of the others."""
    method = problem.method
    assert isinstance(method, Calibrator)
    sources = stations.sources
    model, candidates = _fit_and_times_to_try(problem, model, known)
    by_hash = candidates[np.argsort(problem.forecast.times.keys[candidates])]
    trial = _at_sources(problem, sources, np.sort(by_hash[: max(_CASES_TO_TRY // len(sources), 1)]))
    forecast = calibrated_only(trial.forecast).in_memory()
    truth = np.asarray(trial.truth.values)

    pooled = replace(model, fits=pooled_only(model.fits))
    matched = calibrating.match_with_model(method, forecast, pooled, trial.extras, "passthrough", is_inner=True)
    carrier = Carrier.leaving_out(stations, forecast.values)
    best = 0.0
    lowest_score = np.inf
    for added_variance in _ADDED_VARIANCES:
        widened = replace(stations, added_variance=added_variance)
        table = carried_table(method, model.fits, widened, carrier, matched.table)
        result = calibrating.predict(method, matched.forecast, table, matched.inputs)
        scores = np.asarray(map_cases(_quantile_score, result, truth=truth)["score"])
        score = np.nansum(scores, dtype=np.float64)
        if score >= lowest_score:  # the score has a single minimum
            break
        best = added_variance
        lowest_score = score
    return best


def _fit_and_times_to_try(problem: TrainingProblem, model: Model, known: np.ndarray) -> tuple[Model, np.ndarray]:
    """The fits of a short history know its weather, which neighbours share. So they are made again without its end."""
    times = problem.forecast.times
    valid = np.unique(times.valid[known])
    if not 3 <= len(valid) < _LONG_HISTORY:
        return model, known
    last_fitted = valid[2 * len(valid) // 3 - 1]
    try:
        earlier = problem.fit(issued=last_fitted)
    except MissingError:
        return model, known
    later = known[times.valid[known] > last_fitted]
    has_local_fits = np.asarray(earlier.fits.status[:, :-1] < FIRST_WITHOUT_FORECAST).mean() > 0.5
    return (earlier, later) if has_local_fits else (model, known)


def _quantile_score(block: Block, truth: np.ndarray) -> dict[str, np.ndarray]:
    errors = truth - block.quantiles(_LEVELS)
    levels = _LEVELS[:, None]
    return {"score": np.maximum(levels * errors, (levels - 1) * errors).mean(axis=0)}
