"""Adam in JAX, for all the networks at once. The gradient of the loss comes from the head, so any family will do."""

import functools
from typing import Any

import numpy as np

from ppframe.learning import FeatureTable, library
from ppframe_plugins.network.heads import head_for
from ppframe_plugins.network.layers import first_weights, forward, outputs

LEARNING_RATE, BATCH = 4e-3, 256
#: The penalty on the sum of the weights' squares, and on their sizes in the layers that see the features, in pairs.
RIDGE, LASSO = 0.5, 0.5
#: What is kept is a running mean of the weights, over about this many steps.
MEMORY = 50
#: The networks stop together, after this many looks at the pairs left out without a gain of that share.
PATIENCE, LEAST_GAIN = 6, 2e-4
#: This share of the pairs is shown without its point, which is how a network learns to serve a new one.
ANONYMOUS = 0.05
#: A look takes this many pairs for each network, and the importance of the features is found on as many.
LOOK = 4096


def train(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    (run, step), head, x = _compiled(), head_for(options, table), np.ascontiguousarray(table.features.T)
    random, fold, count = np.random.default_rng([options.seed, 1]), table.folds(options.networks), options.networks
    left_out = [fold == k % (fold.max() + 1) for k in range(count)]
    taught = [np.flatnonzero(~own | own.all()) for own in left_out]
    look = min(LOOK, -(-max(own.sum() for own in left_out) // BATCH) * BATCH)
    tested = np.array([np.resize(random.permutation(np.flatnonzero(own)), look) for own in left_out])

    def slopes(weights: Any, pairs: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        out = np.asarray(run(weights, x[pairs], point))
        loss, gradient = head.slopes(out.reshape(-1, out.shape[-1]), pairs.ravel())
        return loss, gradient.reshape(out.shape).astype(np.float32)

    best = first_weights(options, table, head.start)
    state = (best, *({name: 0 * each for name, each in best.items()} for _ in range(2)), best)
    least, waited, between = np.inf, 0, int(np.clip(len(fold) // BATCH, 25, 150))
    for number in range(1, max(options.epochs * len(fold) // BATCH, between) + 1):
        pairs = np.array([own[random.integers(len(own), size=BATCH)] for own in taught])
        point = table.point[pairs] * (random.random(pairs.shape) > ANONYMOUS)
        state = step(state, x[pairs], point, slopes(state[0], pairs, point)[1], float(number), 1 / len(fold))
        if number % between == 0:
            loss = np.mean([slopes(state[-1], own, table.point[own])[0] for own in np.split(tested, look // BATCH, 1)])
            waited = 0 if loss < least - LEAST_GAIN * abs(loss) else waited + 1
            if not waited:
                best, least = state[-1], loss
            if waited == PATIENCE:
                break
    weights = {name: np.array(each) for name, each in best.items()}
    return weights | {"importance": _importance(weights, x, table.point, random)}


def _importance(weights: dict[str, np.ndarray], x: np.ndarray, point: np.ndarray, random: Any) -> np.ndarray:
    """How far the first output moves when a feature is set to its mean."""
    chosen = random.choice(len(x), min(len(x), 256), replace=False)
    x, point = x[chosen], point[chosen]
    whole = outputs(weights, x, point)[..., 0]
    return np.array(
        [(outputs(weights, x * kept, point)[..., 0] - whole).mean(axis=0).std() for kept in 1 - np.eye(x.shape[1])]
    )


@functools.cache
def _compiled() -> tuple[Any, Any]:
    jax = library("jax", "network")

    def step(state: tuple, x: Any, point: Any, slopes: Any, number: Any, per_pair: Any) -> tuple:
        weights, first, second, mean = state
        (gradient,) = jax.vjp(lambda own: forward(own, x, point), weights)[1](slopes / BATCH)
        new: tuple[dict, ...] = ({}, {}, {}, {})
        for name, own in weights.items():
            g = gradient[name] + per_pair * RIDGE * own * (not name.endswith("bias"))
            if name in ("from_features", "direct"):  # by groups, so that a feature can drop out whole
                g += (
                    per_pair
                    * LASSO
                    * own.shape[-1] ** 0.5
                    * own
                    / ((own * own).sum(axis=-1, keepdims=True) + 1e-4) ** 0.5
                )
            m, v = 0.9 * first[name] + 0.1 * g, 0.99 * second[name] + 0.01 * g * g
            own -= LEARNING_RATE * m / (1 - 0.9**number) / ((v / (1 - 0.99**number)) ** 0.5 + 1e-4)
            averaged = mean[name] + (own - mean[name]) * jax.numpy.maximum(1 / MEMORY, 4 / (number + 3))
            for part, value in zip(new, (own, m, v, averaged), strict=True):
                part[name] = value
        return new

    return jax.jit(forward), jax.jit(step)
