"""`monitor`: every check in its turn, the stations before the network."""

from os import PathLike
from typing import get_args

import numpy as np
from iris.cube import Cube

from ppframe.execution.findings import findings_together
from ppframe.io.objects import read
from ppframe.monitoring.network import Check, jump_in_bias, lost_coverage, network_alarm, skill_below_raw
from ppframe.monitoring.record import Record, record_of
from ppframe.monitoring.results import Alarm, Findings, Kind
from ppframe.monitoring.stations import silent_stations, stuck_stations, wayward_stations
from ppframe.numerics.steps import FEWEST_VALUES
from ppframe.verification.exports import REPORT_ENDINGS, check_ending

_NETWORK_CHECKS: dict[Kind, Check] = {"bias": jump_in_bias, "coverage": lost_coverage, "skill": skill_below_raw}
#: The days with a truth that each check needs.
_FEWEST_DAYS: dict[Kind, int] = {
    "bias": FEWEST_VALUES,
    "coverage": 10,
    "skill": 10,
    "stuck": 5,
    "silent": 5,
    "wayward": 10,
}


@findings_together()
def monitor(
    forecast: Cube, truth: Cube, *, raw: Cube | None = None, report: str | PathLike[str] | None = None
) -> Findings:
    """Raise alarms for what is wrong with the issued forecasts, or with their truth, at the end of the record.

    Parameters
    ----------
    forecast
        The forecasts as they were issued, in any form. The last 180 days that have a truth are read.
    truth
        The analyses or observations.
    raw
        The forecasts before calibration. Without them, skill is not checked.
    report
        Also writes a page with the time series, under this name that ends in .html.

    Returns
    -------
    Findings that print as a table. Each of their `alarms` has a `kind` ("bias", "coverage", "skill", "stuck", "silent"
    or "wayward"), the time `since` which it holds, its `points` and a `message`. `unchecked` has the reason for each
    kind that could not be looked for, and `too_short` says whether the length of the record is one.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> truth.data[-10:, 2] = 280
    >>> alarm = ppframe.monitor(forecast, truth).alarms[-1]
    >>> alarm.kind, alarm.since
    ('stuck', '2024-02-01T00:00:00Z')
    """
    page = None if report is None else check_ending(report, REPORT_ENDINGS, "report")
    record = record_of(read(forecast, "forecast"), read(truth, "truth"), None if raw is None else read(raw, "forecast"))
    findings = findings_in(record)
    if page is not None:
        from ppframe.monitoring.page import write_page  # Matplotlib is slow to import

        write_page(page, record, findings)
    return findings


def findings_in(record: Record) -> Findings:
    """A station that has an alarm of its own takes no part in the later checks."""
    unchecked = _reasons_not_to_check(record)
    by_point: dict[int, Alarm] = {}
    if "stuck" not in unchecked:
        by_point |= stuck_stations(record)
    if "silent" not in unchecked:
        by_point |= silent_stations(record)
    is_sound = record.sums.cases.sum(axis=0) > 0
    is_sound[list(by_point)] = False

    if is_sound.sum() < 2:
        unchecked.setdefault("wayward", "it takes two working sites")
    if "wayward" not in unchecked:
        by_point |= wayward_stations(record, is_sound)
        is_sound[list(by_point)] = False

    alarms = []
    for kind, check in _NETWORK_CHECKS.items():
        if not is_sound.any():
            unchecked.setdefault(kind, "no point has a working truth")
        alarm = None if kind in unchecked else network_alarm(kind, check, record, is_sound)
        if alarm:
            alarms.append(alarm)
    alarms += sorted(set(by_point.values()), key=lambda alarm: (alarm.since, alarm.points))

    verified = record.reports.valid[~np.isnan(record.reports.truth).all(axis=1)]
    return Findings(
        alarms=tuple(alarms),
        unchecked={kind: unchecked[kind] for kind in get_args(Kind) if kind in unchecked},
        start=record.times.text(verified[0]),
        end=record.times.text(verified[-1]),
        days=record.verified_days,
        too_short=record.verified_days < max(_FEWEST_DAYS.values()),
    )


def _reasons_not_to_check(record: Record) -> dict[Kind, str]:
    sums = record.sums
    reasons: dict[Kind, str] = {}
    for kind, days in _FEWEST_DAYS.items():
        if record.verified_days < days:
            reasons[kind] = f"it takes {days} days with a truth"
    if record.sites is None:
        reasons["stuck"] = reasons["wayward"] = "the points are not named sites"
    if not sums.spread.any():
        reasons["coverage"] = "the forecast has no spread"

    compared_days = np.flatnonzero(sums.raw_cases.any(axis=1))
    last_verified_days = np.flatnonzero(sums.cases.any(axis=1))[-3:]
    if record.score_name is None:
        reasons["skill"] = "no raw forecast was given"
    elif len(compared_days) < _FEWEST_DAYS["skill"] or compared_days[-1] < last_verified_days[0]:
        reasons.setdefault("skill", f"it takes {_FEWEST_DAYS['skill']} days of the raw forecast, up to the end")
    return reasons
