"""A family with its parameters."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ppframe.distributions import Family, family
from ppframe.distributions.array import DistributionArray
from ppframe.distributions.mixture import Mixture
from ppframe.distributions.transforms import ROOTS, TRANSFORMS
from ppframe.errors import InputError, unknown
from ppframe.forms.base import NO_LIMITS, Form, Limits
from ppframe.numerics.ensembles import scaled_in_rank_order
from ppframe.numerics.roots import rising_root

_WARP = ("transform_centre", "transform_size", "transform_shape")
_DETAIL = re.compile(r"(components|factors)=(\d{1,5})|(joint)=((?:lead|point|quantity)(?:\+(?:lead|point|quantity))*)")


@dataclass(frozen=True)
class Distribution(Form):
    """The family describes transform((X − centre) / size), or X itself. What lies beyond the limits lies on them.

    A mixture has a weight and the family's parameters for each of its `components`: all weights, then all locations,
    and so on. A distribution that is `joint` over leads, points or quantities has loadings on independent normal
    `factors`, which give its cases' correlations.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.forms import Distribution
    >>> normal, values = Distribution("normal"), np.array([[10.0], [2.0]])
    >>> normal.parameters, normal.quantiles(values, [0.1, 0.9], (-np.inf, np.inf)).round(2).tolist()
    (('location', 'scale'), [[7.44], [12.56]])
    """

    #: The family's name.
    name: str = "normal"
    #: The name of the transform, such as "sqrt", if there is one.
    transform: str | None = None
    #: How many components a mixture has; 0 if it is none.
    components: int = 0
    #: Which of "lead", "point" and "quantity" it is joint over.
    joint: tuple[str, ...] = ()
    #: How many factors a joint distribution has.
    factors: int = 0
    kind = "distribution"

    @classmethod
    def described(cls, words: tuple[str, ...]) -> Self:
        """From the words that follow "distribution:", as in "normal,sqrt" or "gamma,components=8"."""
        given: dict[str, Any] = {}
        for word in words[1:]:
            if match := _DETAIL.fullmatch(word):
                given[match[1] or match[3]] = int(match[2]) if match[1] else tuple(match[4].split("+"))
            elif word in TRANSFORMS:
                given["transform"] = word
            else:
                raise unknown("transform", word, TRANSFORMS)
        form = cls(words[0] if words else cls.name, **given)
        truncated = family(form.name).at_limits == "truncated"  # an unknown family is refused here, not midway
        if form.components and (truncated or form.joint or form.transform not in (None, *ROOTS)):
            raise InputError(f"{form} cannot be a mixture")
        return form

    @property
    def family(self) -> Family:
        return family(self.name)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The name of each of a case's values, in order."""
        own = ("location", "scale", *["shape"] * self.family.has_shape)
        if self.components:
            own = tuple(f"{name}_{k}" for name in ("weight", *own) for k in range(1, self.components + 1))
        return (*own, *(f"loading_{k}" for k in range(1, self.factors + 1)), *(_WARP if self.transform else ()))

    @property
    def size(self) -> int:
        return len(self.parameters)

    def sized(self, size: int) -> Self:
        """A mixture or a joint distribution has as many components or factors as its values make."""
        if self.components:
            return replace(self, components=self.components + (size - self.size) // (3 + self.family.has_shape))
        return replace(self, factors=self.factors + size - self.size) if self.joint else self

    def loadings(self, values: np.ndarray) -> np.ndarray:
        return values[2 + self.family.has_shape :][: self.factors]

    def as_array(self, values: np.ndarray, limits: Limits) -> DistributionArray | Mixture:
        location, scale, shape = (values[rows] for rows in self._rows)
        if (scale < 0).any():
            raise InputError(f"a distribution's scale cannot be negative, but one is {np.nanmin(scale):g}")
        transform, warp = (TRANSFORMS[self.transform], values[-3:]) if self.transform else (None, None)
        law = DistributionArray(
            self.family,
            location,
            scale,
            shape if self.family.has_shape else np.zeros(scale.shape),
            limits,
            transform,
            warp,
        )
        if not self.components:
            return law
        weights = values[: self.components]
        if (weights < 0).any():
            raise InputError(f"a mixture's weights cannot be negative, but one is {np.nanmin(weights):g}")
        return Mixture(weights / weights.sum(axis=0), law, ROOTS.get(self.transform or "", 1))

    def _quantiles(self, values: np.ndarray, levels: np.ndarray, limits: Limits) -> np.ndarray:
        return self.as_array(values, limits).quantiles(levels)

    def sample_by_rank(self, values: np.ndarray, size: int, limits: Limits, ranks: np.ndarray, out: np.ndarray) -> None:
        array = self.as_array(values, limits)
        if isinstance(array, Mixture) or array.transform or not array.has_one_shape:
            return super().sample_by_rank(values, size, limits, ranks, out)
        standard = array.standard_quantiles(np.arange(1, size + 1) / (size + 1))
        scaled_in_rank_order(standard, *map(np.ascontiguousarray, (array.location, array.scale)), ranks, out)
        if limits != NO_LIMITS:
            np.clip(out, *limits, out=out)

    def cdf(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        return self.as_array(values, limits).cdf(at)

    def survival(self, values: np.ndarray, at: np.ndarray, limits: Limits) -> np.ndarray:
        return self.as_array(values, limits).survival(at)

    def crps(self, values: np.ndarray, truth: np.ndarray, limits: Limits) -> np.ndarray:
        """Give the continuous ranked probability score.

        Parameters
        ----------
        values, limits
            As for `Form.quantiles`.
        truth
            One value for each case.

        Returns
        -------
        The score of each case, in the quantity's units.
        """
        return self.as_array(values, limits).crps(truth)

    def log_score(self, values: np.ndarray, truth: np.ndarray, limits: Limits) -> np.ndarray:
        """Give minus the log of the density, or of the probability that lies on a limit.

        Parameters
        ----------
        values, truth, limits
            As for `crps`.

        Returns
        -------
        The score of each case; infinite for a truth that is impossible.
        """
        return self.as_array(values, limits).log_score(truth)

    def mean(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values[0] if self._is_plain_normal(limits) else self.as_array(values, limits).mean()

    def moments(self, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        return (values[0], values[1] ** 2) if self._is_plain_normal(limits) else self.as_array(values, limits).moments()

    def moved(self, values: np.ndarray, shift: np.ndarray, factor: np.ndarray, limits: Limits) -> np.ndarray:
        """The scale is multiplied, and then the location is found that gives the wanted mean."""
        (locations, scales, _), result, mean = self._rows, values.copy(), self.mean(values, limits)
        result[scales] *= factor
        if self._is_plain_normal(limits):
            result[locations] += shift
            return result
        # A point mass, such as that of no rain, stays where it is.
        movable, size = values[scales] > 0, np.atleast_2d(values[scales]).max(axis=0)
        if self.components:
            weights = values[: self.components] * movable
            middle = (weights * values[locations]).sum(axis=0) / weights.sum(axis=0)
            result[locations] += np.where(movable, (factor - 1) * (values[locations] - middle), 0)
        # A mean on a limit would take an infinite location, so it goes nineteen twentieths of the way at most.
        wanted = np.clip(mean + shift, mean + 0.95 * (limits[0] - mean), mean + 0.95 * (limits[1] - mean))

        def excess(steps: np.ndarray, cases: np.ndarray) -> np.ndarray:
            trial = result[:, cases]
            trial[locations] += movable[..., cases] * steps * size[cases]
            return self.mean(trial, limits) - wanted[cases]

        result[locations] += (
            movable * size * rising_root(excess, np.flatnonzero(np.isfinite(wanted) & (size > 0)), len(mean))
        )
        return result

    def present(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).any(axis=0)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        values, (centre, size, _) = values.copy(), (-3, -2, -1) if self.transform else self._rows
        values[centre], values[size] = values[centre] * factor + offset, values[size] * factor
        return values

    @property
    def _rows(self) -> tuple[Any, Any, Any]:
        """Where location, scale and shape are among the values. Without a shape, the scale stands in."""
        if not (count := self.components):
            return 0, 1, 1 + self.family.has_shape
        last = (2 + self.family.has_shape) * count
        return slice(count, 2 * count), slice(2 * count, 3 * count), slice(last, last + count)

    def _is_plain_normal(self, limits: Limits) -> bool:
        return (self.name, self.transform, self.components, limits) == ("normal", None, 0, NO_LIMITS)

    def __str__(self) -> str:
        details = {"components": self.components, "joint": "+".join(self.joint), "factors": self.factors}
        words = [self.name, self.transform, *(value and f"{name}={value}" for name, value in details.items())]
        return f"distribution:{','.join(str(word) for word in words if word)}"
