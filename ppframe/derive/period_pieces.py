"""Which of the periods that a file holds make up a longer one."""

import numpy as np


def pieces_of(
    run: np.ndarray, end: np.ndarray, held: np.ndarray, wanted: np.ndarray, starts: np.ndarray, *, may_subtract: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk back from the end of each wanted period to its start.

    Each value is over the `held` seconds up to its `end`. One that reaches back too far, as a running total or a bucket
    does, is cut down by subtracting the value that has the same start and ends where the wanted period begins.

    Returns the values' indices and their signs as (piece, period), padded with -1 and 0; and which periods are whole.
    """
    position = {key: index for index, key in enumerate(zip(run.tolist(), end.tolist(), strict=True))}

    def find(moments: np.ndarray) -> np.ndarray:
        keys = zip(run[wanted].tolist(), moments.tolist(), strict=True)
        return np.array([position.get(key, -1) for key in keys], np.int64)

    reached, whole = end[wanted], np.full(len(wanted), True)
    index, signs = [], []
    while (going := whole & (reached > starts)).any():
        piece = np.where(going, find(reached), -1)
        whole &= ~going | ((piece >= 0) & (held[piece] > 0))
        going &= whole
        reached = np.where(going, reached - held[piece], reached)
        index.append(np.where(going, piece, -1))
        signs.append(going.astype(int))
    excess, too_far = find(starts), whole & (reached < starts)
    whole &= ~too_far | (may_subtract & (excess >= 0) & (end[excess] - held[excess] == reached))
    index.append(np.where(too_far & whole, excess, -1))
    signs.append(-(too_far & whole).astype(int))
    return np.array(index), np.array(signs), whole
