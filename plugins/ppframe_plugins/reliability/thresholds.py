"""Thresholds that suit a quantity, and the values at which its distribution is closed."""

import re

import numpy as np

from ppframe import Climate, InputError

_FINE_THEN_COARSE = np.r_[np.arange(0, 1, 0.1), np.arange(1, 10, 0.5), np.arange(10, 50)]
_DOUBLING = 0.025 * 2.0 ** np.arange(12)
# Flowerdew's Table 1, by standard name: the thresholds, the closing values, and their units.
_TABLE = {
    r"(precipitation|rainfall)_amount$": (_DOUBLING, (0, 102.4), "mm"),
    r"(precipitation|rainfall)_(rate|flux)$": (_DOUBLING, (0, 102.4), "mm h-1"),
    r"^(air|dew_point)_temperature$": (np.r_[-35, np.arange(-30, 41), 45], (-40, 50), "degC"),
    r"^dew_point_depression$": (_FINE_THEN_COARSE, (0, 50), "K"),
    r"^wind_speed(_of_gust)?$": (_FINE_THEN_COARSE, (0, 50), "m s-1"),
    r"^air_pressure_at_(mean_)?sea_level$": (np.arange(960, 1051), (940, 1070), "hPa"),
}
_CLIMATE_LEVELS = np.r_[0.002, 0.01, np.arange(0.025, 0.98, 0.025), 0.99, 0.998]
#: The lower and the upper limits that a quantity can have of its own. Any other limit only closes the distribution.
NATURAL_LIMITS = ((0,), (1, 100))


def _tabulated(climate: Climate) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """The paper's thresholds and closing values, in the forecast's units."""
    for pattern, (thresholds, closing, units) in _TABLE.items():
        values = np.r_[thresholds, closing]
        if re.search(pattern, climate.name) and (own := climate.in_own_units(values, units)) is not None:
            rounded = tuple(float(f"{value:.7g}") for value in own)
            return rounded[:-2], rounded[-2:]
    return None


def default_thresholds(climate: Climate) -> tuple[float, ...]:
    if tabulated := _tabulated(climate):
        return tabulated[0]
    sample = climate.sample()
    thresholds = np.unique(np.quantile(sample, _CLIMATE_LEVELS).astype(np.float32)) if sample.size else sample
    if len(thresholds) < 2:
        raise InputError("the truth does not vary enough to give thresholds; set them")
    return tuple(float(str(value)) for value in thresholds)


def closing_limits(thresholds: tuple[float, ...], climate: Climate) -> tuple[float, float] | None:
    """At each end: the quantity's own limit, or the paper's value, or two steps beyond the outermost threshold."""
    if len(thresholds) < 2:
        return None
    tabulated = _tabulated(climate)

    def closing(end: int, outer: float, inner: float) -> float:
        if np.isfinite(natural := climate.limits[end]):
            return natural
        # The paper's value serves if the thresholds end short of it, or both are at 0.
        if tabulated and (((value := tabulated[1][end]) - outer) * (outer - inner) > 0 or value == outer == end == 0):
            return value
        value = 3 * outer - 2 * inner
        while np.float32(value) in NATURAL_LIMITS[end]:  # a forecast beyond such a value would not be flagged
            value += outer - inner
        return value

    return closing(0, thresholds[0], thresholds[1]), closing(1, thresholds[-1], thresholds[-2])
