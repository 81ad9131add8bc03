"""Tables that are laid out otherwise than ours."""

import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.io.tables.reading import read_sites

RUN, VALID = "2024-01-13T12:00:00Z", "2024-01-14T18:00:00Z"
CASE = f"{RUN},{VALID},A"


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "table.csv"

    return write


def moment(cube, name):
    return f"{np.datetime64(int(cube.coord(name).points[0]), 's')}Z"


def labels(cube):
    return list(cube.coord("member_name").points)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("run,lead_hours", f"{RUN},30", {}),
        ("run,Lead time (min)", f"{RUN},1800", {}),
        ("run,lead", f"{RUN},1.25", {"lead_days": "lead"}),
        ("run,lead", f"{RUN},+30h", {}),
        ("run,step", f"{RUN},1 days 06:00:00", {}),
        ("run,step", f"{RUN},P1DT6H", {}),
        ("time,forecast_hour", f"{VALID},30", {}),
        ("time,step,valid_time", f"{RUN},30,{VALID}", {}),
        ("date,fhr", "2024011312,30", {"run": "date"}),
        ("date,time,fhr", "13/01/2024,12:00,30", {"run": "date"}),
        ("run_date,hour,lead_h", "20240113,12,30", {}),
        ("run,date,hour", f"{RUN},2024-01-14,18", {}),
        ("run,date,time", f"{RUN},14.01.2024,1800", {}),
        ("run,Date,Time", f"{RUN},1/14/2024,6:00 PM", {}),
        ("run,year,month,day,hour", f"{RUN},2024,1.0,14,18.0", {}),
        ("run,run_hour,date,valid_hour", "2024-01-13,12,2024-01-14,18", {}),
        ("run,time,hour", f"{RUN},{VALID},5", {}),
        ("made,for", f"{RUN},{VALID}", {"run": "Made", "time": "when,for"}),
    ],
)
def test_times_may_be_given_in_many_ways(table, header, row, columns):
    path = table(f"{header},station,obs,m1,m2", f"{row},A,3,1,2")
    forecast, truth = ppframe.load(path, columns=columns), ppframe.load_truth(path, columns=columns)
    assert (moment(forecast, "forecast_reference_time"), moment(forecast, "time")) == (RUN, VALID)
    assert (filled(forecast).ravel().tolist(), moment(truth, "time")) == ([1, 2], VALID)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("run,lead", f"{RUN},30", "does not give its units.*lead_hours=lead"),
        ("run,lead (m)", f"{RUN},30", "does not give its units"),
        ("run,lead", f"{RUN},3 months", "line 2, column lead: '3 months' is not a lead"),
        ("run,lead_h", f"{RUN},-6", "is not a lead"),
        ("date,lead_h", f"{RUN},30", "could be the run or the validity time"),
        ("time,step", f"{RUN},30h", "could be the run or the validity time"),
        ("run,date,hour", "2024-01-13,2024-01-14,18", "could be the hour of the run"),
        ("run,hour,lead_h", "2024-01-13,6,30", "could be the hour of the run"),
        ("run,date,hour", f"{RUN},2024-01-14,30", "'30' is not a time of day"),
        ("run,time,period", f"{RUN},{VALID},6", "period_hours=period"),
        ("run", RUN, "needs the column time, or a run and a lead"),
    ],
)
def test_a_time_in_doubt_is_asked_about(table, header, row, message):
    with pytest.raises(InputError, match=message):
        ppframe.load(table(f"{header},station,m1", f"{row},A,1"))


def test_a_long_table_may_hold_systems_and_the_observation(table):
    rows = ("UK,1,4", "EC,10,3", "EC,2,2", "EC,obs,9")
    path = table("run,time,station,centre,member,value", *(f"{CASE},{row}" for row in rows))
    forecast = ppframe.load(path)
    assert (labels(forecast), filled(forecast).ravel().tolist()) == (["EC_02", "EC_10", "UK_01"], [2, 3, 4])
    assert filled(ppframe.load_truth(path)).item() == 9


def test_a_melted_table_may_have_its_own_word_for_the_observation(table):
    path = table("run,time,station,variable,value", f"{CASE},m1,1", f"{CASE},m2,2", f"{CASE},Gauge,9")
    columns = {"member": "variable", "observation": "Gauge"}
    assert labels(ppframe.load(path, columns=columns)) == ["m1", "m2"]
    assert filled(ppframe.load_truth(path, columns=columns)).item() == 9
    with pytest.raises(InputError, match="did you mean 'Gauge'"):
        ppframe.load(path, columns=columns | {"observation": "Guage"})


def test_long_quantiles_and_thresholds(table):
    quantiles = ppframe.load(table("run,time,station,quantile,value", f"{CASE},0.9,5", f"{CASE},0.07,2"))
    assert (quantiles.coord("percentile").points.tolist(), filled(quantiles).ravel().tolist()) == ([7, 90], [2, 5])
    path = table("run,time,station,threshold,probability", f"{CASE},1,0.75", f"{CASE},-2,0.25")
    with pytest.raises(InputError, match="on which side of the threshold"):
        ppframe.load(path)
    below = ppframe.load(path, quantity="air_temperature", columns={"threshold_below": "threshold"})
    assert below.name() == "probability_of_air_temperature_below_threshold"
    assert (below.coord(var_name="threshold").points.tolist(), filled(below).ravel().tolist()) == (
        [-2, 1],
        [0.25, 0.75],
    )


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("percentile,value", ["0.1,1", "0.9,2"], "say whether that is in per cent"),
        ("percentile,value", ["10,1", "900,2"], "not within 0 to 100"),
        ("member,value", ["1,1", ",2"], "line 3 names no member"),
        ("member,value", ["1,1", "01,2"], "lines 2 and 3 both have .* the member 1 at"),
        ("member,percentile,value", ["1,10,1"], "both 'member' and 'percentile'"),
        ("member,t,rh", ["1,1,2"], "value=HEADING; it has t, rh"),
        ("model,value", ["a,1", "b,2"], "differ in model, .*where=model:a, .*member=model"),
        ("value,m1,m2", ["1,2,3"], "say which is the forecast"),
        ("experiment,member,value", ["a,1,1", "b,2,2"], "experiments a, b; .*where=experiment:a"),
        ("units,member,value", ["K,1,1", "degC,2,2"], "different units"),
        ("variable,member,value", ["t,1,1", "rh,2,2"], "several quantities.*'rh', 't'"),
        ("variable,member,value", ["t,1,1", ",2,2"], "line 3 names no quantity"),
        ("period,member,value", ["1h,1,1", "6h,2,2"], "lines 2 and 3 give different periods"),
    ],
)
def test_a_long_table_in_doubt_is_refused(table, header, rows, message):
    with pytest.raises(InputError, match=message):
        ppframe.load(table(f"run,time,station,{header}", *(f"{CASE},{row}" for row in rows)))


def test_the_user_chooses_among_repeated_rows(table, caplog):
    path = table("run,time,station,height,altitude,m1", f"{CASE},10,5,1", f"{CASE},1.5,5,2", f"{CASE},1.5,5,3")
    chosen = [{"where": "height:10"}, {"where": "height:1.50", "keep": "first"}, {"keep": "last"}]
    assert [filled(ppframe.load(path, columns=columns)).item() for columns in chosen] == [1, 2, 3]
    assert "2 rows repeat another; the last of each is kept" in caplog.text
    with pytest.raises(InputError, match="no row has '7' in the column height"):
        ppframe.load(path, columns={"where": "height:7"})


def test_columns_state_the_quantity_its_units_and_its_period(table, caplog):
    path = table(
        "run,time,station,variable,units,period,obs,m1",
        f"{CASE},precipitation_amount,mm,6h,1,2",
        f"{CASE},air_temperature,C,,3,4",
    )
    rain = ppframe.load(path, quantity="precipitation_amount")
    assert (rain.units, filled(rain).item(), np.ptp(rain.coord("time").bounds)) == ("mm", 2, 6 * 3600)
    warmth = ppframe.load_truth(path, quantity="air_temperature", units="K")
    assert (warmth.standard_name, warmth.units, filled(warmth).item()) == ("air_temperature", "degC", 3)
    assert "states its own units" in caplog.text
    with pytest.raises(InputError, match="holds no wind_speed"):
        ppframe.load(path, quantity="wind_speed")
    hourly = ppframe.load_truth(table("time,station,period_h,obs", f"{VALID},A,1,0"))
    with pytest.raises(InputError, match=r"over 6 h.*over 1 h|over 1 h.*over 6 h"):
        ppframe.create("crps").score(rain, hourly)


def test_a_truth_has_a_value_column_but_a_forecast_is_no_truth(table):
    assert filled(ppframe.load_truth(table("time,station,value", f"{VALID},A,7"))).item() == 7
    several = table("time,station,wind_speed,air_temperature", f"{VALID},A,7,8")
    assert filled(ppframe.load_truth(several, quantity="air_temperature")).item() == 8
    with pytest.raises(InputError, match="it has wind_speed, air_temperature"):
        ppframe.load_truth(several)
    for header, row in [("run,value", f"{RUN},1"), ("member,value", "0,1"), ("forecast", "1"), ("lead_h,t", "6,1")]:
        with pytest.raises(InputError, match="needs the column observation"):
            ppframe.load_truth(table(f"time,station,{header}", f"{VALID},A,{row}"))


def test_tables_of_one_station_need_not_name_it(table):
    forecast = ppframe.load(table("run,time,m1,m2", f"{RUN},{VALID},1,3"))
    truth = ppframe.load_truth(table("Date;Hour;Minute;Value", "14.01.2024;18;0;2", "14.01.2024;18;10;9"))
    assert filled(ppframe.create("crps").score(forecast, truth)).item() == 0.5
    places = ppframe.load_truth(table("time,lat,lon,obs", f"{VALID},52,5,1", f"{VALID},51,5,2"))
    assert list(places.coord("station").points) == ["51.0000 5.0000", "52.0000 5.0000"]


def test_one_mapping_serves_the_files_of_forecast_and_truth(cli, tmp_path):
    (tmp_path / "f.csv").write_text(f"run,time,Code,T_1,T_2\n{CASE},1,3\n")
    (tmp_path / "t.csv").write_text(f"time,Mast,T,QC\n{VALID},A,2,1\n")
    status, out, _ = cli("crps --forecast f.csv --truth t.csv --json --column station=Code,Mast --column obs=T")
    assert (status, '"crps": 0.5' in out) == (0, True)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"observation": "Guage"}, "no column 'Guage'; did you mean 'Gauge'"),
        ({"observation": "rain"}, "no column 'rain', so Gauge would be members"),
        ({"ignore": "Gage"}, "did you mean 'Gauge'"),
        ({"members": "m1,m3"}, "no member 'm3'"),
        ({"obsevation": "Gauge"}, "did you mean 'observation'"),
        ({"keep": "lats"}, "did you mean 'last'"),
        ({"where": "staton:A"}, "did you mean 'station'"),
        ({"where": "Gauge"}, "HEADING:VALUE"),
        ({"ignore": ["Gauge"]}, "all as text"),
    ],
)
def test_a_slip_in_the_mapping_does_not_make_the_observation_a_member(table, columns, message):
    with pytest.raises(InputError, match=message):
        ppframe.load(table("run,time,station,Gauge,m1,m2", f"{CASE},3,1,2"), columns=columns)


@pytest.mark.parametrize("columns", [{"obs": "gauge"}, {"ignore": "Gauge"}, {"members": "m*"}, {"members": "m1,m2"}])
def test_a_column_of_numbers_can_be_kept_from_the_members(table, columns):
    path = table(",Unnamed: 0,run,time,station,month,Gauge,m1,m2", f"0,0,{CASE},1,3,1,2")
    assert labels(ppframe.load(path, columns=columns)) == ["m1", "m2"]


def test_a_code_for_gaps_is_pointed_out_and_can_be_named(table, caplog):
    path = table("run,time,station,m1,m2", f"{CASE},-999.9,2")
    np.testing.assert_array_equal(filled(ppframe.convert(ppframe.load(path), "percentiles:50")).ravel(), [2])
    assert "must be a code for a gap: -999.9" in caplog.text
    np.testing.assert_array_equal(filled(ppframe.load(path, columns={"missing": "-999.9"})).ravel(), [np.nan, 2])


def test_sites_come_from_a_list_or_a_table(table):
    def positions(path, **headings):
        axes = read_sites(path, headings).axes
        return [axes.find(name).coord.points.tolist() for name in ("station", "latitude", "longitude")]

    assert positions(table("Mast;Lat;Lon", "7;1,5;2", "03;3;4"), station="Mast") == [["03", "7"], [3, 1.5], [4, 2]]
    assert positions(table("time,station,lat,lon", f"{VALID},A,1,2", f"{RUN},A,3,4")) == [["A"], [1], [2]]
    with pytest.raises(InputError, match="lines 2 and 3 give different positions for the station 'A'"):
        positions(table("station,lat,lon", "A,1,2", "A,3,4"))
    with pytest.raises(InputError, match="line 3, column lat: 121 is not a latitude"):
        positions(table("station,lat,lon", "A,1,2", "Total,121,4"))
    with pytest.raises(InputError, match="needs the column longitude"):
        positions(table("station,lat", "A,1"))
