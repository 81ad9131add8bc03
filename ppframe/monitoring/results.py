"""What monitoring finds, as objects, as a table and as JSON."""

import json
import textwrap
from dataclasses import asdict, dataclass
from typing import Literal

from ppframe.errors import counted, listing

Kind = Literal["bias", "coverage", "skill", "stuck", "silent", "wayward"]
_WIDTH = 118


@dataclass(frozen=True)
class Alarm:
    """Something that is wrong at the end of the record."""

    kind: Kind
    #: The validity time from which it holds, in ISO 8601.
    since: str
    #: The sites for which it holds. For a grid there are none.
    points: tuple[str, ...]
    #: One sentence, with the figures.
    message: str

    @property
    def where(self) -> str:
        if len(self.points) > 2:
            return counted(len(self.points), "site")
        return listing(self.points) or "all points"


@dataclass(frozen=True)
class Findings:
    """The alarms, and what could not be checked. It prints as a table."""

    alarms: tuple[Alarm, ...]
    #: The reason for each kind of alarm that could not be looked for.
    unchecked: dict[Kind, str]
    #: The first and the last validity time that have a truth, and the number of days that have one.
    start: str
    end: str
    days: int
    #: Whether the record has too few days for some of the checks.
    too_short: bool

    @property
    def verdict(self) -> str:
        if self.alarms:
            return counted(len(self.alarms), "alarm")
        return "Too short a record to tell" if self.too_short else "No alarms"

    @property
    def notes(self) -> list[str]:
        """A sentence for each reason for which something was not checked."""
        kinds_by_reason: dict[str, list[str]] = {}
        for kind, reason in self.unchecked.items():
            kinds_by_reason.setdefault(reason, []).append(kind)
        return [f"Not checked: {', '.join(kinds)} ({reason})." for reason, kinds in kinds_by_reason.items()]

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    def __str__(self) -> str:
        headline = f"{self.verdict}. The record has {counted(self.days, 'day')} with a truth, up to {self.end}."
        return "\n\n".join(filter(None, [headline, self._table(), "\n".join(self.notes)]))

    def _table(self) -> str:
        if not self.alarms:
            return ""
        rows = [("kind", "since", "points", "what")]
        rows += [(alarm.kind, alarm.since[:10], alarm.where, alarm.message) for alarm in self.alarms]
        points_width = max(len(row[2]) for row in rows)
        lines = []
        for kind, since, points, message in rows:
            cells = f"{kind:<8}   {since:<10}   {points:<{points_width}}   "
            first, *rest = textwrap.wrap(message, max(_WIDTH - len(cells), 40))
            lines.append(cells + first)
            lines += [" " * len(cells) + line for line in rest]
        return "\n".join(lines)
