"""What a method gets beside the forecast: its extras, the predictors, its running state and its chains' forecasts."""

import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import dask
import numpy as np

from ppframe.contract.learners import Calibrator, Learner
from ppframe.contract.needs import REGIME
from ppframe.cubes.block import CHAIN, FOLLOWED, PREDICTOR, STATE, SURROUNDINGS, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for
from ppframe.cubes.times import DAY, Times
from ppframe.errors import MissingError, listing
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Members
from ppframe.models.model import Model
from ppframe.models.regimes import member_regimes

_FEWEST_POINTS_TO_JUDGE = 3
_POINTS_FOR_A_MEDIAN = 200
#: In a robust mean, a point has half its weight at so many standard deviations from the median.
_FAR = 4.0


def input_names(method: Learner, available: Iterable[str]) -> list[str]:
    """The inputs whose units a model records. A method that takes predictors takes all that are available."""
    needs = method.needs
    predictors = sorted(name for name in available if name.startswith(PREDICTOR)) if needs.predictors else []
    chains = [f"{CHAIN}{number}" for number in range(len(needs.chains))]
    return [*method.extras, *predictors, *chains]


def predictor_inputs(method: Learner, available: Iterable[str]) -> list[str]:
    """Those of the `input_names` that are the user's predictors."""
    return [name for name in input_names(method, available) if name.startswith(PREDICTOR)]


def predictors_used(method: Calibrator, model: Model) -> list[str]:
    """Of the predictors that a model was fitted with, those that it needs for a forecast."""
    given = [name.removeprefix(PREDICTOR) for name in sorted(model.extra_units) if name.startswith(PREDICTOR)]
    if not given:
        return []
    return [PREDICTOR + name for name in method.predictors_used(given, model.fits.coefficients)]


def inputs_for(
    method: Learner,
    forecast: Cases,
    extras: Mapping[str, Cases],
    regimes: tuple[int, ...],
    units: Mapping[str, str] | None = None,
    used: Collection[str] | None = None,
) -> dict[str, Cases | Array]:
    """All that goes into the method's blocks. With a model's `units`, the predictors are those of its fit.

    A predictor that is not among those `used` need not be given, and is missing in every case.
    """
    available = extras if units is None else units
    predictors = predictor_inputs(method, available)
    unused = [] if used is None else [name for name in predictors if name not in used]
    extras = {**extras, **dict.fromkeys(unused, _missing_everywhere(forecast))}
    if lacking := [name.removeprefix(PREDICTOR) for name in predictors if name not in extras]:
        raise MissingError(f"the model was trained with predictors that were not given: {listing(lacking)}")

    names = input_names(method, available)
    if method.needs.state:
        names.append(STATE)
    if FOLLOWED in extras:
        names.append(FOLLOWED)
    if units is not None:
        units = {name: each for name, each in units.items() if name not in unused}
    inputs: dict[str, Cases | Array] = dict(extras_for(forecast, extras, names, units))
    if method.needs.mixes_regimes:
        inputs[REGIME] = member_regimes(forecast, extras, regimes)
    if isinstance(method, Calibrator) and method.needs.surroundings is not None:
        inputs |= _surroundings(method, forecast, inputs, round(3600 * method.needs.surroundings))
        inputs |= method._further_inputs(forecast, inputs)
    return inputs


def _missing_everywhere(forecast: Cases) -> Cases:
    values = np.broadcast_to(np.float32(np.nan), (len(forecast.times), 1, len(forecast.points)))
    return replace(forecast, values=values, form=Members.counted(1), status=None)


def _surroundings(
    method: Calibrator, forecast: Cases, inputs: Mapping[str, Cases | Array], step: int
) -> dict[str, Array]:
    """The arrays of `Block.surroundings`. The neighbouring leads lie `step` seconds to either side."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        return {"shown": np.where(block.present(), method.shown(block), np.nan)}

    own = {name: each for name, each in inputs.items() if not name.startswith(PREDICTOR)}
    (staged,) = stage(map_cases(on_block, forecast, own, context=method.needs.context)["shown"])
    shown = by_times(staged, forecast.values)

    before = after = freshest = np.full(len(forecast.times), -1)
    if step:
        before = _shifted_in_run(forecast.times, -step)
        after = _shifted_in_run(forecast.times, step)
        freshest = _freshest_in_run(forecast.times)
        if (before < 0).all():
            logging.getLogger("ppframe").warning(
                "%s has learnt from the leads %g h to either side, and this forecast has none; give it whole runs",
                method.name,
                step / 3600,
            )
    weights = _weights_of_points(shown, forecast) if method.needs.robust_surroundings else None
    parts = (take(shown, before, 0), take(shown, after, 0), _mean_over_points(shown, weights), take(shown, freshest, 0))
    return dict(zip(SURROUNDINGS, parts, strict=True))


def _shifted_in_run(times: Times, seconds: int) -> np.ndarray:
    """For each time, the one of the same run that is valid so much later, or -1."""
    keys = list(zip(times.run.tolist(), times.valid.tolist(), strict=True))
    index_of = {key: index for index, key in enumerate(keys)}
    return np.array([index_of.get((run, valid + seconds), -1) for run, valid in keys])


def _freshest_in_run(times: Times) -> np.ndarray:
    """For each time, the shortest lead of its run among those that are nearest below a whole number of days."""
    short_of_whole_days = np.where(times.lead > 0, -times.lead % DAY, DAY)
    order = np.lexsort((times.lead, short_of_whole_days, times.run))
    first_of_run = np.searchsorted(times.run[order], times.run)
    return order[first_of_run]


def _weights_of_points(values: Array, forecast: Cases) -> Array | None:
    """Near 1 within a few standard deviations of the median point, and near 0 beyond, as for a stuck sensor."""
    if len(forecast.points) < _FEWEST_POINTS_TO_JUDGE:
        return None
    sample = np.asarray(take(values, forecast.points.some(_POINTS_FOR_A_MEDIAN), 2), np.float64)
    median = _lower_quantile(sample, 0.5)
    # The upper quartile of the distances is 1.15 standard deviations of a normal distribution.
    deviation = _lower_quantile(np.abs(sample - median), 0.75) / 1.15
    far = np.where(deviation > 0, _FAR * deviation, np.inf)
    return 1 / (1 + ((values - median) / far) ** 4)


def _lower_quantile(values: np.ndarray, level: float) -> np.ndarray:
    """Over the points, leaving out gaps. NumPy's own would loop over the times in Python."""
    count = np.isfinite(values).sum(axis=2, keepdims=True)
    rank = (level * np.maximum(count - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values, axis=2), rank, axis=2)


def _mean_over_points(values: Array, weights: Array | None) -> np.ndarray:
    """As (time, value, 1), leaving out gaps."""
    is_known = np.isfinite(values)
    weights = is_known if weights is None else np.where(is_known, weights, 0)
    total = (weights * np.where(is_known, values, 0)).sum(axis=2, dtype=np.float64)
    total, count = dask.compute(total, weights.sum(axis=2))
    mean = np.where(count > 0, total / np.where(count > 0, count, 1), np.nan)
    return mean.astype(np.float32)[..., None]
