"""A family with its parameters."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.distributions import Family, family
from ppframe.distributions.array import DistributionArray
from ppframe.distributions.mixture import Mixture
from ppframe.distributions.transforms import ROOTS, TRANSFORMS
from ppframe.errors import InputError, unknown
from ppframe.forms.base import NO_LIMITS, Form, Limits
from ppframe.numerics.ensembles import scaled_in_rank_order
from ppframe.numerics.roots import rising_root

_TRANSFORM_PARAMETERS = ("transform_centre", "transform_size", "transform_shape")
_COUNT = re.compile(r"(components|factors)=(\d{1,5})")
_JOINT = re.compile(r"joint=((?:lead|point|quantity)(?:\+(?:lead|point|quantity))*)")


class _Rows(NamedTuple):
    """Where the family's parameters are among a case's values: one row each, or a slice of them in a mixture."""

    location: Any
    scale: Any
    #: That of the scale, if the family has no shape.
    shape: Any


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
            if match := _COUNT.fullmatch(word):
                given[match[1]] = int(match[2])
            elif match := _JOINT.fullmatch(word):
                given["joint"] = tuple(match[1].split("+"))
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
        names = self._family_parameters
        if self.components:
            names = [f"{name}_{k}" for name in ("weight", *names) for k in range(1, self.components + 1)]
        names += [f"loading_{k}" for k in range(1, self.factors + 1)]
        if self.transform:
            names += _TRANSFORM_PARAMETERS
        return tuple(names)

    @property
    def size(self) -> int:
        return len(self.parameters)

    def sized(self, size: int) -> Self:
        """A mixture or a joint distribution has as many components or factors as its values make."""
        if self.components:
            values_of_component = 1 + len(self._family_parameters)
            return replace(self, components=self.components + (size - self.size) // values_of_component)
        if self.joint:
            return replace(self, factors=self.factors + size - self.size)
        return self

    def loadings(self, values: np.ndarray) -> np.ndarray:
        """The rows of a joint distribution's values that are its loadings, as (factor, case)."""
        first = len(self._family_parameters)
        return values[first : first + self.factors]

    def as_array(self, values: np.ndarray, limits: Limits) -> DistributionArray | Mixture:
        """The cases' distributions, which do the mathematics."""
        rows = self._rows
        scale = values[rows.scale]
        if (scale < 0).any():
            raise InputError(f"a distribution's scale cannot be negative, but one is {np.nanmin(scale):g}")
        law = DistributionArray(
            family=self.family,
            location=values[rows.location],
            scale=scale,
            shape=values[rows.shape] if self.family.has_shape else np.zeros(scale.shape),
            limits=limits,
            transform=TRANSFORMS[self.transform] if self.transform else None,
            warp=values[-3:] if self.transform else None,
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
        if self._is_plain_normal(limits):
            return values[0], values[1] ** 2
        return self.as_array(values, limits).moments()

    def moved(self, values: np.ndarray, shift: np.ndarray, factor: np.ndarray, limits: Limits) -> np.ndarray:
        """The scale is multiplied, and then the location is found that gives the wanted mean."""
        locations, scales, _ = self._rows
        mean = self.mean(values, limits)
        result = values.copy()
        result[scales] *= factor
        if self._is_plain_normal(limits):
            result[locations] += shift
            return result
        # A point mass, such as that of no rain, stays where it is.
        movable = values[scales] > 0
        size = np.atleast_2d(values[scales]).max(axis=0)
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

        searched = np.flatnonzero(np.isfinite(wanted) & (size > 0))
        steps = rising_root(excess, searched, len(mean))
        result[locations] += movable * size * steps
        return result

    def present(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).any(axis=0)

    def confined(self, values: np.ndarray, limits: Limits) -> np.ndarray:
        return values

    def rescale(self, values: np.ndarray, factor: float, offset: float) -> np.ndarray:
        # With a transform, only its own centre and size are in the quantity's units.
        centre = -3 if self.transform else self._rows.location
        size = -2 if self.transform else self._rows.scale
        result = values.copy()
        result[centre] = values[centre] * factor + offset
        result[size] = values[size] * factor
        return result

    @property
    def _family_parameters(self) -> list[str]:
        return ["location", "scale", "shape"] if self.family.has_shape else ["location", "scale"]

    @property
    def _rows(self) -> _Rows:
        own = len(self._family_parameters)
        count = self.components
        if not count:
            return _Rows(0, 1, own - 1)
        # The weights come first.
        return _Rows(slice(count, 2 * count), slice(2 * count, 3 * count), slice(own * count, (own + 1) * count))

    def _is_plain_normal(self, limits: Limits) -> bool:
        return (self.name, self.transform, self.components, limits) == ("normal", None, 0, NO_LIMITS)

    def __str__(self) -> str:
        words = [word for word in (self.name, self.transform) if word]
        details = {"components": self.components, "joint": "+".join(self.joint), "factors": self.factors}
        words += [f"{name}={value}" for name, value in details.items() if value]
        return f"distribution:{','.join(words)}"
