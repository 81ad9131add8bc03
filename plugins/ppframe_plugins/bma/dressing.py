"""From pairs to the components' coefficients, and from those to mixtures.

A member x has a line, by its group or its regime. With t = x, or its cube root for rain, its component has

    normal       mean a + b·t, standard deviation c
    gamma        mean a + b·t, standard deviation c + d·x
    zero-gamma   mean a + b·t, variance c + d·x, and logit P(0) = dry_a + dry_b·t + dry_c·[x = 0]
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from ppframe import Block, InputError, Pairs, Status
from ppframe.distributions import TRANSFORMS, address_of, evaluate_link, family
from ppframe.forms import Members
from ppframe.numerics import beyond, held_back, held_on_own_scale, trace_of
from ppframe_plugins.bma.dry_chance import fit_dry_chance
from ppframe_plugins.bma.fitter import fit_mixtures

#: A regime whose members add up to fewer pairs keeps the fit of all regimes.
RARE = 24
_DRY = ("dry_a", "dry_b", "dry_c")


@dataclass(frozen=True)
class Dressing:
    """The mathematics of `Bma`, for one set of options and one ensemble."""

    options: Any
    form: Members

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """The rows of the members that share a weight and a line, by the group's name."""
        if self.options.members == "exchangeable":
            return {"all": np.arange(self.form.size)}
        return self.form.groups("systems" if self.options.members == "systems" else "members")

    @cached_property
    def group_of(self) -> np.ndarray:
        group_of = np.empty(self.form.size, np.int64)
        for group, rows in enumerate(self.groups.values()):
            group_of[rows] = group
        return group_of

    @property
    def for_rain(self) -> bool:
        return self.options.distribution == "zero-gamma"

    def predictors(self, forecast: Block) -> np.ndarray:
        if self.options.regime != "validation":
            return forecast.values
        labels = forecast.extras["regime"]
        if len(labels) not in (1, self.form.size):
            raise InputError(f"the extra 'regime' has {len(labels)} members, and the forecast {self.form.size}")
        labels = np.where(np.isnan(forecast.values), np.nan, labels)
        return np.concatenate([forecast.values, labels])

    def estimate(self, pairs: Pairs) -> dict[str, np.ndarray]:
        members = pairs.predictors[: self.form.size]
        truth = self._truth_to_fit(pairs)
        line_of = np.broadcast_to(self.group_of[:, None, None], members.shape)
        fit = self._fit(members, truth, line_of, len(self.groups), fit_lines=self.options.correction == "likelihood")
        if self.options.regime == "validation":
            line_of = _line_of_regime(pairs.predictors[self.form.size :], pairs.regimes)
            fit = self._fit_regimes(members, truth, line_of, pairs.regimes, fit)
        predictor = self._transformed(members)
        return {
            **fit,
            "lowest_member": np.fmin.reduce(np.fmin.reduce(predictor)),
            "highest_member": np.fmax.reduce(np.fmax.reduce(predictor)),
            "lowest_truth": np.fmin.reduce(truth),
            "highest_truth": np.fmax.reduce(truth),
        }

    def predict(self, forecast: Block, coefficients: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        coefficients = dict(coefficients)
        present = ~np.isnan(forecast.values)
        members = np.where(present, forecast.values, forecast.mean())  # a stand-in, which gets no weight
        line_of = np.broadcast_to(self.group_of[:, None], members.shape)
        status = np.zeros(members.shape, int)
        if self.options.regime == "validation":
            labels = self.predictors(forecast)[len(members) :]
            line_of = _line_of_regime(labels, len(coefficients["common"]) - 1)
            is_rare = np.take_along_axis(coefficients["common"], line_of, 0) == 0
            status += np.where(is_rare, Status.POOLED_FIT, 0)

        a, b, c, d = (np.take_along_axis(coefficients[name], line_of, 0) for name in "abcd")
        predictor = self._transformed(members)
        centre = a + b * predictor
        spread = c + d * np.maximum(members, 0)
        if self.for_rain:
            spread = np.sqrt(spread)
        centre, spread, bounding_status = self._bounded_by_training(centre, spread, predictor, coefficients)
        status = np.maximum(status, bounding_status)

        parameters = [self._weights(coefficients["weight"], present), *self._parameters(centre, spread)]
        if self.for_rain:
            dry_a, dry_b, dry_c = (np.take_along_axis(coefficients[name], line_of, 0) for name in _DRY)
            dry_chance = expit(dry_a + dry_b * predictor + dry_c * (members <= 0))
            parameters = _with_mass_at_zero(parameters, dry_chance)
        return np.concatenate(parameters), (status * present).max(axis=0)

    def _transformed(self, members: np.ndarray) -> np.ndarray:
        return np.cbrt(np.maximum(members, 0)) if self.for_rain else members

    def _truth_to_fit(self, pairs: Pairs) -> np.ndarray:
        if self.options.distribution == "normal":
            return pairs.truth
        pairs.check_not_negative(f"distribution = {self.options.distribution}")
        if self.for_rain:
            return self._transformed(pairs.truth)
        # A calm has no density in a gamma distribution, so it counts as a trace.
        return np.where(pairs.truth <= 0, trace_of(pairs.truth), pairs.truth)

    def _bounded_by_training(
        self, centre: np.ndarray, spread: np.ndarray, predictor: np.ndarray, coefficients: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each component's centre and spread, kept near what the training supports, and its status."""
        lowest_truth = coefficients["lowest_truth"]
        highest_truth = coefficients["highest_truth"]
        truth_range = highest_truth - lowest_truth
        trained_members = (coefficients["lowest_member"], coefficients["highest_member"])
        excess = beyond(predictor, *trained_members)

        def bounded_as_rain(centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
            bounded = held_on_own_scale(
                centre,
                spread,
                predictor,
                predictors=trained_members,
                truths=(lowest_truth, highest_truth),
                forward=lambda rain: TRANSFORMS["cbrt"].forward(rain, None),
                back=lambda root: root**3,
            )
            return np.where(predictor > coefficients["highest_member"], bounded, (centre, spread))

        return held_back(
            centre,
            spread,
            centres=(lowest_truth - truth_range, highest_truth + truth_range),
            widest=truth_range + excess,
            reach=excess,
            further=bounded_as_rain if self.for_rain else None,
        )

    def _weights(self, group_weights: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Each group's weight is split among its members, and the members that are present share the whole."""
        group_size = np.bincount(self.group_of)[self.group_of, None]
        weights = group_weights[self.group_of] / group_size
        weights = (weights + 1e-12) * present  # the members that are present may all have no weight
        return weights / weights.sum(axis=0)

    def _parameters(self, centre: np.ndarray, spread: np.ndarray) -> list[np.ndarray]:
        """The components' location and scale, and for a gamma their shape."""
        if self.options.distribution == "normal":
            return [centre, spread]
        is_point_mass = spread <= 1e-30
        standard_zero = -centre / np.where(is_point_mass, 1.0, spread)
        _, standard_scale, shape = evaluate_link(family("gamma").link, 0.0, standard_zero)
        location = np.where(is_point_mass, np.maximum(centre, 0), 0.0)
        scale = np.where(is_point_mass, 0.0, spread * standard_scale)
        return [location, scale, shape]

    def _fit(
        self,
        members: np.ndarray,
        truth: np.ndarray,
        line_of: np.ndarray,
        lines: int,
        *,
        fit_lines: bool,
        fixed: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """`fixed` gives a, b, c and d for the lines that are not to be fitted, and NaN for the others."""
        predictor = self._transformed(members)
        line_of = np.array(line_of, np.int16, order="C")
        fit: dict[str, np.ndarray] = {}
        wet_chance = np.ones((0, 0, 0))
        if self.for_rain:
            dry = fit_dry_chance(predictor, line_of, lines, truth)
            fit.update(zip(_DRY, dry, strict=True))
            dry_a, dry_b, dry_c = (np.take_along_axis(each[:, None], line_of, 0) for each in dry)
            dry_logit = dry_a + dry_b * predictor + dry_c * (predictor == 0)
            wet_chance = expit(-dry_logit)
        if fixed is None:
            fixed = np.full((4, lines, truth.shape[1]), np.nan)
        gamma_slopes = 0 if self.options.distribution == "normal" else address_of(family("gamma").log_slopes, "slopes")
        spread_by_line = self.options.regime == "validation" and lines > 1
        abcd, weight, status = fit_mixtures(
            predictor,
            members,
            wet_chance,
            line_of,
            self.group_of,
            truth,
            fixed,
            gamma_slopes,
            fit_lines,
            spread_by_line,
        )
        fit.update(zip("abcd", abcd, strict=True))
        return {**fit, "weight": weight, "status": status}

    def _fit_regimes(
        self, members: np.ndarray, truth: np.ndarray, line_of: np.ndarray, regimes: int, plain: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Rare regimes keep the plain fit, as does the last line, which is for members in no known regime."""
        lines = regimes + 1
        present = ~np.isnan(members)
        counts = np.stack([(present & (line_of == line)).sum(axis=(0, 1)) for line in range(lines)])
        is_common = counts >= self.form.size * (self.options.min_pairs or RARE)
        is_common[-1] = False
        fixed = np.stack([np.where(is_common, np.nan, plain[name]) for name in "abcd"])
        fit = self._fit(members, truth, line_of, lines, fit_lines=True, fixed=fixed)
        if self.for_rain:
            for name in _DRY:
                fit[name] = np.where(is_common, fit[name], plain[name])
        return {**fit, "common": is_common.astype(float)}


def _line_of_regime(labels: np.ndarray, regimes: int) -> np.ndarray:
    """A member with no label takes the last line."""
    return np.nan_to_num(labels, nan=regimes).astype(np.int64)


def _with_mass_at_zero(parameters: list[np.ndarray], dry_chance: np.ndarray) -> list[np.ndarray]:
    """The rows of a gamma mixture on the cube root, with one more component for no rain."""
    weight, location, scale, shape = parameters
    wet_weight = weight * (1 - dry_chance)
    dry_weight = (weight * dry_chance).sum(axis=0, keepdims=True)
    zero = np.zeros(dry_weight.shape)
    one = np.ones(dry_weight.shape)
    transform_centre_size_and_shape = [zero, one, one]
    return [wet_weight, dry_weight, location, zero, scale, zero, shape, one, *transform_centre_size_and_shape]
