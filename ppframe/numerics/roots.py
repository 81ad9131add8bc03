"""Roots of many rising functions at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]

_FURTHEST = 2.0**12
_TOLERANCE = 1e-8
_MOST_DOUBLINGS = 80
_MOST_REFINEMENTS = 60


class _Bracket(NamedTuple):
    """For each case that is still searched: the last two guesses, and the function's values at them."""

    cases: np.ndarray
    near: np.ndarray
    far: np.ndarray
    at_near: np.ndarray
    at_far: np.ndarray

    def only(self, chosen: np.ndarray) -> "_Bracket":
        return _Bracket(*(each[chosen] for each in self))

    def secant(self) -> np.ndarray:
        """Where the line through both guesses crosses zero."""
        return self.far - self.at_far * (self.far - self.near) / (self.at_far - self.at_near)

    def is_short(self) -> np.ndarray:
        """Whether both guesses are on one side of the root."""
        return self.at_far * self.at_near > 0


def rising_root(function: Function, cases: np.ndarray, count: int) -> np.ndarray:
    """Where `function(x, cases)` crosses zero, for some of `count` cases; 0 for the others.

    From 0, the step doubles until the root is bracketed, and the Illinois method then closes in. A root that is
    further than 4,096 is given as that.
    """
    roots = np.zeros(count)
    bracket = _bracket_roots(function, cases, roots)
    _refine_roots(function, bracket, roots)
    return roots


def _bracket_roots(function: Function, cases: np.ndarray, roots: np.ndarray) -> _Bracket:
    """Write the last guesses into `roots`, and give the brackets of those that are not yet close enough."""
    near = np.zeros(len(cases))
    at_near = function(near, cases)
    far = -np.sign(at_near)
    for _ in range(_MOST_DOUBLINGS):
        roots[cases] = far
        bracket = _Bracket(cases, near, far, at_near, function(far, cases))
        is_rough = np.abs(bracket.secant() - far) > _TOLERANCE * (1 + np.abs(far))
        bracket = bracket.only(np.where(bracket.is_short(), np.abs(far) < _FURTHEST, is_rough))
        is_short = bracket.is_short()
        if not is_short.any():
            break
        cases = bracket.cases
        near = np.where(is_short, bracket.far, bracket.near)
        at_near = np.where(is_short, bracket.at_far, bracket.at_near)
        far = np.where(is_short, 2 * bracket.far, bracket.far)
    return bracket


def _refine_roots(function: Function, bracket: _Bracket, roots: np.ndarray) -> None:
    """The Illinois method: secant steps, in which the value at an end that stays is halved."""
    for _ in range(_MOST_REFINEMENTS):
        if not bracket.cases.size:
            return
        guess = bracket.secant()
        roots[bracket.cases] = guess
        value = function(guess, bracket.cases)
        has_crossed = value * bracket.at_far < 0
        near = np.where(has_crossed, bracket.far, bracket.near)
        at_near = np.where(has_crossed, bracket.at_far, bracket.at_near / 2)
        is_rough = np.abs(guess - bracket.far) > _TOLERANCE * (1 + np.abs(guess))
        bracket = _Bracket(bracket.cases, near, guess, at_near, value).only(is_rough & (value != 0))
