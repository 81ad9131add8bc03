"""Statistics of ensembles given as (member, case), leaving out missing members.

The inner loops run along a tile of cases, so the processor takes several with each instruction. The members may be
float32 and a slice of a larger array; `np.ascontiguousarray` of a piece of one row then copies nothing, and tells the
compiler that its values are adjacent.
"""

import numpy as np

from ppframe.execution.kernels import kernel
from ppframe.numerics.random import mix

#: Cases that are worked on at once; they fit in the fastest cache.
TILE = 512


@kernel
def mean_and_count(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A kernel: average the members of each case.

    Parameters
    ----------
    members
        As (member, case). NaN is left out.

    Returns
    -------
    The mean, and how many members are in it.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import mean_and_count
    >>> [each.tolist() for each in mean_and_count(np.array([[1.0, 2.0], [3.0, np.nan]]))]
    [[2.0, 2.0], [2.0, 1.0]]
    """
    cases = members.shape[1]
    mean, count = np.empty(cases), np.empty(cases)
    for start in range(0, cases, TILE):
        _average_tile(members, start, mean[start : start + TILE], count[start : start + TILE])
    return mean, count


@kernel
def mean_and_variance(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A kernel: give the mean and the variance of each case's members.

    Parameters
    ----------
    members
        As (member, case). NaN is left out.

    Returns
    -------
    The mean and the variance, which has the divisor M − 1 and is 0 for a lone member.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import mean_and_variance
    >>> [each.tolist() for each in mean_and_variance(np.array([[1.0, 2.0], [5.0, np.nan]]))]
    [[3.0, 2.0], [8.0, 0.0]]
    """
    cases = members.shape[1]
    means, variances, count = np.empty(cases), np.empty(cases), np.empty(TILE)
    for start in range(0, cases, TILE):
        mean, squares = means[start : start + TILE], variances[start : start + TILE]
        _average_tile(members, start, mean, count)
        for case in range(len(mean)):
            squares[case] = 0.0
        for member in range(len(members)):
            own = np.ascontiguousarray(members[member, start : start + TILE])
            for case in range(len(own)):
                departure = own[case] - mean[case]
                squares[case] += departure * departure if departure == departure else 0.0
        for case in range(len(mean)):
            squares[case] = squares[case] / max(count[case] - 1, 1.0) if count[case] else np.nan
    return means, variances


@kernel
def _average_tile(members: np.ndarray, start: int, mean: np.ndarray, count: np.ndarray) -> None:
    for case in range(len(mean)):
        mean[case], count[case] = 0.0, len(members)
    for member in range(len(members)):
        own = np.ascontiguousarray(members[member, start : start + TILE])
        for case in range(len(own)):
            mean[case] += own[case]
    gaps = False
    for case in range(len(mean)):
        gaps |= mean[case] != mean[case]
    if gaps:
        for case in range(len(mean)):
            mean[case] = 0.0
        for member in range(len(members)):
            own = np.ascontiguousarray(members[member, start : start + TILE])
            for case in range(len(own)):
                count[case] -= own[case] != own[case]
                mean[case] += own[case] if own[case] == own[case] else 0.0
    for case in range(len(mean)):
        mean[case] /= count[case]


@kernel
def share_up_to(members: np.ndarray, at: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """The share of the members at or below each row of `at`, which is (row, case) or (row, 1).

    They are brought within the limits, and taken as float32 holds them: a member and a threshold that are equal in a
    file must be equal here.
    """
    size, cases = members.shape
    result, tile = np.empty((len(at), cases)), np.empty((size, TILE), np.float32)
    edge, below, count = np.empty(TILE, np.float32), np.empty(TILE, np.int32), np.empty(TILE, np.int32)
    low, high = np.float32(lowest), np.float32(highest)
    for start in range(0, cases, TILE):
        width = min(TILE, cases - start)
        count[:] = 0
        for member in range(size):
            own = np.ascontiguousarray(members[member, start : start + TILE])
            for case in range(width):
                value = np.float32(own[case])
                tile[member, case] = low if value < low else high if value > high else value
                count[case] += np.int32(value == value)
        for row in range(len(at)):
            below[:] = 0
            if at.shape[1] == 1:
                edge[:] = _rounded_down(at[row, 0])
            for case in range(width if at.shape[1] > 1 else 0):
                edge[case] = _rounded_down(at[row, start + case])
            for member in range(size):
                for case in range(width):
                    below[case] += np.int32(tile[member, case] <= edge[case])
            shares = result[row, start : start + width]
            for case in range(width):
                shares[case] = np.float64(below[case]) / np.float64(count[case]) if edge[case] == edge[case] else np.nan
    return result


@kernel
def _rounded_down(value: float) -> np.float32:
    nearest = np.float32(value)
    return np.nextafter(nearest, np.float32(-np.inf)) if nearest > value else nearest


@kernel
def ranks(
    members: np.ndarray, identity: np.ndarray, seed_key: np.uint64, member_keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each member's rank from 0, or -1 if it is missing; and how many each case has. The keys break ties at random."""
    size, cases = members.shape
    result, counts = np.empty((size, cases), np.int32), np.full(cases, size, np.int32)
    # Four others are compared in each pass, so spare rows hold what nothing exceeds.
    tile, total = np.full((size + 3, TILE), np.inf, np.float32), np.empty(TILE, np.int32)
    for start in range(0, cases, TILE):
        width = min(TILE, cases - start)
        for member in range(size):
            own = np.ascontiguousarray(members[member, start : start + TILE])
            for case in range(width):
                tile[member, case] = own[case]
        total[:] = 0
        for member in range(size):
            below = result[member, start : start + width]
            for other in range(0, size, 4):
                for case in range(width):
                    value = tile[member, case]
                    count = np.int32(tile[other, case] < value) + np.int32(tile[other + 1, case] < value)
                    count += np.int32(tile[other + 2, case] < value) + np.int32(tile[other + 3, case] < value)
                    below[case] = count + (below[case] if other else 0)
            for case in range(width):
                total[case] += below[case]
        for case in range(start, start + width):
            # There is a gap or a tie, if only as float32.
            if total[case - start] != size * (size - 1) // 2 or (size == 1 and np.isnan(members[0, case])):
                for member in range(size):
                    result[member, case] = _rank(members[:, case], member, mix(identity[case] ^ seed_key), member_keys)
                    counts[case] -= result[member, case] < 0
    return result, counts


@kernel
def _rank(members: np.ndarray, member: int, case_key: np.uint64, member_keys: np.ndarray) -> int:
    """Distinct keys draw distinct lots, as `mix` is one to one."""
    own, lot, rank = members[member], mix(case_key ^ member_keys[member]), 0
    for other in range(members.size):
        rank += (members[other] < own) | ((members[other] == own) & (mix(case_key ^ member_keys[other]) < lot))
    return rank if own == own else -1


@kernel
def in_rank_order(ordered: np.ndarray, ranks: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Fill the result with the value of each member's rank; NaN if it has none."""
    for start in range(0, ranks.shape[1], TILE):
        for member in range(len(ranks)):
            for case in range(np.uintp(start), np.uintp(min(start + TILE, ranks.shape[1]))):
                rank = ranks[member, case]
                result[member, case] = ordered[np.uintp(rank), case] if rank >= 0 else np.nan
    return result


@kernel
def scaled_in_rank_order(
    standard: np.ndarray, location: np.ndarray, scale: np.ndarray, ranks: np.ndarray, result: np.ndarray
) -> np.ndarray:
    """The same for values that are each case's location plus its scale times the standard value of the rank."""
    table = np.append(np.nan, standard)
    for start in range(0, ranks.shape[1], TILE):
        centre, spread = location[start : start + TILE], scale[start : start + TILE]
        for member in range(len(ranks)):
            rank, own = ranks[member, start : start + TILE], result[member, start : start + TILE]
            for case in range(len(own)):
                own[case] = centre[case] + spread[case] * table[np.uint32(rank[case] + 1)]
    return result


@kernel
def order_statistics(ordered: np.ndarray, levels: np.ndarray, gap: float) -> np.ndarray:
    """A kernel: give quantiles of sorted members, linear between members and constant beyond them.

    Parameters
    ----------
    ordered
        As (member, case), rising, with missing members last.
    levels
        From 0 to 1, as (level, case) or (level, 1).
    gap
        The k-th of M members, from 0, stands at the level (k + gap) / (M − 1 + 2·gap). A gap of 0 is NumPy's default
        rule, and a gap of 1 takes the members for the quantiles at k / (M + 1).

    Returns
    -------
    An array of (level, case).

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.numerics import order_statistics
    >>> members, level = np.array([[1.0], [2.0], [6.0]]), np.array([[0.75]])
    >>> order_statistics(members, level, 0.0).item(), order_statistics(members, level, 1.0).item()
    (4.0, 6.0)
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
