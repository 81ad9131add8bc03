"""What holds for any table, and for any bytes."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.io.tables.columns import NAMES

START = datetime(2024, 1, 13)
stations = st.text(st.characters(exclude_categories=("C", "Z"), exclude_characters="'"), min_size=1, max_size=4)
stations |= st.sampled_from(["03772", "123456", "NA", "Tromsø", "=1+1", "<script>", "1e3", "True", "a,b", 'a"b'])
numbers = st.none() | st.floats(-(2.0**20), 2.0**20, width=32)


@st.composite
def forecasts(draw):
    """The members' values for each run, lead and station."""
    size = draw(st.integers(1, 3))
    keys = st.tuples(st.sampled_from([0, 12, 48]), st.sampled_from([0, 6, 30]), stations)
    return draw(st.dictionaries(keys, st.lists(numbers, min_size=size, max_size=size), min_size=1, max_size=6))


def as_frame(forecast, *, long):
    rows = []
    for (run, lead, station), values in forecast.items():
        case = {"run": START + timedelta(hours=run), "time": START + timedelta(hours=run + lead), "station": station}
        values = [np.nan if value is None else value for value in values]
        if long:
            rows += [case | {"member": number, "value": value} for number, value in enumerate(values)]
        else:
            rows.append(case | {f"member_{number}": value for number, value in enumerate(values)})
    return pd.DataFrame(rows)


def contents(cube):
    """The values that are present, by run, lead, station and member, found with Iris alone."""
    found = {}
    for index in np.argwhere(~np.isnan(values := filled(cube))):
        at = {
            name: cube.coord(name).points[tuple(index[dim] for dim in cube.coord_dims(name)) or 0].item()
            for name in ("forecast_reference_time", "forecast_period", "station", "realization")
        }
        run = (at["forecast_reference_time"] - (START - datetime(1970, 1, 1)).total_seconds()) / 3600
        found[run, at["forecast_period"] / 3600, at["station"], at["realization"]] = values[tuple(index)]
    return found


@settings(max_examples=12)
@given(forecasts(), st.sampled_from(",;\t|"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.integers(0, 9))
def test_wide_and_long_text_and_parquet_give_the_same_cube(tmp_path, forecast, delimiter, encoding, seed):
    pytest.importorskip("pyarrow")
    cubes = []
    for long in (False, True):
        frame = as_frame(forecast, long=long).sample(frac=1, random_state=seed)
        style = {"decimal": "," if delimiter == ";" else ".", "quoting": seed % 2 and csv.QUOTE_ALL}
        frame.to_csv(tmp_path / "t.csv", index=seed > 6, sep=delimiter, encoding=encoding, **style)
        frame.to_parquet(tmp_path / "t.parquet")
        cubes += [ppframe.load(tmp_path / "t.csv"), ppframe.load(tmp_path / "t.parquet")]
    expected = {(*key, n): v for key, values in forecast.items() for n, v in enumerate(values) if v is not None}
    assert contents(cubes[0]) == expected
    for cube in cubes[1:]:
        assert cube.coords() == cubes[0].coords()
        np.testing.assert_array_equal(filled(cube), filled(cubes[0]))


def loads_or_is_refused(path, content, columns=None):
    path.write_bytes(content)
    for load in (ppframe.load, ppframe.load_truth):
        with suppress(InputError):
            assert load(path, columns=columns).data.dtype == np.float32


@given(st.sampled_from([b"", b"PAR1", b"\x1f\x8b", b"\xff\xfe", b"time,station,obs\n"]), st.binary(), st.booleans())
def test_any_bytes_give_a_cube_or_an_input_error(tmp_path, start, content, zipped):
    loads_or_is_refused(tmp_path / "t.csv", gzip.compress(start + content) if zipped else start + content)


@settings(max_examples=40)
@given(st.booleans(), st.booleans(), st.data())
def test_a_damaged_table_gives_a_cube_or_an_input_error(tmp_path, long, as_parquet, data):
    frame = as_frame({(0, 6, "A"): [1, 2], (12, 6, "B"): [3, None]}, long=long).assign(obs=1.5)
    whole = io.BytesIO()
    if as_parquet:
        pytest.importorskip("pyarrow")
    (frame.to_parquet if as_parquet else frame.to_csv)(whole)
    content = bytearray(whole.getvalue())
    for _ in range(data.draw(st.integers(1, 3))):
        at, patch = data.draw(st.integers(0, len(content))), data.draw(st.binary(min_size=1, max_size=2))
        content[at : at + data.draw(st.sampled_from([len(patch), len(patch), 0, 9999]))] = patch
    loads_or_is_refused(tmp_path / "t", content)


HEADINGS = [*NAMES, "lead_h", "threshold_above", "m1", "m2", "percentile_5"]
CELLS = ["", "0", "1", "6", "-1", "0.5", "1e400", "9" * 400, "²", "NA", "K", "6h", "normal", "True", "2024-01-14", '"']


@settings(max_examples=80)
@given(st.data())
def test_any_columns_with_any_cells_give_a_cube_or_an_input_error(tmp_path, data):
    usual = {"run": "2024-01-13", "time": "2024-01-14T06:00", "station": "A", "forecast": "1"}
    usual = {heading: cell for heading, cell in usual.items() if data.draw(st.integers(0, 4)) < 4}
    odd = data.draw(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=4, unique=True))
    row = st.lists(st.sampled_from(CELLS), min_size=len(odd), max_size=len(odd))
    rows = [[*usual, *odd], *([*usual.values(), *cells] for cells in data.draw(st.lists(row, min_size=1, max_size=2)))]
    columns = data.draw(st.sampled_from([None, {"keep": "last"}, {"where": "m1:1"}, {"members": "m*"}]))
    loads_or_is_refused(tmp_path / "t.csv", "\n".join(map(",".join, rows)).encode(), columns)
