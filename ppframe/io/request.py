"""What the user asks of some files, and says about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ppframe.contract.readers import Reader
from ppframe.cubes.reading import Role
from ppframe.io.picking import Choice
from ppframe.registry import installed


@dataclass(frozen=True)
class Request:
    role: Role
    choice: Choice = field(default_factory=lambda: Choice(None, ()))
    units: str | None = None
    #: The entries of `--column`.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: The run, and ICON's grid file, for files that lack them.
    run: str | None = None
    grid_file: Path | None = None


def readers() -> list[Reader]:
    return [each for _, each in installed().contributions("ppframe_readers")]
