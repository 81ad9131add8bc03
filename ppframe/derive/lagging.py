"""Lagged ensembles (Thorarinsdottir et al. 2020)."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import NO_TIME, Cases
from ppframe.cubes.running_values import running_in, sampled_steps
from ppframe.cubes.writing import to_cube
from ppframe.derive.gathering import gathered
from ppframe.derive.held_periods import only_grows, own_statistic, pieces_of
from ppframe.errors import InputError
from ppframe.execution.blocks import Array, take
from ppframe.forms import Members
from ppframe.io.objects import read
from ppframe.status import FIRST_WITHOUT_FORECAST, Status, gravest

log = logging.getLogger("ppframe")


def lagged(forecast: Cube, hours: Iterable[float] | None = None) -> Cube:
    """Join to each run the members, for the same validity times, of runs that started before it.

    Parameters
    ----------
    forecast
        Members of several runs.
    hours
        How much older those runs are. If unset, all the runs make one ensemble, which is of the latest.

    Returns
    -------
    A larger ensemble. A member is named for where it came from: lag6h_03 is member 3 of the run six hours older, and of
    the system lag6h. Where an older run is absent, or has ended, its members are missing. Running totals and means are
    all counted from the start of the newer run.

    Examples
    --------
    >>> import ppframe
    >>> forecast, _ = ppframe.samples.ensemble(runs=2, leads=(24, 48), members=2)
    >>> list(ppframe.to_pandas(ppframe.derive.lagged(forecast, [24])))[-4:]
    ['lag0h_00', 'lag0h_01', 'lag24h_00', 'lag24h_01']
    """
    cases = read(forecast)
    if not isinstance(cases.form, Members):
        raise InputError(f"only members can be joined, not {cases.form.kind}; convert the forecast first")
    times = cases.times
    if hours is None:
        lags, joined = (
            np.unique(times.run.max() - times.run).tolist(),
            cases.at_times(np.flatnonzero(times.run == times.run.max())),
        )
        if len(lags) == 1:
            return to_cube(cases)
    else:
        lags, joined = sorted({0, *(round(3600 * hour) if abs(hour) < 1e9 else -1 for hour in hours)}), cases
        if lags[0] < 0 or len(lags) < 2:
            raise InputError("the lags must be hours before the run, and more than 0")
    sources = [times.locate(replace(joined.times, run=joined.times.run - lag), by_run=True) for lag in lags]
    for lag, source in zip(lags, sources, strict=True):
        if (source < 0).all():
            subject = "the latest run has no" if hours is None else "no run has a"
            advice = "; for an archive of runs, give the hours" if hours is None else ""
            raise InputError(
                f"{subject} validity time in common with one that started {lag / 3600:g} h before it{advice}"
            )

    own = cases.form.labels if len(cases.form.systems) > 1 else [f"_{number:02d}" for number in cases.form.numbers]
    names = tuple(f"lag{lag / 3600:g}h{'-' * (label[0] != '_')}{label}" for lag in lags for label in own)
    held = _running_periods(cases)
    parts = [_over_the_same_periods(cases, held, source, sources[0]) for source in sources]
    values = np.concatenate(parts, axis=1)
    status = cases.status
    if status is not None:  # the worst flag of the runs that contribute, or else the reason why none does
        every = np.concatenate([take(status, source, 0, Status.MISSING_FORECAST) for source in sources], axis=1)
        contributing = np.where(every < FIRST_WITHOUT_FORECAST, every, -1)
        contributing = gravest(contributing, lambda flags: flags.max(axis=1, keepdims=True))
        status = np.where(contributing < 0, every[:, :1], contributing).astype(np.int8)
    if (used := cases.used) is not None:  # the latest that any of the runs used
        used = np.concatenate([take(used, source, 0, NO_TIME) for source in sources], axis=1).max(axis=1, keepdims=True)
    form = Members(tuple(range(len(names))), names)
    return to_cube(replace(joined, values=values, status=status, form=form, ensemble=form, used=used))


def _running_periods(cases: Cases) -> np.ndarray:
    """The seconds that each value is over, where its bounds say so or it is a total since the start; or else 0."""
    times = cases.times
    stated = np.maximum(times.period, 0)
    if stated.any():
        return stated
    is_total = False
    if cases.quantity.accumulates:
        signs = sampled_steps(cases, is_forecast=True).signs()
        is_net_total = cases.quantity.attributes.get("GRIB_stepType") == "accum" and not only_grows(cases)
        is_total = is_net_total or bool((signs > 0).any() and not (signs < 0).any())
    if is_total:
        log.warning(
            "the amounts are taken for totals since the start of each run, and are counted from the newer one; "
            "if they are not, state their period first"
        )
        return times.lead
    if running := running_in(cases, is_forecast=True):
        log.warning(
            "it seems to hold %s, which are joined as they stand; first take [ periods --forecast FILE --hours N %s ]",
            *(running, running.flag),
        )
    return stated


def _over_the_same_periods(cases: Cases, held: np.ndarray, older: np.ndarray, newer: np.ndarray) -> Array:
    """The values at the `older` times, over the periods of the `newer`. Both index the cases, with -1 for none."""
    times = cases.times
    differ = np.flatnonzero((older >= 0) & (held[older] != held[newer]))
    if not differ.size:
        return take(cases.values, older, 0)
    statistic = own_statistic(cases)
    lengths = held[newer[differ]]
    starts = times.valid[older[differ]] - lengths
    index, signs, whole = pieces_of(times.run, times.valid, held, older[differ], starts, may_subtract=True)
    whole &= statistic in ("sum", "mean")
    if (lost := differ[~whole & (lengths > 0)]).size:
        log.warning(
            "an older run's members are missing at %d times, as its totals, means or extremes cannot be cut to the "
            "newer run's periods; the first is %s",
            *(lost.size, times.describe(newer[lost[0]])),
        )
    weights = signs * held[index] / np.where(lengths > 0, lengths, np.nan) if statistic == "mean" else signs
    recut = gathered(cases, index, weights, "sum")
    if only_grows(cases):
        recut = np.maximum(recut, 0)  # the noise of packing

    position = older.copy()
    position[differ] = np.where(whole, len(times) + np.arange(differ.size), -1)
    return take(np.concatenate([cases.values, recut]), position, 0)
