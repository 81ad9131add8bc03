"""What a table says in its headings and spare columns must be honoured, or asked about."""

import numpy as np
import pytest
from cf_units import Unit

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.cubes.reading import read
from ppframe.errors import MissingError

CASE = "2024-01-13,2024-01-14,A"


@pytest.fixture
def table(tmp_path):
    def write(*lines, name="table.csv", end="\n"):
        (tmp_path / name).write_text("\n".join(lines) + end)
        return tmp_path / name

    return write


def moment(cube, name="time"):
    return str(np.datetime64(int(cube.coord(name).points[0]), "s"))[:16]


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("run_date,run_time,lead_hours", "2024-01-13,12:00,6", {}),
        ("run_date,run_time,lead_hours", "2024-01-13,12:00,6", {"run": "run_date"}),
        ("init_time,init_date,lead_hours", "1200,20240113,6", {}),
        ("run_date,run_time,valid_date,valid_time", "2024-01-13,12:00,2024-01-13,18:00", {}),
        ("date,run_time,lead_hours", "2024-01-13,12:00,6", {"run": "date"}),
        ("date,cycle,lead_hours", "2024-01-13,12,6", {"time": "date"}),
        ("init_date,cycle,lead_hours", "2024-01-13,12Z,6", {}),
        ("init_date,cycle,lead_hours", "2024-01-13 00:00:00,12,6", {}),
        ("init_date,cycle,lead_hours,valid_date", "2024-01-13,12,6,2024-01-13", {}),
        ("run_date,valid_time,lead_hours", "2024-01-13,18:00,6", {}),
        ("run_date,time,lead_hours", "2024-01-13,2024-01-13T18:00,6", {}),
        ("cycle,lead_hours", "2024011312,6", {}),
        ("run,time (UTC+1)", "2024-01-13T12:00,2024-01-13 19:00", {}),
        ("run (local),lead_hours", "2024-01-13 07:00,6", {"time_zone": "local:America/New_York"}),
        ("run,time", "1/13/24 12:00,1/13/24 18:00", {}),
        ("run,time", "45304.5,45304.75", {}),
        ("fcdate,validdate", "1705147200,1705168800.0", {}),
        ("run,time", "1705147200000,1705168800000", {}),
    ],
)
def test_no_hour_is_lost(table, header, row, columns):
    path = table(f"{header},station,obs,m1,m2", f"{row},A,3,1,2")
    forecast, truth = ppframe.load(path, columns=columns), ppframe.load_truth(path, columns=columns)
    assert (moment(forecast, "forecast_reference_time"), forecast.shape[0]) == ("2024-01-13T12:00", 2)
    assert moment(forecast) == moment(truth) == "2024-01-13T18:00"


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        *((f"date,{word}", "2024-01-14,09:00", {}) for word in ("obs_time", "UTC", "Time of day", "Uhrzeit")),
        ("date,HHMM", "2024-01-14 00:00:00,0900", {}),
        ("year,month,day,time", "2024,1,14,09:00", {}),
        ("date,Termin", "2024-01-14,09:00", {"hour": "Termin"}),
        ("time,sunrise", "2024-01-14 09:00,07:12", {}),
        ("time (CET)", "2024-01-14 10:00", {"time_zone": "CET:+01:00"}),
        ("time (CET)", "2024-01-14 10:00+01:00", {}),
        ("date,time [Europe/Berlin]", "2024-01-14,10:00", {}),
        ("time,tz", "2024-01-14 11:00,+02:00", {"time_zone": "tz"}),
        ("time (yyyy-mm-dd hh:mm),tz", "2024-01-14 09:00,UTC", {}),
        ("time", "14/01/24 9:00", {"dates": "dmy"}),
        ("time", "24/01/14 9:00", {"dates": "ymd"}),
        ("time", "14.01.24 09:00", {}),
    ],
)
def test_the_time_of_an_observation(table, header, row, columns):
    assert moment(ppframe.load_truth(table(f"{header},obs", f"{row},1"), columns=columns)) == "2024-01-14T09:00"


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1701010800", "2023-11-26T15:00"), ("946684800", "2000-01-01T00:00"), ("2020010400", "2020-01-04T00:00")],
)
def test_unix_time_is_told_from_a_date_and_hour(table, text, expected):
    assert moment(ppframe.load_truth(table("time,obs", f"{text},1"))) == expected


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("date,sunrise", "2024-01-14,07:12", "hour=sunrise.*ignore=sunrise"),
        ("date,UTC,Uhrzeit", "2024-01-14,09:00,10:00", "hour=UTC"),
        ("date,cycle", "2024-01-14,12", "hour=cycle"),
        ("run_date,run_time,lead_h", "2024-01-13,2024-01-13 12:00,6", "--column forecast_reference_time=run_time"),
        ("time (CET)", "2024-01-14 10:00", "time_zone=CET:"),
        ("date,local_time", "2024-01-14,10:00", "time_zone=local:"),
        ("time,tz", "2024-01-14 11:00,+02:00", "time_zone=tz.*ignore=tz"),
        ("time (Europe/Berlin)", "2024-10-27 02:30", "skip or repeat"),
        ("time", "14/01/24", "dates=dmy or dates=ymd"),
        ("time", "03/04/2024", "dates=dmy or dates=mdy"),
        ("time", "1801011600", "could be Unix time or"),
        *(("time", text, "is not a time") for text in ("2024023100", "2401011200", "1701131201", "60322", "45304.04")),
    ],
)
def test_a_time_in_doubt_is_refused(table, header, row, message):
    with pytest.raises(InputError, match=message):
        ppframe.load_truth(table(f"{header},obs", f"{row},1"))


def test_numbers_that_may_be_hours_are_pointed_out(table, caplog):
    ppframe.load_truth(table("date,QC,obs", "2024-01-14,1,12"))
    assert not caplog.text
    ppframe.load_truth(table("date,Termin,obs", "2024-01-14,12,1"))
    assert "--column hour=Termin" in caplog.text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Obs (kt),m1 (m/s),m2 (m/s)", "19.438,9,11"),
        ("obs_mph,m1 [ms-1],m2 (km/h)", "22.369,9,39.6"),
        ("observation (°C),m1 (K),m2 (C)", "7,279.15,8"),
        ("obs (0.1 degC),m1 (F),m2 (F)", "100,49,51"),
        ("obs (mb),m1 (Pa),m2 (Pa)", "1000,99999,100001"),
    ],
)
def test_units_in_headings_are_taken(table, header, row):
    path = table(f"run,time,station,{header}", f"{CASE},{row}")
    forecast = ppframe.load(path)
    assert list(forecast.coord("member_name").points) == ["m1", "m2"]
    assert filled(ppframe.create("bias").score(forecast, ppframe.load_truth(path))).item() == pytest.approx(0, abs=1e-3)


def test_units_are_read_as_people_mean_them(table, caplog):
    truth = ppframe.load_truth(table("time,altitude (ft),Obs (2m)", "2024-01-14,1000,1"), units="C")
    assert (truth.units, truth.coord("altitude").points[0], caplog.text) == ("degC", pytest.approx(304.8), "")
    assert ppframe.load(table("run,time,station,x (A),x (B),x (C)", f"{CASE},1,2,3")).units.is_unknown()
    long = table("run,time,station,threshold_above (mm),probability (%)", f"{CASE},1,75")
    assert (read(ppframe.load(long)).quantity.units, filled(ppframe.load(long)).item()) == (Unit("mm"), 0.75)
    ppframe.load_truth(table("time,obs (Beaufort)", "2024-01-14,1"), units="m/s")
    assert "'Beaufort' in the heading" in caplog.text
    for header, row, said in [("m1 (K),m2 (m/s)", "1,2", "different units"), ("units,m1 (K)", "C,1", "ignore=units")]:
        with pytest.raises(InputError, match=said):
            ppframe.load(table(f"run,time,station,{header}", f"{CASE},{row}"))


@pytest.mark.parametrize(
    ("header", "row", "kind", "values", "warning"),
    [
        ("t2m_obs,gfs,ecmwf", "9,1,2", "members", [1, 2], ""),
        ("obs_count,gfs,ecmwf", "9,1,2", "members", [1, 2], "obs_count"),
        ("ens_sd,ens_mean", "1,281", "distribution", [281, 1], "members=ens_mean"),
        ("m1,m2,mean,sd", "1,3,2,1", "members", [1, 3], "statistics: mean, sd"),
        ("gefs_mean,eps_mean", "1,2", "members", [1, 2], ""),
        ("ECMF_07,ECMF_08,EGRR_02,EGRR_03", "1,3,2,4", "members", [1, 3, 2, 4], ""),
        ("a_1,a_2,b_1,b_2", "280,282,3,4", "members", [280, 282, 3, 4], "far apart"),
        ("q90,q10,q50", "3,1,2", "percentiles", [1, 2, 3], ""),
        ("p10,p50,p90", "1,2,3", "percentiles", [1, 2, 3], ""),
        ("q0.1 (K),q0.9 (K)", "1,3", "percentiles", [1, 3], ""),
        ("percentile_10 (K),percentile_90 (K)", "1,3", "percentiles", [1, 3], ""),
        ("CTR,P1,P2,P3", "0,1,2,3", "members", [0, 1, 2, 3], ""),
        ("q1,q2,q3", "1,2,3", "members", [1, 2, 3], "percentile_10"),
    ],
)
@pytest.mark.parametrize("melted", [False, True])
def test_not_every_column_is_a_member(table, caplog, header, row, kind, values, warning, melted):
    rows = [f"{CASE},{name},{cell}" for name, cell in zip(header.split(","), row.split(","), strict=True)]
    lines = ["run,time,station,member,value", *rows] if melted else [f"run,time,station,{header}", f"{CASE},{row}"]
    forecast = ppframe.load(table(*lines))
    found = filled(forecast).ravel().tolist()
    assert read(forecast).form.kind == kind
    assert sorted(found) == sorted(values) if kind == "members" else found == values
    assert warning in caplog.text if warning else not caplog.text
    if kind == "percentiles":
        assert forecast.coord("percentile").points[[0, -1]].tolist() == [10, 90]


def test_the_quantity_picks_among_columns(table):
    path = table("run,time,station,t2m_obs,ws_obs,t2m_1,t2m_2,ws_1,ws_2", f"{CASE},281,5,280,282,3,4")
    assert filled(ppframe.load(path, quantity="wind_speed")).ravel().tolist() == [3, 4]
    assert filled(ppframe.load_truth(path, quantity="wind_speed")).item() == 5
    assert filled(ppframe.load(path, columns={"members": "t2m_1,ws_1"})).ravel().tolist() == [280, 3]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("t2m_1,t2m_2,ws_1,ws_2", "280,282,3,4", r"different quantities.*members=t2m_\*"),
        ("mean,min,max", "2,1,3", "members=mean"),
        ("p10,p50,p90", "3,2,1", "not one rising set"),
        ("hres,q10,q90", "2,1,3", "ignore=hres"),
    ],
)
def test_columns_in_doubt_are_refused(table, header, row, message):
    with pytest.raises(InputError, match=message):
        ppframe.load(table(f"run,time,station,{header}", f"{CASE},{row}"))


@pytest.mark.parametrize(
    ("last", "end", "warns"), [("2", "", True), ("", "", True), ("281", "", False), ("2", "\n", False)]
)
def test_a_short_last_cell_is_pointed_out(table, caplog, last, end, warns):
    ppframe.load_truth(table("time,obs", "2024-01-14,281", f"2024-01-15,{last}", end=end))
    assert ("may be cut short" in caplog.text) == warns


def test_a_table_without_rows_is_missing(table, caplog):
    empty, full = table("run,time,station,obs,m1", name="empty.csv"), table("run,time,station,obs,m1", f"{CASE},1,2")
    assert filled(ppframe.load_truth(empty, full)).item() == 1
    assert "empty.csv: the table has no rows" in caplog.text
    assert filled(ppframe.load({"A": empty, "B": full})).item() == 2
    with pytest.raises(MissingError, match=r"empty\.csv: the table has no rows"):
        ppframe.load_truth(empty, empty)


def test_a_misspelt_quantity_is_pointed_out(table, caplog):
    for name in ("t2m", "air_temperature", "wind_speed_at_10m"):
        ppframe.load_truth(table("time,obs", "2024-01-14,1"), quantity=name)
    assert not caplog.text
    ppframe.load_truth(table("time,obs", "2024-01-14,1"), quantity="air_temprature")
    assert "did you mean 'air_temperature'" in caplog.text
