"""Four ways to put vectors in order (Thorarinsdottir and Schuhen 2018, section 6.2.2).

Each takes points as (vector, component, point) and gives (vector, point).
"""

import math

import numpy as np

from ppframe.numerics import kernel


def preranks(name: str, members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The truth's prerank, then each member's. They are compared as float32, so that ties in a file are ties here."""
    points = np.concatenate([truth[..., None], members], axis=2).astype(np.float32).astype(np.float64)
    if name == "spanning-tree":
        # Equal trees are summed in different orders.
        return _tree_lengths(points).astype(np.float32)
    return _dominated(points) if name == "multivariate" else _from_ranks(points, name == "band-depth")


@kernel
def _from_ranks(points: np.ndarray, as_depth: bool) -> np.ndarray:
    """The sum over the components of each point's rank, or of the bands between two points that hold it."""
    vectors, components, size = points.shape
    result = np.zeros((vectors, size), np.int64)
    for vector in range(vectors):
        for component in range(components):
            values = points[vector, component]
            for point in range(size):
                rank = tied = 0
                for other in range(size):
                    rank += values[other] <= values[point]
                    tied += values[other] == values[point]
                result[vector, point] += rank * (size - rank) + (rank - 1) * tied if as_depth else rank
    return result


@kernel
def _dominated(points: np.ndarray) -> np.ndarray:
    """How many points are no higher in any component."""
    vectors, components, size = points.shape
    result = np.zeros((vectors, size), np.int64)
    for vector in range(vectors):
        for point in range(size):
            for other in range(size):
                for component in range(components):
                    if points[vector, component, other] > points[vector, component, point]:
                        break
                else:
                    result[vector, point] += 1
    return result


@kernel
def _tree_lengths(points: np.ndarray) -> np.ndarray:
    """The length of the minimum spanning tree of all the other points."""
    vectors, components, size = points.shape
    result, distances = np.empty((vectors, size)), np.zeros((size, size))
    for vector in range(vectors):
        for point in range(size):
            for other in range(point):
                squares = 0.0
                for component in range(components):
                    squares += (points[vector, component, point] - points[vector, component, other]) ** 2
                distances[point, other] = distances[other, point] = math.sqrt(squares)
        for point in range(size):
            result[vector, point] = _tree_length(distances, point)
    return result


@kernel
def _tree_length(distances: np.ndarray, left_out: int) -> float:
    """Prim's algorithm. The first `waiting` entries of `outside` are the points not yet joined."""
    outside, to_tree = np.arange(len(distances)), np.full(len(distances), np.inf)
    outside[left_out] = outside[-1]
    latest, length = outside[-2], 0.0
    for waiting in range(len(distances) - 2, 0, -1):
        nearest, shortest = 0, np.inf
        for place in range(waiting):
            to_tree[place] = min(to_tree[place], distances[latest, outside[place]])
            if to_tree[place] < shortest:
                nearest, shortest = place, to_tree[place]
        latest, length = outside[nearest], length + shortest
        outside[nearest], to_tree[nearest] = outside[waiting - 1], to_tree[waiting - 1]
    return length
