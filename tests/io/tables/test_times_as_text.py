"""Text that is more than a date, zones that differ by place, and layouts of times that are refused."""

from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppframe
from ppframe import InputError
from ppframe.cubes.time_text import parse_time
from ppframe.cubes.times import seconds_at

SIX_UTC = datetime(2024, 6, 1, 6, tzinfo=UTC)
PLACES = "location_id,utc_offset_seconds,timezone\n0,3600,Europe/Berlin\n1,-18000,America/New_York\n"


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "table.csv"

    return write


def observed_times(path, **columns):
    """In the order of the observations' values."""
    rows = ppframe.to_pandas(ppframe.load_truth(path, columns=columns)).dropna(subset="observation")
    return rows.sort_values("observation").time.dt.strftime("%Y-%m-%d %H:%M").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-01T01:00-05:00",
        "2024-06-01 01:00:00-05:00",
        "2024-06-01 08:00:00+02",
        "2024-06-01 06:00:00 +0000 UTC",
        "2024-06-01_06:00:00",
        "2024/6/1 6:00 a.m.",
        "2024-06-01 06 UTC",
        "20240601T0600Z",
        "2024060106",
        "2024-06-01 06h00",
        "2024-06-01 06h",
        "2024-06-01-06:00:00",
        "2024-06-01-06",
        "2024-06-01:06:00",
        "2024/06/01/06",
        "2024.06.01.06",
        "20240601-0600",
        "20240601-060000",
        "20240601/0600",
        "2024-06-01T08+02:00",
        "2024-06-01T11:30+5:30",
        "1st of June 2024 - 06:00",
        "Sat, 01 Jun 2024 06:00:00 GMT",
        "Sat Jun  1 06:00:00 2024",
        "June 1st, 2024 at 6 AM",
        "06Z01JUN2024",
        "01JUN2024:06:00:00",
        "2024-05-31 24:00:00-06:00",
    ],
)
def test_a_cell_and_a_flag_read_the_same_time(table, text):
    assert observed_times(table("time,obs", f'"{text}",1')) == ["2024-06-01 06:00"]
    assert seconds_at(text, "standard") == SIX_UTC.timestamp()


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2099, 1, 1)),
    st.integers(-44, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%Y%m%dT%H%M%S%z", "%a, %d %b %Y %H:%M:%S %z", "%B %d, %Y %I:%M:%S %p %z"]),
)
def test_what_strftime_writes_is_read_back(time, quarters, pattern):
    time = time.replace(microsecond=0, tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert parse_time(time.strftime(pattern)) == time


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2024-06-01T06:00:00+00:00/PT6H", "period"),
        ("2024-06-01/2024-06-02", "period"),
        ("2024-06-01 06:00-12:00", "period"),
        ("2024-06-01T06:00-12:00", "period"),
        ("2024-06-01 6:00-9:00", "period"),
        ("2024-06-01 00:00-06:00", "period"),
        ("2024-06-01 18:00-06:00", "period"),
        ("2024-06-01 18:00-00:00 UTC", "period"),
        ("2024-06-01 0600-0900", "period"),
        ("2024-06-01 06-09", "period"),
        ("2024-06-01 06:00-09", "period"),
        ("2024-06-01/06:00-09:00", "period"),
        ("1 Jun 2024 at 06:00-09:00", "period"),
        ("1 Jun 2024 06:00 - 09:00", "period"),
        ("2024-06-01+06", "lead"),
        ("2024-06-01T00+06", "lead"),
        ("2024-06-01T00:00Z+06", "lead"),
        ("2024-06-01 00:00 +24", "lead"),
        ("2024-06-01 24h", "lead"),
        ("2024-06-01-05:00", "offset"),
        ("20240601-20240602", "nothing else"),
        ("2024-06-01/02", "nothing else"),
        ("2024-06-01+02:00", "nothing else"),
        ("2024-06-01T06.5", "nothing else"),
        ("2024-06-01 day 2", "nothing else"),
        ("2024-W22", "nothing else"),
        ("1-2 Jun 2024", "nothing else"),
    ],
)
def test_more_than_a_time_is_refused_in_a_cell_and_in_a_flag(table, text, cause):
    with pytest.raises(InputError, match=rf"table\.csv: line 2, column time: .*{cause}"):
        ppframe.load_truth(table("time,obs", f"{text},1"))
    with pytest.raises(InputError, match=f"--run: .*{cause}"):
        ppframe.load(table("time,m1", "2024-06-03,1"), run=text)
    with pytest.raises(InputError, match=cause):
        seconds_at(text, "standard")


@pytest.mark.parametrize("clocks", [("T00:00-03:00", "T03:00-06:00"), ("T00:00+06", "T00:00+12")])
def test_a_column_shows_that_its_offsets_are_none(table, clocks):
    with pytest.raises(InputError, match="be a period or have a lead"):
        ppframe.load_truth(table("time,obs", *(f"2024-06-01{clock},1" for clock in clocks)))


def test_a_column_shows_that_its_offsets_are_real(table):
    path = table("time,obs", "2024-06-01 01:00-05:00,1", "2024-06-01 13:00-05:00,2")
    assert observed_times(path) == ["2024-06-01 06:00", "2024-06-01 18:00"]


@pytest.mark.parametrize("date", ["2024-06-13-", "13-06-2024-", "13/06/2024/"])
def test_a_column_shows_that_what_follows_its_dates_is_a_clock(table, date):
    path = table("time,obs", f"{date}06:00,1", f"{date}09:00,2")
    assert observed_times(path) == ["2024-06-13 06:00", "2024-06-13 09:00"]


def test_a_zone_may_be_named_in_each_cell(table):
    cells = ("08:00 Europe/Berlin", "09:00+02:00[Europe/Berlin]", "10:00 CEST", "09:00")
    path = table("time,obs", *(f"2024-06-01 {cell},{number}" for number, cell in enumerate(cells)))
    with pytest.raises(InputError, match="time_zone=CEST:"):
        ppframe.load_truth(path)
    assert observed_times(path, time_zone="CEST:+02:00") == [f"2024-06-01 0{hour}:00" for hour in (6, 7, 8, 9)]


@pytest.mark.parametrize(
    "above", [PLACES, "# station;Time zone\n# 1;America/New_York\n# 0;Europe/Berlin", "site,lat,tz\n0,5,+1\n1,6,UTC-5"]
)
def test_each_place_above_the_header_keeps_its_zone(table, above):
    path = table(above, "location_id,time,obs", "1,2024-01-07T00:00,2", "0,2024-01-07T00:00,1")
    assert observed_times(path) == ["2024-01-06 23:00", "2024-01-07 05:00"]


@pytest.mark.parametrize("above", [PLACES, "Time zone: UTC+1\nTime zone: UTC-5", "timezone,UTC+1,UTC-5"])
def test_a_place_whose_zone_is_not_stated_is_refused(table, above):
    with pytest.raises(InputError, match="does not say which is that of every row"):
        ppframe.load_truth(table(above, "location_id,time,obs", "0,2024-01-07T00:00,1", "2,2024-01-07T00:00,2"))


def test_the_zone_of_a_table_does_not_move_the_run_that_is_given(table):
    forecast = ppframe.load(table("Time zone: UTC+2", "time,m1", "2024-06-02 08:00,1"), run="2024-06-01T06:00")
    assert forecast.coord("forecast_reference_time").points[0] == SIX_UTC.timestamp()
    assert forecast.coord("forecast_period").points[0] == 24 * 3600


@pytest.mark.parametrize(
    ("heading", "offsets"),
    [("utc_offset_minutes", (120, 330)), ("utc_offset_seconds", (7200, 19800)), ("gmt_offset", (2, 5.5))],
)
def test_a_column_of_offsets_is_in_the_units_of_its_heading(table, heading, offsets):
    path = table(f"time,station,{heading},obs", *(f"2024-06-01 12:00,S{each},{each},{each}" for each in offsets))
    assert observed_times(path, time_zone=heading) == ["2024-06-01 10:00", "2024-06-01 06:30"]


def test_headings_that_differ_only_by_case(table):
    path = table("#YY  MM DD hh mm t T", "#yr  mo dy hr mn K K", "98 06 01 05 10 1 2")
    assert observed_times(path, observation="T") == ["1998-06-01 05:10"]
    assert [ppframe.load_truth(path, columns={"obs": word}).data.item() for word in "tT"] == [1, 2]
    path = table("mm,hh,DD,MM,YY,obs", "10,05,01,06,2024,1")
    assert observed_times(path, year="YY", month="MM", day="DD", minute="mm") == ["2024-06-01 05:10"]


def test_rain_after_the_hour_is_no_minute(table):
    truth = ppframe.load_truth(table("year,month,day,hour,mm", "2024,6,1,6,12"))
    assert (truth.coord("time").points[0], truth.data.item()) == (SIX_UTC.timestamp(), 12)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("run,f024,f048", "2024-06-01,1,2", "a column for each lead"),
        ("time,+24h,+48h", "2024-06-02,1,2", "a column for each lead"),
        ("station,2024-06-01,2024-06-02", "A,1,2", "a column for each date"),
        ("date,06:00,12:00", "2024-06-01,1,2", "a column for each hour"),
        ("year,Jan,Feb", "2024,1,2", "a column for each month"),
        ("year,doy,m1", "2024,153,1", "have a year, but no month or day"),
        ("run,lead (weeks),m1", "2024-06-01,1,1", "counts weeks"),
    ],
)
def test_a_layout_that_no_flag_mends_is_named(table, header, row, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        ppframe.load(table(header, row))


@pytest.mark.parametrize(
    ("header", "row", "remedy"),
    [
        ("run,valid_to", "2024-05-31,2024-06-01 06:00", {"time": "valid_to"}),
        ("run,time,sent", "2024-05-31,2024-06-01 06:00,2024-05-31 04:10", {"ignore": "sent"}),
        ("run,hour", "2024-05-31,30", {"lead_hours": "hour"}),
        ("time,valid_time", "2024-05-31,2024-06-01 06:00", {"run": "time"}),
    ],
)
def test_the_remedy_that_is_named_works(table, header, row, remedy):
    path = table(f"{header},m1,m2", f"{row},1,2")
    with pytest.raises(InputError, match="=".join(*remedy.items())):
        ppframe.load(path)
    assert ppframe.load(path, columns=remedy).coord("time").points[0] == SIX_UTC.timestamp()


def test_a_table_of_leads_takes_the_run_that_is_given(table):
    forecast = ppframe.load(table("lead_hours,m1,m2", "30,1,2"), run="2024-05-31")
    assert forecast.coord("time").points[0] == SIX_UTC.timestamp()
