"""Member-by-member calibration (Van Schaeybroeck and Vannitsem 2015).

This module is imported for `ppframe --help`, so whatever is slow to import waits until it is needed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class MemberByMember(ppframe.Calibrator):
    """Shift the mean and scale each member's departure from it, by minimum CRPS.

    A member x becomes α + β·m + (γ₁ + γ₂ / δ)·(x − m), where m is the members' mean and δ their mean difference.
    """

    name = "member-by-member"
    takes = ("members",)

    nudge: bool = ppframe.option(True, "Add a constant γ₂ to the spread, as well as scaling it by γ₁.")

    def pairs_needed(self, form: Form) -> int:
        return 8

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_mbm.fitting import estimate

        return estimate(pairs.predictors, pairs.truth, self.nudge)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        from ppframe.numerics import beyond, held_back
        from ppframe_mbm.fitting import summary

        mean, difference, shape = summary(forecast.values)
        centre = coefficients["alpha"] + coefficients["beta"] * mean
        spread = coefficients["gamma_1"] * difference + coefficients["gamma_2"]

        lowest, highest = coefficients["lowest_truth"], coefficients["highest_truth"]
        centre, spread, status = held_back(
            centre,
            spread,
            centres=(2 * lowest - highest, 2 * highest - lowest),
            widest=highest - lowest + 2 * difference,
            reach=beyond(mean, coefficients["lowest_mean"], coefficients["highest_mean"]),
        )
        return centre + spread * shape, status


@ppframe.hookimpl
def ppframe_plugins() -> list[type[MemberByMember]]:
    return [MemberByMember]
