"""A family with its parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ppframe.distributions import Family, family
from ppframe.distributions.law import Law
from ppframe.distributions.transforms import TRANSFORMS
from ppframe.errors import InputError, unknown
from ppframe.forms.base import NO_LIMITS, Form, Limits

WARP = ("transform_centre", "transform_size", "transform_shape")


@dataclass(frozen=True)
class Distribution(Form):
    """The family describes transform((X − centre) / size), or X itself. What lies beyond the limits lies on them."""

    name: str = "normal"
    transform: str | None = None
    kind = "distribution"

    @classmethod
    def described(cls, words: tuple[str, ...]) -> Self:
        """From the family's name and then the transform's, as in "distribution:normal,sqrt"."""
        if len(words) > 2:
            raise InputError(f"unknown distribution {','.join(words)!r}")
        if words[1:] and words[1] not in TRANSFORMS:
            raise unknown("transform", words[1], TRANSFORMS)
        form = cls(*words)
        family(form.name)  # an unknown family is refused here, not midway through a computation
        return form

    @property
    def family(self) -> Family:
        return family(self.name)

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("location", "scale", *["shape"] * self.family.has_shape, *(WARP if self.transform else ()))

    @property
    def size(self) -> int:
        return len(self.parameters)

    def law(self, values: np.ndarray, limits: Limits) -> Law:
        if (values[1] < 0).any():
            raise InputError(f"a distribution's scale cannot be negative, but one is {np.nanmin(values[1]):g}")
        shape = values[2] if self.family.has_shape else np.zeros(values.shape[1])
        transform, warp = (TRANSFORMS[self.transform], values[-3:]) if self.transform else (None, None)
        return Law(self.family, values[0], values[1], shape, limits, transform, warp)

    def quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        return self.law(values, limits).quantiles(levels[:, None])

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        return self.law(values, limits).cdf(at)

    def survival(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        return self.law(values, limits).survival(at)

    def crps(self, values: np.ndarray, truth: np.ndarray, limits: Limits) -> np.ndarray:
        return self.law(values, limits).crps(truth)

    def log_score(self, values: np.ndarray, truth: np.ndarray, limits: Limits) -> np.ndarray:
        """Minus the log of the density, or of the probability that lies on a limit; infinite for the impossible."""
        return self.law(values, limits).log_score(truth)

    def mean(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values[0] if self == Distribution() and limits == NO_LIMITS else self.law(values, limits).mean()

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        if self == Distribution() and limits == NO_LIMITS:
            return values[0], values[1] ** 2
        return self.law(values, limits).moments()

    def present(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).any(axis=0)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        values, centre = values.copy(), -3 if self.transform else 0
        values[centre], values[centre + 1] = values[centre] * factor + offset, values[centre + 1] * factor
        return values

    def __str__(self) -> str:
        return f"distribution:{','.join(filter(None, (self.name, self.transform)))}"
