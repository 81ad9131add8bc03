"""Means of a cube of scores, with the number of cases behind each."""

import math
from typing import Literal, NamedTuple

from iris.cube import Cube

from ppframe.cubes.areas import weights_of
from ppframe.errors import InputError
from ppframe.io.objects import read
from ppframe.verification.groups import groups_of
from ppframe.verification.totals import totals_of


class Mean(NamedTuple):
    #: The lead in hours, the time of the run, the name of the site, and so on; None for the mean of everything.
    group: float | str | None
    #: NaN if there is no case.
    value: float
    cases: int


def average(scores: Cube, by: str | Cube | None = None, *, weights: Literal["area"] | None = None) -> list[Mean]:
    """Average a cube of scores, over all cases and by group.

    Parameters
    ----------
    scores
        What a scorer's `score` gave. Cases without a score are left out.
    by, weights
        As for `verify`.

    Returns
    -------
    The mean of every case, and then that of each group. Each has a `group`, a `value` and a number of `cases`.

    Examples
    --------
    >>> import ppframe
    >>> scores = ppframe.create("crps").score(*ppframe.samples.ensemble(leads=(24, 48)))
    >>> [(mean.group, round(mean.value, 2), mean.cases) for mean in ppframe.average(scores, by="lead")]
    [(None, 1.4, 400), (24.0, 1.38, 200), (48.0, 1.42, 200)]
    """
    cases = read(scores, "scores")
    if cases.form.size > 1:
        raise InputError("these are not scores: each case has several values")
    groups = groups_of(cases, by)
    totals = totals_of([cases], groups, weights_of(cases.points, weights))
    sums = totals.sums[0][0, 0]  # of the only forecast, term and run
    means = []
    for label, total, weight, count in zip(
        [None, *groups.labels], sums, totals.weight[0], totals.cases[0], strict=True
    ):
        value = float(total / weight) if count else math.nan
        means.append(Mean(label, value, int(count)))
    return means
