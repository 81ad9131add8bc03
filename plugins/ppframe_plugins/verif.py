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

log = logging.getLogger("ppframe")

_GAP = -999
_WORDS_FOR_A_GAP = ("NA", "NaN", "nan")
_AXES = ("time", "leadtime", "location")
_KEYS = (*_AXES, "date", "hour", "unixtime", "offset", "id")
#: Iris leaves the text of units here, and ppframe reads it.
_UNREAD = "invalid_units"
_NUMBER = r"(-?\d+(?:\.\d+)?)"
#: The forms that a file may hold side by side, the first to be preferred: its own heading for each, and ours.
_FORMS = {
    r"e(\d+)": lambda member: f"member_{member}",
    "(fcst)": lambda _: "value",
    f"q{_NUMBER}": lambda level: f"percentile_{100 * float(level):.7g}",
    f"p{_NUMBER}": lambda threshold: f"probability_at_or_below_{threshold}",
}
#: The same forms in NetCDF: each one's variable, and the text files' headings that ask for it too.
_VARIABLES = {"ensemble": r"e[\d*?]+", "ens": r"e[\d*?]+", "fcst": "fcst", "x": r"q[\d.*?]+", "cdf": r"p[-\d.*?]+"}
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
        has_times = header & {"date", "unixtime"} and header & {"leadtime", "offset"}
        has_notes = any(re.match(r"#\s*variable:", line) for line in lines)
        has_form = any(re.fullmatch(form, heading) for form in _FORMS for heading in header)
        if not (has_times and (header & {"obs", "fcst"} or (has_notes and has_form))):
            return None
        return _table(self.text_of(path), role, columns)

    def adapted(self, fields: list[Cube], role: str, columns: Mapping[str, str]) -> list[Cube]:
        by_name = {field.var_name: field for field in fields if _has_verifs_axes(field)}
        if by_name.keys().isdisjoint(["obs", "fcst", "ensemble", "x", "cdf"]):
            return fields
        if role == "truth" and "obs" not in by_name:
            raise InputError("it is a file of verif's without the variable obs")
        is_observed = role in ("truth", "sites") and "obs" in by_name
        name = "obs" if is_observed else _forecast_variable(list(by_name), columns.get("value"))
        quantity, units = _description([by_name[each] for each in (name, "fcst", "obs") if each in by_name])
        field = _with_gaps(_with_axes(by_name[name]))
        return [_described(field, quantity, units)]


def _table(text: str, role: str, columns: Mapping[str, str]) -> Any:
    import pandas as pd

    notes = dict(re.findall(r"^#\s*(variable|units):[ \t]*(.*\S)", text, re.MULTILINE))
    try:
        cells = pd.read_csv(io.StringIO(text), sep=r"\s+", comment="#", dtype=str, na_filter=False)
    except pd.errors.ParserError as error:
        raise InputError(f"its cells cannot be read: {str(error).strip()}") from None
    if not isinstance(cells.index, pd.RangeIndex) or (cells.isna() | (cells == "")).any(axis=None):
        raise InputError(f"not every row has the {cells.shape[1]} cells that its header has")
    cells = _without_unplaced_rows(cells)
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
        asked = {"ensemble": "e*", "x": "q*", "cdf": "p*"}.get(asked, asked)
        forms = [form for form in forms if any(fnmatchcase(each, asked) for each in form)]
    if not forms:
        raise InputError(f"it has no forecast in a column like {asked or 'e0, fcst, q0.5 or p0'}")
    _warn_of_other_forms([next(iter(form)) for form in forms])
    return forms[0]


def _warn_of_other_forms(names: list[str]) -> None:
    if others := [name for name in names[1:] if name != "fcst"]:
        log.warning(
            "of verif's forecasts, %s is read; for %s and the like, say --column value=%s",
            *(names[0], others[0], others[0]),
        )


def _without_unplaced_rows(cells: Any) -> Any:
    """A row whose run, lead or location is a gap belongs to no case."""
    import pandas as pd

    keys = cells[[name for name in _KEYS if name in cells]]
    is_gap = (keys.apply(pd.to_numeric, errors="coerce") == _GAP) | keys.isin(_WORDS_FOR_A_GAP)
    is_unplaced = is_gap.any(axis=1)
    if is_unplaced.any():
        lacking = " or ".join(keys.columns[is_gap.any()])
        if is_unplaced.all():
            raise InputError(f"every row has a gap for its {lacking}")
        log.warning("left out %d of verif's rows, which have a gap for their %s", is_unplaced.sum(), lacking)
    return cells[~is_unplaced].reset_index(drop=True)


def _has_verifs_axes(field: Cube) -> bool:
    return all(field.coords(var_name=name) for name in _AXES)


def _forecast_variable(held: list[str], asked: str | None) -> str:
    if asked in held:
        return str(asked)
    forms = [name for name in _VARIABLES if name in held]
    chosen = [name for name in forms if not asked or re.fullmatch(_VARIABLES[name], asked)]
    if not chosen:
        raise InputError(f"it has no forecast {asked or 'ensemble, fcst, x or cdf'}; it holds {', '.join(held)}")
    _warn_of_other_forms(chosen)
    return chosen[0]


def _description(fields: list[Cube]) -> tuple[str, str]:
    """The quantity's name and units: those of a variable, or else those of the whole file."""
    whole = fields[0].attributes
    values = [field for field in fields if field.var_name != "cdf"]
    names = [field.standard_name for field in values] + [whole.get("file_standard_name"), whole.get("file_long_name")]
    units = [field.attributes.get(_UNREAD) if field.units.is_unknown() else field.units for field in values]
    units.append(whole.get("file_units"))
    name = str(next(filter(None, names), "unknown"))
    text = next((str(each) for each in units if each is not None), "")
    return "unknown" if name.lower().startswith("unknown") else name, _units(text)


def _with_axes(field: Cube) -> Cube:
    import numpy as np

    for name in _AXES:
        coord = field.coord(var_name=name)
        is_gap = np.ma.filled(coord.points == _GAP, False)
        if is_gap.all():
            raise InputError(f"every {name} is a gap")
        if is_gap.any():
            log.warning("left out %d of verif's entries, which have a gap for their %s", is_gap.sum(), name)
            before = (slice(None),) * field.coord_dims(coord)[0]
            field = field[(*before, np.flatnonzero(~is_gap))]
    run, lead, site = (field.coord(var_name=name) for name in _AXES)
    run.rename("forecast_reference_time")
    run.units = run.units if run.units.is_time_reference() else "seconds since 1970-01-01"
    lead.units = lead.units if lead.units.is_convertible("s") else "hours"
    site.rename("station")
    return field


def _with_gaps(field: Cube) -> Cube:
    import numpy as np

    for coord in field.aux_coords:
        if coord.var_name in ("lat", "lon", "altitude"):
            coord.points = np.where(coord.points == _GAP, np.nan, coord.points)
    meta = np.ma.empty((0,) * field.ndim, field.dtype)
    return field.copy(field.lazy_data().map_blocks(np.ma.masked_equal, _GAP, meta=meta))


def _described(field: Cube, quantity: str, units: str) -> Cube:
    """The field in CF's terms. The units of probabilities are those of their thresholds."""
    variable = field.var_name
    axis = {"x": "quantile", "cdf": "threshold"}.get(variable)
    if axis and not field.coords(var_name=axis):
        raise InputError(f"its variable {variable} needs the variable {axis}")
    field.attributes.pop(_UNREAD, None)
    field.rename(quantity)
    measured = field
    if variable == "x":
        field.coord(var_name=axis).rename("quantile")
    if variable == "cdf":
        field.rename(f"probability_of_{quantity}_below_threshold")
        field.units = "1"
        measured = field.coord(var_name=axis)
        measured.attributes["spp__relative_to_threshold"] = "less_than_or_equal_to"
    if units:
        measured.units = "unknown"
        measured.attributes[_UNREAD] = units
    return field


def _units(text: str) -> str:
    """They are written for LaTeX."""
    text = re.sub(r"\^\{?(o|\\circ)\}? ?", "°", text.strip("$ "))
    return "" if text.lower().startswith("unknown") else re.sub(r"[{}\\$]", "", text)


@ppframe.hookimpl
def ppframe_readers() -> list[ppframe.Reader]:
    return [Verif()]
