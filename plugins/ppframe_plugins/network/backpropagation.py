"""The forward pass, the backward pass and Adam for a group of networks, in float32, with BLAS and a few kernels.

Every array starts with an axis of networks. A layer's values are (network, unit, pair), so that kernels run along the
pairs with vector instructions. `layers.forward` is the same network, written plainly.
"""

from collections.abc import Mapping

import numpy as np

from ppframe.numerics import kernel, summing_kernel
from ppframe_plugins.network.layers import EMBEDDING, SMOOTHING

#: The pairs that each network sees in one step.
BATCH = 256
LEARNING_RATE = 4e-3
#: Adam's shares of the old running means of the gradient and of its square (Kingma and Ba 2015), and its epsilon.
GRADIENT_MEMORY = 0.9
SQUARE_MEMORY = 0.99
EPSILON = 1e-4
#: The penalties on the sum of the weights' squares, and on the size of each feature's weights, in pairs.
RIDGE = 0.5
LASSO = 0.5
#: What is kept is a running mean of the weights, over about this many steps.
AVERAGED_STEPS = 50


class Weights:
    """A number for each weight of some networks, in one flat array, so that one loop updates them all.

    Each layer is a view of it, as (network, input, unit). The last input of the first two is a constant 1, whose
    weights are the biases. The first layer's other inputs are the features and the point's embedding. After its hidden
    units come the outputs' direct terms, which are linear in the features, so that one product serves both.
    """

    def __init__(self, like: Mapping[str, np.ndarray]) -> None:
        """All zeros, for networks of the same size as these stored ones."""
        networks, self.features, self.wide = like["from_features"].shape
        _, self.narrow, self.outputs = like["last"].shape
        shapes = [
            like["embedding"].shape,
            (networks, self.features + EMBEDDING + 1, self.wide + self.outputs),
            (networks, self.wide + 1, self.narrow),
            (networks, self.narrow, self.outputs),
        ]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        self.flat = np.zeros(ends[-1], np.float32)
        parts = np.split(self.flat, ends[:-1])
        views = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        self.embedding, self.first, self.second, self.last = views

    @classmethod
    def copy_of(cls, stored: Mapping[str, np.ndarray]) -> "Weights":
        weights = cls(stored)
        for name, view in weights.by_name().items():
            view[:] = stored[name]
        return weights

    def by_name(self) -> dict[str, np.ndarray]:
        """Views of the weights, as a model stores them."""
        to_hidden = self.first[:, :, : self.wide]
        to_outputs = self.first[:, :, self.wide :]
        return {
            "embedding": self.embedding,
            "from_features": to_hidden[:, : self.features],
            "from_point": to_hidden[:, self.features : -1],
            "first_bias": to_hidden[:, -1:],
            "hidden": self.second[:, :-1],
            "second_bias": self.second[:, -1:],
            "last": self.last,
            "direct": to_outputs[:, : self.features],
            "last_bias": to_outputs[:, -1:],
        }


class Batch:
    """Takes `BATCH` pairs for each network forwards and then backwards, in arrays that are used again at every step."""

    def __init__(self, features: np.ndarray, weights: Weights) -> None:
        """The features are those of all pairs, as (pair, feature)."""
        networks = len(weights.first)

        def layer(units: int) -> np.ndarray:
            return np.ones((networks, units, BATCH), np.float32)

        self._features = features
        self._point = np.zeros((networks, BATCH), np.int64)
        self._inputs = np.ones((networks, BATCH, weights.features + EMBEDDING + 1), np.float32)
        self._first_sums = layer(weights.wide + weights.outputs)
        self._first = layer(weights.wide + 1)  # the last row stays 1, for the biases
        self._first_slope = layer(weights.wide)
        self._second_sums = layer(weights.narrow)
        self._second = layer(weights.narrow)
        self._second_slope = layer(weights.narrow)
        # The loss's gradients in each layer's sums.
        self._by_first_sums = layer(weights.wide + weights.outputs)
        self._by_second_sums = layer(weights.narrow)

    def forward(self, weights: Weights, pairs: np.ndarray, point: np.ndarray) -> np.ndarray:
        """From the pairs and their points, as (network, pair), to the outputs as (network, pair, output)."""
        self._point = point
        _gather_inputs(self._features, weights.embedding, pairs, point, self._inputs)
        np.matmul(weights.first.mT, self._inputs.mT, out=self._first_sums)
        _rectify(self._first_sums, self._first, self._first_slope)
        np.matmul(weights.second.mT, self._first, out=self._second_sums)
        _rectify(self._second_sums, self._second, self._second_slope)
        outputs = weights.last.mT @ self._second
        outputs += self._first_sums[:, weights.wide :]
        return outputs.mT

    def backward(self, weights: Weights, by_outputs: np.ndarray, gradient: Weights) -> None:
        """After `forward`: from a loss's gradient in the outputs, fill in its gradient in the weights."""
        self._propagate_back(weights, by_outputs)
        np.matmul(self._second, self._by_first_sums[:, weights.wide :].mT, out=gradient.last)
        np.matmul(self._first, self._by_second_sums.mT, out=gradient.second)
        np.matmul(self._inputs.mT, self._by_first_sums.mT, out=gradient.first)

        embedding_rows = slice(weights.features, -1)
        gradient.first[:, embedding_rows, weights.wide :] = 0  # the embedding has no direct term
        by_embedded = weights.first[:, embedding_rows] @ self._by_first_sums
        _sum_by_point(by_embedded, self._point, gradient.embedding)

    def feature_gradients(self, weights: Weights, by_outputs: np.ndarray) -> np.ndarray:
        """After `forward`: from a gradient in the outputs to that in the features, as (network, feature, pair)."""
        self._propagate_back(weights, by_outputs)
        return weights.first[:, : weights.features] @ self._by_first_sums

    def _propagate_back(self, weights: Weights, by_outputs: np.ndarray) -> None:
        by_hidden_sums = self._by_first_sums[:, : weights.wide]
        by_direct_terms = self._by_first_sums[:, weights.wide :]
        by_direct_terms[:] = by_outputs.mT
        np.matmul(weights.last, by_direct_terms, out=self._by_second_sums)
        self._by_second_sums *= self._second_slope
        np.matmul(weights.second[:, :-1], self._by_second_sums, out=by_hidden_sums)
        by_hidden_sums *= self._first_slope


class Adam:
    """Steps the weights down a penalised loss, and keeps their running mean."""

    def __init__(self, first_weights: Mapping[str, np.ndarray], training_pairs: int) -> None:
        self.weights = Weights.copy_of(first_weights)
        self.averaged = Weights.copy_of(first_weights)
        self._steps = 0
        self._mean_gradient = np.zeros_like(self.weights.flat)
        self._mean_square = np.zeros_like(self.weights.flat)
        self._lasso = LASSO / training_pairs
        self._ridge = Weights(first_weights)
        for name, view in self._ridge.by_name().items():
            view[:] = 0 if name.endswith("bias") else RIDGE / training_pairs

    def step(self, gradient: Weights) -> None:
        """Take one step, given the gradient of the mean loss. That is overwritten."""
        weights = self.weights
        _add_group_lasso(weights.first, weights.features, 0, weights.wide, self._lasso, gradient.first)
        _add_group_lasso(weights.first, weights.features, weights.wide, weights.outputs, self._lasso, gradient.first)
        self._steps += 1
        # The running means start from 0, so early ones are scaled up.
        rate = LEARNING_RATE / (1 - GRADIENT_MEMORY**self._steps)
        square_factor = 1 / (1 - SQUARE_MEMORY**self._steps)
        # The average forgets the first steps quickly.
        share_in_average = max(1 / AVERAGED_STEPS, 4 / (self._steps + 3))
        _adam_step(
            weights.flat,
            gradient.flat,
            self._ridge.flat,
            self._mean_gradient,
            self._mean_square,
            self.averaged.flat,
            np.float32(rate),
            np.float32(square_factor),
            np.float32(share_in_average),
        )


@kernel
def _gather_inputs(
    features: np.ndarray, embedding: np.ndarray, pairs: np.ndarray, point: np.ndarray, inputs: np.ndarray
) -> None:
    count = features.shape[1]
    for network in range(len(pairs)):
        for row in range(pairs.shape[1]):
            source = features[pairs[network, row]]
            target = inputs[network, row]
            for feature in range(count):
                target[feature] = source[feature]
            for column in range(EMBEDDING):
                target[count + column] = embedding[network, point[network, row], column]


@kernel
def _rectify(sums: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
    """The rectifier and its slope, for as many units as `slopes` has."""
    networks, units, pairs = slopes.shape
    for network in range(networks):
        for unit in range(units):
            for pair in range(pairs):
                total = sums[network, unit, pair]
                root = np.sqrt(total * total + np.float32(SMOOTHING))
                value = (total + root) * np.float32(0.5)
                values[network, unit, pair] = value
                slopes[network, unit, pair] = value / root


@kernel
def _sum_by_point(by_embedded: np.ndarray, point: np.ndarray, sums: np.ndarray) -> None:
    """From (network, column, pair) to (network, point, column)."""
    sums.fill(0)
    for network in range(len(point)):
        for pair in range(point.shape[1]):
            for column in range(EMBEDDING):
                sums[network, point[network, pair], column] += by_embedded[network, column, pair]


@summing_kernel
def _add_group_lasso(
    layer: np.ndarray, features: int, first_unit: int, units: int, penalty: float, gradient: np.ndarray
) -> None:
    """Penalise the length of each feature's weights to some units, so that a feature can drop out whole."""
    for network in range(len(layer)):
        for feature in range(features):
            group = layer[network, feature, first_unit:]
            by_group = gradient[network, feature, first_unit:]
            square = np.float32(1e-4)  # rounds off the corner at 0
            for unit in range(units):
                square += group[unit] * group[unit]
            factor = np.float32(penalty * np.sqrt(units / square))
            for unit in range(units):
                by_group[unit] += factor * group[unit]


@kernel
def _adam_step(
    weights: np.ndarray,
    gradient: np.ndarray,
    ridge: np.ndarray,
    mean_gradient: np.ndarray,
    mean_square: np.ndarray,
    averaged: np.ndarray,
    rate: np.float32,
    square_factor: np.float32,
    share_in_average: np.float32,
) -> None:
    for index in range(len(weights)):
        weight = weights[index]
        slope = gradient[index] + ridge[index] * weight
        mean = np.float32(GRADIENT_MEMORY) * mean_gradient[index] + np.float32(1 - GRADIENT_MEMORY) * slope
        square = np.float32(SQUARE_MEMORY) * mean_square[index] + np.float32(1 - SQUARE_MEMORY) * slope * slope
        weight -= rate * mean / (np.sqrt(square * square_factor) + np.float32(EPSILON))
        mean_gradient[index] = mean
        mean_square[index] = square
        weights[index] = weight
        averaged[index] += share_in_average * (weight - averaged[index])
