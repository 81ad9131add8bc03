"""Thresholds that suit a quantity, and the values at which its distribution is closed."""

from collections.abc import Sequence

import numpy as np

from ppframe import Climate, InputError

# Flowerdew's Table 1, in the units of the table of quantities, which has his thresholds.
_CLOSING_VALUES = {
    **dict.fromkeys(("precipitation_amount", "precipitation_flux"), (0, 102.4)),
    **dict.fromkeys(
        ("air_temperature", "dew_point_temperature", "maximum temperature", "minimum temperature"), (-40, 50)
    ),
    **dict.fromkeys(("dew_point_depression", "wind_speed", "wind_speed_of_gust"), (0, 50)),
    "air_pressure_at_mean_sea_level": (940, 1070),
}
_CLIMATE_LEVELS = np.r_[0.002, 0.01, np.arange(0.025, 0.98, 0.025), 0.99, 0.998]
#: The lower and the upper limits that a quantity can have of its own. Any other limit only closes the distribution.
NATURAL_LIMITS = ((0,), (1, 100))


def _in_own_units(values: Sequence[float], climate: Climate) -> tuple[float, ...]:
    own = climate.in_own_units(np.array(values, float), climate.known.units) if climate.known else None
    return () if own is None else tuple(float(f"{value:.7g}") for value in own)


def default_thresholds(climate: Climate) -> tuple[float, ...]:
    if climate.known and (customary := _in_own_units(climate.known.thresholds, climate)):
        return customary
    sample = climate.sample()
    thresholds = np.unique(np.quantile(sample, _CLIMATE_LEVELS).astype(np.float32)) if sample.size else sample
    if len(thresholds) < 2:
        raise InputError("the truth does not vary enough to give thresholds; set them")
    return tuple(float(str(value)) for value in thresholds)


def closing_limits(thresholds: tuple[float, ...], climate: Climate) -> tuple[float, float] | None:
    """At each end: the quantity's own limit, or the paper's value, or two steps beyond the outermost threshold."""
    if len(thresholds) < 2:
        return None
    tabulated = _in_own_units(_CLOSING_VALUES.get(climate.known.name, ()) if climate.known else (), climate)

    def closing(end: int, outer: float, inner: float) -> float:
        if np.isfinite(natural := climate.limits[end]):
            return natural
        # The paper's value serves if the thresholds end short of it, or both are at 0.
        if tabulated and (((value := tabulated[end]) - outer) * (outer - inner) > 0 or value == outer == end == 0):
            return value
        value = 3 * outer - 2 * inner
        while np.float32(value) in NATURAL_LIMITS[end]:  # a forecast beyond such a value would not be flagged
            value += outer - inner
        return value

    return closing(0, thresholds[0], thresholds[1]), closing(1, thresholds[-1], thresholds[-2])
