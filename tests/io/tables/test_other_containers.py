"""Workbooks, tables split by spaces, and marks for gaps."""

import datetime as dt
import os
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.io.tables import text

HEADER = ["run", "lead", "station", "obs (°C)", "m1 (°C)", "m2 (°C)"]


def rows(station):
    return [[dt.datetime(2024, 1, day), dt.timedelta(hours=30), station, 1.5, day, "2,5"] for day in (1, 2)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, own in sheets.items():
        sheet = book.create_sheet(name)
        for row in own:
            sheet.append(row)
    book.save(path)
    return path


def test_sheets_with_one_header_are_one_table(tmp_path):
    titled = [["Winter trial"], [], *([None, *row] for row in (HEADER, *rows("03772")))]
    path = workbook(tmp_path / "a.xlsx", notes=[["See the other sheets"]], north=titled, south=[HEADER, *rows(6240)])
    table = ppframe.to_pandas(ppframe.load(path), ppframe.load_truth(path))
    assert list(table.station) == ["03772", "6240"] * 2 and table.attrs["units"] == "degC"
    assert table.time[0] == pd.Timestamp("2024-01-02T06") and list(table.iloc[-1][-3:]) == [1.5, 2, 2.5]
    assert ppframe.load(path, columns={"sheet": "south"}).coord("station").points.tolist() == ["6240"]


def test_forecast_and_truth_may_have_a_sheet_each(tmp_path):
    observed = [["Date", "Time", "station", "T"], [dt.date(2024, 1, 2), dt.time(5, 59, 59, 900_000), "A", 4]]
    forecast = [[row[0], row[1], row[2], *row[4:]] for row in (HEADER, *rows("A"))]
    path = workbook(tmp_path / "a.xlsx", forecast=forecast, observed=observed)
    assert ppframe.verify("bias", ppframe.load(path), ppframe.load_truth(path)).value == 1.75 - 4


@pytest.mark.parametrize(
    ("sheets", "complaint"),
    [
        ({"a": [HEADER, [*rows("A")[0][:-1], "=E2+1"]]}, "formula in cell F2 has no result"),
        ({"a": [HEADER, *rows("A")], "b": [[*HEADER, "m3"], [*rows("B")[0], 1]]}, "--column sheet=a"),
        ({"a": [HEADER, *rows("A"), [*rows("B")[0][:-1], "lost"]]}, "row 4 of the sheet 'a', column m2"),
        ({"a": [["nothing", "here"]]}, "no sheet has a column of times"),
    ],
)
def test_a_doubtful_workbook_is_refused(sheets, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        ppframe.load(workbook(tmp_path / "a.xlsx", **sheets))


def test_a_stray_cell_far_away_is_refused_before_room_is_made_for_it(tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="stray value in cell XFD1048576"):
        ppframe.load(tmp_path / "a.xlsx")


def test_a_stray_cell_in_a_sheet_that_is_not_chosen_does_no_harm(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", data=[HEADER, *rows("A")], notes=[["Checked"]]))
    book["notes"]["C900000"] = "x"
    book.save(path)
    with pytest.raises(InputError, match="'notes' has a stray value in cell C900000"):
        ppframe.load(path)
    assert filled(ppframe.load_truth(path, columns={"sheet": "data"})).ravel().tolist() == [1.5, 1.5]


def test_a_stray_cell_in_an_open_document_is_named(tmp_path):
    row = '<table:table-row>{}<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    gap = '<table:table-row table:number-rows-repeated="99998"><table:table-cell/></table:table-row>'
    far = row.format('<table:table-cell table:number-columns-repeated="26"/>')
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", f'<table:table table:name="S">{row.format("")}{gap}{far}</table:table>')
    with pytest.raises(InputError, match="stray value in cell AA100000"):
        ppframe.load(tmp_path / "a.ods")


def with_formulas(path, results, is_calculated):
    """As a program writes it that stores these results beside the formulas."""
    days = [[dt.datetime(2024, 1, day), "=1+1"] for day in (1, 2)]
    results = iter(results)
    with zipfile.ZipFile(workbook(path.with_suffix(".zip"), a=[["time", "obs"], *days])) as plain:
        parts = {name: plain.read(name).decode() for name in plain.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            content = re.sub("</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(results)}</v>", content)
            archive.writestr(name, content.replace('fullCalcOnLoad="1"', "") if is_calculated else content)
    return path


def test_the_placeholder_of_a_formula_is_no_result(tmp_path):
    with pytest.raises(InputError, match="cell B2 was never calculated"):
        ppframe.load_truth(with_formulas(tmp_path / "a.xlsx", [0, 0], is_calculated=False))


@pytest.mark.parametrize(
    ("results", "is_calculated", "warns"),
    [([2, 0], True, False), ([2, 2], False, False), ([2, 0], False, True), ([0, 0], True, True)],
)
def test_a_zero_that_may_be_a_placeholder_gets_a_warning(results, is_calculated, warns, tmp_path, caplog):
    truth = ppframe.load_truth(with_formulas(tmp_path / "a.xlsx", results, is_calculated))
    assert filled(truth).ravel().tolist() == results
    assert ("placeholder" in caplog.text) == warns


def test_cells_split_by_spaces(tmp_path):
    lines = [
        "Gauge report",
        "# time  station  obs (mm)",
        "-----",
        '2024-01-01 06:00  "De Bilt"  1.5',
        "# checked",
        "2024-01-01 12:00  Eelde  T",
    ]
    (path := tmp_path / "a.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"line 6.*--column trace=T"):
        ppframe.load_truth(path)
    table = ppframe.to_pandas(ppframe.load_truth(path, columns={"trace": "T"}))
    assert table.astype(str).values.tolist() == [
        ["2024-01-01 06:00:00", "De Bilt", "1.5"],
        ["2024-01-01 12:00:00", "Eelde", "0.0"],
    ]
    path.write_text("\n".join([*lines[:4], "2024-01-01T12  3.5"]))
    with pytest.raises(InputError, match="line 5 has 2 cells"):
        ppframe.load_truth(path)


def test_a_month_is_a_period(tmp_path):
    (path := tmp_path / "a.csv").write_text("init,time,obs,m1,m2\n1868-12,1869-01,1,2,2\n1868-12,1869-02,3,5,5\n")
    table = ppframe.to_pandas(ppframe.load(path), ppframe.load_truth(path))
    assert list(table.time.astype(str)) == ["1869-02-01", "1869-03-01"] and list(table.period.dt.days) == [31, 28]
    assert list(table.observation) == [1, 3]


def test_a_table_that_is_parsed_in_parts_or_read_for_two_roles_gives_the_same(tmp_path, monkeypatch):
    days = pd.date_range("2024-01-01", periods=40)
    table = pd.DataFrame({"run": days, "lead_hours": 24, "obs": np.arange(40.0), "m1": 1, "m2": [*range(39), "2,5"]})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    whole = filled(ppframe.load_truth(path)), filled(ppframe.load(path))
    monkeypatch.setattr(text, "_BYTES_IN_A_PART", 100)
    np.testing.assert_array_equal(filled(ppframe.load(path)), whole[1])
    np.testing.assert_array_equal(filled(ppframe.load_truth(path)), whole[0])
    ppframe.load(path)
    table.assign(obs=-1.5).to_csv(path, index=False)
    assert (filled(ppframe.load_truth(path)) == -1.5).all()


def test_a_short_row_does_not_make_up_its_number_with_its_clock(tmp_path):
    (tmp_path / "t.txt").write_text("time station obs tmax\n2024-01-01 06:00 03772 1.5 4\n2024-01-02 06:00 03772 2.5\n")
    with pytest.raises(InputError, match="line 3 has 3 cells"):
        ppframe.load_truth(tmp_path / "t.txt")


def test_a_sheet_for_each_station_is_asked_for_its_name(tmp_path):
    sheets = {name: [["time", "obs"], [dt.datetime(2024, 1, 1, 8), len(name)]] for name in ("Oslo", "Bergen")}
    with pytest.raises(InputError, match=r"'Oslo' and row 2 of the sheet 'Bergen'.*give each a column station"):
        ppframe.load_truth(workbook(tmp_path / "t.xlsx", **sheets))


def test_sheets_in_different_time_zones_are_not_one_table(tmp_path):
    sheets = {
        name: [[f"Time zone: {zone}"], ["time", "station", "obs"], [dt.datetime(2024, 1, 1, 8), name, 1]]
        for name, zone in (("London", "UTC"), ("Athens", "UTC+2"))
    }
    with pytest.raises(InputError, match="different time zones"):
        ppframe.load_truth(path := workbook(tmp_path / "t.xlsx", **sheets))
    assert str(ppframe.to_pandas(ppframe.load_truth(path, columns={"sheet": "Athens"})).time[0].hour) == "6"


def test_cells_are_read_as_they_are_shown(tmp_path):
    rows = [["time", "station", "obs (%)"], *([dt.datetime(2024, 1, day), 3772, 0.85] for day in (1, 2, 3))]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "t.xlsx", **{"R & D": rows}))
    for row, code in enumerate(("0%", "0.0%", '0.00"%"'), 2):
        book["R & D"].cell(row, 2).number_format, book["R & D"].cell(row, 3).number_format = "00000", code
    book.save(path)
    table = ppframe.to_pandas(ppframe.load_truth(path))
    assert set(table.station) == {"03772"} and table.observation.tolist() == pytest.approx([85, 85, 0.85])


def test_the_truth_is_the_same_whether_or_not_the_forecast_was_read_first(tmp_path):
    path, row = tmp_path / "t.csv", "2024-01-01,2024-01-02,{},x,{},1.5,2.5\n"
    for value in (1.5, 9.5):  # the same size and time, as an archive may set them
        path.write_text("run,time,tag1,tag2,obs,m1,m2\n" + row.format("a", value))
        os.utime(path, (0, 0))
        if value == 1.5:
            ppframe.load(path)
    assert filled(ppframe.load_truth(path)).item() == 9.5
    path.write_text(path.read_text() + row.format("b", 2))
    for load in (ppframe.load, ppframe.load_truth):
        with pytest.raises(InputError, match="tag1"):
            load(path)
