"""Minus the mean log likelihood of a mixture of dressed members, with its gradient and Hessian.

The weights are not made to add up to 1. Instead their sum is added to the loss, which has its minimum where they do.
"""

import math
from typing import NamedTuple

import numpy as np

from ppframe.distributions import call_slopes
from ppframe.numerics import kernel


class Sample(NamedTuple):
    """Standardised, as (pair, member). The parameters are the weights, each spread's c and d, and each line's."""

    pairs: int
    predictor: np.ndarray
    spread_term: np.ndarray
    #: The probability of rain that each member gives; empty for other quantities.
    wet_chance: np.ndarray
    line: np.ndarray
    truth: np.ndarray
    #: Each member's group, and its share of that group's weight.
    group: np.ndarray
    share: np.ndarray
    groups: int
    spreads: int
    #: Each line's a and b, unless they are among the parameters.
    lines: np.ndarray
    #: The address of the gamma's slopes; 0 for the normal.
    slopes: int


@kernel
def objective(sample: Sample, at: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> float:
    members, groups, first_line = len(sample.group), sample.groups, sample.groups + 2 * sample.spreads
    fit_lines, for_rain, pairs = at.size > first_line, sample.wet_chance.size > 0, sample.pairs
    lines, power = at[first_line:] if fit_lines else sample.lines, 0.5 if for_rain else 1.0
    predictor, spread_term, line_of, group, share = (
        sample.predictor,
        sample.spread_term,
        sample.line,
        sample.group,
        sample.share,
    )
    parts, score, present = np.zeros((members, 8)), np.empty(at.size), np.empty(groups)
    loss, all_weight = 0.0, at[:groups].sum()

    for i in range(pairs):
        # For each member: minus its log density; that one's slopes in the mean and in c; and d log(spread) / dc.
        y, least, complete = sample.truth[i], math.inf, True
        for k in range(members):
            x = predictor[i, k]
            if x != x:
                parts[k, 0], complete = math.inf, False
                continue
            line = line_of[i, k]
            if for_rain and y == 0:
                value, m, r, mm, mr, rr, by_c = -math.log1p(-sample.wet_chance[i, k]), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            else:
                own = groups + 2 * (line if sample.spreads > 1 else 0)
                base, centre = at[own] + at[own + 1] * spread_term[i, k], lines[2 * line] + lines[2 * line + 1] * x
                per, by_c = 1 / (math.sqrt(base) if for_rain else base), power / base
                z = (y - centre) * per
                value, m, r, mm, mr, rr = z * z / 2, -z, 1 - z * z, 1.0, 2 * z, 3 * z * z - 1
                if sample.slopes:
                    value, m, r, mm, mr, rr = call_slopes(sample.slopes, z, 0.0, -centre * per, math.inf)
                value -= math.log(per * sample.wet_chance[i, k] if for_rain else per)
                m, mm, mr, rr = m * per, mm * per * per, mr * per, rr + r
            parts[k, 0], parts[k, 1], parts[k, 2] = value, m, r * by_c
            parts[k, 3], parts[k, 4], parts[k, 5] = mm, mr * by_c, (rr - r / power) * by_c * by_c
            least = min(least, value)

        mixed = 0.0
        for k in range(members):
            parts[k, 6] = share[k] * math.exp(least - parts[k, 0])
            mixed += at[group[k]] * parts[k, 6]
        loss += least - math.log(mixed)

        for j in range(at.size):
            score[j] = 0.0
        for k in range(members):
            if not parts[k, 6]:
                continue
            g, per_weight, m, c = group[k], parts[k, 6] / mixed, parts[k, 1], parts[k, 2]
            posterior, own, v = (
                at[g] * per_weight,
                groups + 2 * (line_of[i, k] if sample.spreads > 1 else 0),
                spread_term[i, k],
            )
            cc = posterior * (parts[k, 5] - c * c)
            score[g] -= per_weight
            score[own] += posterior * c
            hessian[own, g] += per_weight * c
            hessian[own, own] += cc
            if sample.slopes:
                score[own + 1] += posterior * c * v
                hessian[own + 1, g] += per_weight * c * v
                hessian[own + 1, own] += cc * v
                hessian[own + 1, own + 1] += cc * v * v
            if fit_lines:
                mm, mc, x = posterior * (parts[k, 3] - m * m), posterior * (parts[k, 4] - m * c), predictor[i, k]
                a = first_line + 2 * line_of[i, k]
                for row, term in ((a, 1.0), (a + 1, x)):
                    score[row] += posterior * m * term
                    hessian[row, g] += per_weight * m * term
                    hessian[row, own] += mc * term
                    hessian[row, own + 1] += mc * term * v
                    hessian[row, a] += mm * term
                hessian[a + 1, a + 1] += mm * x * x
        for j in range(at.size):
            gradient[j] += score[j]
            for k in range(j + 1):
                hessian[j, k] += score[j] * score[k]

        if not complete:  # the members that are there share all the weight
            present[:] = 0.0
            for k in range(members):
                present[group[k]] += share[k] * (parts[k, 0] < math.inf)
            weight = (at[:groups] * present).sum()
            loss += math.log(weight / all_weight)
            for j in range(groups):
                gradient[j] += present[j] / weight - 1 / all_weight
                for k in range(j + 1):
                    hessian[j, k] += 1 / all_weight**2 - present[j] * present[k] / weight**2

    for j in range(at.size):
        gradient[j] = gradient[j] / pairs + (j < groups)
        for k in range(j + 1):
            hessian[j, k] /= pairs
    return loss / pairs + all_weight
