"""Whether daily series are too high at their end, since when, and how surely.

Arrays are (day, series), with NaN for gaps. A day's cases are averaged first, so the dependence between leads and
between sites needs no model.
"""

from typing import NamedTuple

import numpy as np

from ppframe.monitoring.record import mean_of, ratio

#: One or two bad days are weather.
SHORTEST_SPELL = 3
_HIGHEST_CORRELATION = 0.9
#: A spell is over if its last days, of any of these numbers, are back to normal and this many standard errors lower.
_RECOVERY_DAYS = (3, 7, 14)
_RECOVERY_Z = 2.0


class Spell(NamedTuple):
    """For each series, the stretch up to its end that most exceeds what is tolerated."""

    #: Its first day.
    start: np.ndarray
    #: Its mean excess in standard errors; 0 if it is too short, or is over.
    z: np.ndarray


def final_spell(series: np.ndarray, tolerated: float, least_deviation: float) -> Spell:
    """The start is that of a cumulative sum chart (Page 1954). The standard error allows for AR(1) persistence.

    `least_deviation` is a floor under the standard deviation of a day, which a quiet record would put too low.
    """
    is_known = ~np.isnan(series)
    excess_from = _sums_to_end(np.where(is_known, series - tolerated, 0))
    days_from = _sums_to_end(is_known)
    start = np.where(is_known & (days_from >= SHORTEST_SPELL), excess_from, -np.inf).argmax(axis=0)

    is_within = np.arange(len(series))[:, None] >= start
    within = np.where(is_within, series, np.nan)
    mean_within = mean_of(within, axis=0)
    mean_before = mean_of(np.where(is_within, np.nan, series), axis=0)
    residuals = series - np.where(is_within, mean_within, mean_before)
    variance = mean_of(residuals**2, axis=0)
    correlation = np.nan_to_num(ratio(mean_of(residuals[1:] * residuals[:-1], axis=0), variance))
    correlation = np.clip(correlation, 0, _HIGHEST_CORRELATION)

    length = (is_within & is_known).sum(axis=0)
    independent_days = np.maximum(length * (1 - correlation) / (1 + correlation), 1)
    deviation = np.maximum(np.sqrt(variance), least_deviation)
    z = (mean_within - tolerated) / deviation * np.sqrt(independent_days)
    holds = (length >= SHORTEST_SPELL) & ~is_over(within, tolerated, deviation)
    return Spell(start, np.where(holds, z, 0))


def is_over(spell: np.ndarray, tolerated: float, deviation: np.ndarray | float) -> np.ndarray:
    """Whether each series has come back down. Days before the spell are NaN."""
    days_from = _sums_to_end(~np.isnan(spell))
    mean = mean_of(spell, axis=0)
    over = np.zeros(mean.shape, bool)
    for days in _RECOVERY_DAYS:
        recent = mean_of(np.where(days_from <= days, spell, np.nan), axis=0)
        over |= (recent < tolerated) & (mean - recent > _RECOVERY_Z * deviation / np.sqrt(days))
    return over


def _sums_to_end(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1], axis=0)[::-1]
