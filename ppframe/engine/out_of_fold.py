"""Forecasting each block of runs by fits to the truth of all the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ppframe import progress
from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.errors import InputError, MissingError, error_context
from ppframe.forms import Distribution, Percentiles, Probabilities
from ppframe.forms.base import as_stored
from ppframe.forms.conversion import convert_values
from ppframe.io.joining import join
from ppframe.numerics.seasons import blocks_of_time

#: By name, the times that each fold has.
Folds = Mapping[str, np.ndarray]
#: Without a large part of a few cases, a fit would look much worse than the one that is issued.
_FEW_CASES, _FOLDS_OF_FEW_CASES = 100, 10


def years_of(times: Times, tested: np.ndarray) -> Folds:
    """A run belongs to the year in which it starts."""
    if len(np.unique(times.year_of_run)) < 2:
        raise InputError(f"no year can be left out, as all the runs are of {times.year_of_run[0]}")
    return {str(year): np.flatnonzero(times.year_of_run == year) for year in np.unique(times.year_of_run[tested])}


def training_blocks(forecast: Cases, truth: Cases, tested: np.ndarray | None, count: int) -> tuple[Folds, int]:
    """The runs that are not tested, in blocks that each have as many with a truth; and how many cases have one."""
    times = forecast.times
    among = np.flatnonzero(~np.isin(times.run, [] if tested is None else tested))
    if not among.size:
        raise MissingError("there is no earlier run to train on")
    observed = truth.times.valid[np.asarray(np.isfinite(truth.values).any(axis=(1, 2)))]
    verified = times.run[among][np.isin(times.valid[among], observed)]
    verified = verified if truth.cut_at is None else verified[verified < truth.cut_at]
    cases = len(verified) * len(forecast.points)
    count = max(count, _FOLDS_OF_FEW_CASES) if cases < _FEW_CASES else count
    verified = np.unique(verified) if verified.size else times.run[among[:1]]
    fold = blocks_of_time(verified, count).take(np.searchsorted(verified, times.run[among]), mode="clip")
    return {f"fold {number + 1}": among[fold == number] for number in np.unique(fold)}, cases


def out_of_fold(
    forecast: Callable[[np.ndarray, Cases], Iterable[Cases]],
    times: Times,
    truth: Cases,
    folds: Folds,
    doing: str,
    *,
    may_skip: bool = False,
) -> list[Cases]:
    """`forecast(runs, truth)` gives one or more forecasts of those runs. Each is joined over the folds.

    With `may_skip`, a fold that leaves too little to train on is passed over.
    """
    results = []
    for name, own in progress.track(list(folds.items()), doing):
        # Runs of the folds on either side may share a validity time with this one's, and so must do without it.
        apart = np.all(
            [(truth.times.valid < first) | (truth.times.valid > last) for first, last in _spans(times, own)], axis=0
        )
        with error_context(f"without {name}"), suppress(*[MissingError] * may_skip):
            if not apart.any():
                raise MissingError("no truth is left")
            results.append(list(forecast(np.unique(times.run[own]), truth.at_times(np.flatnonzero(apart)))))
    return [joined(parts) for parts in zip(*results, strict=True)]


def _spans(times: Times, own: np.ndarray) -> list[tuple[int, int]]:
    """From the first start to the last validity time, for each stretch of successive runs."""
    place = np.searchsorted(np.unique(times.run), times.run[own])
    stretch = place - np.searchsorted(np.unique(place), place)
    return [
        (times.run[own[stretch == each]].min(), times.valid[own[stretch == each]].max()) for each in np.unique(stretch)
    ]


def joined(parts: Sequence[Cases]) -> Cases:
    """Forecasts of different runs by different fits, as one."""
    return join(_in_one_form([(f"part {number}", each) for number, each in enumerate(parts)]), by_run=True)


def at_all_times(parts: Sequence[Cases], like: Cases) -> Cases:
    """Joined, with gaps at those of `like`'s times that no part has."""
    whole = joined(parts) if len(parts) > 1 else parts[0] if parts else like
    when = whole.times.locate(like.times, by_run=True) if parts else np.full(len(like.times), -1)
    return whole if (when >= 0).all() else whole.aligned(like, when, np.arange(len(whole.points)))


def _in_one_form(parts: Sequence[tuple[str, Cases]]) -> Sequence[tuple[str, Cases]]:
    """What comes from the climate differs from fit to fit.

    Each part is given all of the thresholds and the widest limits. Of unlike families, the percentiles are taken.
    """
    forms, limits = [each.form for _, each in parts], np.array([each.quantity.limits for _, each in parts])
    if len(set(forms)) == 1 and (limits == limits[0]).all():
        return parts
    widest, form = (limits[:, 0].min(), limits[:, 1].max()), forms[0]
    if isinstance(form, Probabilities):
        own = (each.thresholds for each in forms if isinstance(each, Probabilities))
        inner = limits[(limits > widest[0]) & (limits < widest[1])]
        form = replace(form, thresholds=as_stored(np.unique(np.concatenate([*own, inner]))))
    elif isinstance(form, Distribution) and len(set(forms)) > 1:
        form = Percentiles(tuple(map(float, range(1, 100))))

    def widened(cases: Cases) -> Cases:
        def on_block(block: Block) -> dict[str, np.ndarray]:
            return {"values": convert_values(block.values, block.form, form, block.limits)}

        values = cases.values if cases.form == form else map_cases(on_block, cases)["values"]
        return replace(cases, values=values, form=form, quantity=cases.quantity.limited_to(widest))

    return [(name, widened(cases)) for name, cases in parts]
