"""Training the networks: each leaves out a block of time, and all stop when those blocks no longer gain."""

import functools
import threading
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ppframe.learning import FeatureTable
from ppframe.numerics import run_blocks
from ppframe_plugins.network import layers
from ppframe_plugins.network.backpropagation import BATCH, Adam, Batch, Weights
from ppframe_plugins.network.heads import Head, head_for

#: So many networks are trained together, on one thread. It is fixed, so that no result depends on the machine.
GROUP_SIZE = 4
#: The loss on the pairs left out is checked after each pass through the pairs, but within these numbers of steps.
FEWEST_STEPS_TO_CHECK = 25
MOST_STEPS_TO_CHECK = 150
#: A check takes at most this many batches for each network.
MOST_BATCHES_IN_CHECK = 16
#: Training stops when so many checks in a row have gained less than this share of the loss.
PATIENCE = 6
LEAST_GAIN = 2e-4
#: This share of the pairs is shown without its point, which is how a network learns to serve a new one.
SHARE_ANONYMOUS = 0.05


def train(options: Any, table: FeatureTable) -> dict[str, np.ndarray]:
    """Give the networks' weights, each feature's importance and, if the table asks, the forecasts out of fold."""
    head = head_for(options, table)
    fold = table.folds(options.networks)
    # With few runs there are fewer folds than networks.
    fold_left_out = np.arange(options.networks) % (fold.max() + 1)
    features = np.ascontiguousarray(table.features.T)
    first_weights = layers.first_weights(options, table, head.start)

    groups = []
    for first in range(0, options.networks, GROUP_SIZE):
        networks = slice(first, first + GROUP_SIZE)
        is_left_out = fold == fold_left_out[networks, None]
        random = np.random.default_rng([options.seed, 1, first])
        groups.append(Group(layers.select(first_weights, networks), features, table.point, is_left_out, head, random))

    with _ONE_BLAS_THREAD:
        _train_until_no_gain(groups, len(fold), options.epochs)
        weights = _join([group.best.by_name() for group in groups])
        learnt = weights | {"importance": _importance(groups, features, options.seed)}
        if table.as_issued is not None:
            learnt["out_of_fold"] = _forecast_out_of_fold(options, table.as_issued, weights, fold)
    return learnt


class Group:
    """Some networks that take their steps together."""

    def __init__(
        self,
        first_weights: dict[str, np.ndarray],
        features: np.ndarray,
        point: np.ndarray,
        is_left_out: np.ndarray,
        head: Head,
        random: np.random.Generator,
    ) -> None:
        """The features are (pair, feature), and `is_left_out` is (network, pair)."""
        #: The averaged weights at the best check so far.
        self.best = Weights.copy_of(first_weights)
        self._point = point
        self._head = head
        self._random = random
        self._adam = Adam(first_weights, training_pairs=len(point))
        self._gradient = Weights(first_weights)
        self._batch = Batch(features, self.best)
        self._check_batches = _batches_to_check(is_left_out, random)
        if is_left_out.all():  # there is only one run, so nothing can be left out
            is_left_out = ~is_left_out
        self._training_pairs = [np.flatnonzero(~row) for row in is_left_out]

    def train_and_check(self, steps: int) -> np.ndarray:
        """Take some steps, and give each network's mean loss on the pairs that it leaves out."""
        drawn = [self._random.choice(own, (steps, BATCH)) for own in self._training_pairs]
        batches = np.stack(drawn, axis=1)
        is_anonymous = self._random.random(batches.shape) < SHARE_ANONYMOUS
        points = np.where(is_anonymous, 0, self._point[batches])
        weights = self._adam.weights
        for pairs, point in zip(batches, points, strict=True):
            _, by_outputs = self._slopes(weights, pairs, point)
            self._batch.backward(weights, by_outputs / BATCH, self._gradient)
            self._adam.step(self._gradient)

        losses = []
        for pairs in self._check_batches:
            loss, _ = self._slopes(self._adam.averaged, pairs, self._point[pairs])
            losses.append(loss.mean(axis=1))
        return np.mean(losses, axis=0)

    def keep_as_best(self) -> None:
        self.best.flat[:] = self._adam.averaged.flat

    def first_output_gradients(self, pairs: np.ndarray) -> np.ndarray:
        """The slope of the first output in each feature, for one batch of pairs, as (network, feature, pair)."""
        pairs = np.tile(pairs, (len(self._training_pairs), 1))
        by_outputs = np.zeros_like(self._batch.forward(self.best, pairs, self._point[pairs]))
        by_outputs[..., 0] = 1
        return self._batch.feature_gradients(self.best, by_outputs)

    def _slopes(self, weights: Weights, pairs: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss as (network, pair), and its gradient as (network, pair, output)."""
        outputs = self._batch.forward(weights, pairs, point)
        loss, by_outputs = self._head.slopes(outputs.reshape(pairs.size, -1), pairs.ravel())
        return loss.reshape(pairs.shape), by_outputs.reshape(outputs.shape)


def _batches_to_check(is_left_out: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Pairs that each network leaves out, as (batch, network, pair). Some are repeated to fill the last batch."""
    batches_needed = int(np.ceil(is_left_out.sum(axis=1).max() / BATCH))
    shape = (min(batches_needed, MOST_BATCHES_IN_CHECK), BATCH)
    shuffled = [random.permutation(np.flatnonzero(row)) for row in is_left_out]
    return np.stack([np.resize(pairs, shape) for pairs in shuffled], axis=1)


def _train_until_no_gain(groups: list[Group], pairs: int, epochs: int) -> None:
    """All the networks stop at once, since one block alone is too noisy a guide."""
    steps = int(np.clip(pairs // BATCH, FEWEST_STEPS_TO_CHECK, MOST_STEPS_TO_CHECK))
    most_checks = max(epochs * pairs // BATCH // steps, 1)
    best_loss = np.inf
    checks_without_gain = 0
    for _ in range(most_checks):
        losses = run_blocks(lambda group: group.train_and_check(steps), groups)
        loss = np.concatenate(losses).mean()
        if loss < best_loss - LEAST_GAIN * abs(loss):
            best_loss = loss
            checks_without_gain = 0
            for group in groups:
                group.keep_as_best()
        else:
            checks_without_gain += 1
        if checks_without_gain == PATIENCE:
            return


def _join(weights_of_groups: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    names = weights_of_groups[0]
    return {name: np.concatenate([weights[name] for weights in weights_of_groups]) for name in names}


def _importance(groups: list[Group], features: np.ndarray, seed: int) -> np.ndarray:
    """How far the first output would move, going by its slope, if a feature were set to its mean, which is 0."""
    pairs = np.random.default_rng([seed, 2]).integers(len(features), size=BATCH)
    gradients = np.concatenate([group.first_output_gradients(pairs) for group in groups])
    moves = gradients.mean(axis=0, dtype=np.float64) * features[pairs].T
    return moves.std(axis=1)


def _forecast_out_of_fold(
    options: Any, table: FeatureTable, weights: dict[str, np.ndarray], fold: np.ndarray
) -> np.ndarray:
    """Each pair's forecast, as (value, pair), by the network that left out its fold, and so has the fold's number."""
    outputs = np.empty((1, len(fold), weights["last"].shape[-1]))
    for number in range(fold.max() + 1):
        pairs = np.flatnonzero(fold == number)
        network = layers.select(weights, slice(number, number + 1))
        outputs[:, pairs] = layers.outputs(network, table.features.T[pairs], table.point[pairs])
    return head_for(options, table).forecast(outputs)


class _OneBlasThread:
    """Keeps BLAS to one thread, since more would compete with the groups' threads and might round otherwise.

    The limit is the whole process's, and fits may overlap. So the first to enter sets it, and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
