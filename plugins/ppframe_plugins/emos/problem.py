"""A minimisation at each of some points, in the shape that the kernels take."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.distributions import Loss
from ppframe_plugins.emos.design import Design
from ppframe_plugins.emos.fitter import fit_points
from ppframe_plugins.emos.loss import Setup

#: What a pair that was held out costs if its forecast failed.
WORST = 1e6


class Solution(NamedTuple):
    #: (coefficient, point)
    coefficients: np.ndarray
    status: np.ndarray
    #: Over the training pairs.
    lowest_centre: np.ndarray
    highest_centre: np.ndarray
    widest_spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    design: Design
    #: (term, pair, point)
    terms: np.ndarray
    #: (pair, point)
    truth: np.ndarray
    #: (2, point)
    limits: np.ndarray

    @classmethod
    def of(cls, design: Design, terms: list[Any], truth: np.ndarray, limits: tuple[Any, Any]) -> Self:
        stack, ends, family = np.empty((len(terms), *truth.shape)), np.empty((2, truth.shape[1])), design.family
        for row, term in enumerate(terms):
            stack[row] = term
        ends[0], ends[1] = family.fitted_limits(*limits)
        return cls(design, stack, np.clip(truth, *ends) if np.isfinite(ends).any() else truth, ends)

    def pooled(self) -> Self:
        """All points as one."""
        terms, truth = self.terms.reshape(len(self.terms), -1, 1), self.truth.reshape(-1, 1)
        return replace(self, terms=terms, truth=truth, limits=self.limits[:, :1].copy())

    def solve(
        self, prior: np.ndarray | None = None, penalty: np.ndarray | None = None, held_out: slice = slice(0)
    ) -> Solution:
        """The coefficients with the least summed loss, plus Σ penalty·(departure from the prior)²/2 if there is one.

        A prior, which is (coefficient, point) or (coefficient, 1), without a penalty is itself the answer.
        """
        start, stop, _ = held_out.indices(len(self.truth))
        prior = np.empty((0, 1)) if prior is None else prior
        penalty = np.full(len(prior), np.inf) if penalty is None else penalty.ravel()
        given = (np.array(each, np.float64, order="C") for each in (prior.T, penalty))
        coefficients, status, extremes, _ = fit_points(*self._given, *given, start, stop)
        return Solution(coefficients, status, *extremes)

    def cross_validate(self, priors: np.ndarray, penalties: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The loss of all points as (penalty, time), each stretch between two edges held out with its own prior."""
        given, totals = self._given, np.empty((len(penalties), len(self.truth)))
        for prior, (start, stop) in zip(priors[:, None], itertools.pairwise(edges.tolist()), strict=True):
            for total, penalty in zip(totals, penalties, strict=True):
                total[start:stop] = np.fmin(fit_points(*given, prior, penalty, start, stop)[3], WORST).sum(axis=1)
        return totals

    @property
    def _given(self) -> tuple[Setup, np.ndarray, np.ndarray, np.ndarray]:
        design = self.design
        setup = Setup(Loss.of(design.family, design.options.loss), *design.layout, len(design.groups), design.power)
        return setup, self.terms, self.truth, self.limits
