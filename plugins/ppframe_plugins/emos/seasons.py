"""Which part of the year a fit has seen. Waves that are fitted to one part run wild in the rest."""

import logging
from typing import Any

import numpy as np

from ppframe.numerics import kernel

#: A date this near to one in training, in years, is in its season.
NEAR = 15 / 365


@kernel
def longest_gap(season: np.ndarray) -> np.ndarray:
    """The start and the length of the longest part of the year without a pair, from fractions of (pair, point)."""
    gaps = np.zeros((2, season.shape[1]))
    for point in range(season.shape[1]):
        seen = np.zeros(366, np.bool_)
        for fraction in season[:, point]:
            if fraction == fraction:
                seen[int(fraction * 366) % 366] = True
        unseen = 0
        for day in range(2 * 366):
            unseen = 0 if seen[day % 366] else min(unseen + 1, 366)
            if unseen / 366 > gaps[1, point]:
                gaps[0, point], gaps[1, point] = (day + 1 - unseen) % 366 / 366, unseen / 366
    return gaps


def waves_supported(gap: np.ndarray) -> np.ndarray:
    """A wave cannot be told from the others if nearly half of its length falls in the gap."""
    return np.floor(0.4 / np.maximum(gap, 1e-3))


def is_unseen(season: np.ndarray, start: np.ndarray, length: np.ndarray) -> np.ndarray:
    into = (season - start) % 1
    return (into > NEAR) & (into < length - NEAR)


def warn_of_short_year(year: np.ndarray, harmonics: int, training: Any) -> None:
    """`year` has the times that may be trained on."""
    select, runs = (training.select, training.runs) if training else (None, None)
    days = np.unique(np.floor(year * 365.25)) / 365.25
    if select == "season":
        gap = 1 - (2 * (training.days or 30) + 1) / 365
    elif select == "window" and len(days) < (runs or 0):  # a backtest's window has yet to fill
        gap = 1 - (runs or 0) / 365
    else:
        gap = longest_gap((days[-runs:] if runs and select == "window" else days)[:, None] % 1)[1, 0]
    if (waves := int(waves_supported(np.asarray(gap)))) < harmonics:
        logging.getLogger("ppframe").warning(
            "the training lacks %.0f days of the year, so %s fitted, and other seasons are flagged as extrapolated; "
            "train on a whole year, or set harmonics = %d",
            *(365 * gap, f"only {waves} of the {harmonics} harmonics can be" if waves else "no annual cycle is", waves),
        )
