"""Adding up the terms of several forecasts, over the cases that all of them have."""

from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np

from ppframe import progress
from ppframe.cubes.cases import Cases
from ppframe.errors import InputError
from ppframe.numerics import kernel
from ppframe.numerics.blocks import spans
from ppframe.verification.groups import Groups

#: Terms held in memory at once, and sums kept in all.
SLAB, MOST_SUMS = 2**25, 2**28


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
    times, points = terms[0].times, len(terms[0].points)
    run = np.unique(times.run, return_inverse=True)[1] if runs_apart else np.zeros(len(times), np.int64)
    shape, sizes = (int(run.max()) + 1, len(groups.labels) + 1), [each.values.shape[1] for each in terms]
    if (needed := (sum(sizes) + 2) * shape[0] * shape[1]) > MOST_SUMS:
        raise InputError(
            f"results by {groups.by} would take {needed:.2g} sums, and the limit is {MOST_SUMS:.2g}; "
            "use fewer groups, or do without intervals"
        )
    sums, lost = [np.zeros((size, *shape)) for size in sizes], np.zeros(len(terms), int)
    weight, cases = np.zeros((2, 1, *shape))
    for when in progress.track(spans(len(times), SLAB // (sum(sizes) * points)), "Scoring"):
        slabs = da.compute(*(each.values[when] for each in terms))
        known = [~np.isnan(slab).any(axis=1) for slab in slabs]
        lost += [np.count_nonzero(known[0] & ~each) for each in known]
        share = np.logical_and.reduce(known) * weights
        group = np.broadcast_to(groups.of_case, (len(times), points))[when] + 1
        ones = np.ones((len(share), 1, points), np.float32)
        for slab, total in zip([*slabs, ones], [*sums, weight], strict=True):
            _add(np.require(slab, requirements=["C", "W"]), share, run[when], np.ascontiguousarray(group), total)
        _add(ones, np.sign(share), run[when], np.ascontiguousarray(group), cases)
    return Totals(sums, weight[0], cases[0].astype(np.int64), lost.tolist())


@kernel
def _add(terms: np.ndarray, weights: np.ndarray, run: np.ndarray, group: np.ndarray, sums: np.ndarray) -> None:
    for time in range(terms.shape[0]):
        for term in range(terms.shape[1]):
            row, everything = sums[term, run[time]], 0.0
            for point in range(terms.shape[2]):
                if weights[time, point] > 0:
                    value = weights[time, point] * terms[time, term, point]
                    everything += value
                    if group[time, point]:
                        row[group[time, point]] += value
            row[0] += everything
