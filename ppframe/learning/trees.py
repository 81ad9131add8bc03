"""Decision trees as plain arrays, so that a stored model needs no library."""

import numpy as np

from ppframe.errors import InputError
from ppframe.execution.kernels import kernel


@kernel
def leaf_of(splits: np.ndarray, thresholds: np.ndarray, root: int, features: np.ndarray) -> int:
    """A kernel: the leaf that one case's features lead to.

    `splits` has a row for each node of all trees: its feature, the node for values up to its threshold, and the node
    for those above. Leaf n is written −1 − n, there and in `root`.
    """
    node = np.int64(root)
    while node >= 0:
        node = np.int64(splits[node, 1 + (features[splits[node, 0]] > thresholds[node])])
    return int(-1 - node)


def check_trees(splits: np.ndarray, thresholds: np.ndarray, roots: np.ndarray, features: int, leaves: int) -> None:
    """Refuse trees from a damaged model, before a kernel follows them out of its arrays or round in a circle."""
    children, nodes = splits[:, 1:], len(thresholds)
    is_sound = len(splits) == nodes and ((children < 0) | (children > np.arange(nodes)[:, None])).all()
    is_sound = is_sound and ((splits[:, 0] >= 0) & (splits[:, 0] < features)).all()
    if not (is_sound and all(((each >= -leaves) & (each < nodes)).all() for each in (children, roots))):
        raise InputError("the model is damaged: its trees do not hold together")
