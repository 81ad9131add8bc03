"""Skill by lead and by station or region, as a table."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.execution.laziness import as_lazy_as
from ppframe.verification.figures import HIGH, LOW, SKILL
from ppframe.verification.groups import Groups, groups_of
from ppframe.verification.results import Verification
from ppframe.verification.wording import label

#: More leads than this are put into ranges, and more places into quarters of the map.
MOST_COLUMNS, MOST_PLACES = 10, 16
_QUARTERS = ("South-west", "South-east", "North-west", "North-east")


class Cell(NamedTuple):
    skill: float
    #: Whether its interval is clear of zero.
    is_sure: bool


class Scorecard(NamedTuple):
    leads: list[str]
    #: By place, and then by forecast: a cell for each lead.
    rows: dict[str, dict[str, list[Cell]]]

    def colour(self, cell: Cell) -> str:
        """Blue for better and red for worse, the deeper the nearer to the largest skill on the card."""
        sizes = [abs(each.skill) for place in self.rows.values() for row in place.values() for each in row]
        reach = min(max((size for size in sizes if math.isfinite(size)), default=1), 1) or 1
        depth = 0 if math.isnan(cell.skill) else 0.6 * min(abs(cell.skill) / reach, 1)
        return f"rgb({'33 113 181' if cell.skill > 0 else '203 66 41'} / {depth:.2f})"


def scorecard(
    cases: Cases, main: Verification, verified: Callable[[Groups], Verification], by: Any
) -> Scorecard | None:
    """`verified` gives the figures of any groups, and `by` is the user's own grouping."""
    if not main.has(SKILL):
        return None
    (leads, lead), (places, place) = _leads(cases), _places(cases, by)
    is_done = main.by == "lead" and len(main.groups) == len(leads)
    results = [(["Everywhere"], main if is_done else verified(Groups("lead", leads, lead)))]
    if places:
        place = as_lazy_as(place, like=cases.values)
        both = np.where(place < 0, -1, place * len(leads) + lead).astype(np.int16)
        results.append((places, verified(Groups("place", list(range(len(places) * len(leads))), both))))
    rows = {
        name: {who: _cells(result, who)[number * len(leads) :][: len(leads)] for who in result.rivals}
        for names, result in results
        for number, name in enumerate(names)
    }
    return Scorecard(leads, rows)


def _cells(result: Verification, who: str) -> list[Cell]:
    figures = result.by_group[who]
    is_sure = (figures[SKILL + LOW] > 0) | (figures[SKILL + HIGH] < 0)
    return list(map(Cell, figures[SKILL].tolist(), is_sure.tolist()))


def _leads(cases: Cases) -> tuple[list[str], np.ndarray]:
    hours, which = np.unique(cases.times.lead / 3600, return_inverse=True)
    step = math.ceil(len(hours) / MOST_COLUMNS)
    ranges = (hours[start : start + step] for start in range(0, len(hours), step))
    return [f"{each[0]:g}{f'–{each[-1]:g}' * (len(each) > 1)} h" for each in ranges], which[:, None] // step


def _places(cases: Cases, by: Any) -> tuple[list[str], np.ndarray]:
    """The user's own regions, or else the stations if they are few, or else the quarters."""
    for grouping in (by, "site" if cases.points.sites() else None):
        groups = groups_of(cases, grouping) if grouping is not None else None
        if groups and 1 < len(groups.labels) <= MOST_PLACES and groups.of_case.shape[1] > 1:
            return [label(each, groups.by) for each in groups.labels], groups.of_case
    north, east = cases.points.context[1:3]
    if len(north) <= MOST_PLACES or np.isnan(north).all():
        return [], np.zeros((1, 1), int)
    east = min((east + 180) % 360, east % 360, key=lambda each: round(np.nanmax(each) - np.nanmin(each), 3))
    quarter = np.where(np.isnan(north + east), -1, 2 * (north > np.nanmedian(north)) + (east > np.nanmedian(east)))
    held = np.unique(quarter[quarter >= 0])
    return [_QUARTERS[each] for each in held], np.where(quarter < 0, -1, np.searchsorted(held, quarter))[None]
