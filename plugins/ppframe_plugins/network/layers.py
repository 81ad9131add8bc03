"""The networks' weights and their forward pass. Each array of weights starts with an axis of networks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ppframe.learning import FeatureTable

#: How many numbers stand for each point.
EMBEDDING = 8
#: The rectifier is (x + sqrt(x² + SMOOTHING)) / 2: smooth, and with no need of an exponential.
SMOOTHING = 0.25
#: Cases that go through the networks at once.
TILE = 4096


def first_weights(options: Any, table: FeatureTable, start: np.ndarray) -> dict[str, np.ndarray]:
    """The last layers start at 0, so that every network first gives the outputs `start`."""
    normal = np.random.default_rng(options.seed).standard_normal
    networks = options.networks
    features = len(table.names)
    wide = options.width
    narrow = options.width // 2
    weights = {
        "embedding": 0.1 * normal((networks, table.points, EMBEDDING)),
        "from_features": normal((networks, features, wide)) / np.sqrt(2 * features + 1),
        "from_point": normal((networks, EMBEDDING, wide)) / np.sqrt(EMBEDDING),
        "first_bias": np.zeros((networks, 1, wide)),
        "hidden": normal((networks, wide, narrow)) / np.sqrt(wide),
        "second_bias": np.zeros((networks, 1, narrow)),
        "last": np.zeros((networks, narrow, len(start))),
        "direct": np.zeros((networks, features, len(start))),
        "last_bias": np.tile(start, (networks, 1, 1)),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}


def select(weights: Mapping[str, np.ndarray], networks: slice) -> dict[str, np.ndarray]:
    """The weights of some of the networks."""
    return {name: array[networks] for name, array in weights.items()}


def forward(weights: Mapping[str, np.ndarray], features: np.ndarray, point: np.ndarray) -> np.ndarray:
    """From features of (network, case, feature) and points of (network, case), to (network, case, output)."""
    network = np.arange(len(weights["embedding"]))[:, None]
    embedded = weights["embedding"][network, point]
    first = _rectify(features @ weights["from_features"] + embedded @ weights["from_point"] + weights["first_bias"])
    second = _rectify(first @ weights["hidden"] + weights["second_bias"])
    return second @ weights["last"] + features @ weights["direct"] + weights["last_bias"]


def outputs(weights: Mapping[str, np.ndarray], features: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Of every network for every case, from features of (case, feature)."""
    tiles = []
    for first in range(0, len(features), TILE):
        cases = slice(first, first + TILE)
        # A float32 product would round differently in blocks of another size.
        precise = features[None, cases].astype(np.float64)
        tiles.append(forward(weights, precise, point[None, cases]))
    return np.concatenate(tiles, axis=1)


def _rectify(values: np.ndarray) -> np.ndarray:
    return (values + np.sqrt(values * values + SMOOTHING)) / 2
