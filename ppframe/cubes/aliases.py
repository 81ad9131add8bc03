"""Coordinates that go by their usual names, and not by CF's."""

from iris.cube import Cube

from ppframe.cubes.times import LEAD, RUN, VALID

_ALIASES = {
    "realization": ("number", "member", "members", "ensemble_member", "ensemble", "ens", "realisation", "member_id"),
    LEAD: ("step", "lead", "lead_time", "leadtime"),
    RUN: ("reference_time", "reftime", "init", "init_time", "initial_time"),
    VALID: ("valid_time", "validity_time"),
    "latitude": ("lat",),
    "longitude": ("lon",),
}


def with_standard_names(cube: Cube) -> Cube:
    """The cube itself if it needs no renaming, and otherwise a copy that shares its data."""
    names = {}
    for coord in cube.coords():
        words = {str(name).lower() for name in (coord.var_name, coord.long_name)}
        for standard, aliases in _ALIASES.items():
            if not coord.standard_name and words & set(aliases):
                names[standard] = coord.name()
    # As cfgrib and xarray have it: beside a valid time, or a step, "time" is the start of the run.
    beside = VALID in names or (names.get(LEAD) and cube.coords(VALID) and not cube.coord(VALID).standard_name)
    renames = {VALID: RUN} if beside and cube.coords(VALID) and RUN not in names and not cube.coords(RUN) else {}
    renames |= {name: standard for standard, name in names.items() if standard in renames or not cube.coords(standard)}
    if not renames:
        return cube
    cube = cube.copy(cube.core_data())
    for coord, standard in [(cube.coord(name), standard) for name, standard in renames.items()]:
        coord.rename(standard)
    return cube
