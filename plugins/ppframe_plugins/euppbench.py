"""The layout of EUPPBench, EUMETNET's benchmark for postprocessing (Demaeyer et al. 2023)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from iris.cube import Cube

#: Reforecasts are numbered from 1, the oldest, to this, which is one year before the forecast that they go with.
_LATEST_YEAR = 20


class EuppBench(ppframe.Reader):
    """Stations have their own position beside the model's, and reforecasts have a dimension `year`."""

    def adapted(self, fields: list[Cube], role: str, columns: Mapping[str, str]) -> list[Cube]:
        for field in (field for field in fields if field.coords(var_name="step")):
            for name, units in (("latitude", "degrees"), ("longitude", "degrees"), ("altitude", "m")):
                for coord in field.coords(var_name=f"station_{name}") if not field.coords(name) else ():
                    coord.rename(name)
                    coord.units = units
            if field.coords(var_name="year") and field.coords(var_name="time"):
                _date_reforecasts(field)
            elif field.coords(var_name="station_id") and not field.coords(var_name="valid_time"):
                for time in field.coords(var_name="time"):
                    time.standard_name = "forecast_reference_time"
        return fields


def _date_reforecasts(field: Cube) -> None:
    """Their `time`, and any `valid_time`, are those of the forecast that they go with."""
    import numpy as np
    from iris.coords import AuxCoord

    time, year = field.coord(var_name="time"), field.coord(var_name="year")
    dims = (*field.coord_dims(time), *field.coord_dims(year))
    is_counted = year.dtype.kind in "iuf" and 1 <= year.points.min() <= year.points.max() <= _LATEST_YEAR
    if not (is_counted and time.units.is_time_reference()) or len(set(dims)) < len(dims):
        return
    runs = [
        [
            # Another year may have no 29 February.
            date.replace(year=date.year - back, day=28 if (date.month, date.day) == (2, 29) else date.day)
            for back in (_LATEST_YEAR + 1 - year.points).astype(int).tolist()
        ]
        for date in time.units.num2date(time.points)
    ]
    points = np.reshape(time.units.date2num(runs), [field.shape[dim] for dim in dims] or 1)
    for coord in (time, *field.coords(var_name="valid_time")):
        field.remove_coord(coord)
    field.add_aux_coord(AuxCoord(points, "forecast_reference_time", units=time.units), dims)


@ppframe.hookimpl
def ppframe_readers() -> list[ppframe.Reader]:
    return [EuppBench()]
