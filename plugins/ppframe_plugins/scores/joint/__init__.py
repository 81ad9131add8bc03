"""Scores of whole trajectories, fields or sets of quantities (Schuhen 2020, sections 4.3 and 3.4)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe.verification import JointScorer, Vectors
from ppframe_plugins.scores.histograms import OfRanks

if TYPE_CHECKING:
    from numpy import ndarray

#: A variogram takes every pair of components: at this many, seconds for each vector.
_MOST_COMPONENTS = 50_000


class Multivariate(JointScorer):
    over: Literal["lead", "point", "lead-and-point", "quantity"] = ppframe.option(
        "lead", "What is scored together, as one vector."
    )

    @property
    def subject(self) -> str:
        return f"over {self.over.replace('-', ' ')}"


class EnergyScore(Multivariate):
    """Energy score: the CRPS of whole vectors.

    mean ‖x − truth‖ − mean ‖x − x′‖ / 2, over the members x and x′ (Gneiting and Raftery 2007).
    """

    name = "energy-score"

    def compare(self, vectors: Vectors) -> ndarray:
        from ppframe_plugins.scores.joint.distances import energy_score

        return energy_score(vectors.members, vectors.truth)


class VariogramScore(Multivariate):
    """Variogram score: the error in the differences within vectors.

    Σ w (|yᵢ − yⱼ|ᵖ − mean |xᵢ − xⱼ|ᵖ)² over the ordered pairs of components (Scheuerer and Hamill 2015).
    """

    name = "variogram-score"

    order: float = ppframe.option(0.5, "The power p.")
    taper: bool = ppframe.option(False, "Give a pair of leads k steps apart the weight 1 / (1 + k), not 1.")

    def check_options(self) -> None:
        if not 0 < self.order < math.inf:
            raise ppframe.InputError(f"order must be above 0, not {self.order:g}")
        if self.taper and self.over != "lead":
            raise ppframe.InputError(f"taper weights pairs of leads, so it does not go with over = {self.over}")

    def check_size(self, members: int, components: int) -> None:
        if components > _MOST_COMPONENTS:
            raise ppframe.InputError(
                f"{self.name} takes every pair of {components} {self.over}s; the limit is {_MOST_COMPONENTS}"
            )

    def compare(self, vectors: Vectors) -> ndarray:
        from ppframe_plugins.scores.joint.distances import variogram_score

        return variogram_score(vectors.members, vectors.truth, self.order, vectors.positions * self.taper)

    def power_of(self, figure: str) -> float:
        return 2 * self.order


class EuclideanError(Multivariate):
    """Distance from the truth to the members' spatial median: the MAE of a vector."""

    name = "euclidean-error"

    def compare(self, vectors: Vectors) -> ndarray:
        from ppframe_plugins.scores.joint.distances import spatial_medians

        return ((spatial_medians(vectors.members) - vectors.truth) ** 2).sum(axis=1) ** 0.5


class OfCovariance(Multivariate):
    """The members' covariance Σ has the divisor M − 1. Where it is singular, the vector has no score."""

    has_skill = False

    def check_size(self, members: int, components: int) -> None:
        if members <= components:
            raise ppframe.InputError(
                f"{self.name} needs more members than {self.over}s, as their covariance is singular otherwise; "
                f"there are {members} and {components}"
            )


class JointDawidSebastiani(OfCovariance):
    """Dawid-Sebastiani score of a vector, from the members' mean and covariance.

    log det Σ + (truth − μ)ᵀ Σ⁻¹ (truth − μ).
    """

    name = "joint-dawid-sebastiani"
    power_of_units = 0

    def compare(self, vectors: Vectors) -> ndarray:
        from ppframe_plugins.scores.joint.covariance import volume_and_distance

        log_determinant, squared_distance = volume_and_distance(vectors.members, vectors.truth)
        return log_determinant + squared_distance


class DeterminantSharpness(OfCovariance):
    """Determinant sharpness: the spread of a vector.

    (det Σ)^(1 / 2d) for d components (Gneiting et al. 2008).
    """

    name = "determinant-sharpness"

    def compare(self, vectors: Vectors) -> ndarray:
        import numpy as np

        from ppframe_plugins.scores.joint.covariance import log_volume

        return np.exp(log_volume(vectors.members) / (2 * vectors.truth.shape[1]))


class JointRankHistogram(OfRanks, Multivariate):
    """Histogram of the rank of a true vector among the members."""

    name = "joint-rank-histogram"

    prerank: Literal["average", "band-depth", "multivariate", "spanning-tree"] = ppframe.option(
        "average", "How vectors are put in order."
    )

    def compare(self, vectors: Vectors) -> ndarray:
        from ppframe_plugins.scores.arrays import rank_share
        from ppframe_plugins.scores.joint.preranks import preranks

        ranked = preranks(self.prerank, vectors.members, vectors.truth)
        truth, members = ranked[:, :1], ranked[:, 1:]
        below, tied = (members < truth).sum(axis=1), (members == truth).sum(axis=1)
        return (
            1
            + rank_share(below, tied, members.shape[1], vectors.random(self.seed, 1)[0]) * (vectors.full_size + 1) // 1
        )


class ConvergenceIndex(JointScorer):
    """Jumpiness of the mean from run to run: 0 if it always closes in on the truth, 1 if it never does.

    Each update of the forecast for one time may diverge, if its error grows by more than the tolerance, and may
    oscillate, if it crosses the truth by a step of more than that. The index is the share that do (Ehret 2010).
    """

    name = "convergence-index"
    takes = ppframe.Scorer.takes
    of_mean = True
    power_of_units = 0

    tolerance: float = ppframe.option(
        1.0, "Changes up to this size, in the forecast's units, do not count.", at_least=0
    )
    over = "run"

    def compare(self, vectors: Vectors) -> ndarray:
        errors = vectors.members[..., 0] - vectors.truth
        older, newer = errors[:, :-1], errors[:, 1:]
        diverges = abs(newer) - abs(older) > self.tolerance
        oscillates = (newer * older < 0) & (abs(newer - older) > self.tolerance)
        return (diverges.mean(axis=1) + oscillates.mean(axis=1)) / 2


SCORERS = (
    EnergyScore,
    VariogramScore,
    EuclideanError,
    JointDawidSebastiani,
    DeterminantSharpness,
    JointRankHistogram,
    ConvergenceIndex,
)
