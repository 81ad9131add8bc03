"""Formats that hold one horizontal field after another, as GRIB and PP do, and the lazy cubes that those make."""

import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
from iris.cube import Cube

from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.reading import Role
from ppframe.cubes.times import Times, check_same_periods, duration_text
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, error_context, listing
from ppframe.execution.blocks import unique_name
from ppframe.forms import Members
from ppframe.io.joining import check_fill
from ppframe.io.lagged_runs import common_run, note_member_runs
from ppframe.io.picking import Choice, Label, NotHeld, several

log = logging.getLogger("ppframe")

#: The key, or the attribute, in which ICON identifies its grid.
GRID_ID = "uuidOfHGrid"
_READ_AT_ONCE = 2**22  # values


@dataclass(frozen=True, eq=False)
class Field:
    """One member at one time. Times are seconds since 1970."""

    file: str
    label: Label
    #: Equal for fields that have the same quantity and points, in any file.
    kind: Hashable
    #: Gives the quantity and the points. It is called for one field of a kind.
    describe: Callable[[], tuple[Quantity, Points]]
    #: Gives the values in the order of the points, with NaN for gaps. It can be sent to another process.
    read: Callable[[], np.ndarray]
    #: When the member started, and when its ensemble did: later, if that is lagged.
    start: int
    run: int
    valid: int
    period: int
    member: int | None
    calendar: str = "standard"
    #: Whether it is the negatively perturbed one of two members, which may share a number.
    is_negative: bool = False

    @property
    def full_label(self) -> Label:
        """With its period, since a file may hold the total since the start beside that of the last hours."""
        since_start = ("total",) if self.period and self.valid - self.period == self.start else ()
        period = (duration_text(self.period).replace(" ", ""),) if self.period else ()
        return Label(self.label.names, (*self.label.details, *since_start, *period))


def pick_fields(fields: Sequence[Field], choice: Choice) -> list[Field]:
    """The fields that the choice picks, which must be of one quantity and level."""
    picked = [fields[number] for number in choice.among([field.full_label for field in fields])]
    if not picked:
        raise NotHeld((field.label for field in fields), choice)
    labels = {field.label for field in picked}
    if len(labels) > 1 and not choice.takes_all:
        raise several(labels)
    return picked


def assemble(fields: Sequence[Field], role: Role) -> list[tuple[str, Cube]]:
    """A cube for each kind of field, with the names of its files."""
    kinds: dict[Hashable, list[Field]] = defaultdict(list)
    for field in _with_pairs_renumbered(fields):
        kinds[field.kind, field.calendar].append(field)
    cubes = []
    for group in kinds.values():
        files = dict.fromkeys(field.file for field in group)
        name = listing(files, 1)
        cubes.append((name, _cube(name, group, role)))
    return cubes


def _with_pairs_renumbered(fields: Sequence[Field]) -> Sequence[Field]:
    """Where negatively and positively perturbed members share a number n, they become 2n − 1 and 2n."""
    perturbed = [field for field in fields if field.member]
    negative = {field.member for field in perturbed if field.is_negative}
    positive = {field.member for field in perturbed if not field.is_negative}
    if negative.isdisjoint(positive):
        return fields
    renumbered = []
    for field in fields:
        if field.member:
            member = 2 * field.member - 1 if field.is_negative else 2 * field.member
            renumbered.append(replace(field, member=member))
        else:
            renumbered.append(field)
    return renumbered


def _cube(name: str, fields: list[Field], role: Role) -> Cube:
    by_run = role != "truth"
    if role == "extra":  # an extra may be a forecast or an analysis
        by_run = any(field.valid - field.period != field.run for field in fields)
    if by_run:
        run = common_run((field.run, [field.valid], [field.member or 0]) for field in fields)
        if run is not None:
            fields = [replace(field, run=run) for field in fields]

    # Each field's place in the cube is its time `when` and its member `rows`.
    runs = np.array([field.run for field in fields], np.int64)
    valid = np.array([field.valid for field in fields], np.int64)
    period = np.array([field.period for field in fields], np.int64)
    member = np.array([field.member or 0 for field in fields], np.int64)
    keys = np.stack([runs if by_run else valid, valid], axis=1)
    _, first, when = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    numbers, rows = np.unique(member, return_inverse=True)
    times = Times(runs[first], valid[first], period[first], fields[0].calendar)
    _check_distinct(fields, times, when, rows, by_run)
    with error_context(name):
        check_same_periods(period, times.period[when], ("one member", "other"))
        quantity, points = fields[0].describe()
        check_fill((len(times), len(numbers), len(points)), len(fields) * len(points))
    if by_run:
        _warn_of_absent_members(name, times, when, rows)

    readers = np.full((len(times), len(numbers), 1), None, object)
    readers[when, rows, 0] = [field.read for field in fields]
    form = Members(tuple(numbers.tolist()))
    times = times if by_run else replace(times, source=times.valid_axes)
    cases = Cases(_lazy(readers, len(points)), form, quantity, times, points, layout=Layout(scalar_form=True))
    numbered = role != "truth" and any(field.member is not None for field in fields)
    cube = to_cube(cases, with_form=numbered or form.size > 1)
    if by_run:
        note_member_runs(cube, {(field.run, field.member or 0): field.start for field in fields})
    return cube


def _check_distinct(fields: list[Field], times: Times, when: np.ndarray, rows: np.ndarray, by_run: bool) -> None:
    holders: dict[tuple[int, int], Field] = {}
    for field, time, row in zip(fields, when.tolist(), rows.tolist(), strict=True):
        other = holders.setdefault((time, row), field)
        if other is field:
            continue
        case = times.describe(time, by_run=by_run)
        if other.period != field.period and other.file == field.file:
            raise InputError(f"{field.file}: for {case}, {several([other.full_label, field.full_label])}")
        if by_run and field.member is not None:
            case = f"member {field.member} of {case}"
        where = f"twice in {field.file}" if other.file == field.file else f"in both {other.file} and {field.file}"
        raise InputError(f"{case} is {where}")


def _warn_of_absent_members(name: str, times: Times, when: np.ndarray, rows: np.ndarray) -> None:
    """Warn of a time with fewer members than its run has: the only sign of a file that was cut between two fields."""
    runs, run_of_time = np.unique(times.run, return_inverse=True)
    runs_and_members = np.unique(np.stack([run_of_time[when], rows]), axis=1)
    members_of_run = np.bincount(runs_and_members[0], minlength=len(runs))
    expected = members_of_run[run_of_time]
    found = np.bincount(when)
    short = np.flatnonzero(found < expected)
    if short.size:
        time = short[0]
        log.warning("%s: %s has only %d of its %d members", name, times.describe(time), found[time], expected[time])


def _lazy(readers: np.ndarray, points: int) -> da.Array:
    """A task for each block of whole fields, that holds only its own readers."""
    members = min(max(_READ_AT_ONCE // points, 1), readers.shape[1])
    times = max(_READ_AT_ONCE // (members * points), 1)
    table = da.from_array(readers, (times, members, 1), name=False)
    return table.map_blocks(
        _read_block,
        points,
        chunks=(*table.chunks[:2], (points,)),
        meta=np.empty((0, 0, 0), np.float32),
        name=unique_name("read"),
    )


def _read_block(readers: np.ndarray, points: int) -> np.ndarray:
    values = np.full((*readers.shape[:2], points), np.nan, np.float32)
    for (time, member, _), read in np.ndenumerate(readers):
        if read is not None:
            values[time, member] = read()
    return values
