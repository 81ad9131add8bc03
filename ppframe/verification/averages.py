"""Means of scores, with the number of cases behind each."""

from typing import Literal, NamedTuple

import dask.array as da
import numpy as np
from iris.cube import Cube

from ppframe.cubes.reading import read
from ppframe.errors import InputError, unknown

GROUPINGS = ("lead", "run", "site")


class Mean(NamedTuple):
    #: The lead in hours, the time of the run or the name of the site; None for the mean of everything.
    group: float | str | None
    #: NaN if there is no case.
    value: float
    cases: int


def average(scores: Cube, by: Literal["lead", "run", "site"] | None = None) -> list[Mean]:
    """The mean of every case that has a score, followed by the mean of each group if `by` is given."""
    if by not in (None, *GROUPINGS):
        raise unknown("grouping", by, GROUPINGS)
    cases = read(scores, "scores")
    if cases.form.size > 1:
        raise InputError("these are not scores: each case has several values")
    values, axis = cases.values[:, 0], 0 if by == "site" else 1
    totals, counts = da.compute(np.nansum(values, axis=axis, dtype=np.float64), (~np.isnan(values)).sum(axis=axis))
    means = [_mean(None, totals.sum(), counts.sum())]
    if by is None:
        return means

    if by == "site":
        if not (sites := cases.points.sites()) or len(sites.labels) != len(cases.points):
            raise InputError("a grid has no sites to average by; save the scores to see them at each point")
        keys = sites.labels
    else:
        keys = cases.times.lead / 3600 if by == "lead" else np.array([cases.times.text(run) for run in cases.times.run])
    groups, member_of = np.unique(keys, return_inverse=True)
    return means + list(map(_mean, groups.tolist(), np.bincount(member_of, totals), np.bincount(member_of, counts)))


def _mean(group: float | str | None, total: float, count: int) -> Mean:
    return Mean(group, float(total / count) if count else float("nan"), int(count))
