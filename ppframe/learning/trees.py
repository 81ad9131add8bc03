"""Decision trees as plain arrays, so that a stored model needs no library."""

import numpy as np

from ppframe.errors import InputError
from ppframe.execution.kernels import kernel


@kernel
def leaf_of(splits: np.ndarray, thresholds: np.ndarray, root: int, features: np.ndarray) -> int:
    """A kernel: find the leaf that one case's features lead to.

    Parameters
    ----------
    splits
        A row for each node of all trees: its feature, the node for values up to its threshold, and the node for those
        above. Leaf n is written −1 − n.
    thresholds
        The threshold of each node.
    root
        The tree's first node, or its only leaf, written likewise.
    features
        The case's features.

    Returns
    -------
    The number of the leaf.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.learning import leaf_of
    >>> splits, thresholds = np.array([[0, -1, -2]]), np.array([0.5])
    >>> [leaf_of(splits, thresholds, 0, np.array([value])) for value in (0.2, 0.9)]
    [0, 1]
    """
    node = np.int64(root)
    while node >= 0:
        is_above = features[splits[node, 0]] > thresholds[node]
        node = np.int64(splits[node, 2 if is_above else 1])
    return int(-1 - node)


def check_trees(splits: np.ndarray, thresholds: np.ndarray, roots: np.ndarray, features: int, leaves: int) -> None:
    """Refuse trees from a damaged model, before a kernel follows them out of its arrays or round in a circle.

    Parameters
    ----------
    splits, thresholds
        As for `leaf_of`. A node's children must come after it.
    roots
        The root of each tree.
    features, leaves
        How many of each there are.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.learning import check_trees
    >>> check_trees(np.array([[0, -1, 0]]), np.array([0.5]), np.array([0]), features=1, leaves=2)
    Traceback (most recent call last):
    ppframe.errors.InputError: the model is damaged: its trees do not hold together
    """
    nodes = len(thresholds)
    children = splits[:, 1:]
    is_sound = (
        len(splits) == nodes
        and _all_within(splits[:, 0], 0, features)
        and _all_within(roots, -leaves, nodes)
        and _all_within(children, -leaves, nodes)
        and _all_follow_their_parents(children)
    )
    if not is_sound:
        raise InputError("the model is damaged: its trees do not hold together")


def _all_within(values: np.ndarray, start: int, stop: int) -> bool:
    return bool(((values >= start) & (values < stop)).all())


def _all_follow_their_parents(children: np.ndarray) -> bool:
    parents = np.arange(len(children))[:, None]
    is_leaf = children < 0
    return bool((is_leaf | (children > parents)).all())
