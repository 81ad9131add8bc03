"""Skill by lead and by station or region, as a table."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.execution.laziness import as_lazy_as
from ppframe.verification.figures import HIGH, LOW, SKILL
from ppframe.verification.groups import Groups, groups_of
from ppframe.verification.results import Verification
from ppframe.verification.wording import label

#: More leads than this are put into ranges, and more places into quarters of the map.
MOST_COLUMNS = 10
MOST_PLACES = 16
_BLUE = "33 113 181"
_RED = "203 66 41"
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
        largest = max(self._sizes_of_skill(), default=1)
        full_depth_at = min(largest, 1) or 1
        depth = 0 if math.isnan(cell.skill) else 0.6 * min(abs(cell.skill) / full_depth_at, 1)
        hue = _BLUE if cell.skill > 0 else _RED
        return f"rgb({hue} / {depth:.2f})"

    def _sizes_of_skill(self) -> Iterator[float]:
        for by_forecast in self.rows.values():
            for cells in by_forecast.values():
                yield from (abs(cell.skill) for cell in cells if math.isfinite(cell.skill))


def scorecard(
    cases: Cases, main: Verification, verified: Callable[[Groups], Verification], by: Any
) -> Scorecard | None:
    """`verified` gives the figures of any groups, and `by` is the user's own grouping."""
    if not main.has(SKILL):
        return None
    leads, lead_of_case = _leads(cases)
    places, place_of_case = _places(cases, by)
    is_by_these_leads = main.by == "lead" and len(main.groups) == len(leads)
    by_lead = main if is_by_these_leads else verified(Groups("lead", leads, lead_of_case))
    rows = {"Everywhere": {who: _cells(by_lead, who) for who in by_lead.rivals}}
    if not places:
        return Scorecard(leads, rows)

    # Verify all the other cells at once, with a group for each place and lead.
    place_of_case = as_lazy_as(place_of_case, like=cases.values)
    cell_of_case = np.where(place_of_case < 0, -1, place_of_case * len(leads) + lead_of_case)
    cell_numbers = list(range(len(places) * len(leads)))
    by_cell = verified(Groups("place", cell_numbers, cell_of_case.astype(np.int16)))
    for number, place in enumerate(places):
        own = slice(number * len(leads), (number + 1) * len(leads))
        rows[place] = {who: _cells(by_cell, who)[own] for who in by_cell.rivals}
    return Scorecard(leads, rows)


def _cells(result: Verification, who: str) -> list[Cell]:
    figures = result.by_group[who]
    is_sure = (figures[SKILL + LOW] > 0) | (figures[SKILL + HIGH] < 0)
    return list(map(Cell, figures[SKILL].tolist(), is_sure.tolist()))


def _leads(cases: Cases) -> tuple[list[str], np.ndarray]:
    """The columns' titles, and the column of each time."""
    hours, lead_of_time = np.unique(cases.times.lead / 3600, return_inverse=True)
    leads_in_a_column = math.ceil(len(hours) / MOST_COLUMNS)
    titles = []
    for start in range(0, len(hours), leads_in_a_column):
        own = hours[start : start + leads_in_a_column]
        titles.append(f"{own[0]:g}–{own[-1]:g} h" if len(own) > 1 else f"{own[0]:g} h")
    return titles, lead_of_time[:, None] // leads_in_a_column


def _places(cases: Cases, by: Any) -> tuple[list[str], np.ndarray]:
    """The user's own regions, or else the stations if they are few, or else the quarters."""
    for grouping in (by, "site" if cases.points.sites() else None):
        groups = groups_of(cases, grouping) if grouping is not None else None
        if groups and 1 < len(groups.labels) <= MOST_PLACES and groups.of_case.shape[1] > 1:
            return [label(each, groups.by) for each in groups.labels], groups.of_case
    north, east = cases.points.context[1:3]
    if len(north) <= MOST_PLACES or np.isnan(north).all():
        return [], np.zeros((1, 1), int)
    # Take whichever seam keeps the region in one piece.
    east = min((east + 180) % 360, east % 360, key=lambda each: round(np.nanmax(each) - np.nanmin(each), 3))
    is_north = north > np.nanmedian(north)
    is_east = east > np.nanmedian(east)
    quarter = np.where(np.isnan(north + east), -1, 2 * is_north + is_east)
    occupied = np.unique(quarter[quarter >= 0])
    place_of_point = np.where(quarter < 0, -1, np.searchsorted(occupied, quarter))
    return [_QUARTERS[each] for each in occupied], place_of_point[None]
