"""From pairs to coefficients, and from coefficients to distributions."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppframe import Block, Pairs, Status
from ppframe.distributions import TRANSFORMS, Family
from ppframe.forms import Form
from ppframe.numerics import SeasonGap, beyond, held_back, held_on_own_scale, trace_of
from ppframe_plugins.emos import shrinkage, uncertainty
from ppframe_plugins.emos.design import LEAST_SPREAD, Design
from ppframe_plugins.emos.problem import Problem, Solution
from ppframe_plugins.emos.warping import WARP, estimate_warp, warped

Coefficients = Mapping[str, np.ndarray]
#: The spread may be this many times the widest in training, and as many times the ensemble's.
WIDEST = 3.0


@functools.lru_cache(maxsize=32)
def regression_for(options: Any, family: Family, form: Form) -> "Regression":
    return Regression(options, family, Design(options, family, form))


@dataclass(frozen=True)
class Regression:
    options: Any
    family: Family
    design: Design

    def predictors(self, forecast: Block) -> np.ndarray:
        return self.design.predictors(forecast)

    def estimate(self, pairs: Pairs) -> dict[str, np.ndarray]:
        prepared, problem, mean = self._prepare(pairs)
        pooled = pairs.pooled if self.options.pooling == "shrunk" else None
        fit = problem.solve() if pooled is None else problem.solve(self.design.stacked(pooled), pooled.get("penalty"))
        ranges = self._training_ranges(fit, problem.truth, mean)
        if pooled is not None:  # a fit that borrows from all points holds over their ranges too
            for name, own in ranges.items():
                wider = np.minimum if name.startswith("lowest") else np.maximum
                ranges[name] = wider(own, pooled[name])
        if self.options.parameter_uncertainty:
            prepared |= uncertainty.estimate(problem, mean, pooled)
        return {**self.design.named(fit.coefficients), **prepared, **ranges, "status": fit.status}

    def shared_coefficients(self, sample: Pairs) -> dict[str, np.ndarray]:
        if self.options.pooling != "shrunk" or sample.pooled is None or sample.truth.shape[1] < 2:
            return {}
        _, problem, _ = self._prepare(sample)
        return {"penalty": shrinkage.best_penalty(problem, self.design.stacked(sample.pooled))}

    def predict(self, forecast: Block, coefficients: Coefficients) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, held within what the training supports."""
        predictors = self.design.predictors(forecast)
        summary, rest, (lowest, _) = self._on_working_scale(predictors, coefficients, forecast.limits)
        terms = self.design.terms(summary, rest, coefficients)
        centre, spread = self.design.centre_and_spread(terms, coefficients)

        mean = summary[0]
        reach = beyond(mean, coefficients["lowest_mean"], coefficients["highest_mean"])

        def on_own_scale(*held: np.ndarray) -> np.ndarray:
            # Under a logarithm, the zeros of ordinary training are enough to make a tail of floods.
            suspect = (reach > 0) | (spread > coefficients["widest_spread"]) | (self.options.transform == "log")
            return np.where(suspect, self._held_on_own_scale(held[0], held[1], mean, coefficients), held)

        held_centre, held_spread, status = held_back(
            centre,
            spread,
            centres=(coefficients["lowest_centre"], coefficients["highest_centre"]),
            widest=WIDEST * (coefficients["widest_spread"] + np.sqrt(summary[1])) + reach,
            reach=reach,
            further=on_own_scale if self.options.transform else None,
        )
        if self.design.predictor_names:
            fields = rest[: len(self.design.predictor_names)]
            is_usual = _near_training_range(fields, coefficients["lowest_predictor"], coefficients["highest_predictor"])
            status = np.maximum(status, ~is_usual.all(axis=0) * Status.EXTRAPOLATED)
        if "spread_factor" in coefficients:
            held_spread = held_spread * coefficients["spread_factor"]
        if self.options.parameter_uncertainty:
            held_spread = held_spread * uncertainty.widening(mean, coefficients)
        if self.options.harmonics:
            unseen = SeasonGap(coefficients["unseen_from"], coefficients["unseen_length"]).holds(rest[-1])
            status = np.maximum(status, unseen * Status.EXTRAPOLATED)

        parameters = self.family.parameters(held_centre, held_spread, coefficients.get("shape"), lowest)
        warp = [coefficients[name] for name in WARP if name in coefficients]
        return np.stack([*parameters, *warp]), status

    def _held_on_own_scale(
        self, centre: np.ndarray, spread: np.ndarray, mean: np.ndarray, coefficients: Coefficients
    ) -> tuple[np.ndarray, np.ndarray]:
        transform = TRANSFORMS[self.options.transform]
        shape = coefficients["transform_shape"]
        return held_on_own_scale(
            centre,
            spread,
            mean,
            predictors=(coefficients["lowest_mean"], coefficients["highest_mean"]),
            truths=(coefficients["lowest_truth"], coefficients["highest_truth"]),
            forward=lambda x: transform.forward(x, shape),
            back=lambda w: transform.inverse(w, shape),
        )

    def _training_ranges(self, fit: Solution, truth: np.ndarray, mean: np.ndarray) -> dict[str, np.ndarray]:
        """The bounds for `predict`: what the fit gave in training, with a margin, but not far beyond the truths."""
        highest = np.fmax.reduce(truth)
        room = highest - np.fmin.reduce(truth)
        shift = fit.coefficients[-1] if self.family.shape and self.family.shape.in_units else 0.0
        # Far below its limit, a truncated distribution is much narrower than its scale.
        widest = fit.widest_spread if self.family.at_limits == "truncated" else np.minimum(fit.widest_spread, room)
        return {
            "lowest_mean": np.fmin.reduce(mean),
            "highest_mean": np.fmax.reduce(mean),
            "lowest_centre": fit.lowest_centre - room,
            "highest_centre": np.minimum(fit.highest_centre, highest + room + shift) + room,
            "widest_spread": widest,
            **({"lowest_truth": highest - room, "highest_truth": highest} if self.options.transform else {}),
        }

    def _prepare(self, pairs: Pairs) -> tuple[dict[str, np.ndarray], Problem, np.ndarray]:
        """What has to be estimated before the coefficients; the problem that then remains; and the ensemble mean."""
        options = self.options
        truth = pairs.truth
        prepared = {}
        borrowed = pairs.pooled or {}

        def prepare(name: str, estimate: Any, *, borrow: bool = options.pooling == "shrunk") -> None:
            """Keep the pooled fit's value of this name if it is to be borrowed, and otherwise the estimate."""
            value = borrowed[name] if borrow and name in borrowed else estimate()
            prepared[name] = np.broadcast_to(value, (*np.shape(value)[:-1], truth.shape[1]))

        if self.family.positive or options.transform in ("sqrt", "log"):
            pairs.check_not_negative(
                f"distribution = {self.family.name}" if self.family.positive else f"transform = {options.transform}"
            )
            # A zero has no logarithm, nor any density in a family that starts there: it counts as a trace.
            prepare("trace", lambda: trace_of(truth))
            if options.transform == "log" or (self.family.positive and options.loss == "log"):
                truth = np.where(truth <= 0, prepared["trace"], truth)
        if options.transform:
            own = functools.cache(lambda: estimate_warp(options.transform, truth))
            for row, name in enumerate(WARP):
                prepare(
                    name, lambda row=row: own()[row], borrow=options.pooling == "shrunk" or name == "transform_shape"
                )
            truth = warped(options.transform, truth, np.stack([prepared[name] for name in WARP]))
        summary, rest, limits = self._on_working_scale(pairs.predictors, prepared, pairs.limits)
        if options.scale_link == "log":
            prepare("least_spread", lambda: np.maximum(LEAST_SPREAD * np.nanmean(np.sqrt(summary[1]), axis=0), 1e-30))
        if self.design.predictor_names:  # their mean stands in for a gap
            fields = rest[: len(self.design.predictor_names)]
            prepare(
                "usual_predictor", lambda: np.nansum(fields, axis=1) / np.maximum(np.isfinite(fields).sum(axis=1), 1)
            )
            prepare("lowest_predictor", lambda: np.fmin.reduce(fields, axis=1))
            prepare("highest_predictor", lambda: np.fmax.reduce(fields, axis=1))
        if options.harmonics:
            gap = functools.cache(lambda: SeasonGap.of(rest[-1]))
            # Each harmonic has six coefficients, and each coefficient needs two pairs.
            spare = np.isfinite(truth).sum(axis=0) // 2 - self.design.size + 6 * options.harmonics
            prepare("unseen_from", lambda: gap().start)
            prepare("unseen_length", lambda: gap().length)
            prepare("waves", lambda: np.minimum(gap().waves, spare // 6))
        terms = self.design.terms(summary, rest, prepared)
        return prepared, Problem.of(self.design, terms, truth, limits), summary[0]

    def _on_working_scale(
        self, predictors: np.ndarray, prepared: Coefficients, limits: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray, tuple[Any, Any]]:
        """The ensemble's summary, the other predictors and the limits, on the scale that the family describes."""
        ensemble, rest = self.design.split(predictors)
        transform = self.options.transform
        if not transform:
            return ensemble, rest, limits
        warp = np.stack([prepared[name] for name in WARP])
        lowest, highest = (warped(transform, limit, warp) for limit in limits)
        members = warped(transform, ensemble, warp, prepared["trace"] if transform == "log" else 0.0)
        return self.design.summary(members, lowest), rest, (lowest, highest)


def _near_training_range(values: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Whether they are outside it by no more than half its width."""
    middle = (lowest + highest) / 2
    rounding = 1e-6 * np.abs(highest)
    return np.abs(values - middle) <= highest - lowest + rounding
