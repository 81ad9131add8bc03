"""The Met Office IMPROVER's files: EMOS coefficients, reliability tables and forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from iris.cube import Cube

COEFFICIENT, TABLE = "emos_coefficient_", "reliability_calibration_table"


class Improver:
    name = "improver"

    def recognises(self, cube: Cube) -> bool:
        return cube.name() == TABLE or cube.name().startswith(COEFFICIENT)

    def read(self, cubes: Sequence[Cube]) -> ppframe.Model:
        from ppframe_plugins.improver import coefficients, table_reading

        return table_reading.read(cubes) if cubes[0].name() == TABLE else coefficients.read(cubes)

    def write(self, result: ppframe.Model | Cube, like: Cube | None) -> Sequence[Cube]:
        from ppframe_plugins.improver import coefficients, forecasts, table_writing

        if not isinstance(result, ppframe.Model):
            return forecasts.write(result)
        writers = {"emos": coefficients.write, "reliability": table_writing.write}
        if result.method not in writers:
            raise ppframe.InputError(f"IMPROVER has files for {' and '.join(writers)}, but not for {result.method}")
        return writers[result.method](result, like)


@ppframe.hookimpl
def ppframe_foreign_formats() -> list[Improver]:
    return [Improver()]
