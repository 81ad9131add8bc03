"""What a method gets beside the forecast: its extras, the predictors, its running state and its chains' forecasts."""

from collections.abc import Iterable, Mapping

from ppframe.contract.plugins import Learner
from ppframe.contract.training import REGIME
from ppframe.cubes.block import CHAIN, PREDICTOR, STATE
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import extras_for
from ppframe.errors import MissingError, listing
from ppframe.execution.blocks import Array
from ppframe.models.regimes import member_regimes


def input_names(method: Learner, available: Iterable[str]) -> list[str]:
    """Those whose units a model records. It takes every predictor that is available."""
    needs = method.needs
    predictors = sorted(name for name in available if name.startswith(PREDICTOR)) if needs.predictors else []
    return [*method.extras, *predictors, *(f"{CHAIN}{number}" for number in range(len(needs.chains)))]


def inputs_for(
    method: Learner,
    forecast: Cases,
    extras: Mapping[str, Cases],
    regimes: tuple[int, ...],
    units: Mapping[str, str] | None = None,
) -> dict[str, Cases | Array]:
    """All that goes into the method's blocks. With a model's `units`, the predictors are those of its fit."""
    names = input_names(method, extras if units is None else units)
    if lacking := [name.removeprefix(PREDICTOR) for name in names if name.startswith(PREDICTOR) and name not in extras]:
        raise MissingError(f"the model was trained with predictors that were not given: {listing(lacking)}")
    inputs: dict[str, Cases | Array] = {
        **extras_for(forecast, extras, names + [STATE] * bool(method.needs.state), units)
    }
    if method.needs.mixes_regimes:
        inputs[REGIME] = member_regimes(forecast, extras, regimes)
    return inputs
