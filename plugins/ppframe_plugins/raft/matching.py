"""The distribution of the issued form that has the adjusted forecast's masses on the limits, and its spread."""

from dataclasses import replace

import numpy as np

from ppframe import Block
from ppframe.distributions import TRANSFORMS, family
from ppframe.forms import Distribution
from ppframe_plugins.raft.normal_scores import adjusted_level, bounds, issued_level, masses

NO_LIMITS = (-np.inf, np.inf)
#: The share of probability beyond each of the two quantiles that are matched.
TAIL = 0.1


def moved_distribution(forecast: Block, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The parameters of the forecast whose truth has a normal score of that mean and deviation."""
    form, issued = forecast.form, forecast.values
    assert isinstance(form, Distribution)
    weights, locations, scales = (_rows(form, name) for name in ("weight", "location", "scale"))

    def on_limits(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return adjusted_level(low, mean, deviation), adjusted_level(high, -mean, deviation)

    # A component that lies wholly on a limit, such as that of no rain, only changes its weight.
    result, fixed = issued.copy(), np.zeros((2, issued.shape[1]))
    new_fixed, movable = fixed, issued[scales] > 0
    if form.components:
        lowest, highest = (_transformed(form, issued, bound) for bound in bounds(forecast))
        ends = ~movable & np.stack([issued[locations] <= lowest, issued[locations] >= highest])
        shares, movable = issued[weights] / issued[weights].sum(axis=0), ~(ends[0] | ends[1])
        fixed = np.minimum((shares * ends).sum(axis=1), 1)
        new_fixed = np.stack(on_limits(*fixed))
        on_ends = (ends * np.nan_to_num(new_fixed / fixed)[:, None]).sum(axis=0)
        result[weights] = shares * (on_ends + movable * (1 - new_fixed.sum(axis=0)) / (1 - fixed.sum(axis=0)))

    # The rest is stretched to match two quantiles. If it has much on a limit, one of them is where that mass ends.
    rest = 1 - new_fixed.sum(axis=0)
    low, high = np.clip((np.stack(on_limits(*masses(forecast))) - new_fixed) / rest, 0, 1)
    levels = np.stack([np.maximum(low, TAIL * (1 - high)), 1 - np.maximum(high, TAIL * (1 - low))])
    levels = np.clip(levels, [[1e-8], [1e-7]], [[1 - 1e-7], [1 - 1e-8]])
    old_levels = (issued_level(new_fixed[0] + rest * levels, mean, deviation) - fixed[0]) / (1 - fixed.sum(axis=0))
    wanted = _quantiles(forecast, issued, movable, np.clip(old_levels, 1e-10, 1 - 1e-10))
    # A truncation does not move with the rest, so it takes some rounds.
    for _ in range(4 if family(form.name).at_limits == "truncated" else 1):
        found = _quantiles(forecast, result, movable, levels)
        if _starts_at_its_location(form):
            _raise_to_power(form, result, movable, levels, found, wanted)
        else:
            factor = (wanted[1] - wanted[0]) / (found[1] - found[0])
            result[locations] = np.where(
                movable, wanted[0] + factor * (result[locations] - found[0]), result[locations]
            )
            result[scales] *= factor
    return np.where(np.isfinite(result).all(axis=0) & (wanted[1] > wanted[0]), result, issued)


def _starts_at_its_location(form: Distribution) -> bool:
    plain = Distribution(form.name)
    return bool(plain.cdf(np.array([[0.0], [1.0], [1.0]])[: plain.size], np.zeros((1, 1)), NO_LIMITS)[0, 0] == 0)


def _raise_to_power(
    form: Distribution,
    values: np.ndarray,
    movable: np.ndarray,
    levels: np.ndarray,
    found: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """A family such as the gamma keeps its origin, and changes its scale and shape."""
    locations, scales, shapes = (_rows(form, name) for name in ("location", "scale", "shape"))
    origin = np.where(movable, values[locations], np.inf).min(axis=0)
    found, wanted = np.log(found - origin), np.log(wanted - origin)
    power = (wanted[1] - wanted[0]) / (found[1] - found[0])
    scale = values[scales]
    shape = np.log(values[shapes]) if shapes else np.zeros(scale.shape)

    def log_quantiles(log_shape: np.ndarray) -> np.ndarray:
        standard = np.stack([0 * log_shape, 1 + 0 * log_shape, np.exp(log_shape)]).reshape(3, -1)
        quantiles = Distribution(form.name).quantiles(standard, np.tile(levels, len(log_shape)), NO_LIMITS)
        return np.log(quantiles).reshape(2, *log_shape.shape)

    ends = log_quantiles(shape)
    target = wanted[0] + power * (np.log(scale) + ends - found[0])
    # The secant method, on a relation that is nearly straight.
    excess, step = np.log((ends[1] - ends[0]) / (target[1] - target[0])), np.full(shape.shape, 0.1)
    for _ in range(5 if shapes else 0):
        shape = shape + step
        ends, before = log_quantiles(shape), excess
        excess = np.log((ends[1] - ends[0]) / (target[1] - target[0]))
        step = np.clip(np.where(np.abs(excess) > 1e-9, step * excess / (before - excess), 0), -2, 2)
    spread = movable & (scale > 0)
    values[scales] = np.where(spread, np.exp(target[0] - ends[0]), scale)
    if shapes:
        values[shapes] = np.where(spread, np.exp(shape), values[shapes])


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
