"""The objective of `likelihood` in its commonest case, arranged for vector instructions.

The components are normal with one spread, each member has one fixed line, and none is missing.
"""

import math
from typing import Any

import numpy as np

from ppframe.numerics import summing_kernel

_AT_ONCE = 248


@summing_kernel
def objective(sample: Any, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    group, groups, pairs, per = sample.group, sample.groups, sample.pairs, 1 / at[sample.groups]
    predictor, truth, size, loss = sample.predictor, sample.truth, min(_AT_ONCE, pairs), 0.0
    squares, densities = np.empty((len(group), size)), np.empty((len(group), size))
    scores, least, mixed = np.empty((groups + 1, size)), np.empty(size), np.empty(size)
    for start in range(0, pairs, size):
        count = min(size, pairs - start)
        least[:], mixed[:], scores[:] = math.inf, 0.0, 0.0
        for k in range(len(group)):
            a, b = sample.lines[2 * sample.line[0, k]], sample.lines[2 * sample.line[0, k] + 1]
            for i in range(count):
                pair = np.uint64(start + i)  # an index that cannot be negative needs no check
                squares[k, i] = ((truth[pair] - a - b * predictor[pair, k]) * per) ** 2
                least[i] = squares[k, i] if squares[k, i] < least[i] else least[i]
        for k in range(len(group)):
            share, weight = sample.share[k], at[group[k]]
            for i in range(count):
                densities[k, i] = share * _decay((squares[k, i] - least[i]) / 2)
                mixed[i] += weight * densities[k, i]
        for i in range(count):
            loss += least[i] / 2 - math.log(mixed[i])

        for k in range(len(group)):
            g, weight, cross, curvature = np.uint64(group[k]), at[group[k]], 0.0, 0.0
            for i in range(count):
                per_weight, slope = densities[k, i] / mixed[i], (1 - squares[k, i]) * per
                scores[g, i] -= per_weight
                densities[k, i] = per_weight * slope
                cross += per_weight * slope
                curvature += per_weight * ((3 * squares[k, i] - 1) * per * per - slope * slope)
            for i in range(count):
                scores[groups, i] += weight * densities[k, i]
            hessian[groups, g] += cross / pairs
            hessian[groups, groups] += weight * curvature / pairs
        for j in range(groups + 1):
            gradient[j] += scores[j].sum() / pairs
            for k in range(j + 1):
                product = 0.0
                for i in range(count):
                    product += scores[j, i] * scores[k, i]
                hessian[j, k] += product / pairs
    gradient[:groups] += 1
    return loss / pairs - math.log(per) + at[:groups].sum()


@summing_kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to within 10⁻¹²: the library's own cannot be used in a vector loop."""
    t = (x if x < 800.0 else 800.0) * (-1 / 1024)
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))))))
    for _ in range(10):
        y *= y
    return y
