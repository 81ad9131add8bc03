"""What an input called its coordinates and dimensions, so that a result can go back under those names."""

import json
from collections.abc import Sequence

from iris.coords import Coord
from iris.cube import Cube

#: The attribute that has them: for each coordinate, its own name and then those of its dimensions.
OWN_NAMES = "ppframe_own_names"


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
