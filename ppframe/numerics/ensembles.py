"""Statistics of ensembles given as (member, case), leaving out missing members.

The inner loops run along the cases, so the processor takes several cases with each instruction.
"""

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.numerics.random import mix

#: Cases that a loop over pairs of members works on at once; they fit in the fastest cache.
TILE = 256


@kernel
def mean_and_count(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and how many members are in it."""
    size, cases = members.shape
    count, mean = np.zeros(cases), np.zeros(cases)
    for member in range(size):
        for case in range(cases):
            value = members[member, case]
            count[case] += value == value
            mean[case] += value if value == value else 0.0
    for case in range(cases):
        mean[case] /= count[case]
    return mean, count


@kernel
def mean_and_variance(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance has the divisor M − 1, and is 0 for a lone member."""
    (size, cases), (mean, count) = members.shape, mean_and_count(members)
    squares = np.zeros(cases)
    for member in range(size):
        for case in range(cases):
            departure = members[member, case] - mean[case]
            squares[case] += departure * departure if departure == departure else 0.0
    for case in range(cases):
        squares[case] = squares[case] / max(count[case] - 1, 1.0) if count[case] else np.nan
    return mean, squares


@kernel
def share_up_to(members: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The share of the members at or below each row of `at`, which it overwrites.

    They are taken as float32 holds them: a member and a threshold that are equal in a file must be equal here.
    """
    size, cases = members.shape
    below, count = np.empty(TILE), np.empty(TILE)
    for start in range(0, cases, TILE):
        stop = min(start + TILE, cases)
        for row in range(len(at)):
            edge, below[:], count[:] = at[row, start:stop], 0.0, 0.0
            for member in range(size):
                own = members[member, start:stop]
                for case in range(stop - start):
                    below[case] += np.float32(own[case]) <= edge[case]
                    count[case] += own[case] == own[case]
            for case in range(stop - start):
                edge[case] = below[case] / count[case] if edge[case] == edge[case] else np.nan
    return at


@kernel
def ranks(members: np.ndarray, case_keys: np.ndarray, member_keys: np.ndarray) -> np.ndarray:
    """Each member's rank from 0, or -1 if it is missing. The keys break ties at random."""
    size, cases = members.shape
    result = np.empty((size, cases), np.int32)
    # Twice as many float32 go into an instruction. Values that only float64 tells apart are dealt with as ties are.
    tile, total = np.empty((size, TILE), np.float32), np.empty(TILE, np.int32)
    for start in range(0, cases, TILE):
        count = min(TILE, cases - start)
        for member in range(size):
            values = members[member, start : start + count]
            for case in range(count):
                tile[member, case] = values[case]
        total[:] = 0
        for member in range(size):
            below = result[member, start : start + count]
            below[:] = 0
            for other in range(size):
                for case in range(count):
                    below[case] += np.int32(tile[other, case] < tile[member, case])
            for case in range(count):
                total[case] += below[case]
        for case in range(start, start + count):
            if total[case - start] != size * (size - 1) // 2:  # there is a tie or a gap
                for member in range(size):
                    result[member, case] = _rank(members[:, case], member, case_keys[case], member_keys)
    return result


@kernel
def _rank(members: np.ndarray, member: int, case_key: np.uint64, member_keys: np.ndarray) -> int:
    """Distinct keys draw distinct lots, as `mix` is one to one."""
    own, lot, rank = members[member], mix(case_key ^ member_keys[member]), 0
    for other in range(members.size):
        rank += (members[other] < own) | ((members[other] == own) & (mix(case_key ^ member_keys[other]) < lot))
    return rank if own == own else -1


@kernel
def in_rank_order(ordered: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each member, the value of its rank; NaN if it has none."""
    result = np.empty(ranks.shape)
    for member in range(ranks.shape[0]):
        for case in range(ranks.shape[1]):
            result[member, case] = ordered[ranks[member, case], case] if ranks[member, case] >= 0 else np.nan
    return result


@kernel
def order_statistics(ordered: np.ndarray, levels: np.ndarray, gap: float) -> np.ndarray:
    """Quantiles of sorted members (missing ones last), linear between members and constant beyond them.

    The k-th of M members, from 0, stands at the level (k + gap) / (M − 1 + 2·gap): a gap of 0 is NumPy's default rule,
    and a gap of 1 takes the members for the quantiles at k / (M + 1).
    """
    size, cases = ordered.shape
    result = np.full((len(levels), cases), np.nan)
    for case in range(cases):
        count = size
        while count and np.isnan(ordered[count - 1, case]):
            count -= 1
        for row in range(len(levels) if count else 0):
            level = levels[row, min(case, levels.shape[1] - 1)]
            if level != level:
                continue
            position = min(max(level * (count - 1 + 2 * gap) - gap, 0.0), count - 1.0)
            if abs(position - round(position)) < 1e-9:  # a level that names a member gets exactly that member
                position = float(round(position))
            left = int(position)
            low, high = ordered[left, case], ordered[min(left + 1, count - 1), case]
            result[row, case] = low + (position - left) * (high - low)
    return result
