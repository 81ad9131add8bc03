import json

import dask.array as da
import numpy as np
import pytest
from iris.coords import AuxCoord, DimCoord
from iris.cube import Cube
from scipy import signal

import ppframe

EPOCH = "hours since 2024-01-01"
RAIN = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
SUN = {"name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}
WIND = {"name": "wind_speed", "units": "m s-1"}


def calibrated(days=100, sites=6, seed=0, persistence=0.0, shared=0.0):
    """Members as (time, member, site) and a truth that is like one of them. The sites share some of its variance."""
    random = np.random.default_rng(seed)
    centre = random.normal(8, 4, (days, 1, sites))
    noise = (1 - shared) ** 0.5 * random.normal(size=(days, sites)) + shared**0.5 * random.normal(size=(days, 1))
    error = signal.lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], noise, axis=0)
    return centre + random.normal(size=(days, 19, sites)), centre[:, 0] + error


def cube(values, name="air_temperature", units="degC", hours=24):
    """The first is valid at the start of 2024, and each run starts one step before it is valid."""
    result = Cube(np.float32(values), name, units=units)
    valid = hours * np.arange(len(values))
    result.add_dim_coord(DimCoord(valid, "time", units=EPOCH), 0)
    result.add_aux_coord(AuxCoord([f"S{k}" for k in range(values.shape[-1])], long_name="station"), values.ndim - 1)
    if values.ndim == 3:
        result.add_aux_coord(AuxCoord(valid - hours, "forecast_reference_time", units=EPOCH), 0)
        result.add_dim_coord(DimCoord(np.arange(values.shape[1]), "realization"), 1)
    return result


def monitored(members, truth, raw=None, **about):
    return ppframe.monitor(cube(members, **about), cube(truth, **about), raw=None if raw is None else cube(raw))


def alarms(*arrays, **about):
    return [(alarm.kind, *alarm.points) for alarm in monitored(*arrays, **about).alarms]


def kinds(*arrays, **about):
    return [alarm[0] for alarm in alarms(*arrays, **about)]


def day_of(alarm):
    return (np.datetime64(alarm.since[:10]) - np.datetime64("2024-01-01")).astype(int)


@pytest.mark.parametrize(("sites", "persistence", "shared"), [(1, 0, 0), (1, 0.7, 0), (6, 0.7, 0.7), (300, 0.5, 0.3)])
def test_calibrated_forecasts_raise_no_alarm_though_errors_last_and_are_shared(sites, persistence, shared):
    for seed in range(5):
        members, truth = calibrated(100, sites, seed, persistence, shared)
        assert alarms(members, truth, members + 0.1) == []


@pytest.mark.parametrize("form", ["members", "percentiles:10,25,50,75,90", "distribution"])
def test_a_jump_is_dated_and_measured_in_any_form(form):
    members, truth = calibrated(seed=1)
    members[88:] -= 1.2
    alarm = ppframe.monitor(ppframe.convert(cube(members), form), cube(truth)).alarms[0]
    assert (alarm.kind, len(alarm.points), day_of(alarm)) == ("bias", 6, 88)
    assert float(alarm.message.split()[-2]) == pytest.approx((members.mean(axis=1) - truth)[88:].mean(), abs=0.05)


def test_an_alarm_is_about_the_end_of_the_record():
    members, truth = calibrated()
    for faulty_days, expected in [
        (slice(70, 92), []),
        (slice(0, 70), []),
        (slice(30, 100), ["bias", "coverage", "skill"]),
    ]:
        faulty = members.copy()
        faulty[faulty_days] += 3
        assert kinds(faulty, truth, members) == expected


def test_lost_coverage_is_that_of_the_members_range():
    members, truth = calibrated()
    members[80:] -= 0.7 * (members - members.mean(axis=1, keepdims=True))[80:]
    (alarm,) = monitored(members, truth).alarms
    held = ((members.min(axis=1) <= truth) & (truth <= members.max(axis=1)))[day_of(alarm) :].mean()
    assert (alarm.kind, day_of(alarm)) == ("coverage", pytest.approx(80, abs=2))
    assert alarm.message == f"The interval that should hold 90% of the truths has held {held:.0%}."


def test_three_members_are_not_expected_to_hold_ninety_per_cent():
    members, truth = calibrated()
    assert alarms(members[:, :3], truth) == []


def test_a_forecast_that_is_too_wide_loses_to_the_raw_one():
    raw, truth = calibrated()
    members = raw.copy()
    members[80:] += 3 * (raw - raw.mean(axis=1, keepdims=True))[80:]
    assert kinds(members, truth, raw) == ["skill"]
    assert "up to the end" in monitored(members, truth, raw[:70]).unchecked["skill"]


FAULTS = {
    "stuck": ("stuck", lambda truth: 7.5),
    "silent": ("silent", lambda truth: np.nan),
    "offset": ("wayward", lambda truth: truth - 4),
    "noisy": ("wayward", lambda truth: truth + np.resize([5, -6, -4, 7], len(truth))),
}


@pytest.mark.parametrize("sites", [2, 3, 20])
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_station_is_named_alone(fault, sites):
    members, truth = calibrated(sites=sites)
    kind, spoil = FAULTS[fault]
    truth[88:, 1] = spoil(truth[88:, 1])
    (alarm,) = monitored(members, truth, members + 0.5).alarms
    assert (alarm.kind, alarm.points, day_of(alarm)) == (kind, ("S1",), pytest.approx(88, abs=2))


def test_a_jump_that_is_larger_at_one_site_is_no_fault_of_that_site():
    members, truth = calibrated()
    members[80:] += [2, 2, 2, 2, 2, 4]
    assert kinds(members, truth) == ["bias", "coverage"]


def test_a_lone_station():
    members, truth = calibrated(sites=1)
    is_late = np.arange(100)[:, None] >= 90
    assert alarms(members, np.where(is_late, 7.5, truth)) == [("stuck", "S0")]
    assert alarms(members, truth + 3 * is_late)[0] == ("bias", "S0")


def test_no_truth_at_all_is_one_alarm_but_the_future_is_none():
    members, truth = calibrated()
    assert alarms(members, truth[:92]) == [("silent", "S0", "S1", "S2", "S3", "S4", "S5")]
    forecast, observed = ppframe.samples.ensemble(leads=range(24, 241, 24))
    assert "silent" not in [alarm.kind for alarm in ppframe.monitor(forecast, observed[:39]).alarms]


def test_a_station_that_often_pauses_is_not_silent():
    members, truth = calibrated()
    truth[np.arange(100) % 10 >= 6, 2] = np.nan
    assert alarms(members, truth) == []


@pytest.mark.parametrize("about", [RAIN, WIND], ids=["rain", "calm"])
def test_a_dry_spell_or_a_calm_is_no_stuck_sensor_but_a_blocked_one_is(about):
    members, truth = calibrated()
    members[70:, :, 0] -= 30
    truth[70:, 0] -= 30
    members = np.maximum(members - 7, 0)
    truth = np.maximum(truth - 7, 0).round(1)
    assert alarms(members, truth, **about) == []
    assert "stuck" not in kinds(members + 0.2, truth, **about)  # a model that always drizzles
    truth[80:, 3] = 0
    assert alarms(members, truth, **about) == [("stuck", "S3")]


def test_one_storm_is_no_jump_in_bias():
    members, truth = (np.maximum(each - 7, 0) for each in calibrated(sites=1))
    truth[-3:] += [[20], [35], [15]]
    assert "bias" not in kinds(members, truth, **RAIN)
    truth[-15:] += np.linspace(3, 4, 15)[:, None]
    assert "bias" in kinds(members, truth, **RAIN)


def test_nights_are_no_stuck_sensor():
    members, truth = calibrated(days=30 * 24 + 5)
    sun = 30 * np.maximum(-np.cos(np.arange(len(truth)) * np.pi / 12) - 0.3, 0)[:, None]
    members = np.maximum(members, 0) * sun[:, None]
    truth = np.maximum(truth, 0) * sun
    assert alarms(members, truth, hours=1, **SUN) == []
    truth[-7 * 24 :, 4] = 0
    assert alarms(members, truth, hours=1, **SUN) == [("stuck", "S4")]


def test_rounding_is_neither_a_stuck_sensor_nor_lost_coverage():
    members, truth = calibrated(sites=40)
    assert alarms(25 + members / 5, np.round(25 + truth / 5)) == []


def test_directions_go_round_the_circle():
    members, truth = calibrated()
    about = {"name": "wind_from_direction", "units": "degrees"}
    assert alarms((members - 8) * 10 % 360, (truth - 8) * 10 % 360, **about) == []
    members[85:] += 1.5
    assert kinds((members - 8) * 10 % 360, (truth - 8) * 10 % 360, **about)[0] == "bias"


def test_a_short_record_says_so():
    findings = monitored(*calibrated(days=8))
    assert findings.too_short and list(findings.unchecked) == ["bias", "coverage", "skill", "wayward"]
    assert str(findings).startswith("Too short a record to tell.")
    assert monitored(*calibrated(days=1)).days == 1


def test_a_lazy_grid_with_many_leads_and_run_hours():
    forecast, truth = ppframe.samples.ensemble(runs=50, leads=(12, 24, 36), run_hours=(0, 12), points=(3, 4))
    truth.data[-20:] += 4
    findings = ppframe.monitor(forecast, truth)
    lazy = [each.copy(da.from_array(each.data, chunks=30)) for each in (forecast, truth)]
    assert ppframe.monitor(*lazy) == findings
    assert lazy[0].has_lazy_data()
    assert (findings.alarms[0].kind, findings.alarms[0].points) == ("bias", ())
    assert "stuck" in findings.unchecked


def test_a_truth_of_other_times_or_of_gaps_is_refused():
    members, truth = calibrated()
    with pytest.raises(ppframe.InputError, match="nothing to monitor: the forecast is valid from"):
        ppframe.monitor(cube(members)[:20], cube(truth)[50:])
    with pytest.raises(ppframe.InputError, match="no case has both"):
        monitored(members, truth * np.nan)


def test_the_command(cli, tmp_path):
    members, truth = calibrated(days=40)
    truth[30:, 3] = 7.5
    for name, values in ("issued", members), ("raw", members + 1), ("truth", truth):
        each = cube(values)
        each.coord("station").points = ["A", "B", "C", "<script>$1", "E", "F"]
        ppframe.save(each, f"{name}.nc")
    line = "monitor --forecast issued.nc --truth truth.nc"

    status, output, _ = cli(f"{line} --raw raw.nc --json --report page.html")
    message = "<script>$1 has reported 7.5 degC 10 times in a row."
    alarm = {"kind": "stuck", "since": "2024-01-31T00:00:00Z", "points": ["<script>$1"], "message": message}
    assert (status, json.loads(output)["alarms"], json.loads(output)["unchecked"]) == (0, [alarm], {})
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;$1 has reported" in page and "<script" not in page and page.count("<img") == 2

    status, output, _ = cli(f"{line} --fail-on-alarm")
    assert status == 4 and message in output and "Not checked: skill (no raw forecast was given)." in output
    assert cli(f"{line} --report page.txt")[0] == 2
