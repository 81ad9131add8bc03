"""The network's own gradients and Adam, against finite differences and plain formulae."""

from types import SimpleNamespace

import dask
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ppframe
from helpers import filled
from ppframe import samples
from ppframe_plugins.network import layers, training
from ppframe_plugins.network.backpropagation import BATCH, Adam, Batch, Weights

FEATURES, POINTS, PAIRS = 5, 4, 300


def random_weights(random):
    options = SimpleNamespace(seed=0, networks=2, width=7)
    table = SimpleNamespace(names=range(FEATURES), points=POINTS)
    like = layers.first_weights(options, table, np.zeros(3))
    return {name: np.float32(0.5 * random.standard_normal(array.shape)) for name, array in like.items()}


def test_the_outputs_are_the_plain_networks_and_the_gradients_are_its_differences():
    random = np.random.default_rng(0)
    stored = random_weights(random)
    features = np.float32(random.standard_normal((PAIRS, FEATURES)))
    pairs = random.integers(PAIRS, size=(2, BATCH))
    point = random.integers(POINTS, size=(2, BATCH))
    by_outputs = random.standard_normal((2, BATCH, 3))
    inputs = features[pairs].astype(float)

    weights = Weights.copy_of(stored)
    gradient = Weights(stored)
    batch = Batch(features, weights)
    np.testing.assert_allclose(batch.forward(weights, pairs, point), layers.forward(stored, inputs, point), atol=1e-5)
    batch.backward(weights, by_outputs, gradient)

    def loss(changed, inputs=inputs):
        return (layers.forward(stored | changed, inputs, point) * by_outputs).sum()

    for name, found in gradient.by_name().items():
        step = 1e-6 * random.standard_normal(found.shape)
        change = loss({name: stored[name] + step}) - loss({name: stored[name] - step})
        assert (found * step).sum() == pytest.approx(change / 2, rel=1e-3), name
    step = 1e-6 * random.standard_normal(inputs.shape)
    change = loss({}, inputs + step) - loss({}, inputs - step)
    assert (batch.feature_gradients(weights, by_outputs).mT * step).sum() == pytest.approx(change / 2, rel=1e-3)


def test_the_steps_are_those_of_adam_with_both_penalties():
    random = np.random.default_rng(1)
    expected = random_weights(random)
    adam = Adam(expected, training_pairs=10)
    means = dict.fromkeys(expected, 0)
    squares = dict.fromkeys(expected, 0)
    for number in range(1, 6):
        gradient = random_weights(random)
        adam.step(Weights.copy_of(gradient))
        for name, weight in expected.items():
            slope = gradient[name] + (0 if name.endswith("bias") else 0.05 * weight)
            if name in ("from_features", "direct"):
                length = np.sqrt((weight**2).sum(axis=-1, keepdims=True) + 1e-4)
                slope += 0.05 * np.sqrt(weight.shape[-1]) * weight / length
            means[name] = 0.9 * means[name] + 0.1 * slope
            squares[name] = 0.99 * squares[name] + 0.01 * slope**2
            size = np.sqrt(squares[name] / (1 - 0.99**number))
            expected[name] = weight - 4e-3 * means[name] / (1 - 0.9**number) / (size + 1e-4)
    for name, found in adam.weights.by_name().items():
        np.testing.assert_allclose(found, expected[name], atol=1e-5, err_msg=name)


def test_the_forecast_does_not_depend_on_the_number_of_threads():
    forecast, truth = samples.ensemble(runs=60, points=8)
    network = ppframe.create("network", networks=5, epochs=2)
    results = []
    for threads in (1, 3):
        with dask.config.set(num_workers=threads), threadpool_limits(threads):
            results.append(filled(network.apply(forecast[-1], network.fit(forecast[:-1], truth))))
    np.testing.assert_array_equal(*results)


def test_blas_gets_its_threads_back_when_the_last_of_overlapping_fits_ends():
    def threads():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    limit = training._OneBlasThread()
    with threadpool_limits(2):
        before = threads()
        with limit:
            with limit:
                pass
            assert set(threads()) <= {1}
        assert threads() == before
