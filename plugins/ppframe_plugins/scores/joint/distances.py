"""Kernels for scores made of distances. Members are (vector, component, member), and truths (vector, component)."""

import math

import numpy as np

from ppframe.numerics import kernel, summing_kernel


@summing_kernel
def energy_score(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    vectors, components, size = members.shape
    result, rows = np.empty(vectors), np.empty((size, components))
    for vector in range(vectors):
        for member in range(size):
            for component in range(components):
                rows[member, component] = members[vector, component, member] - truth[vector, component]
        error = spread = 0.0
        for member in range(size):
            squares = 0.0
            for component in range(components):
                squares += rows[member, component] ** 2
            error += math.sqrt(squares)
            for other in range(member):
                squares = 0.0
                for component in range(components):
                    squares += (rows[member, component] - rows[other, component]) ** 2
                spread += math.sqrt(squares)
        result[vector] = (error - spread / size) / size
    return result


@summing_kernel
def variogram_score(members: np.ndarray, truth: np.ndarray, order: float, positions: np.ndarray) -> np.ndarray:
    """A pair has the weight 1 / (1 + the difference of its positions)."""
    vectors, components, size = members.shape
    result = np.zeros(vectors)
    for vector in range(vectors):
        for first in range(components):
            for second in range(first):
                # A general power takes twenty times as long as these.
                total = 0.0
                if order == 0.5:
                    for member in range(size):
                        total += math.sqrt(abs(members[vector, first, member] - members[vector, second, member]))
                elif order == 1:
                    for member in range(size):
                        total += abs(members[vector, first, member] - members[vector, second, member])
                else:
                    for member in range(size):
                        total += abs(members[vector, first, member] - members[vector, second, member]) ** order
                apart = abs(truth[vector, first] - truth[vector, second])
                observed = math.sqrt(apart) if order == 0.5 else apart**order
                result[vector] += 2 * (observed - total / size) ** 2 / (1 + positions[first] - positions[second])
    return result


@kernel
def spatial_medians(members: np.ndarray) -> np.ndarray:
    """The points of least mean distance to the members, by Weiszfeld's iteration as Vardi and Zhang (2000) mend it."""
    vectors, components, size = members.shape
    medians, distances, pull = np.empty((vectors, components)), np.empty(size), np.empty(components)
    for vector in range(vectors):
        points, median = members[vector], medians[vector]
        for component in range(components):
            median[component] = points[component].mean()
        for _ in range(10_000):
            _measure(points, median, distances)
            # A member at the median has no direction to pull in, but holds it with the strength of one.
            holding, stiffness, reach = 0, 0.0, distances.max()
            pull[:] = 0.0
            for member in range(size):
                if distances[member] <= 1e-10 * reach:
                    holding += 1
                else:
                    stiffness += 1 / distances[member]
                    for component in range(components):
                        pull[component] += (points[component, member] - median[component]) / distances[member]
            strength = math.sqrt((pull * pull).sum())
            if strength <= holding + 1e-9:
                break
            for component in range(components):
                median[component] += (1 - holding / strength) * pull[component] / stiffness
    return medians


@kernel
def _measure(points: np.ndarray, centre: np.ndarray, distances: np.ndarray) -> None:
    for member in range(distances.size):
        squares = 0.0
        for component in range(centre.size):
            squares += (points[component, member] - centre[component]) ** 2
        distances[member] = math.sqrt(squares)
