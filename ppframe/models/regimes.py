"""Weather regimes, given as whole-number labels in an extra (Allen, Ferro and Kwasniok 2019)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ppframe.contract.learners import Learner
from ppframe.contract.needs import REGIME
from ppframe.cubes.cases import Cases
from ppframe.cubes.pairing import extras_for, named_extra
from ppframe.cubes.times import Times
from ppframe.errors import InputError, MissingError, error_context
from ppframe.execution.blocks import Array, take
from ppframe.execution.labels import tally
from ppframe.models.fits import GLOBAL, PAIRS, STATUS, Fits
from ppframe.status import FIRST_WITHOUT_FORECAST, Status

MOST_REGIMES = 100
#: Unless `min_pairs` says otherwise, a regime needs this many times the pairs that a fit can do with.
SURPLUS = 3


def labels_in(method: Learner, extras: Mapping[str, Cases]) -> tuple[int, ...]:
    """The labels of the regimes that occur, if the method is fitted by regime."""
    if not method.regime:
        return ()
    labels, _ = tally(named_extra(extras, REGIME).values, MOST_REGIMES)
    if not 0 < labels.size <= MOST_REGIMES or (labels != labels.round()).any():
        raise InputError(f"the extra {REGIME!r} must hold whole numbers as labels, of {MOST_REGIMES} regimes at most")
    return tuple(map(int, labels))


def member_regimes(forecast: Cases, extras: Mapping[str, Cases], labels: tuple[int, ...]) -> Array:
    """The regime of each member, numbered from 0; any new one gets the next number."""
    given = extras_for(forecast, extras, (REGIME,))[REGIME].values
    if not extras[REGIME].times.lead.any() and forecast.times.lead.any():
        raise InputError(
            f"at validation, the extra {REGIME!r} must be a forecast: an analysis would be from the future"
        )
    numbers = 0 * given + len(labels)  # with the same gaps
    for number, label in enumerate(labels):
        numbers = np.where(given == label, np.float32(number), numbers)
    return numbers


def at_initialisation(times: Times, extras: Mapping[str, Cases], labels: tuple[int, ...]) -> np.ndarray:
    """The regime that each time's run started in, numbered from 1; 0 for one that is new or not known."""
    extra = named_extra(extras, REGIME)
    with error_context(f"the extra {REGIME!r}"):
        if extra.values.shape[1:] != (1, 1):
            raise InputError(
                "at initialisation it must have one label for each time, the same for all points and members"
            )
        analysed = np.flatnonzero(extra.times.lead == 0)
        starts = replace(times, valid=times.run)
        when = extra.times.take(analysed).locate(starts, by_run=False)
        if (when < 0).all():
            raise MissingError(f"it has no label for {times.text(times.run[0])}, nor for the start of any other run")
    found = np.where(when >= 0, np.asarray(extra.values)[analysed[when], 0, 0], np.nan)
    numbers = np.zeros(len(found), np.int64)
    for number, label in enumerate(labels, 1):
        numbers[found == np.int64(label)] = number
    return numbers


def fall_back(fits: Fits, rows: np.ndarray, pooled_rows: np.ndarray, needed: int) -> Fits:
    """With the fit of all regimes, flagged, wherever a regime has too few pairs for its own."""
    fallback_row = np.arange(len(fits.status))
    is_pooled = np.isin(fallback_row, pooled_rows)[:, None]
    fallback_row[rows] = pooled_rows
    least_status = np.where(is_pooled, Status.POOLED_FIT, Status.CALIBRATED).astype(np.int8)
    status = np.maximum(fits.status, least_status)
    # A point that has borrowed the global fit counts as having that fit's pairs.
    has_global_fit = status[:, GLOBAL:] < FIRST_WITHOUT_FORECAST
    global_pairs = np.where(has_global_fit, fits.pairs[:, GLOBAL:], 0)
    pairs = np.maximum(fits.pairs, global_pairs)
    is_rare = (pairs < needed) | (status >= FIRST_WITHOUT_FORECAST)

    def own_or_fallback(array: Array) -> Array:
        return np.where(is_rare, take(array, fallback_row, array.ndim - 2), array)

    estimates = {name: own_or_fallback(array) for name, array in fits.estimates.items()}
    return Fits.of({**estimates, STATUS: own_or_fallback(status), PAIRS: fits.pairs}, fits.points)
