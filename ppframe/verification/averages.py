"""Means of a cube of scores, with the number of cases behind each."""

from typing import Literal, NamedTuple

from iris.cube import Cube

from ppframe.errors import InputError
from ppframe.io.objects import read
from ppframe.verification.areas import weights_of
from ppframe.verification.groups import groups_of
from ppframe.verification.totals import totals_of


class Mean(NamedTuple):
    #: The lead in hours, the time of the run, the name of the site, and so on; None for the mean of everything.
    group: float | str | None
    #: NaN if there is no case.
    value: float
    cases: int


def average(scores: Cube, by: str | Cube | None = None, *, weights: Literal["area"] | None = None) -> list[Mean]:
    """The mean of every case that has a score, followed by the mean of each group. `by` is as for `verify`."""
    cases = read(scores, "scores")
    if cases.form.size > 1:
        raise InputError("these are not scores: each case has several values")
    groups = groups_of(cases, by)
    totals = totals_of([cases], groups, weights_of(cases.points, weights))
    rows = zip([None, *groups.labels], totals.sums[0][0, 0], totals.weight[0], totals.cases[0], strict=True)
    return [Mean(label, float(total / weight if count else "nan"), int(count)) for label, total, weight, count in rows]
