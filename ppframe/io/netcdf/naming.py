"""Coordinates that a file names or writes in its own way: reading them, or saying which `--column` will."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from cf_units import Unit
from iris.coords import AuxCoord, Coord
from iris.cube import Cube
from iris.util import guess_coord_axis

from ppframe.cubes.aliases import LEAD_ALIASES, MEMBER_ALIASES, RUN_ALIASES
from ppframe.cubes.form_metadata import read_form
from ppframe.cubes.points import STATION, is_about_place
from ppframe.cubes.quantity import is_level
from ppframe.cubes.reading import Role
from ppframe.cubes.time_units import EPOCH
from ppframe.cubes.times import DAY, LEAD, RUN, VALID, seconds_at
from ppframe.cubes.units import UNREAD
from ppframe.errors import InputError, listing

log = logging.getLogger("ppframe")

_LEADS_IN = {f"lead_{units}": units for units in ("seconds", "minutes", "hours", "days", "months")}
#: The entries of `--column` that hold for a gridded file too, and the coordinate that each names.
COORDINATE_KEYS = {
    **{"run": RUN, RUN: RUN, "valid_time": VALID, VALID: VALID, "lead": LEAD, LEAD: LEAD},
    **dict.fromkeys(_LEADS_IN, LEAD),
    **{"member": "realization", "station": STATION, "latitude": "latitude", "longitude": "longitude"},
}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T_ ]\d\d.*)?")
_COMPACT_TIME = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)T?(\d\d)?(\d\d)?(\d\d)?Z?")
#: In seconds. Times that all lie beyond this count from some epoch, not from the run.
_LONGEST_FIRST_LEAD = 20 * 365 * DAY
#: The units of CDO's absolute time axis.
_DAY_AND_FRACTION = "day as %Y%m%d.%f"
#: The attribute that has them: for each coordinate, its own name and then those of its dimensions.
OWN_NAMES = "ppframe_own_names"


def with_named_coordinates(cube: Cube, columns: Mapping[str, str], role: Role) -> Cube:
    """An entry that names nothing in this file is passed over, since it may be meant for another."""
    for key in (key for key in COORDINATE_KEYS if key in columns):
        standard = COORDINATE_KEYS[key]
        if found := cube.coords(var_name=columns[key]):
            _rename(cube, found[0], standard, role)
            if key in _LEADS_IN and found[0].name() == LEAD and not found[0].units.is_convertible("s"):
                found[0].units = _LEADS_IN[key]
                found[0].attributes.pop(UNREAD, None)
        elif standard in (RUN, VALID) and columns[key] in cube.attributes and not cube.coords(standard):
            cube.add_aux_coord(AuxCoord(str(cube.attributes[columns[key]]), standard))
    return cube


def without_ignored_time(cube: Cube, columns: Mapping[str, str]) -> Cube:
    """Any two of run, lead and validity time give the third, so `--column ignore=` may name one that is wrong."""
    ignored = {name.strip() for name in columns.get("ignore", "").split(",")}
    times = [coord for name in (RUN, LEAD, VALID) for coord in cube.coords(name)]
    wrong = [coord for coord in times if ignored & {coord.name(), _name_in_file(coord)}]
    if len(times) == 3 and wrong:
        cube.remove_coord(wrong[0])
    return cube


def _rename(cube: Cube, coord: Coord, standard: str, role: Role) -> None:
    if standard == RUN and role == "truth" and coord.name() == VALID and not any(map(_is_lead, cube.coords())):
        return  # the entry is for the forecast
    if standard == RUN and cube.coords(RUN) and coord.name() != RUN:
        # A reforecast's own date replaces that of the forecast that it goes with.
        for replaced in (*cube.coords(RUN), *cube.coords(VALID)):
            if replaced is not coord:
                cube.remove_coord(replaced)
    if all(other is coord for other in cube.coords(standard)):
        coord.rename(standard)


def at_labels(cube: Cube, columns: Mapping[str, str]) -> Cube:
    """The part that `--column where=NAME:VALUE` asks for, along each dimension that it names."""
    for condition in filter(None, columns.get("where", "").split(",")):
        name, _, wanted = (part.strip() for part in condition.partition(":"))
        for coord in cube.coords(name) or cube.coords(var_name=name):
            if len(dims := cube.coord_dims(coord)) != 1:
                continue
            labels = _labels(coord)
            if wanted not in labels:
                raise InputError(f"its {name} has {listing(labels)}, not {wanted}")
            index = [number for number, label in enumerate(labels) if label == wanted]
            cube = cube[(slice(None),) * dims[0] + (index if len(index) > 1 else index[0],)]
    return cube


def _labels(coord: Coord) -> list[str]:
    return [f"{each:.7g}" if isinstance(each, float) else str(each) for each in coord.points.tolist()]


def with_dates_read(cube: Cube) -> Cube:
    """Times that are written as dates become CF's numbers. A lone coordinate of times is the validity time."""
    for coord in cube.coords():
        is_time = coord.name() in (RUN, VALID) or str(coord.var_name).lower() in ("time", "times", "date")
        if is_time and coord.dtype.kind in "iufU" and not _is_lead(coord) and not coord.units.is_time_reference():
            _read_dates(cube, coord)
    for lead in cube.coords(LEAD):
        if lead.units.is_unknown() and UNREAD not in lead.attributes and "hour" in _name_in_file(lead):
            lead.units = "hours"
    times = [coord for coord in cube.coords() if coord.units.is_time_reference()]
    if len(times) == 1 and not times[0].standard_name and not cube.coords(VALID) and not _possible_leads(cube):
        times[0].rename(VALID)
    return cube


def _read_dates(cube: Cube, coord: Coord) -> None:
    """It stays as it is unless every value is a date."""
    units = coord.attributes.get(UNREAD, "")
    calendar = str(coord.attributes.get("calendar", "standard"))
    points = np.ma.filled(coord.points, "" if coord.dtype.kind == "U" else 0).ravel().tolist()
    try:
        if units == _DAY_AND_FRACTION:
            seconds = [_seconds_of(int(each), calendar) + round(each % 1 * DAY) for each in points]
        else:
            seconds = [_seconds_of(each, calendar) for each in points]
    except InputError:
        return
    if coord.dtype.kind != "U" and not units:
        log.warning("%s has no units; it is read as dates, year first, as in %.0f", coord.name(), points[0])
    dated = AuxCoord(np.reshape(seconds, coord.shape), units=Unit(EPOCH, calendar))
    dated.standard_name = coord.name() if coord.name() in (RUN, VALID) else None
    dated.var_name = coord.var_name
    dims = cube.coord_dims(coord)
    cube.remove_coord(coord)
    cube.add_aux_coord(dated, dims)


def _seconds_of(written: object, calendar: str) -> int:
    """From a date with its year first. No other order can be told for sure."""
    text = str(written).strip().removesuffix(".0").removesuffix(" UTC")
    if match := _COMPACT_TIME.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*match.groups("00"))
    if not _ISO_TIME.fullmatch(text):
        raise InputError(f"{text!r} is not a date")
    return seconds_at(text, calendar)


def check_layout(cube: Cube, role: Role, bare: Mapping[str, int]) -> None:
    """Refuse times or dimensions that cannot be used, with a remedy. `bare` has the dimensions without a variable."""
    if role in ("sites", "scores"):
        return
    for coord in (coord for name in (RUN, LEAD, VALID) for coord in cube.coords(name)):
        _check_units(coord)
    known = [name for name in (RUN, LEAD, VALID) if cube.coords(name)]
    if role != "extra" and len(known) < 2 and not (role == "truth" and VALID in known):
        _refuse_times(cube, role, known)
    if role not in ("truth", "extra") and LEAD not in known:
        _check_no_other_lead(cube)
    if role not in ("truth", "extra") and read_form(cube).coord is None:
        _check_no_other_members(cube, bare)


def _check_units(coord: Coord) -> None:
    name = _name_in_file(coord)
    units = coord.attributes.get(UNREAD, str(coord.units))
    fault = "no units" if units in ("unknown", "no_unit") else f"the units {units!r}, which are not those of a time"
    if coord.name() == LEAD and coord.dtype.kind == "U":
        example = str(coord.points.flat[0])
        raise InputError(f"its lead, {name}, is text like {example!r}; write it as numbers, with units such as hours")
    if coord.name() == LEAD and name == VALID and _is_lead(coord) and _is_too_long(coord):
        raise InputError(
            f"its {name} is in {units}, too many for a lead, and does not say since when; give it an attribute units "
            f"like '{units} since 1970-01-01 00:00'"
        )
    if coord.name() == LEAD and not _is_lead(coord):
        raise InputError(f"its lead, {name}, has {fault}; if it is in hours, say --column lead_hours={name}")
    if coord.name() != LEAD and coord.dtype.kind == "U":
        example = str(coord.points.flat[0])
        raise InputError(f"its {name} is text like {example!r}, and not all dates; write it like 2024-01-31T06:00")
    if coord.name() != LEAD and not coord.units.is_time_reference():
        raise InputError(f"its {name} has {fault}; give it an attribute units like 'hours since 2024-01-01 00:00'")


def _is_too_long(lead: Coord) -> bool:
    return lead.units.convert(float(lead.points.min()), "s") > _LONGEST_FIRST_LEAD


def _check_no_other_lead(cube: Cube) -> None:
    """Leads along a dimension that does not say so would all be taken to be valid at one time."""
    time_dims = {dim for name in (RUN, VALID) for coord in cube.coords(name) for dim in cube.coord_dims(coord)}
    for coord in filter(_is_lead, _unidentified(cube)):
        dims = cube.coord_dims(coord)
        if coord.shape[0] > 1 and time_dims.isdisjoint(dims) and len(cube.coords(contains_dimension=dims[0])) == 1:
            name = _name_in_file(coord)
            raise InputError(f"its dimension {name} is in {coord.units}; if it is the lead, say --column lead={name}")


def _refuse_times(cube: Cube, role: Role, known: list[str]) -> None:
    remedies = []
    others = [coord for coord in _unidentified(cube) if coord.units.is_time_reference()]
    for name in map(_name_in_file, others):
        remedies += [f"if {name} is the start of the run, say --column run={name}"] * (RUN not in known)
        remedies += [f"if {name} is the validity time, say --column valid_time={name}"] * (VALID not in known)
    for coord in _possible_leads(cube) if LEAD not in known else ():
        name = _name_in_file(coord)
        if _is_lead(coord):
            remedies.append(f"if {name} is the lead, say --column lead={name}")
        elif known or others:
            remedies.append(f"if {name} is the lead in hours, say --column lead_hours={name}")
    lacking = [key for key, name in (("run", RUN), ("valid_time", VALID)) if name not in known]
    has_duration = any(map(_is_lead, _unidentified(cube)))
    if role != "truth" and known and RUN not in known and not has_duration:
        remedies.append("--run TIME states the run of a file that does not")
    for name in _dated_attributes(cube):
        key = "valid_time" if role == "truth" else lacking[0]
        remedies.append(f"if its attribute {name} is the {key}, say --column {key}={name}")
    if not remedies:
        remedies.append("add a coordinate valid_time with units like 'hours since 2024-01-01 00:00'")
    needs = f"a {VALID} coordinate" if role == "truth" else f"two of the coordinates {RUN}, {LEAD} and {VALID}"
    raise InputError(f"it needs {needs}, and has {' and '.join(known) or 'none'}; {'; '.join(remedies)}")


def _dated_attributes(cube: Cube) -> list[str]:
    names = []
    for name, value in cube.attributes.items():
        with suppress(InputError):
            _seconds_of(value, "standard")
            names.append(name)
    return [name for name in names if not re.search("creat|history|modif|version", name.lower())]


def _check_no_other_members(cube: Cube, bare: Mapping[str, int]) -> None:
    """Members along a dimension that does not say so would each be taken for a forecast of its own."""
    unknown = []
    unidentified = _unidentified(cube)
    for dim, size in enumerate(cube.shape):
        coords = cube.coords(contains_dimension=dim)
        if size > 1 and all(any(coord is each for each in unidentified) for coord in coords):
            names = [_name_in_file(coord) for coord in coords] or [name for name in bare if bare[name] == size]
            unknown += [" or ".join(names)] if names else []
    if unknown:
        name = unknown[0].partition(" or ")[0]
        raise InputError(
            f"it has no members, and its dimension {' and '.join(map(repr, unknown))} is not one of place or time; "
            f"members go by realization, so if {name} counts them, say --column member={name}; if it is one of place, "
            "name the variables that have the positions with --column latitude=NAME --column longitude=NAME"
        )


def _unidentified(cube: Cube) -> list[Coord]:
    """The coordinates that say nothing known of time, place, level or member."""
    known = (VALID, *RUN_ALIASES, *LEAD_ALIASES, *MEMBER_ALIASES)
    form = read_form(cube).coord
    coords = [coord for coord in cube.coords() if coord.name() not in known and coord is not form]
    return [c for c in coords if not (is_about_place(c) or is_level(c) or guess_coord_axis(c) in ("X", "Y"))]


def _possible_leads(cube: Cube) -> list[Coord]:
    """Durations, and any numbers without units that are alone on their dimension."""
    found = cube.coords(LEAD)
    for coord in _unidentified(cube):
        dims = cube.coord_dims(coord)
        is_alone = len(dims) == 1 and len(cube.coords(contains_dimension=dims[0])) == 1
        if _is_lead(coord) or (is_alone and coord.dtype.kind in "iuf" and coord.units.is_unknown()):
            found.append(coord)
    return found


def _is_lead(coord: Coord) -> bool:
    return coord.units.is_convertible("s")


def _name_in_file(coord: Coord) -> str:
    return own_name_of(coord) or coord.var_name or coord.name()


def note_own_name(coord: Coord, name: str, dims: Sequence[str]) -> None:
    """The note stays with the coordinate while it is renamed."""
    coord.attributes[OWN_NAMES] = json.dumps([name, *dims])


def own_name_of(coord: Coord) -> str | None:
    return json.loads(coord.attributes[OWN_NAMES])[0] if OWN_NAMES in coord.attributes else None


def collect_own_names(cube: Cube) -> dict[str, list[str]]:
    """Take the notes off its coordinates."""
    noted = [coord for coord in cube.coords() if OWN_NAMES in coord.attributes]
    return {coord.name(): json.loads(coord.attributes.pop(OWN_NAMES)) for coord in noted}


def own_names_of(cube: Cube) -> dict[str, list[str]]:
    return json.loads(cube.attributes.get(OWN_NAMES, "{}"))
