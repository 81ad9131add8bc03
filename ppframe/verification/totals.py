"""Adding up the terms of several forecasts, over the cases that all of them have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.errors import InputError
from ppframe.execution.jobs import reduce_blocks
from ppframe.execution.kernels import kernel, summing_kernel
from ppframe.verification.groups import Groups

#: Sums kept in all.
MOST_SUMS = 2**28


class Totals(NamedTuple):
    """Group 0 holds every case. Runs are in order of time, or all in one if they were not to be kept apart."""

    #: For each forecast, the weighted sums as (term, run, group).
    sums: list[np.ndarray]
    #: (run, group)
    weight: np.ndarray
    cases: np.ndarray
    #: For each forecast, how many of the first one's cases it lacks.
    lost: list[int]


def totals_of(terms: Sequence[Cases], groups: Groups, weights: np.ndarray, *, runs_apart: bool = False) -> Totals:
    times = terms[0].times
    run = np.unique(times.run, return_inverse=True)[1] if runs_apart else np.zeros(len(times), np.int64)
    shape, sizes = (int(run.max()) + 1, len(groups.labels) + 1), [each.values.shape[1] for each in terms]
    if (needed := (sum(sizes) + 2) * shape[0] * shape[1]) > MOST_SUMS:
        raise InputError(
            f"results by {groups.by} would take {needed:.2g} sums, and the limit is {MOST_SUMS:.2g}; "
            "use fewer groups, or do without intervals"
        )
    sums, lost = [np.zeros((size, *shape)) for size in sizes], np.zeros(len(terms), int)
    weight, cases = np.zeros((2, 1, *shape))
    arrays = [run[:, None, None], groups.of_case[:, None] + 1, np.reshape(weights, (1, 1, -1))]
    for part in reduce_blocks(_part_of_block, _merged, [*arrays, *(each.values for each in terms)]):
        lost += part.lost
        for total, own in zip([*sums, weight, cases], np.split(part.sums, np.cumsum([*sizes, 1])), strict=True):
            total[:, part.runs[:, None], part.groups] += own
    return Totals(sums, weight[0], cases[0].astype(np.int64), lost.tolist())


class _Part(NamedTuple):
    """The totals of some cases, for only the runs and groups that they have."""

    runs: np.ndarray
    groups: np.ndarray
    #: (term, run, group); the last two terms are the weight and the number of cases.
    sums: np.ndarray
    lost: np.ndarray


def _part_of_block(run: np.ndarray, group: np.ndarray, weights: np.ndarray, *terms: np.ndarray) -> _Part:
    runs, run = np.unique(run.ravel(), return_inverse=True)
    groups = np.union1d(group, [0])
    shape, terms = terms[0].shape[::2], tuple(np.require(each, requirements=["C", "W"]) for each in terms)
    known = [_known(each) for each in terms]
    share = np.logical_and.reduce(known) * weights[0]
    # Where there are no groups, the kernel is told so by an empty array.
    group = (
        np.broadcast_to(np.searchsorted(groups, group[:, 0]), shape).copy()
        if len(groups) > 1
        else np.empty((0, 0), int)
    )
    ones, sums = np.ones((shape[0], 1, shape[1]), np.float32), []
    for values, weight in [*((each, share) for each in (*terms, ones)), (ones, np.sign(share))]:
        sums.append(np.zeros((values.shape[1], len(runs), len(groups))))
        _add(values, weight, run, group, sums[-1])
    return _Part(runs, groups, np.concatenate(sums), np.array([np.count_nonzero(known[0] & ~each) for each in known]))


def _merged(*parts: _Part) -> _Part:
    runs, groups = (
        np.unique(np.concatenate([p.runs for p in parts])),
        np.unique(np.concatenate([p.groups for p in parts])),
    )
    sums = np.zeros((len(parts[0].sums), len(runs), len(groups)))
    for part in parts:
        sums[:, np.searchsorted(runs, part.runs)[:, None], np.searchsorted(groups, part.groups)] += part.sums
    return _Part(runs, groups, sums, np.sum([part.lost for part in parts], axis=0))


@kernel
def _known(terms: np.ndarray) -> np.ndarray:
    known = np.ones((terms.shape[0], terms.shape[2]), np.bool_)
    for time in range(terms.shape[0]):
        for term in range(terms.shape[1]):
            for point in range(terms.shape[2]):
                known[time, point] &= terms[time, term, point] == terms[time, term, point]
    return known


@summing_kernel
def _add(terms: np.ndarray, weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray) -> None:
    for time in range(terms.shape[0]):
        for term in range(terms.shape[1]):
            row, values, weight, everything = sums[term, run[time]], terms[time, term], weights[time], 0.0
            for point in range(values.size):
                everything += weight[point] * values[point] if weight[point] > 0 else 0.0
            row[0] += everything
            for point in range(group.shape[1]):
                if weight[point] > 0 and group[time, point]:
                    row[group[time, point]] += weight[point] * values[point]
