"""Replay real backtests day by day through the monitor: print its false alarms, and how soon it sees planted faults.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/monitoring.py [FOLDER_TO_KEEP_THE_BACKTESTS_IN]
"""

import logging
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import ppframe
from ppframe.cubes.times import DAY
from ppframe.io.objects import read
from ppframe.monitoring.checking import findings_in
from ppframe.monitoring.record import DAYS_READ, Record, Reports, Sums, record_of
from stations import STATIONS, WITHOUT_MEMBERS

DATA = STATIONS | WITHOUT_MEMBERS
#: The thresholds were chosen on the first group alone.
GROUPS = {
    "chosen on": [
        "KNMI temperature",
        "Innsbruck temperature",
        "Innsbruck rain",
        "Frankfurt rain",
        "SURFRAD irradiance",
    ],
    "held out": [
        "Toulouse temperature",
        "Hannover temperature",
        "Dillingen temperature",
        "Axams rain",
        "UWME temperature",
    ],
}
FIRST_DAY = 20
TRIALS = 8
#: A planted fault that has no alarm after so many days is missed.
PATIENCE = 30
FAULTS = {
    "Bias of 1": {"bias", "coverage", "skill"},
    "Bias of 2": {"bias", "coverage", "skill"},
    "Half the spread": {"coverage", "skill"},
    "Stuck": {"stuck"},
    "Silent": {"silent"},
    "One site off by 3": {"wayward"},
}


def issued_forecast(name, folder):
    data = DATA[name]
    path = Path(folder, f"{data.table}.nc")
    if not path.exists():
        steps = [ppframe.create("decaying-average")] if "temperature" in name and name in STATIONS else []
        steps.append(ppframe.create("emos", **data.emos))
        ppframe.save(ppframe.backtest(ppframe.Pipeline(steps), *data.load(), test_from=data.test_from).forecast, path)
    return ppframe.load(path)


def as_of(record, day):
    """The record that the monitor would have read at the end of that day."""
    days = slice(max(day + 1 - DAYS_READ, 0), day + 1)
    valid = record.reports.valid
    is_read = (valid >= record.days[days][0]) & (valid // DAY <= record.days[day] // DAY)
    sums = Sums(*(each[days] for each in record.sums))
    reports = Reports(*(each[is_read] for each in record.reports))
    return replace(record, days=record.days[days], sums=sums, reports=reports)


def alarms_on(record: Record, day):
    """The kind of each alarm, with its site if it is a station's."""
    alarms = findings_in(as_of(record, day)).alarms
    return {(each.kind, each.points if each.kind in ("stuck", "silent", "wayward") else ()) for each in alarms}


def false_alarms(record):
    """How many alarms of each kind begin, and on how many days any is up."""
    begun = Counter()
    days_up = 0
    yesterday = set()
    for day in range(FIRST_DAY, len(record.days)):
        today = alarms_on(record, day)
        begun.update(kind for kind, _ in today - yesterday)
        days_up += bool(today)
        yesterday = today
    return begun, days_up


def planted(fault, forecast, truth, since, site, error):
    """The forecast and the truth, with a fault from that time on. `error` is the root-mean-square error."""
    members = forecast.values.copy()
    observed = truth.values.copy()
    is_late = forecast.times.valid >= since
    is_late_truth = truth.times.valid >= since
    if fault.startswith("Bias"):
        members[is_late] += int(fault[-1]) * error
    elif fault == "Half the spread":
        members[is_late] = (members[is_late] + members[is_late].mean(axis=1, keepdims=True)) / 2
    elif fault == "Stuck":
        observed[is_late_truth, 0, site] = np.nanmean(observed[:, 0, site])
    elif fault == "Silent":
        observed[is_late_truth, 0, site] = np.nan
    else:
        observed[is_late_truth, 0, site] += 3 * error
    return replace(forecast, values=members), replace(truth, values=observed)


def days_to_alarm(fault, forecast, truth, raw, clean):
    """For each trial, the day of the fault on which it first has an alarm that the clean record lacks."""
    error = np.sqrt(np.nanmean(clean.reports.error**2))
    starts = np.linspace(2 * FIRST_DAY, len(clean.days) - PATIENCE - 5, TRIALS).astype(int)
    for trial, start in enumerate(starts):
        faulty = planted(fault, forecast, truth, clean.days[start], trial % len(clean.sites), error)
        record = record_of(*faulty, raw, days_read=len(clean.days))
        for day in range(start, start + PATIENCE):
            if any(kind in FAULTS[fault] for kind, _ in alarms_on(record, day) - alarms_on(clean, day)):
                yield day - start + 1
                break
        else:
            yield np.inf


def main(folder):
    logging.getLogger("ppframe").setLevel(logging.ERROR)
    print("| Data | Thresholds | Sites | Days | Alarms | Days with one up |\n| --- | --- | --- | --- | --- | --- |")
    delays = {}
    for group, names in GROUPS.items():
        for name in names:
            raw, truth = DATA[name].load()
            raw = read(raw).in_memory()
            truth = read(truth, "truth").in_memory()
            issued = issued_forecast(name, folder)
            record = record_of(read(issued), truth, raw, days_read=10**6)
            begun, days_up = false_alarms(record)
            alarms = ", ".join(f"{count} {kind}" for kind, count in begun.most_common()) or "0"
            days = len(record.days) - FIRST_DAY
            print(f"| {name} | {group} | {len(record.sites)} | {days} | {alarms} | {days_up} |", flush=True)
            if days > 2 * PATIENCE:
                members = read(ppframe.convert(issued, "members:19")).in_memory()
                faults = [fault for fault in FAULTS if len(record.sites) > 1 or "site" not in fault]
                delays[name] = {fault: list(days_to_alarm(fault, members, truth, raw, record)) for fault in faults}

    print(f"\n| Data | {' | '.join(FAULTS)} |\n|{' --- |' * (len(FAULTS) + 1)}")
    for name, by_fault in delays.items():
        print(f"| {name} | {' | '.join(summary(by_fault.get(fault)) for fault in FAULTS)} |")


def summary(delays):
    """The median of the delays, and how many of the trials were seen if not all were."""
    if delays is None:
        return ""
    seen = int(np.isfinite(delays).sum())
    median = f"{np.median(delays):g}" if np.isfinite(np.median(delays)) else f"over {PATIENCE}"
    return median if seen == len(delays) else f"{median} ({seen})"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)
