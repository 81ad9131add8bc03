"""Every feature of a case, by name. What is `kept` of it for training is less, and `features` makes the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ppframe.cubes.block import Block, Context
from ppframe.cubes.times import DAY
from ppframe.forms import Form
from ppframe.learning import ensemble, recent

#: Beside its mean, a case shows these to its neighbours.
_SHOWN = ("departure from recent forecasts", "mean error of 1", "mean error of 4")


def shown(method: Any, forecast: Block) -> np.ndarray:
    mean = ensemble.moments(ensemble.Scale.of(method), forecast)[0]
    if not method.needs.state:
        return mean[None]
    own = recent.features(forecast.state, forecast.state_age / DAY, mean)
    return np.stack([mean, *(own[name] for name in _SHOWN), own["last error"]])


def kept(method: Any, forecast: Block) -> np.ndarray:
    """The mean and the spread; the rest of the ensemble; the state and its age; the surroundings; the predictors."""
    mean, variance = ensemble.moments(ensemble.Scale.of(method), forecast)
    rows = [mean, np.sqrt(np.nan_to_num(variance))]
    if "ensemble" not in method.without:
        rows += ensemble.rows(ensemble.Scale.of(method), forecast, mean)
    if method.needs.state:
        rows += [*forecast.state, forecast.state_age / DAY]
    if method.needs.surroundings is not None:
        rows += list(_against_surroundings(method, forecast))
    return np.stack([*rows, *forecast.predictors.values()]).astype(np.float32)


def _against_surroundings(method: Any, forecast: Block) -> list[np.ndarray]:
    """Differences from the case's own values, so that they are 0 where it has no surroundings.

    The domain's mean itself depends on which points are given, so only its anomalies are used.
    """
    others = forecast.surroundings
    # At lead 0 the errors of other leads hold the case's own truth.
    others[[0, 1, 3], 2:] = np.where(forecast.context.lead > 0, others[[0, 1, 3], 2:], np.nan)
    before, after, domain = np.nan_to_num(others[:3] - shown(method, forecast).astype(np.float32))
    return [before[0], after[0], *(before + after)[2:4] / 2, *domain[1:4], *np.nan_to_num(others[3, 4:])]


def features(
    method: Any,
    rows: np.ndarray,
    context: Context,
    described: tuple[Form, tuple[float, float], Sequence[str]],
    waves: int,
    outage: Any = 0.0,
) -> dict[str, np.ndarray]:
    """`described` has the form, the limits and the predictors' names. An `outage` ages the state by so many days."""
    form, limits, predictors = described
    remaining = iter(rows)
    mean, spread = next(remaining), next(remaining)
    result, fading = {"mean": mean}, 0.5 ** (outage / 4)
    if "ensemble" not in method.without:
        result |= {"spread": spread, "root of spread": np.sqrt(spread)}
        result |= {name: next(remaining) for name in ensemble.names(form, limits)}
    if size := method.needs.state:
        result |= recent.features(np.array([next(remaining) for _ in range(size)]), next(remaining) + outage, mean)
    if method.needs.surroundings is not None:
        result |= {f"change to the lead {side}": next(remaining) for side in ("before", "after")}
        for where, shown_names in (("neighbouring leads'", _SHOWN[1:]), ("domain's", _SHOWN)) * bool(size):
            result |= {f"{where} {name}": next(remaining) * fading for name in shown_names}
        if size:  # how long an error lasts differs from one quantity to the next
            latest = next(remaining) * 0.5 ** (2 * outage)
            result |= {
                f"latest error over {hours} h": latest * 0.5 ** (context.lead / 3600 / hours) for hours in (2, 8)
            }
    if "time" not in method.without:
        result |= {"lead": context.lead, **_waves("hour", context.valid % DAY / DAY, 2)}
        result |= _waves("season", context.year, waves)
    if "place" not in method.without:
        east = np.radians(context.longitude)
        result |= {"latitude": context.latitude, "altitude": context.altitude}
        result |= {"longitude sine": np.sin(east), "longitude cosine": np.cos(east)}
    return result | {f"predictor {name}": next(remaining) for name in predictors}


def _waves(name: str, turns: np.ndarray, count: int) -> dict[str, np.ndarray]:
    angle = 2 * np.pi * (turns % 1)
    return {
        f"{name} {wave.__name__} {k}": wave(k * angle).round(7)
        for k in range(1, count + 1)
        for wave in (np.cos, np.sin)
    }
