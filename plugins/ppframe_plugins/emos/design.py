"""What EMOS regresses on.

    centre = Σ β·location terms
    spread = (Σ γ·spread terms)^power · exp(Σ η·log terms)

The arrays may end in any axes: (pair, point) in a fit and (case,) in a forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ppframe import Block, InputError
from ppframe.distributions import Family
from ppframe.forms import Form, Members
from ppframe.numerics import mean_and_variance

#: Other forms are taken for this many members where members are needed.
STAND_INS = 50
#: With the log link, a spread counts as no less than this share of the mean one in training.
LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class Design:
    options: Any
    family: Family
    form: Form

    @cached_property
    def spread_from(self) -> str:
        return self.options.scale_predictor or ("mean" if self.family.name == "censored-shifted-gamma" else "members")

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The rows of the members behind each predictor that has a slope, unless it is the mean of them all."""
        by = self.options.predictor
        return list(self.form.groups(by).values()) if by != "mean" and isinstance(self.form, Members) else []

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return self.options.use_predictors or ()

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The coefficients in order, with how many there are of each."""
        options, waves = self.options, 2 * self.options.harmonics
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
    def layout(self) -> tuple[int, int, int]:
        """How many location, spread and log terms there are."""
        location = sum(size for name, size in self.sizes.items() if name[0] in "ab")
        spread = 0 if self.options.scale_link == "log" else 2
        return location, spread, self.size - location - spread - ("shape" in self.sizes)

    @property
    def power(self) -> float:
        return 0.5 if self.options.scale_link == "quadratic" else 1.0

    def named(self, stacked: np.ndarray) -> dict[str, np.ndarray]:
        parts = zip(self.sizes, np.split(stacked, np.cumsum(list(self.sizes.values()))[:-1]), strict=True)
        return {
            name: part[0] if "_" not in name and not (name == "b" and self.groups) else part for name, part in parts
        }

    def stacked(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([np.atleast_2d(named[name]) for name in self.sizes])

    def check(self, limits: tuple[float, float]) -> None:
        options, family = self.options, self.family
        for name, value in (("predictor", options.predictor), ("scale_predictor", options.scale_predictor)):
            if value == "systems" or (name, value) == ("predictor", "members"):
                if not isinstance(self.form, Members):
                    raise InputError(f"{name} = {value} needs members, not {self.form.kind}")
                if value == "systems" and len(self.form.systems) < 2:
                    raise InputError(f"{name} = systems needs members of several systems, named like ECMF_07")
        limited = np.isfinite(limits[0]) if family.at_limits == "censored-below" else np.isfinite(limits).any()
        limited = limited or options.transform == "sqrt"
        for needs, what in (
            (family.at_limits != "ignored", f"distribution = {family.name}"),
            (options.dry_share, "dry_share"),
        ):
            if needs and not limited:
                raise InputError(
                    f"{what} needs a quantity with limits; give --quantity a CF standard name that has them, "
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
        needed = stack[len(rows[0]) + len(self.predictor_names) :]
        return np.where(forecast.present() & np.isfinite(needed).all(axis=0), stack, np.nan)

    def split(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ensemble, and the rest."""
        ensemble = len(predictors) - len(self.predictor_names) - len(self.options.extras) - bool(self.options.harmonics)
        return predictors[:ensemble], predictors[ensemble:]

    def summary(self, members: np.ndarray, lowest: Any) -> np.ndarray:
        """The ensemble mean, the squared spread, the mean of each group, and the share at the lowest value."""
        flat = np.ascontiguousarray(members.reshape(len(members), -1))
        mean, variance = mean_and_variance(flat)
        # A member or a system that is missing takes the mean of the rest.
        means = [np.where(np.isnan(own := mean_and_variance(flat[rows])[0]), mean, own) for rows in self.groups]
        if self.spread_from == "systems" and isinstance(self.form, Members):
            _, variance = mean_and_variance(
                np.stack([mean_and_variance(flat[rows])[0] for rows in self.form.systems.values()])
            )
        elif self.spread_from == "mean-difference":
            ordered, count = np.sort(flat, axis=0), (~np.isnan(flat)).sum(axis=0)
            variance = (
                2 * np.nansum(ordered * (2 * np.arange(len(flat))[:, None] + 1 - count), axis=0) / count**2
            ) ** 2
        elif self.spread_from == "mean":
            variance = np.maximum(mean, 0)
        rows = np.stack([mean, variance, *means]).reshape(-1, *members.shape[1:])
        if self.options.dry_share:
            return np.concatenate([rows, [(members <= lowest).sum(axis=0) / (~np.isnan(members)).sum(axis=0)]])
        return rows

    def terms(self, summary: np.ndarray, rest: np.ndarray, prepared: Mapping[str, Any]) -> list[Any]:
        """The terms in the order of the coefficients. Those that are constant are plain numbers."""
        options, (mean, variance, *others) = self.options, summary
        count = len(self.predictor_names)
        extras = dict(zip(options.extras, rest[count:], strict=False))
        waves = [
            function(2 * np.pi * wave * rest[-1]) * (wave <= prepared["waves"])
            for wave in range(1, options.harmonics + 1)
            for function in (np.cos, np.sin)
        ]
        spread = variance if options.scale_link == "quadratic" else np.sqrt(variance)
        return [
            1.0,
            *(others if self.groups else [mean, *others]),
            *(extras[name] for name in options.extra_predictors),
            *(np.where(np.isnan(rest[n]), prepared["usual_predictor"][n], rest[n]) for n in range(count)),
            *waves,
            *(wave * mean for wave in waves),
            1.0,
            np.log(np.maximum(spread, prepared["least_spread"])) if options.scale_link == "log" else spread,
            *(extras[name] for name in options.extra_scale_predictors),
            *waves,
        ]

    def centre_and_spread(self, terms: list[Any], named: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        location, spread, _ = self.layout
        coefficients = (row for name in self.sizes for row in np.atleast_2d(named[name]))
        products = [term * coefficient for term, coefficient in zip(terms, coefficients, strict=False)]
        size: Any = (products[location] + products[location + 1]) ** self.power if spread else 1.0
        logs = products[location + spread :]
        return sum(products[1:location], products[0]), size * np.exp(sum(logs)) if logs else size

    def _summary_of(self, forecast: Block) -> np.ndarray:
        if self.groups or self.spread_from != "members" or self.options.dry_share:
            return self.summary(self._members(forecast), forecast.limits[0])
        return np.stack(forecast.moments())

    def _members(self, forecast: Block) -> np.ndarray:
        if isinstance(forecast.form, Members):
            return forecast.values
        return forecast.stand_ins(STAND_INS)


def _mean_of(extra: Block) -> np.ndarray:
    return extra.mean() if extra.form.kind == "distribution" else mean_and_variance(extra.values)[0]
