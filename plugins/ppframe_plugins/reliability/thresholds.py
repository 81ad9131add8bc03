"""Thresholds that suit a quantity, and the values at which its distribution is closed."""

import re
from typing import Any

import numpy as np

from ppframe import InputError

_FINE_THEN_COARSE = np.r_[np.arange(0, 1, 0.1), np.arange(1, 10, 0.5), np.arange(10, 50)]
# Flowerdew's Table 1, by standard name.
_TABLE = {
    r"(precipitation|rainfall)_amount$": (0.025 * 2.0 ** np.arange(12), "mm"),
    r"(precipitation|rainfall)_(rate|flux)$": (0.025 * 2.0 ** np.arange(12), "mm h-1"),
    r"^(air|dew_point)_temperature$": (np.r_[-35, np.arange(-30, 41), 45], "degC"),
    r"^dew_point_depression$": (_FINE_THEN_COARSE, "K"),
    r"^wind_speed(_of_gust)?$": (_FINE_THEN_COARSE, "m s-1"),
    r"^air_pressure_at_(mean_)?sea_level$": (np.arange(960, 1051), "hPa"),
}
_CLIMATE_LEVELS = np.r_[0.002, 0.01, np.arange(0.025, 0.98, 0.025), 0.99, 0.998]


def default_thresholds(climate: Any) -> tuple[float, ...]:
    for pattern, (values, units) in _TABLE.items():
        if re.search(pattern, climate.name) and (own := climate.in_own_units(values, units)) is not None:
            return tuple(float(f"{value:.7g}") for value in own)
    sample = climate.sample()
    thresholds = np.unique(np.quantile(sample, _CLIMATE_LEVELS).astype(np.float32)) if sample.size else sample
    if len(thresholds) < 2:
        raise InputError("the truth does not vary enough to give thresholds; set them")
    return tuple(float(str(value)) for value in thresholds)


def closing_limits(thresholds: tuple[float, ...], natural: tuple[float, float]) -> tuple[float, float] | None:
    """Where the quantity has no limit of its own, two steps beyond the outermost threshold."""
    if len(thresholds) < 2:
        return None
    lowest, highest = 3 * thresholds[0] - 2 * thresholds[1], 3 * thresholds[-1] - 2 * thresholds[-2]
    return natural[0] if np.isfinite(natural[0]) else lowest, natural[1] if np.isfinite(natural[1]) else highest
