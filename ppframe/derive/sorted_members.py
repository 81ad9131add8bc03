"""Noticing members that are only each case's quantiles in rising order, and so are no scenarios."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.execution.findings import Findings, watched

#: So many times and points of each block are looked at.
_SAMPLE = 40
#: The cases of one run may keep their order by chance. So it takes this many members, or else this many runs.
_ENOUGH_MEMBERS = 5
_ENOUGH_RUNS = 20
#: Members that are nearly all tied, as when it is dry, show no order.
_FEWEST_STEPS = 8


def watched_for_sorting(cases: Cases, what: str) -> Cases:
    """The same cases, with a warning if their members never cross. Lazy values are seen in passing."""
    size = cases.form.size
    if size < 2 or (size < _ENOUGH_MEMBERS and len(np.unique(cases.times.run)) < _ENOUGH_RUNS):
        return cases
    findings = Findings(functools.partial(_warnings, what))
    return replace(cases, values=watched(cases.values, _count_steps, findings))


def _count_steps(block: np.ndarray) -> tuple[int, int]:
    """How often a member is above the one before it, and how often below."""
    times, _, points = block.shape
    sample = block[:: max(times // _SAMPLE, 1), :, :: max(points // _SAMPLE, 1)]
    steps = np.diff(sample, axis=1)
    return int((steps > 0).sum()), int((steps < 0).sum())


def _warnings(what: str, notes: list[Any]) -> Iterator[str]:
    rises = sum(note[0] for note in notes)
    falls = sum(note[1] for note in notes)
    is_sorted = min(rises, falls) == 0 and max(rises, falls) >= _FEWEST_STEPS
    if is_sorted:
        yield (
            "the members are in the same order in every case, as sorted quantiles are; if that is what they are, "
            f"{what} has the wrong spread, so first reorder them into scenarios"
        )
