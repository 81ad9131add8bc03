"""Randomness as a function of the seed and of which case it is for, so that blocks and their order do not matter."""

import functools
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ppframe.execution.kernels import kernel


def scramble(key: Any) -> Any:
    """The SplitMix64 output function (Steele, Lea and Flood 2014): a one-to-one hash of unsigned 64-bit integers."""
    key = key + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


#: `scramble`, for kernels.
mix = kernel(scramble)


def number_keys(numbers: Any) -> np.ndarray:
    """A 64-bit key for each whole number."""
    return scramble(np.atleast_1d(numbers).astype(np.int64).view(np.uint64))


def text_keys(texts: Iterable[str]) -> np.ndarray:
    """A 64-bit key for each text, the same in every process."""
    return _text_keys(tuple(texts))


@functools.lru_cache(8)
def _text_keys(texts: tuple[str, ...]) -> np.ndarray:
    """Cached, since the same sites come with the forecast, the truth and every step's result."""
    digests = b"".join(hashlib.blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, "<u8")


def uniform(keys: np.ndarray) -> np.ndarray:
    """A number strictly between 0 and 1 for each key."""
    return _uniform(np.ascontiguousarray(keys).ravel()).reshape(keys.shape)


@kernel
def _uniform(keys: np.ndarray) -> np.ndarray:
    result = np.empty(len(keys))
    for i in range(len(keys)):
        result[i] = (np.int64(mix(keys[i]) >> np.uint64(12)) + 0.5) * 2.0**-52
    return result
