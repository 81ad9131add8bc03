"""The distribution of the issued form that has the adjusted forecast's masses on the limits, and its spread."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe import Block
from ppframe.distributions import TRANSFORMS, family
from ppframe.forms import Distribution
from ppframe_plugins.raft.normal_scores import adjusted_level, bounds, issued_level, masses

NO_LIMITS = (-np.inf, np.inf)
#: The share of probability beyond each of the two quantiles that are matched.
TAIL = 0.1


class _Parts(NamedTuple):
    """Some components lie wholly on a limit, such as that of no rain. The others are movable."""

    #: (component, case)
    is_movable: np.ndarray
    #: The weight of the components on the lower and on the upper limit, as (2, case), before and after the adjustment.
    issued_on_limits: np.ndarray
    adjusted_on_limits: np.ndarray
    #: The issued parameters with the adjusted weights.
    parameters: np.ndarray


def moved_distribution(forecast: Block, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The parameters of the forecast whose truth has a normal score of that mean and deviation.

    Components on a limit only change their weight. The others are stretched to match two quantiles.
    """
    form = forecast.form
    assert isinstance(form, Distribution)
    parts = _reweighted(forecast, form, mean, deviation)

    # Find the two levels within the movable part, and the same levels within the issued forecast's movable part.
    movable_weight = 1 - parts.adjusted_on_limits.sum(axis=0)
    all_on_limits = _adjusted_masses(*masses(forecast), mean, deviation)
    movable_on_limits = np.clip((all_on_limits - parts.adjusted_on_limits) / movable_weight, 0, 1)
    levels = _levels_to_match(*movable_on_limits)
    overall_levels = parts.adjusted_on_limits[0] + movable_weight * levels
    issued_levels = issued_level(overall_levels, mean, deviation)
    issued_levels = (issued_levels - parts.issued_on_limits[0]) / (1 - parts.issued_on_limits.sum(axis=0))
    wanted = _quantiles(forecast, forecast.values, parts.is_movable, np.clip(issued_levels, 1e-10, 1 - 1e-10))

    result = parts.parameters
    # A truncation does not move with the rest, so it takes some rounds.
    rounds = 4 if family(form.name).at_limits == "truncated" else 1
    for _ in range(rounds):
        found = _quantiles(forecast, result, parts.is_movable, levels)
        if _starts_at_its_location(form):
            _raise_to_power(form, result, parts.is_movable, levels, found, wanted)
        else:
            _shift_and_scale(form, result, parts.is_movable, found, wanted)
    is_valid = np.isfinite(result).all(axis=0) & (wanted[1] > wanted[0])
    return np.where(is_valid, result, forecast.values)


def _reweighted(forecast: Block, form: Distribution, mean: np.ndarray, deviation: np.ndarray) -> _Parts:
    issued = forecast.values
    has_spread = issued[_rows(form, "scale")] > 0
    if not form.components:
        nothing = np.zeros((2, issued.shape[1]))
        return _Parts(has_spread, nothing, nothing, issued.copy())

    lowest, highest = (_transformed(form, issued, bound) for bound in bounds(forecast))
    locations = issued[_rows(form, "location")]
    is_on_limit = ~has_spread & np.stack([locations <= lowest, locations >= highest])
    is_movable = ~(is_on_limit[0] | is_on_limit[1])

    weights = issued[_rows(form, "weight")]
    weights = weights / weights.sum(axis=0)
    before = np.minimum((weights * is_on_limit).sum(axis=1), 1)
    after = _adjusted_masses(before[0], before[1], mean, deviation)
    factor_on_limit = (is_on_limit * np.nan_to_num(after / before)[:, None]).sum(axis=0)
    factor_if_movable = is_movable * (1 - after.sum(axis=0)) / (1 - before.sum(axis=0))
    parameters = issued.copy()
    parameters[_rows(form, "weight")] = weights * (factor_on_limit + factor_if_movable)
    return _Parts(is_movable, before, after, parameters)


def _adjusted_masses(low: np.ndarray, high: np.ndarray, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """What the probabilities on the lower and the upper limit become, as (2, case)."""
    return np.stack([adjusted_level(low, mean, deviation), adjusted_level(high, -mean, deviation)])


def _levels_to_match(on_lowest: np.ndarray, on_highest: np.ndarray) -> np.ndarray:
    """One level in each tail; or, where there is much probability on a limit, the level at which that ends."""
    lower = np.maximum(on_lowest, TAIL * (1 - on_highest))
    upper = 1 - np.maximum(on_highest, TAIL * (1 - on_lowest))
    return np.stack([np.clip(lower, 1e-8, 1 - 1e-7), np.clip(upper, 1e-7, 1 - 1e-8)])


def _starts_at_its_location(form: Distribution) -> bool:
    plain = Distribution(form.name)
    standard = np.array([[0.0], [1.0], [1.0]])[: plain.size]
    below_location = plain.cdf(standard, np.zeros((1, 1)), NO_LIMITS)
    return bool(below_location[0, 0] == 0)


def _shift_and_scale(
    form: Distribution, values: np.ndarray, movable: np.ndarray, found: np.ndarray, wanted: np.ndarray
) -> None:
    """Change the parameters in `values`, so that the two quantiles that were `found` become those `wanted`."""
    locations = _rows(form, "location")
    factor = (wanted[1] - wanted[0]) / (found[1] - found[0])
    moved = wanted[0] + factor * (values[locations] - found[0])
    values[locations] = np.where(movable, moved, values[locations])
    values[_rows(form, "scale")] *= factor


def _raise_to_power(
    form: Distribution,
    values: np.ndarray,
    movable: np.ndarray,
    levels: np.ndarray,
    found: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """The same for a family such as the gamma, which keeps its origin and changes its scale and shape."""
    locations, scales, shapes = (_rows(form, name) for name in ("location", "scale", "shape"))
    origin = np.where(movable, values[locations], np.inf).min(axis=0)
    log_found = np.log(found - origin)
    log_wanted = np.log(wanted - origin)
    power = (log_wanted[1] - log_wanted[0]) / (log_found[1] - log_found[0])
    scale = values[scales]
    log_shape = np.log(values[shapes]) if shapes else np.zeros(scale.shape)

    # Each component's two quantiles go where the power takes them. The shape decides only their ratio.
    ends = _standard_log_quantiles(form.name, log_shape, levels)
    target = log_wanted[0] + power * (np.log(scale) + ends - log_found[0])
    target_width = target[1] - target[0]
    if shapes:
        # The secant method, on a relation that is nearly straight.
        excess = np.log((ends[1] - ends[0]) / target_width)
        step = np.full(log_shape.shape, 0.1)
        for _ in range(5):
            log_shape = log_shape + step
            ends = _standard_log_quantiles(form.name, log_shape, levels)
            last_excess = excess
            excess = np.log((ends[1] - ends[0]) / target_width)
            step = np.where(np.abs(excess) > 1e-9, step * excess / (last_excess - excess), 0)
            step = np.clip(step, -2, 2)

    is_changed = movable & (scale > 0)
    values[scales] = np.where(is_changed, np.exp(target[0] - ends[0]), scale)
    if shapes:
        values[shapes] = np.where(is_changed, np.exp(log_shape), values[shapes])


def _standard_log_quantiles(family_name: str, log_shape: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For location 0 and scale 1, as (2, component, case). They are NaN where the shape is not finite."""
    zero = 0 * log_shape
    standard = np.stack([zero, 1 + zero, np.exp(log_shape)]).reshape(3, -1)
    quantiles = Distribution(family_name).quantiles(standard, np.tile(levels, len(log_shape)), NO_LIMITS)
    return np.log(quantiles).reshape(2, *log_shape.shape)


def _quantiles(forecast: Block, values: np.ndarray, movable: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Of the movable components, on the transformed scale, and not censored."""
    form = forecast.form
    assert isinstance(form, Distribution)
    if family(form.name).at_limits == "truncated":
        return _transformed(form, values, form.quantiles(values, levels, forecast.limits))
    plain = replace(form, transform=None)
    values = values[: plain.size].copy()
    if form.components:
        values[_rows(form, "weight")] *= movable
    return plain.quantiles(values, levels, NO_LIMITS)


def _transformed(form: Distribution, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    if not form.transform:
        return x
    centre, size, shape = values[-3:]
    return TRANSFORMS[form.transform].forward((x - centre) / size, shape)


def _rows(form: Distribution, parameter: str) -> list[int]:
    return [row for row, name in enumerate(form.parameters) if name.partition("_")[0] == parameter]
