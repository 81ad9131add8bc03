"""The text and NetCDF files of verif, the verification program of Nipen, Siuta and Chui."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

import ppframe
from ppframe import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from iris.cube import Cube

_GAP = -999
_NUMBER = r"(-?\d+(?:\.\d+)?)"
#: The forms that a file may hold side by side, the first to be preferred: its own heading for each, and ours.
_FORMS = {
    r"e(\d+)": lambda member: f"member_{member}",
    "(fcst)": lambda _: "value",
    f"q{_NUMBER}": lambda level: f"percentile_{100 * float(level):.7g}",
    f"p{_NUMBER}": lambda threshold: f"probability_at_or_below_{threshold}",
}
_HEADINGS = {
    **dict.fromkeys(("leadtime", "offset"), "lead_hours"),
    **dict.fromkeys(("location", "id"), "station"),
    **dict.fromkeys(("altitude", "elev"), "altitude"),
    **{"lat": "latitude", "lon": "longitude", "obs": "observation"},
}


class Verif(ppframe.Reader):
    """Its `date` and its `time` are those of the run, its leads are in hours, and −999 is a gap."""

    def read(self, path: Path, start: bytes, role: str, columns: Mapping[str, str]) -> Any:
        encoding = "utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        lines = start.decode(encoding, "replace").splitlines()
        header = set(next((line for line in lines if line.strip() and not line.startswith("#")), "").split())
        if not all(header & words for words in ({"date", "unixtime"}, {"leadtime", "offset"}, {"obs", "fcst"})):
            return None
        return _table(self.text_of(path), role, columns)

    def adapted(self, fields: list[Cube], role: str, columns: Mapping[str, str]) -> list[Cube]:
        by_name = {field.var_name: field for field in fields}
        needed = ("time", "leadtime", "location")
        if not any(
            all(by_name[name].coords(var_name=each) for each in needed) for name in {"obs", "fcst"} & {*by_name}
        ):
            return fields
        wanted = ["obs"] if role == "truth" else [columns.get("value", "ensemble"), "ens", "fcst"]
        if not (name := next((each for each in wanted if each in by_name), None)):
            raise InputError(f"it is a file of verif's without the variable {wanted[-1]}")
        return [_field(by_name[name])]


def _table(text: str, role: str, columns: Mapping[str, str]) -> Any:
    import pandas as pd

    notes = dict(re.findall(r"^#\s*(variable|units):[ \t]*(.*\S)", text, re.MULTILINE))
    try:
        cells = pd.read_csv(io.StringIO(text), sep=r"\s+", comment="#", dtype=str, na_filter=False)
    except pd.errors.ParserError as error:
        raise InputError(f"its cells cannot be read: {str(error).strip()}") from None
    if not isinstance(cells.index, pd.RangeIndex) or (cells.isna() | (cells == "")).any(axis=None):
        raise InputError(f"not every row has the {cells.shape[1]} cells that its header has")
    headings = _HEADINGS | ({} if role in ("truth", "sites") else _forecast_headings(list(cells), columns))
    table = cells[[each for each in cells if each in headings]].rename(columns=headings)
    for name in table.columns.drop(["station", "lead_hours"], errors="ignore"):
        table[name] = table[name].mask(pd.to_numeric(table[name], errors="coerce") == _GAP)
    try:
        if "date" in cells:
            hours = cells.get("hour", cells.get("time", "0"))
            run = pd.to_datetime(cells["date"], format="%Y%m%d") + pd.to_timedelta(pd.to_numeric(hours), "h")
        else:
            run = pd.to_datetime(pd.to_numeric(cells["unixtime"]), unit="s")
    except (ValueError, OverflowError) as error:
        raise InputError(f"its dates cannot be read: {str(error).partition('. ')[0]}") from None
    stated = {"quantity": notes.get("variable"), "units": _units(notes.get("units", ""))}
    return table.assign(run=run.dt.tz_localize("UTC"), **{name: text for name, text in stated.items() if text})


def _forecast_headings(headings: list[str], columns: Mapping[str, str]) -> dict[str, str]:
    forms = [
        {each: ours(match[1]) for each in headings if (match := re.fullmatch(theirs, each))}
        for theirs, ours in _FORMS.items()
    ]
    forms = list(filter(None, forms))
    if asked := columns.get("value"):
        forms = [form for form in forms if any(fnmatchcase(each, asked) for each in form)]
    if not forms:
        raise InputError(f"it has no forecast in a column like {asked or 'e0, fcst, q0.5 or p0'}")
    if others := [next(iter(form)) for form in forms[1:] if "fcst" not in form]:
        logging.getLogger("ppframe").warning(
            "of verif's forecasts, %s is read; for %s and the like, say --column value=%s",
            *(next(iter(forms[0])), others[0], others[0]),
        )
    return forms[0]


def _field(field: Cube) -> Cube:
    import numpy as np

    run, lead, site = (field.coord(var_name=name) for name in ("time", "leadtime", "location"))
    run.rename("forecast_reference_time")
    run.units = run.units if run.units.is_time_reference() else "seconds since 1970-01-01"
    lead.units = lead.units if lead.units.is_convertible("s") else "hours"
    site.rename("station")
    stated = {name: str(field.attributes.pop(name, "")) for name in ("standard_name", "long_name", "units")}
    field.rename(stated["standard_name"] or stated["long_name"] or "unknown")
    if field.units.is_unknown() and stated["units"]:
        field.attributes["invalid_units"] = _units(stated["units"])  # as Iris leaves units for ppframe to read
    values = field.lazy_data()
    return field.copy(values.map_blocks(np.ma.masked_equal, _GAP, meta=np.ma.empty((0,) * field.ndim, field.dtype)))


def _units(text: str) -> str:
    """They are written for LaTeX."""
    text = re.sub(r"\^\{?(o|\\circ)\}? ?", "°", text.strip("$ "))
    return "" if text.lower().startswith("unknown") else re.sub(r"[{}\\$]", "", text)


@ppframe.hookimpl
def ppframe_readers() -> list[ppframe.Reader]:
    return [Verif()]
