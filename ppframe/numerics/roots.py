"""Roots of many rising functions at once."""

from collections.abc import Callable

import numpy as np

_FURTHEST = 2.0**12


def rising_root(function: Callable[[np.ndarray, np.ndarray], np.ndarray], cases: np.ndarray, count: int) -> np.ndarray:
    """Where `function(x, cases)` crosses zero, for some of `count` cases; 0 for the others.

    From 0, the step doubles until the root is bracketed, and the Illinois method then closes in. A root that is
    further than 4,096 is given as that.
    """
    roots, near = np.zeros(count), np.zeros(len(cases))
    at_near = function(near, cases)
    far = -np.sign(at_near)
    for _ in range(80):
        roots[cases] = far
        at_far = function(far, cases)
        short = at_far * at_near > 0
        secant = far - at_far * (far - near) / (at_far - at_near)
        going = np.where(short, np.abs(far) < _FURTHEST, np.abs(secant - far) > 1e-8 * (1 + np.abs(far)))
        cases, near, far, at_near, at_far, short, secant = (
            a[going] for a in (cases, near, far, at_near, at_far, short, secant)
        )
        if not cases.size or not short.any():
            break
        near, at_near, far = np.where(short, far, near), np.where(short, at_far, at_near), np.where(short, 2 * far, far)
    for _ in range(60 if cases.size else 0):
        guess = far - at_far * (far - near) / (at_far - at_near)
        roots[cases], value = guess, function(guess, cases)
        crossed = value * at_far < 0
        near, at_near = np.where(crossed, far, near), np.where(crossed, at_far, at_near / 2)
        going = (np.abs(guess - far) > 1e-8 * (1 + np.abs(guess))) & (value != 0)
        cases, near, at_near, far, at_far = (a[going] for a in (cases, near, at_near, guess, value))
        if not cases.size:
            break
    return roots
