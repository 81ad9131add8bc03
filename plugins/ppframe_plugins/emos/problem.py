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
        stack = np.empty((len(terms), *truth.shape))
        for row, term in enumerate(terms):
            stack[row] = term
        limits_by_point = np.empty((2, truth.shape[1]))
        limits_by_point[0], limits_by_point[1] = design.family.fitted_limits(*limits)
        if np.isfinite(limits_by_point).any():
            truth = np.clip(truth, *limits_by_point)
        return cls(design, stack, truth, limits_by_point)

    def pooled(self) -> Self:
        """All points as one."""
        terms = self.terms.reshape(len(self.terms), -1, 1)
        truth = self.truth.reshape(-1, 1)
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
        prior_by_point = np.array(prior.T, np.float64, order="C")
        penalty = np.array(penalty, np.float64, order="C")
        coefficients, status, extremes, _ = fit_points(*self._kernel_inputs, prior_by_point, penalty, start, stop)
        return Solution(coefficients, status, *extremes)

    def cross_validate(self, priors: np.ndarray, penalties: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The loss of all points as (penalty, time), each stretch between two edges held out with its own prior."""
        inputs = self._kernel_inputs
        totals = np.empty((len(penalties), len(self.truth)))
        for prior, (start, stop) in zip(priors[:, None], itertools.pairwise(edges.tolist()), strict=True):
            for total, penalty in zip(totals, penalties, strict=True):
                *_, held_out_losses = fit_points(*inputs, prior, penalty, start, stop)
                total[start:stop] = np.fmin(held_out_losses, WORST).sum(axis=1)
        return totals

    @property
    def _kernel_inputs(self) -> tuple[Setup, np.ndarray, np.ndarray, np.ndarray]:
        design = self.design
        loss = Loss.of(design.family, design.options.loss)
        setup = Setup(loss, *design.term_counts, len(design.groups), design.power)
        return setup, self.terms, self.truth, self.limits
