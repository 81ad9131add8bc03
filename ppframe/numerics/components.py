"""Principal components."""

import numpy as np


def leading_patterns(fields: np.ndarray, share: float) -> np.ndarray:
    """The fewest patterns that hold a share of the variance of `fields`. Both have points last."""
    _, singular, patterns = np.linalg.svd(fields - fields.mean(axis=0), full_matrices=False)
    explained = np.cumsum(singular**2)
    return patterns[: np.searchsorted(explained, share * explained[-1]) + 1]
