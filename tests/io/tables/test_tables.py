import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppframe
from helpers import filled, status_of
from ppframe import InputError, samples

TABLE = """\
forecast_reference_time,time,station,latitude,longitude,altitude,observation,m01,m07
2024-01-13T00:00:00Z,2024-01-14T06:00:00Z,03772,51.5,-0.5,25,1.5,1.25,2.5
2024-01-13T00:00:00Z,2024-01-14T06:00:00Z,Tromsø,69.7,18.9,,-3.5,-4.25,
2024-02-01T00:00:00Z,2024-02-02T06:00:00Z,03772,51.5,-0.5,25,,3.5,4.5
2024-02-01T00:00:00Z,2024-02-02T06:00:00Z,NA,10,10,0,7.5,6.5,8.5
"""
HEADER, *ROWS = TABLE.splitlines(keepends=True)


@pytest.fixture
def table(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def test_a_table_is_a_forecast_and_a_truth(table):
    forecast = ppframe.load(table(TABLE), quantity="air_temperature", units="degC")
    assert forecast.has_lazy_data()
    assert (forecast.standard_name, forecast.units) == ("air_temperature", "degC")
    assert list(forecast.coord("station").points) == ["03772", "NA", "Tromsø"]
    assert list(forecast.coord("realization").points) == [1, 7]
    assert forecast.coord("forecast_period").points == 30 * 3600
    nan = np.nan
    np.testing.assert_array_equal(
        filled(forecast), [[[1.25, nan, -4.25], [2.5, nan, nan]], [[3.5, 6.5, nan], [4.5, 8.5, nan]]]
    )
    np.testing.assert_array_equal(filled(ppframe.load_truth(table(TABLE))), [[1.5, nan, -3.5], [nan, 7.5, nan]])


def dates(pattern):
    frame = pd.read_csv(pd.io.common.StringIO(TABLE), dtype=str, keep_default_na=False)
    for column in ("forecast_reference_time", "time"):
        frame[column] = pd.to_datetime(frame[column]).dt.strftime(pattern)
    return frame.to_csv(index=False)


VARIANTS = {
    "gzip": gzip.compress(TABLE.encode(), mtime=0),
    "BOM": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.encode("utf-16"),
    "Latin-1": TABLE.encode("latin-1"),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "tabs": TABLE.replace(",", "\t"),
    "title": "Forecasts, January\n\n" + TABLE,
    "blank rows": TABLE.replace("\n", "\n,,,,,,,,\n\n"),
    "spaces": TABLE.replace(",", " , "),
    "trailing commas": TABLE.replace("\n", ",\n"),
    "letter case": TABLE.replace("forecast_reference_time,time,station", "Forecast Reference Time,TIME,Station"),
    "short names": TABLE.replace("latitude", "lat").replace("observation", "Obs"),
    "a lead column": HEADER.replace("\n", ",lead\n") + "".join(ROWS).replace("\n", ",30\n"),
    "remarks": HEADER.replace("\n", ",Remarks\n") + "".join(ROWS).replace("\n", ",checked\n"),
    "files end to end": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "a title like a header": "Date,3 May\n" + TABLE,
    "rows reversed": HEADER + "".join(ROWS[::-1]),
    "a zone": TABLE.replace("T06:00:00Z", "T07:00:00+01:00"),
    **{p: dates(p) for p in ("%Y%m%d%H", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%d %b %Y %H:%M")},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_is_read_however_it_was_saved(table, name):
    for load in (ppframe.load, ppframe.load_truth):
        found, expected = load(table(VARIANTS[name], "variant.csv")), load(table(TABLE))
        np.testing.assert_array_equal(filled(found), filled(expected))
        for coord in ("station", "time", "latitude"):
            assert found.coord(coord) == expected.coord(coord)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE + ROWS[1], "lines 3 and 6 both have the run 2024-01-13T00:00:00Z .* station 'Tromsø'"),
        (TABLE.replace("6.5", "six"), "line 5, column m01: 'six' is not a number"),
        (TABLE.replace("6.5", "inf"), "line 5, column m01: inf is not a finite number"),
        (TABLE.replace("6.5", '"1,234"'), "could mark decimals or thousands"),
        (VARIANTS["decimal commas"].replace(";25;", ";1.200;"), "line 2, column altitude: .* decimals or thousands"),
        (TABLE.replace("2024-02-02T06", "2024-02-31T06"), "line 4, column time: .* is not a time"),
        (TABLE.replace("2024-02-02T06", "2024-01-02T06"), "line 4: the time is before"),
        (dates("%d/%m/%Y").replace("13/", "03/").replace("14/", "04/"), "could have the day or the month first"),
        (TABLE[:-9], "line 5 has 7 cells, but the header has 9"),
        (TABLE.replace("NA", '"NA'), "line 5 has unmatched quotes"),
        (TABLE.replace("NA", ""), "line 5 names no station"),
        (TABLE.replace("m07", "m01"), "two columns for 'm01'"),
        (TABLE.replace("m07", ""), "column 9 has values but no heading"),
        (TABLE.replace("station", "place"), "no column station; if 'place' names the stations"),
        (TABLE.replace("time", "x"), "nor a table with a column of times"),
        (TABLE.replace("forecast_reference_time", "made"), "holds times.*run=made"),
        (TABLE.encode().replace(b"NA", b"N\xe5"), "line 5 is not valid UTF-8"),
        (HEADER, "no rows"),
        ("", "is empty"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-20], "cut short"),
        (b"PK\x03\x04\x00\x00", "ZIP file is cut short"),
        (b"\x01\x02\x00\x00\x00", "not a text file"),
    ],
    ids=lambda each: str(each)[-20:],
)
def test_a_bad_table_is_named_with_its_fault(table, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        ppframe.load(table(content))


def test_observations_that_disagree_are_refused(table):
    later_run = ROWS[0].replace("01-13T00", "01-13T12")
    assert ppframe.load_truth(table(TABLE + later_run)).shape == (2, 3)
    with pytest.raises(InputError, match="lines 2 and 6 give different observations"):
        ppframe.load_truth(table(TABLE + later_run.replace(",1.5,", ",9,")))


def test_stations_that_look_alike_are_pointed_out(table, caplog):
    assert ppframe.load(table(TABLE.replace("03772", "3772", 1))).shape[-1] == 4
    assert "'03772' and '3772' look alike" in caplog.text


def test_a_huge_and_mostly_empty_table_is_refused(table):
    times = np.datetime64("2000-01-01T00") + np.arange(20_000)
    rows = "".join(f"{time},{time},s{number},1\n" for number, time in enumerate(times))
    with pytest.raises(InputError, match="the limit for such a table is 250,000,000 values"):
        ppframe.load(table("forecast_reference_time,time,station,m1\n" + rows))


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_a_table_is_written_as_it_was_read(table, tmp_path, name):
    ppframe.save(ppframe.load(table(TABLE)), tmp_path / name, truth=ppframe.load_truth(table(TABLE)))
    written, given = (pd.read_csv(path, dtype={"station": str}) for path in (tmp_path / name, table(TABLE)))
    pd.testing.assert_frame_equal(written, given)


@pytest.mark.parametrize(
    "form", ["distribution", "members", "percentiles:2.5,50", "probabilities:0,1e-05", "probabilities-below:1"]
)
def test_every_form_returns_from_a_table(tmp_path, form):
    forecast, truth = samples.ensemble(quantity="rain", leads=(6, 12))
    truth.data[:, 1] = np.nan
    emos = ppframe.create("emos", pooling="local")
    saved = ppframe.convert(emos.apply(forecast, emos.fit(forecast, truth)), form)
    ppframe.save(saved, tmp_path / "out.csv")
    loaded = ppframe.load(tmp_path / "out.csv", quantity=forecast.name(), units="mm")
    assert (loaded.name(), loaded.coord(dimensions=2, dim_coords=True)) == (
        saved.name(),
        saved.coord(dimensions=2, dim_coords=True),
    )
    np.testing.assert_array_equal(filled(loaded), filled(saved))
    np.testing.assert_array_equal(status_of(loaded), status_of(saved))


names = st.text(st.characters(exclude_categories=("C", "Z")) | st.sampled_from("=+-@'\",;"), min_size=1, max_size=6)


@given(
    st.lists(names | st.sampled_from(["=1+1", "<script>", "03772", "NA", "'=x"]), min_size=3, max_size=3, unique=True)
)
def test_station_names_stay_text_and_come_back_unchanged(tmp_path, stations):
    forecast, _ = samples.ensemble(runs=1, points=3)
    forecast.coord("station").points = stations
    ppframe.save(forecast, tmp_path / "out.csv")
    cells = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False).station
    assert not cells.str.startswith(("=", "+", "-", "@")).any()
    assert list(ppframe.load(tmp_path / "out.csv").coord("station").points) == sorted(stations)


def test_a_grid_does_not_go_into_a_table(tmp_path):
    with pytest.raises(InputError, match="a table holds sites, but this is a grid"):
        ppframe.save(samples.ensemble(points=(2, 2))[0], tmp_path / "out.csv")


def test_a_stray_column_is_pointed_out_and_a_heading_may_have_units(table, caplog):
    content = HEADER.replace("observation", "Observation (degC)").replace("\n", ",row\n") + "".join(ROWS).replace(
        "\n", ",1\n"
    )
    assert list(ppframe.load(table(content)).coord("member_name").points) == ["m01", "m07", "row"]
    assert "taken for members too: row" in caplog.text


def test_tables_of_consecutive_runs_may_repeat_an_observation(table):
    later = HEADER.upper() + ROWS[0].replace("01-13T00", "01-13T12")
    paths = table(TABLE), table(later, "later.csv")
    np.testing.assert_array_equal(filled(ppframe.load_truth(paths)), filled(ppframe.load_truth(paths[0])))
    assert ppframe.load(paths).shape == (3, 2, 3)
    with pytest.raises(InputError, match="2024-01-14T06:00:00Z is in both"):
        ppframe.load_truth(paths[0], table(later.replace(",1.5,", ",9,"), "later.csv"))


@pytest.mark.parametrize("time", ["2024-02-02 06:00 UTC +1", "2024-02-02 06.30", "2024-02-02 06:00 CST"])
def test_a_time_that_could_be_misread_is_refused(table, time):
    with pytest.raises(InputError, match=r"is not a time|does not settle the offset"):
        ppframe.load(table(TABLE.replace("2024-02-02T06:00:00Z", time)))


def test_limits_survive_a_table_that_has_no_quantity(tmp_path):
    ppframe.save(ppframe.convert(samples.ensemble(quantity="rain")[0], "probabilities:0.5,1,5"), tmp_path / "out.csv")
    assert filled(ppframe.convert(ppframe.load(tmp_path / "out.csv"), "members:50")).min() == 0


def test_observations_go_from_table_to_table(table, cli):
    table(TABLE)
    assert cli("convert --forecast table.csv --to percentiles:10,90 --output out.csv")[0] == 0
    np.testing.assert_array_equal(filled(ppframe.load_truth("out.csv")), filled(ppframe.load_truth("table.csv")))
