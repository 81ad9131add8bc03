"""Every feature of a case, by name.

Features are made in two stages. `pack_inputs` takes from a forecast the few rows that training must keep for each
pair. `make_features` makes all the features from those rows and the context. `InputLayout` names the rows for both.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.cubes.block import PREDICTOR, Block, Context
from ppframe.cubes.times import DAY
from ppframe.forms import Form
from ppframe.learning import ensemble, neighbours, recent
from ppframe.learning.ensemble import Scale

Named = dict[str, np.ndarray]

#: The recent errors that are compared with those of the leads on either side.
_COMPARED_WITH_LEADS = ("mean error of 1", "mean error of 4")
#: Those compared with the whole domain's. Not the ensemble mean: its domain mean depends on which points are given.
_COMPARED_WITH_DOMAIN = ("departure from recent forecasts", *_COMPARED_WITH_LEADS)
#: What a case shows to its surroundings, if the method has a running state.
_SHOWN = ("mean", *_COMPARED_WITH_DOMAIN, "last error")

_LEAD_CHANGES = ("change to the lead before", "change to the lead after")
_SURROUNDING_ERRORS = (
    *(f"neighbouring leads' {name}" for name in _COMPARED_WITH_LEADS),
    *(f"domain's {name}" for name in _COMPARED_WITH_DOMAIN),
)
#: Sets the rows of the running state apart from the features that have the same names.
_STATE = "state's "


class InputLayout(NamedTuple):
    """Which inputs a method takes from a kind of forecast."""

    without: Sequence[str]
    has_state: bool
    has_surroundings: bool
    ensemble_names: Sequence[str]
    predictor_names: Sequence[str]
    neighbour_names: Sequence[str]

    @classmethod
    def of(cls, method: Any, form: Form, limits: tuple[float, float], predictors: Sequence[str]) -> Self:
        return cls(
            without=method.without,
            has_state=bool(method.needs.state),
            has_surroundings=method.needs.surroundings is not None,
            ensemble_names=[] if "ensemble" in method.without else ensemble.feature_names(form, limits),
            predictor_names=[PREDICTOR + name for name in predictors],
            neighbour_names=neighbours.feature_names(method, predictors),
        )

    def row_names(self) -> list[str]:
        """The name of each row of packed inputs."""
        names = ["mean", "spread", *self.ensemble_names]
        if self.has_state:
            names += [_STATE + name for name in recent.STATE_ROWS]
            names.append("age of state")
        if self.has_surroundings:
            names += _LEAD_CHANGES
        if self.has_surroundings and self.has_state:
            names += [*_SURROUNDING_ERRORS, "latest error"]
        return [*names, *self.predictor_names, *self.neighbour_names]

    def unpack(self, rows: np.ndarray) -> Named:
        """Name the rows that `pack_inputs` gave."""
        return dict(zip(self.row_names(), rows, strict=True))


def pack_inputs(method: Any, forecast: Block) -> np.ndarray:
    """All that the features need of a forecast, as (row, case)."""
    layout = InputLayout.of(method, forecast.form, forecast.limits, list(forecast.predictors))
    scale = Scale.of(method)
    mean, variance = ensemble.moments(scale, forecast)
    inputs = {"mean": mean, "spread": np.sqrt(np.nan_to_num(variance))}
    if layout.ensemble_names:
        inputs |= ensemble.features(scale, forecast, mean)
    if layout.has_state:
        inputs |= {_STATE + name: row for name, row in _state_of(forecast).items()}
        inputs["age of state"] = forecast.state_age / DAY
    if layout.has_surroundings:
        inputs |= _compare_with_surroundings(forecast, _shown(method, forecast, mean))
    inputs |= {PREDICTOR + name: values for name, values in forecast.predictors.items()}
    if layout.neighbour_names:
        inputs |= dict(zip(layout.neighbour_names, forecast.extras[neighbours.NEIGHBOURS], strict=True))
    return np.stack([inputs[name] for name in layout.row_names()]).astype(np.float32)


def shown_to_surroundings(method: Any, forecast: Block) -> np.ndarray:
    """What each case shows to other leads and points, as (row, case)."""
    mean, _ = ensemble.moments(Scale.of(method), forecast)
    return np.stack(list(_shown(method, forecast, mean).values()))


def _shown(method: Any, forecast: Block, mean: np.ndarray) -> Named:
    values = {"mean": mean}
    if not method.needs.state:
        return values
    values |= recent.features(_state_of(forecast), forecast.state_age / DAY, mean)
    return {name: values[name] for name in _SHOWN}


def _state_of(forecast: Block) -> Named:
    return dict(zip(recent.STATE_ROWS, forecast.state, strict=True))


def _compare_with_surroundings(forecast: Block, shown: Named) -> Named:
    """How the surroundings differ from what the case itself shows. That is 0 where it has no surroundings."""
    before, after, domain, latest = (dict(zip(shown, rows, strict=True)) for rows in forecast.surroundings)

    def difference(others: Named, name: str) -> np.ndarray:
        return np.nan_to_num(others[name] - shown[name].astype(np.float32))

    result = {
        "change to the lead before": difference(before, "mean"),
        "change to the lead after": difference(after, "mean"),
    }
    if "last error" not in shown:
        return result

    # At lead 0 the errors of other leads hold the case's own truth, so they must not be used.
    is_later_lead = forecast.context.lead > 0
    for name in _COMPARED_WITH_LEADS:
        mean_difference = (difference(before, name) + difference(after, name)) / 2
        result[f"neighbouring leads' {name}"] = np.where(is_later_lead, mean_difference, 0)
    for name in _COMPARED_WITH_DOMAIN:
        result[f"domain's {name}"] = difference(domain, name)
    result["latest error"] = np.where(is_later_lead, np.nan_to_num(latest["last error"]), 0)
    return result


def make_features(
    layout: InputLayout, inputs: Mapping[str, np.ndarray], context: Context, season_waves: int, outage_days: Any = 0.0
) -> Named:
    """Every feature, by name. `outage_days` makes them as if the truth had stopped so many days earlier."""
    features = {"mean": inputs["mean"]}
    if "ensemble" not in layout.without:
        features["spread"] = inputs["spread"]
        features["root of spread"] = np.sqrt(inputs["spread"])
        features |= {name: inputs[name] for name in layout.ensemble_names}
    if layout.has_state:
        state = {name: inputs[_STATE + name] for name in recent.STATE_ROWS}
        features |= recent.features(state, inputs["age of state"] + outage_days, inputs["mean"])
    if layout.has_surroundings:
        features |= {name: inputs[name] for name in _LEAD_CHANGES}
    if layout.has_surroundings and layout.has_state:
        features |= _surrounding_errors(inputs, context, outage_days)
    if "time" not in layout.without:
        features["lead"] = context.lead
        features |= _harmonics("hour", context.valid % DAY / DAY, 2)
        features |= _harmonics("season", context.year, season_waves)
    if "place" not in layout.without:
        features |= _place(context)
    return features | {name: inputs[name] for name in (*layout.predictor_names, *layout.neighbour_names)}


def _surrounding_errors(inputs: Mapping[str, np.ndarray], context: Context, outage_days: Any) -> Named:
    """The errors at other leads and points, which fade during an outage."""
    fading = 0.5 ** (outage_days / 4)
    features = {name: inputs[name] * fading for name in _SURROUNDING_ERRORS}
    latest_error = inputs["latest error"] * 0.5 ** (2 * outage_days)
    lead_hours = context.lead / 3600
    for half_life in (2, 8):  # two, since how long an error lasts differs from one quantity to the next
        features[f"latest error over {half_life} h"] = latest_error * 0.5 ** (lead_hours / half_life)
    return features


def _harmonics(name: str, cycles: np.ndarray, count: int) -> Named:
    """The first `count` cosines and sines of a time that is given in cycles."""
    angle = 2 * np.pi * (cycles % 1)
    features = {}
    for number in range(1, count + 1):
        features[f"{name} cos {number}"] = np.cos(number * angle).round(7)
        features[f"{name} sin {number}"] = np.sin(number * angle).round(7)
    return features


def _place(context: Context) -> Named:
    longitude = np.radians(context.longitude)
    return {
        "latitude": context.latitude,
        "altitude": context.altitude,
        "longitude sine": np.sin(longitude),
        "longitude cosine": np.cos(longitude),
    }
