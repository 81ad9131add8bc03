"""A family with its parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppframe.distributions import Family, family
from ppframe.distributions.pointers import evaluate
from ppframe.forms.base import NO_LIMITS, Form, Limits, censor, clip

# Stands in for a scale of 0, which is a point mass.
_NEEDLE = 1e-100


@dataclass(frozen=True)
class Distribution(Form):
    """Probability beyond the quantity's limits counts as lying on them."""

    name: str = "normal"
    kind = "distribution"

    @property
    def family(self) -> Family:
        return family(self.name)

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("location", "scale")

    @property
    def size(self) -> int:
        return len(self.parameters)

    def quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        zero = np.zeros(1)
        standard = evaluate(self.family.quantile, levels[:, None], zero, zero - np.inf, zero + np.inf)
        return clip(values[0] + np.maximum(values[1], _NEEDLE) * standard, limits)

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        result = self._at(self.family.cdf, values, at, limits)
        return censor(np.where((values[1] == 0) & (at == values[0]), 1.0, result), at, limits)

    def survival(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        result = self._at(self.family.survival, values, at, limits)
        return censor(np.where((values[1] == 0) & (at == values[0]), 0.0, result), at, limits, low=1.0)

    def crps(self, values: np.ndarray, truth: np.ndarray, limits: Limits) -> np.ndarray:
        within = clip(truth, limits)
        standard = self._at(self.family.crps, values, within[None], limits)[0]
        return np.maximum(values[1], _NEEDLE) * np.maximum(standard, 0) + np.abs(truth - within)

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        if self.name == "normal" and limits == NO_LIMITS:
            return values[0], values[1] ** 2
        return super().moments(values, limits)

    def present(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).any(axis=0)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        return np.stack([values[0] * factor + offset, values[1] * factor])

    def _at(self, function: Any, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        location, scale = values[0], np.maximum(values[1], _NEEDLE)
        lower, upper = ((limit - location) / scale for limit in limits)
        return evaluate(function, (at - location) / scale, np.zeros(location.size), lower, upper)

    def __str__(self) -> str:
        return f"distribution:{self.name}"
