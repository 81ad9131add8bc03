"""Runs that their centre numbered as one ensemble, and the record of which run each member came from."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord
from iris.cube import Cube

from ppframe.cubes.axes import Placed, spread
from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import MEMBER_RUN
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import RUN, in_seconds
from ppframe.forms import Members

#: For an ensemble's run and the number of a member, when that member started.
MemberRuns = dict[tuple[int, int], int]


def common_run(holdings: Iterable[tuple[int, Iterable[int], Iterable[int]]]) -> int | None:
    """Given (run, validity times, members): the latest run, if the runs are one ensemble.

    They are if all forecast the very same times and no two share a member. The runs of an archive differ in times.
    """
    times: dict[int, set[int]] = defaultdict(set)
    members: dict[int, set[int]] = defaultdict(set)
    for run, valid, numbers in holdings:
        times[run].update(valid)
        members[run].update(numbers)
    latest = max(times)
    count = sum(map(len, members.values()))
    if len(times) < 2 or any(valid != times[latest] for valid in times.values()):
        return None
    share_a_member = len(set().union(*members.values())) < count
    if share_a_member or min(times[latest]) < latest:
        return None
    logging.getLogger("ppframe").warning(
        "%d runs have the same validity times and different members, so they are taken for one lagged ensemble of %d",
        len(times),
        count,
    )
    return latest


def as_one_run(parts: list[tuple[str, Cases]]) -> tuple[list[tuple[str, Cases]], MemberRuns]:
    """The parts with the start of their latest run, if they are one ensemble, and as they were if not."""
    holdings = []
    for _, part in parts:
        if not isinstance(part.form, Members) or part.form.names:
            return parts, {}
        is_calibrated = part.status is not None
        has_several_runs = np.ptp(part.times.run) > 0
        if is_calibrated or has_several_runs:
            return parts, {}
        holdings.append((int(part.times.run[0]), part.times.valid.tolist(), part.form.numbers))
    run = common_run(holdings)
    if run is None:
        return parts, {}
    moved = []
    for name, part in parts:
        times = replace(part.times, run=np.full_like(part.times.run, run), source=None)
        moved.append((name, replace(part, times=times)))
    starts = {(run, number): start for start, _, numbers in holdings for number in numbers}
    return moved, starts


def member_runs(cube: Cube) -> MemberRuns:
    """When each member started, if the cube records that."""
    names = (RUN, "realization", MEMBER_RUN)
    if not all(map(cube.coords, names)):
        return {}
    dims = _dims_spanned(cube, names)
    runs, numbers, starts = (_as_integers(cube, name, dims).ravel() for name in names)
    members = zip(runs.tolist(), numbers.tolist(), strict=True)
    return dict(zip(members, starts, strict=True))


def note_member_runs(cube: Cube, starts: MemberRuns) -> None:
    """Give a lagged ensemble the coordinate that says when each member started."""
    is_lagged = any(start != run for (run, _), start in starts.items())
    if not is_lagged or not cube.coords("realization"):
        return
    dims = _dims_spanned(cube, (RUN, "realization"))
    runs = _as_integers(cube, RUN, dims)
    numbers = _as_integers(cube, "realization", dims)
    points = [starts.get((run, number), run) for run, number in zip(runs.flat, numbers.flat, strict=True)]
    units = Unit(EPOCH, calendar=cube.coord(RUN).units.calendar)
    coord = AuxCoord(np.reshape(points, runs.shape or 1), long_name=MEMBER_RUN, units=units)
    cube.add_aux_coord(coord, dims)


def _dims_spanned(cube: Cube, names: Iterable[str]) -> list[int]:
    return sorted({dim for name in names for dim in cube.coord_dims(name)})


def _as_integers(cube: Cube, name: str, dims: list[int]) -> np.ndarray:
    """A coordinate's points, broadcast over some of the cube's dimensions. Times are in seconds."""
    coord = cube.coord(name)
    shape = tuple(cube.shape[dim] for dim in dims)
    own_dims = tuple(map(dims.index, cube.coord_dims(coord)))
    if coord.units.is_time_reference():
        return in_seconds(Placed(coord, own_dims), shape)[0].reshape(shape)
    return spread(coord.points.astype(np.int64), own_dims, shape)
