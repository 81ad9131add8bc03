"""Adding up the terms of several forecasts, over the cases that all of them have."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.engine.scoring import Binning, Terms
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
    times, layouts = terms[0].times, [each.binning if isinstance(each, Terms) else None for each in terms]
    run = np.unique(times.run, return_inverse=True)[1] if runs_apart else np.zeros(len(times), np.int64)
    shape, sizes = (
        (int(run.max()) + 1, len(groups.labels) + 1),
        [_size(each.values.shape[1], own) for each, own in zip(terms, layouts, strict=True)],
    )
    if (needed := (sum(sizes) + 2) * shape[0] * shape[1]) > MOST_SUMS:
        raise InputError(
            f"results by {groups.by} would take {needed:.2g} sums, and the limit is {MOST_SUMS:.2g}; "
            "use fewer groups, or do without intervals"
        )
    sums, lost = [np.zeros((size, *shape)) for size in sizes], np.zeros(len(terms), int)
    weight, cases = np.zeros((2, 1, *shape))
    arrays = [run[:, None, None], groups.of_case[:, None] + 1, np.reshape(weights, (1, 1, -1))]
    for part in reduce_blocks(
        functools.partial(_part_of_block, layouts), _merged, [*arrays, *(each.values for each in terms)]
    ):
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


def _size(rows: int, binning: Binning | None) -> int:
    return binning.size(rows) if binning else rows


def _part_of_block(
    layouts: list[Binning | None], run: np.ndarray, group: np.ndarray, weights: np.ndarray, *terms: np.ndarray
) -> _Part:
    runs, run = np.unique(run.ravel(), return_inverse=True)
    groups = np.union1d(group, [0])
    shape, terms = terms[0].shape[::2], tuple(np.require(each, requirements=["C", "W"]) for each in terms)
    known = [~np.isnan(each).any(axis=1) for each in terms]
    share = functools.reduce(np.logical_and, known) * weights[0]
    # Where there are no groups, the kernel is told so by an empty array.
    group = (
        np.broadcast_to(np.searchsorted(groups, group[:, 0]), shape).copy()
        if len(groups) > 1
        else np.empty((0, 0), int)
    )
    sums = []
    for values, binning in zip(terms, layouts, strict=True):
        sums.append(np.zeros((_size(values.shape[1], binning), len(runs), len(groups))))
        _add(values, binning.plain if binning else values.shape[1], share, run, group, sums[-1])
        if binning:
            _add_in_bins(values, binning, share, run, group, sums[-1])
    sums.append(np.zeros((2, len(runs), len(groups))))
    _count(share, run, group, sums[-1])
    return _Part(runs, groups, np.concatenate(sums), np.array([np.count_nonzero(known[0] > each) for each in known]))


def _merged(*parts: _Part) -> _Part:
    runs, groups = (
        np.unique(np.concatenate([p.runs for p in parts])),
        np.unique(np.concatenate([p.groups for p in parts])),
    )
    sums = np.zeros((len(parts[0].sums), len(runs), len(groups)))
    for part in parts:
        sums[:, np.searchsorted(runs, part.runs)[:, None], np.searchsorted(groups, part.groups)] += part.sums
    return _Part(runs, groups, sums, np.sum([part.lost for part in parts], axis=0))


@summing_kernel
def _add(
    terms: np.ndarray, rows: int, weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray
) -> None:
    for time in range(terms.shape[0]):
        for term in range(rows):
            row, values, weight, everything = sums[term, run[time]], terms[time, term], weights[time], 0.0
            for point in range(values.size):
                everything += weight[point] * values[point] if weight[point] > 0 else 0.0
            row[0] += everything
            for point in range(group.shape[1]):
                if weight[point] > 0 and group[time, point]:
                    row[group[time, point]] += weight[point] * values[point]


@kernel
def _add_in_bins(
    terms: np.ndarray, binning: Binning, weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray
) -> None:
    bins, plain, entries, is_counted = binning
    for time in range(terms.shape[0]):
        weight = weights[time]
        for row in range(plain + entries * (not is_counted), terms.shape[1]):
            part, entry = divmod(row - plain, entries)
            index, values, first = terms[time, plain + entry], terms[time, row], plain + (part - 1 + is_counted) * bins
            totals = sums[first : first + bins, run[time]]
            for point in range(len(weight)):
                if weight[point] > 0:
                    own = min(max(int(index[point]), 0), bins - 1)
                    value = weight[point] * (values[point] if part else 1)
                    totals[own, 0] += value
                    if group.size > 0 and group[time, point] > 0:
                        totals[own, group[time, point]] += value


@summing_kernel
def _count(weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray) -> None:
    """The weight and the number of the cases."""
    for time in range(len(weights)):
        total, cases = 0.0, 0.0
        for point in range(weights.shape[1]):
            total, cases = total + weights[time, point], cases + (weights[time, point] > 0)
        sums[0, run[time], 0] += total
        sums[1, run[time], 0] += cases
        for point in range(group.shape[1]):
            if group[time, point]:
                sums[0, run[time], group[time, point]] += weights[time, point]
                sums[1, run[time], group[time, point]] += weights[time, point] > 0
