"""What EMOS regresses on.

    centre = Σ β·location terms
    spread = (Σ γ·spread terms)^power · exp(Σ η·log terms)

The arrays may end in any axes: (pair, point) in a fit and (case,) in a forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ppframe import Block, InputError
from ppframe.distributions import Family
from ppframe.forms import Form, Members
from ppframe.numerics import mean_and_variance

#: Other forms are taken for this many members where members are needed.
STAND_INS = 50
#: With the log link, a spread counts as no less than this share of the mean one in training.
LEAST_SPREAD = 0.01


class TermCounts(NamedTuple):
    """How many terms there are of each kind."""

    location: int
    spread: int
    log: int


@dataclass(frozen=True)
class Design:
    """The terms of the regression and the order of their coefficients, for one set of options and one form."""

    options: Any
    family: Family
    form: Form

    @cached_property
    def spread_from(self) -> str:
        """The option `scale_predictor`, or its default for the family."""
        default = "mean" if self.family.name == "censored-shifted-gamma" else "members"
        return self.options.scale_predictor or default

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The rows of the members behind each predictor that has a slope, unless it is the mean of them all."""
        by = self.options.predictor
        if by == "mean" or not isinstance(self.form, Members):
            return []
        return list(self.form.groups(by).values())

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return self.options.use_predictors or ()

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The coefficients in order, with how many there are of each."""
        options = self.options
        waves = 2 * options.harmonics
        sizes = {
            "a": 1,
            "b": len(self.groups) or 1,
            "b_dry": int(options.dry_share),
            "b_extra": len(options.extra_predictors),
            "b_predictor": len(self.predictor_names),
            "a_annual": waves,
            "b_annual": waves,
            "c": 1,
            "d": 1,
            "d_extra": len(options.extra_scale_predictors),
            "c_annual": waves,
            "shape": int(self.family.shape is not None),
        }
        return {name: size for name, size in sizes.items() if size}

    @cached_property
    def size(self) -> int:
        return sum(self.sizes.values())

    @cached_property
    def term_counts(self) -> TermCounts:
        location = sum(size for name, size in self.sizes.items() if name.startswith(("a", "b")))
        spread = 0 if self.options.scale_link == "log" else 2
        terms = self.size - self.sizes.get("shape", 0)
        return TermCounts(location, spread, log=terms - location - spread)

    @property
    def power(self) -> float:
        return 0.5 if self.options.scale_link == "quadratic" else 1.0

    def named(self, stacked: np.ndarray) -> dict[str, np.ndarray]:
        """The coefficients by name. Those of which there can be only one lose their first axis."""
        ends = np.cumsum(list(self.sizes.values()))
        named = {}
        for name, rows in zip(self.sizes, np.split(stacked, ends[:-1]), strict=True):
            is_single = name in ("a", "c", "d", "shape") or (name == "b" and not self.groups)
            named[name] = rows[0] if is_single else rows
        return named

    def stacked(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.atleast_2d(named[name]) for name in self.sizes])

    def check(self, limits: tuple[float, float]) -> None:
        options = self.options
        if options.predictor in ("members", "systems"):
            self._check_members("predictor", options.predictor)
        if options.scale_predictor == "systems":
            self._check_members("scale_predictor", options.scale_predictor)
        if self.family.at_limits != "ignored":
            self._check_limits(f"distribution = {self.family.name}", limits)
        if options.dry_share:
            self._check_limits("dry_share", limits)

    def _check_members(self, option: str, value: str) -> None:
        if not isinstance(self.form, Members):
            raise InputError(f"{option} = {value} needs members, not {self.form.kind}")
        if value == "systems" and len(self.form.systems) < 2:
            raise InputError(f"{option} = systems needs members of several systems, named like ECMF_07")

    def _check_limits(self, setting: str, limits: tuple[float, float]) -> None:
        usable_limits = limits[:1] if self.family.at_limits == "censored-below" else limits
        if not np.isfinite(usable_limits).any() and self.options.transform != "sqrt":
            raise InputError(
                f"{setting} needs a quantity with limits; give --quantity a CF standard name that has them, "
                "such as precipitation_amount or wind_speed, or set the option limits"
            )

    def check_fitted(self, coefficients: Mapping[str, np.ndarray]) -> None:
        """Terms and coefficients are paired in order, so one too few would silently shift the rest."""
        for name, size in self.sizes.items():
            found = len(np.atleast_2d(coefficients[name])) if name in coefficients else 0
            if found != size:
                raise InputError(f"the model is damaged: its options call for {size} of {name}, and it has {found}")

    def predictors(self, forecast: Block) -> np.ndarray:
        """What is kept of each case: the ensemble, the predictors, the extras, and then the time of year.

        The ensemble is its summary, unless it has first to be transformed in a way that only a fit can tell.
        """
        rows = [self._members(forecast) if self.options.transform else self._summary_of(forecast)]
        rows += [forecast.predictors[name][None] for name in self.predictor_names]
        for name in self.options.extras:
            rows.append(_mean_of(forecast.extra(name))[None])
        if self.options.harmonics:
            rows.append(forecast.year[None] % 1)
        if len(rows) == 1:
            return rows[0]
        stack = np.concatenate(rows)
        # A gap in a predictor is filled later; a gap in an extra costs the case.
        first_extra = len(rows[0]) + len(self.predictor_names)
        is_usable = forecast.present() & np.isfinite(stack[first_extra:]).all(axis=0)
        return np.where(is_usable, stack, np.nan)

    def split(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the ensemble, and the rest."""
        other_rows = len(self.predictor_names) + len(self.options.extras)
        if self.options.harmonics:
            other_rows += 1
        ensemble_rows = len(predictors) - other_rows
        return predictors[:ensemble_rows], predictors[ensemble_rows:]

    def summary(self, members: np.ndarray, lowest: Any) -> np.ndarray:
        """The ensemble mean, the squared spread, the mean of each group, and the share at the lowest value."""
        flat = np.ascontiguousarray(members.reshape(len(members), -1))
        mean, variance = mean_and_variance(flat)
        rows = [mean, self._squared_spread(flat, mean, variance)]
        for group in self.groups:
            group_mean, _ = mean_and_variance(flat[group])
            # A member or a system that is missing takes the mean of the rest.
            rows.append(np.where(np.isnan(group_mean), mean, group_mean))
        summary = np.stack(rows).reshape(-1, *members.shape[1:])
        if not self.options.dry_share:
            return summary
        count = (~np.isnan(members)).sum(axis=0)
        dry_share = (members <= lowest).sum(axis=0) / count
        return np.concatenate([summary, [dry_share]])

    def _squared_spread(self, members: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        if self.spread_from == "systems" and isinstance(self.form, Members):
            system_means = [mean_and_variance(members[rows])[0] for rows in self.form.systems.values()]
            _, between_systems = mean_and_variance(np.stack(system_means))
            return between_systems
        if self.spread_from == "mean-difference":
            return _mean_difference(members) ** 2
        if self.spread_from == "mean":
            return np.maximum(mean, 0)
        return variance

    def terms(self, summary: np.ndarray, rest: np.ndarray, prepared: Mapping[str, Any]) -> list[Any]:
        """The terms in the order of the coefficients. Those that are constant are plain numbers."""
        options = self.options
        mean, variance, *others = summary
        count = len(self.predictor_names)
        predictors = [np.where(np.isnan(rest[n]), prepared["usual_predictor"][n], rest[n]) for n in range(count)]
        extras = dict(zip(options.extras, rest[count:], strict=False))
        waves = []
        for number in range(1, options.harmonics + 1):
            angle = 2 * np.pi * number * rest[-1]
            is_fitted = number <= prepared["waves"]
            waves += [np.cos(angle) * is_fitted, np.sin(angle) * is_fitted]
        spread = variance if options.scale_link == "quadratic" else np.sqrt(variance)
        if options.scale_link == "log":
            spread = np.log(np.maximum(spread, prepared["least_spread"]))
        return [
            1.0,
            *(others if self.groups else [mean, *others]),
            *(extras[name] for name in options.extra_predictors),
            *predictors,
            *waves,
            *(wave * mean for wave in waves),
            1.0,
            spread,
            *(extras[name] for name in options.extra_scale_predictors),
            *waves,
        ]

    def centre_and_spread(self, terms: list[Any], named: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        counts = self.term_counts
        coefficients = (row for name in self.sizes for row in np.atleast_2d(named[name]))
        products = [term * coefficient for term, coefficient in zip(terms, coefficients, strict=False)]
        centre = sum(products[1 : counts.location], start=products[0])
        spread: Any = 1.0
        if counts.spread:
            spread = (products[counts.location] + products[counts.location + 1]) ** self.power
        log_products = products[counts.location + counts.spread :]
        if log_products:
            spread = spread * np.exp(sum(log_products))
        return centre, spread

    def _summary_of(self, forecast: Block) -> np.ndarray:
        if self.groups or self.spread_from != "members" or self.options.dry_share:
            return self.summary(self._members(forecast), forecast.limits[0])
        return np.stack(forecast.moments())

    def _members(self, forecast: Block) -> np.ndarray:
        if isinstance(forecast.form, Members):
            return forecast.values
        return forecast.stand_ins(STAND_INS)


def _mean_difference(members: np.ndarray) -> np.ndarray:
    """Gini's mean absolute difference of two members, from their ranks."""
    count = (~np.isnan(members)).sum(axis=0)
    ranks = np.arange(len(members))[:, None]
    weighted = np.sort(members, axis=0) * (2 * ranks + 1 - count)
    return 2 * np.nansum(weighted, axis=0) / count**2


def _mean_of(extra: Block) -> np.ndarray:
    return extra.mean() if extra.form.kind == "distribution" else mean_and_variance(extra.values)[0]
