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

#: The most sums that are kept, over all terms, runs and groups.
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
    """The weighted sums of each forecast's terms, by group and, if `runs_apart`, by run."""
    times = terms[0].times
    if runs_apart:
        _, run_of_time = np.unique(times.run, return_inverse=True)
    else:
        run_of_time = np.zeros(len(times), np.int64)
    shape = (int(run_of_time.max()) + 1, len(groups.labels) + 1)
    binnings = [each.binning if isinstance(each, Terms) else None for each in terms]
    sizes = [_size(each.values.shape[1], binning) for each, binning in zip(terms, binnings, strict=True)]
    needed = (sum(sizes) + 2) * shape[0] * shape[1]
    if needed > MOST_SUMS:
        raise InputError(
            f"results by {groups.by} would take {needed:.2g} sums, and the limit is {MOST_SUMS:.2g}; "
            "use fewer groups, or do without intervals"
        )

    sums = [np.zeros((size, *shape)) for size in sizes]
    weight = np.zeros((1, *shape))
    cases = np.zeros((1, *shape))
    lost = np.zeros(len(terms), int)
    # Every array is (time, value, point). Groups are numbered from 1 here, as 0 is that of every case.
    arrays = [run_of_time[:, None, None], groups.of_case[:, None] + 1, np.reshape(weights, (1, 1, -1))]
    arrays += [each.values for each in terms]
    splits = np.cumsum([*sizes, 1])
    for part in reduce_blocks(functools.partial(_part_of_block, binnings), _merged, arrays):
        lost += part.lost
        for total, addition in zip([*sums, weight, cases], np.split(part.sums, splits), strict=True):
            total[:, part.runs[:, None], part.groups] += addition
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
    binnings: list[Binning | None], run: np.ndarray, group: np.ndarray, weights: np.ndarray, *terms: np.ndarray
) -> _Part:
    terms = tuple(np.require(each, requirements=["C", "W"]) for each in terms)
    times, _, points = terms[0].shape
    is_scored = [~np.isnan(each).any(axis=1) for each in terms]
    # A case that any forecast lacks has no weight.
    weight = functools.reduce(np.logical_and, is_scored) * weights[0]
    lost = [np.count_nonzero(is_scored[0] & ~each) for each in is_scored]

    # Number the runs and groups that this block has.
    runs, run = np.unique(run.ravel(), return_inverse=True)
    groups = np.union1d(group, [0])
    if len(groups) > 1:
        group = np.searchsorted(groups, group[:, 0])
        group = np.broadcast_to(group, (times, points)).copy()
    else:
        group = np.empty((0, 0), int)  # tells the kernels that there are no groups

    all_sums = []
    for values, binning in zip(terms, binnings, strict=True):
        rows = values.shape[1]
        sums = np.zeros((_size(rows, binning), len(runs), len(groups)))
        _add(values, binning.plain if binning else rows, weight, run, group, sums)
        if binning:
            _add_in_bins(values, binning, weight, run, group, sums)
        all_sums.append(sums)
    weight_and_cases = np.zeros((2, len(runs), len(groups)))
    _count(weight, run, group, weight_and_cases)
    return _Part(runs, groups, np.concatenate([*all_sums, weight_and_cases]), np.array(lost))


def _merged(*parts: _Part) -> _Part:
    runs = np.unique(np.concatenate([part.runs for part in parts]))
    groups = np.unique(np.concatenate([part.groups for part in parts]))
    sums = np.zeros((len(parts[0].sums), len(runs), len(groups)))
    for part in parts:
        rows = np.searchsorted(runs, part.runs)
        columns = np.searchsorted(groups, part.groups)
        sums[:, rows[:, None], columns] += part.sums
    return _Part(runs, groups, sums, np.sum([part.lost for part in parts], axis=0))


@summing_kernel
def _add(
    terms: np.ndarray, rows: int, weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray
) -> None:
    """Add the first `rows` of each case's terms to the sums of group 0 and of its own group."""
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
    """Add each entry's values to the bin that the entry names.

    After the plain rows come the entries' bin numbers, which are part 0, and then each further part of their values.
    """
    bins, plain, entries, is_counted = binning
    first_part = 0 if is_counted else 1
    for time in range(terms.shape[0]):
        weight = weights[time]
        for row in range(plain + entries * first_part, terms.shape[1]):
            part, entry = divmod(row - plain, entries)
            bin_numbers = terms[time, plain + entry]
            values = terms[time, row]
            first_sum = plain + (part - first_part) * bins
            totals = sums[first_sum : first_sum + bins, run[time]]
            for point in range(len(weight)):
                if weight[point] > 0:
                    own_bin = min(max(int(bin_numbers[point]), 0), bins - 1)
                    value = weight[point] * (values[point] if part else 1)
                    totals[own_bin, 0] += value
                    if group.size > 0 and group[time, point] > 0:
                        totals[own_bin, group[time, point]] += value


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
