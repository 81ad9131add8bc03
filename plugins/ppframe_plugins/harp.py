"""The SQLite files of harp, the verification package of the ACCORD consortium."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any

import ppframe
from ppframe import InputError

if TYPE_CHECKING:
    from pathlib import Path

MOST_CELLS = 500_000_000
_HEADINGS = {
    **dict.fromkeys(("fcdate", "fcst_dttm"), "run"),
    **dict.fromkeys(("validdate", "valid_dttm"), "time"),
    **{"SID": "station", "lat": "latitude", "lon": "longitude", "elev": "altitude"},
    **{"parameter": "quantity", "units": "units"},
}
_LEVELS = ("p", "z", "ml")
_ACCUMULATED = re.compile(r"acc[a-z]+(\d+)h", re.IGNORECASE)
_FORECAST = re.compile(r".+_(mbr\d+|det)(_lag.*)?")


class Harp(ppframe.Reader):
    """An FCTABLE has one quantity and a column for each member; an OBSTABLE has a column for each quantity."""

    def read(self, path: Path, start: bytes, role: str, columns: Mapping[str, str]) -> Any:
        if not start.startswith(b"SQLite format 3\0"):
            return None
        tables = _tables(path, ("FC", "SYNOP", "SYNOP_params"))
        if "FC" in tables and (role != "truth" or "SYNOP" not in tables):
            if role == "truth":
                raise InputError("it is an FCTABLE of harp's, which has no observations; those are in an OBSTABLE")
            return _forecasts(tables["FC"])
        return _observations(tables["SYNOP"], tables.get("SYNOP_params"), role) if "SYNOP" in tables else None


def _tables(path: Path, names: tuple[str, ...]) -> dict[str, Any]:
    """A view is never read, as it could run a query without end."""
    import sqlite3

    import pandas as pd

    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            held = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
            for name in held & {*names}:
                cursor = database.execute(f"SELECT *, (SELECT count(*) FROM {name}) FROM {name} LIMIT 1")
                if (first := cursor.fetchone()) and first[-1] * len(first) > MOST_CELLS:
                    raise InputError(f"its table {name} has more than the limit of {MOST_CELLS:,} cells")
            return {name: pd.read_sql(f"SELECT * FROM {name}", database) for name in names if name in held}
    except (sqlite3.Error, pd.errors.DatabaseError) as error:
        raise InputError(f"the SQLite database is cut short or damaged ({error})") from None


def _forecasts(rows: Any) -> Any:
    members = {name: match for name in rows if (match := _FORECAST.fullmatch(name))}
    if not members:
        raise InputError("its table FC has no column named like MODEL_mbr000 or MODEL_det")
    names = {name: re.sub(r"_mbr(\d+)$", r"_\1", name) for name in members}
    table = _keys(rows).join(rows[list(members)].rename(columns=names).astype(float))
    for level in (name for name in _LEVELS if name in rows and table.duplicated(["run", "time", "station"]).any()):
        table[level] = rows[level].map(f"{level}{{:g}}".format)  # as words, such as p850, so that it is no member
    parameters = table["quantity"].dropna().unique() if "quantity" in table else []
    if len(parameters) == 1 and str(parameters[0]).lower() == "pcp":  # which accumulates from the start
        table["period"] = table["time"] - table["run"]
    elif len(parameters) == 1 and (hours := _hours_in(str(parameters[0]))):
        table["period"] = f"{hours}h"
    return table


def _hours_in(parameter: str) -> int:
    """The period that a name such as AccPcp6h states, or 0."""
    match = _ACCUMULATED.fullmatch(parameter)
    return int(match[1]) if match else 0


def _observations(rows: Any, described: Any, role: str) -> Any:
    import pandas as pd

    keys = _keys(rows)
    if role == "sites":
        return keys
    if role != "truth":
        raise InputError("it is an OBSTABLE of harp's, which has no forecasts; those are in an FCTABLE")
    about = {} if described is None else {row["parameter"]: row for _, row in described.iterrows()}
    parts = []
    for name in (name for name in rows if name not in _HEADINGS and rows[name].notna().any()):
        own = about.get(name, {})
        hours = _hours_in(name) or own.get("accum_hours") or 0
        stated = {"quantity": name, "units": own.get("units"), "period": f"{hours:g}h" if hours > 0 else None}
        parts.append(keys.assign(observation=rows[name], **stated)[rows[name].notna()])
    return pd.concat(parts, ignore_index=True) if parts else keys[:0]


def _keys(rows: Any) -> Any:
    import pandas as pd

    keys = rows[[name for name in rows if name in _HEADINGS]].rename(columns=_HEADINGS)
    for name in {"run", "time"} & {*keys}:
        keys[name] = pd.to_datetime(pd.to_numeric(keys[name], errors="coerce"), unit="s", utc=True, errors="coerce")
    return keys


@ppframe.hookimpl
def ppframe_readers() -> list[ppframe.Reader]:
    return [Harp()]
