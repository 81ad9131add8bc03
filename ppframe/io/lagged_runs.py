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

    They are if all forecast the very same times and no two share a member. An archive never does: its runs move on.
    """
    times: dict[int, set[int]] = defaultdict(set)
    members: dict[int, set[int]] = defaultdict(set)
    for run, valid, numbers in holdings:
        times[run].update(valid)
        members[run].update(numbers)
    latest, count = max(times), sum(map(len, members.values()))
    if len(times) < 2 or any(valid != times[latest] for valid in times.values()):
        return None
    if len(set().union(*members.values())) < count or min(times[latest]) < latest:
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
        if not isinstance(part.form, Members) or part.form.names or part.status is not None or np.ptp(part.times.run):
            return parts, {}
        holdings.append((int(part.times.run[0]), part.times.valid.tolist(), part.form.numbers))
    if (run := common_run(holdings)) is None:
        return parts, {}
    moved = [
        (name, replace(part, times=replace(part.times, run=np.full_like(part.times.run, run), source=None)))
        for name, part in parts
    ]
    return moved, {(run, number): start for start, _, numbers in holdings for number in numbers}


def member_runs(cube: Cube) -> MemberRuns:
    if not all(map(cube.coords, (MEMBER_RUN, RUN, "realization"))):
        return {}
    runs, numbers, starts, _ = _side_by_side(cube, RUN, "realization", MEMBER_RUN)
    return dict(zip(zip(runs.ravel().tolist(), numbers.ravel().tolist(), strict=True), starts.flat, strict=True))


def note_member_runs(cube: Cube, starts: MemberRuns) -> None:
    """Give a lagged ensemble the coordinate that says when each member started."""
    if all(start == run for (run, _), start in starts.items()) or not cube.coords("realization"):
        return
    runs, numbers, dims = _side_by_side(cube, RUN, "realization")
    points = [starts.get((run, number), run) for run, number in zip(runs.flat, numbers.flat, strict=True)]
    units = Unit(EPOCH, calendar=cube.coord(RUN).units.calendar)
    cube.add_aux_coord(AuxCoord(np.reshape(points, runs.shape or 1), long_name=MEMBER_RUN, units=units), dims.tolist())


def _side_by_side(cube: Cube, *names: str) -> list[np.ndarray]:
    """Some coordinates as whole numbers over all the dimensions that they span, and then those dimensions."""
    dims = sorted({dim for name in names for dim in cube.coord_dims(name)})
    shape, arrays = tuple(cube.shape[dim] for dim in dims), []
    for coord in map(cube.coord, names):
        own = tuple(map(dims.index, cube.coord_dims(coord)))
        if coord.units.is_time_reference():
            arrays.append(in_seconds(Placed(coord, own), shape)[0].reshape(shape))
        else:
            arrays.append(spread(coord.points.astype(np.int64), own, shape))
    return [*arrays, np.array(dims, int)]
