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
from ppframe_plugins.bma.fitter import fit_dry_chance, fit_mixtures

#: A regime whose members add up to fewer pairs keeps the fit of all regimes.
RARE = 24


@dataclass(frozen=True)
class Dressing:
    options: Any
    form: Members

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        by = self.options.members
        return (
            {"all": np.arange(self.form.size)}
            if by == "exchangeable"
            else self.form.groups("systems" if by == "systems" else "members")
        )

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
        return np.concatenate([forecast.values, np.where(np.isnan(forecast.values), np.nan, labels)])

    def estimate(self, pairs: Pairs) -> dict[str, np.ndarray]:
        members, truth = pairs.predictors[: self.form.size], pairs.truth
        if self.options.distribution != "normal":
            pairs.check_not_negative(f"distribution = {self.options.distribution}")
            # A calm has no density in a gamma distribution, so it counts as a trace.
            truth = np.cbrt(np.maximum(truth, 0)) if self.for_rain else np.where(truth <= 0, trace_of(truth), truth)
        by_group = np.broadcast_to(self.group_of[:, None, None], members.shape)
        fit = self._fit(members, truth, by_group, len(self.groups), self.options.correction == "likelihood")
        if self.options.regime == "validation":
            fit = self._fit_regimes(
                members, truth, _known(pairs.predictors[self.form.size :], pairs.regimes), pairs.regimes, fit
            )
        predictor = self._predictor(members)
        seen = {
            "lowest_member": np.fmin.reduce(np.fmin.reduce(predictor)),
            "highest_member": np.fmax.reduce(np.fmax.reduce(predictor)),
        }
        return {**fit, **seen, "lowest_truth": np.fmin.reduce(truth), "highest_truth": np.fmax.reduce(truth)}

    def predict(self, forecast: Block, coefficients: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        known, present = dict(coefficients), ~np.isnan(forecast.values)
        members = np.where(present, forecast.values, forecast.mean())  # a stand-in, which gets no weight
        line, status = np.broadcast_to(self.group_of[:, None], members.shape), np.zeros(members.shape, int)
        if self.options.regime == "validation":
            line = _known(self.predictors(forecast)[len(members) :], len(known["common"]) - 1)
            status += (np.take_along_axis(known["common"], line, 0) == 0) * Status.POOLED_FIT
        a, b, c, d = (np.take_along_axis(known[name], line, 0) for name in "abcd")
        predictor = self._predictor(members)
        centre, spread = a + b * predictor, (c + d * np.maximum(members, 0)) ** (0.5 if self.for_rain else 1)

        truths, members_seen = ((known[f"lowest_{of}"], known[f"highest_{of}"]) for of in ("truth", "member"))
        room, reach = truths[1] - truths[0], beyond(predictor, *members_seen)

        def on_own_scale(centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
            bounded = held_on_own_scale(
                centre,
                spread,
                predictor,
                predictors=members_seen,
                truths=truths,
                forward=lambda rain: TRANSFORMS["cbrt"].forward(rain, None),
                back=lambda root: root**3,
            )
            return np.where(predictor > members_seen[1], bounded, (centre, spread))

        *held, moved = held_back(
            centre,
            spread,
            centres=(truths[0] - room, truths[1] + room),
            widest=room + reach,
            reach=reach,
            further=on_own_scale if self.for_rain else None,
        )
        status = np.maximum(status, moved)

        weights = (known["weight"][self.group_of] / np.bincount(self.group_of)[self.group_of, None] + 1e-12) * present
        parameters = [weights / weights.sum(axis=0), *self._parameters(*held)]
        if self.for_rain:
            dry = expit(
                sum(
                    np.take_along_axis(known[f"dry_{name}"], line, 0) * term
                    for name, term in zip("abc", (1, predictor, members <= 0), strict=True)
                )
            )
            ones, parameters[0], dry = (
                np.ones((1, members.shape[1])),
                parameters[0] * (1 - dry),
                (parameters[0] * dry).sum(axis=0, keepdims=True),
            )
            at_zero = (dry, 0 * ones, 0 * ones, ones)
            parameters = [
                *(row for pair in zip(parameters, at_zero, strict=True) for row in pair),
                0 * ones,
                ones,
                ones,
            ]
        return np.concatenate(parameters), (status * present).max(axis=0)

    def _predictor(self, members: np.ndarray) -> np.ndarray:
        return np.cbrt(np.maximum(members, 0)) if self.for_rain else members

    def _parameters(self, centre: np.ndarray, spread: np.ndarray) -> list[np.ndarray]:
        if self.options.distribution == "normal":
            return [centre, spread]
        certain = spread <= 1e-30
        _, scale, shape = evaluate_link(family("gamma").link, 0.0, -centre / np.where(certain, 1.0, spread))
        return [np.where(certain, np.maximum(centre, 0), 0.0), np.where(certain, 0.0, spread * scale), shape]

    def _fit(
        self, members: np.ndarray, truth: np.ndarray, line: np.ndarray, lines: int, fit_lines: bool, held: Any = None
    ) -> dict[str, np.ndarray]:
        """`held` gives a, b, c and d for the lines that are not to be fitted, and NaN for the others."""
        predictor, line = self._predictor(members), np.array(line, np.int16, order="C")
        fit, wet_chance = {}, np.ones((0, 0, 0))
        if self.for_rain:
            dry = fit_dry_chance(predictor, line, lines, truth)
            fit = {f"dry_{name}": dry[row] for row, name in enumerate("abc")}
            terms = zip(dry, (1, predictor, predictor == 0), strict=True)
            wet_chance = expit(-sum(np.take_along_axis(each[:, None], line, 0) * term for each, term in terms))
        slopes = 0 if self.options.distribution == "normal" else address_of(family("gamma").log_slopes, "slopes")
        held = np.full((4, lines, truth.shape[1]), np.nan) if held is None else held
        given = (predictor, members, wet_chance, line, self.group_of, truth, held)
        abcd, weight, status = fit_mixtures(
            *given, slopes, fit_lines, self.options.regime == "validation" and lines > 1
        )
        return {**fit, **dict(zip("abcd", abcd, strict=True)), "weight": weight, "status": status}

    def _fit_regimes(
        self, members: np.ndarray, truth: np.ndarray, line: np.ndarray, regimes: int, plain: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Rare regimes keep the plain fit, as does the last line, which is for members in no known regime."""
        counts = np.stack([((line == regime) & ~np.isnan(members)).sum(axis=(0, 1)) for regime in range(regimes + 1)])
        common = counts >= self.form.size * (self.options.min_pairs or RARE)
        common[-1] = False
        held = np.stack([np.where(common, np.nan, plain[name]) for name in "abcd"])
        fit = self._fit(members, truth, line, regimes + 1, True, held)
        dry = {name: np.where(common, fit[name], plain[name]) for name in fit if name.startswith("dry_")}
        return {**fit, **dry, "common": 1.0 * common}


def _known(labels: np.ndarray, regimes: int) -> np.ndarray:
    return np.nan_to_num(labels, nan=regimes).astype(np.int64)
