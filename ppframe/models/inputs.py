"""What a method gets beside the forecast: its extras, the predictors, its running state and its chains' forecasts."""

import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import dask
import numpy as np

from ppframe.contract.learners import Calibrator, Learner
from ppframe.contract.needs import REGIME
from ppframe.cubes.block import CHAIN, PREDICTOR, STATE, SURROUNDINGS, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import extras_for
from ppframe.cubes.times import DAY
from ppframe.errors import MissingError, listing
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, stage
from ppframe.forms import Members
from ppframe.models.model import Model
from ppframe.models.regimes import member_regimes


def input_names(method: Learner, available: Iterable[str]) -> list[str]:
    """Those whose units a model records. It takes every predictor that is available."""
    needs = method.needs
    predictors = sorted(name for name in available if name.startswith(PREDICTOR)) if needs.predictors else []
    return [*method.extras, *predictors, *(f"{CHAIN}{number}" for number in range(len(needs.chains)))]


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
    names = input_names(method, extras if units is None else units)
    unused = [name for name in names if name.startswith(PREDICTOR) and used is not None and name not in used]
    extras = {**extras, **dict.fromkeys(unused, _missing_everywhere(forecast))}
    units = None if units is None else {name: each for name, each in units.items() if name not in unused}
    if lacking := [name.removeprefix(PREDICTOR) for name in names if name.startswith(PREDICTOR) and name not in extras]:
        raise MissingError(f"the model was trained with predictors that were not given: {listing(lacking)}")
    inputs: dict[str, Cases | Array] = {
        **extras_for(forecast, extras, names + [STATE] * bool(method.needs.state), units)
    }
    if method.needs.mixes_regimes:
        inputs[REGIME] = member_regimes(forecast, extras, regimes)
    if isinstance(method, Calibrator) and method.needs.surroundings is not None:
        inputs |= _surroundings(method, forecast, inputs, round(3600 * method.needs.surroundings))
    return inputs


def _missing_everywhere(forecast: Cases) -> Cases:
    values = np.broadcast_to(np.float32(np.nan), (len(forecast.times), 1, len(forecast.points)))
    return replace(forecast, values=values, form=Members.counted(1), status=None)


def _surroundings(
    method: Calibrator, forecast: Cases, inputs: Mapping[str, Cases | Array], step: int
) -> dict[str, Array]:
    def on_block(block: Block) -> dict[str, np.ndarray]:
        return {"shown": np.where(block.present(), method.shown(block), np.nan)}

    own = {name: each for name, each in inputs.items() if not name.startswith(PREDICTOR)}
    shown = map_cases(on_block, forecast, own, context=method.needs.context)["shown"]
    shown, times = by_times(stage(shown)[0], forecast.values), forecast.times
    cases = list(zip(times.run.tolist(), times.valid.tolist(), strict=True))
    index = {case: number for number, case in enumerate(cases)} if step else {}
    before, after = (np.array([index.get((run, valid + by), -1) for run, valid in cases]) for by in (-step, step))
    if step and (before < 0).all():
        logging.getLogger("ppframe").warning(
            "%s has learnt from the leads %g h to either side, and this forecast has none; give it whole runs",
            *(method.name, step / 3600),
        )
    known = np.isfinite(shown)
    total, count = dask.compute(np.where(known, shown, 0).sum(axis=2, dtype=np.float64), known.sum(axis=2))
    domain = np.where(count > 0, total / np.maximum(count, 1), np.nan).astype(np.float32)[..., None]
    order = np.lexsort((times.lead, np.where(times.lead > 0, -times.lead % DAY, DAY), times.run))
    freshest = np.where(step, order[np.searchsorted(times.run[order], times.run)], -1)
    parts = take(shown, before, 0), take(shown, after, 0), domain, take(shown, freshest, 0)
    return dict(zip(SURROUNDINGS, parts, strict=True))
