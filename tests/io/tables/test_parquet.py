import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import filled
from ppframe import InputError

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

FRAME = pd.DataFrame(
    {
        "run": pd.Timestamp("2024-01-13T01:00", tz="Europe/Oslo"),
        "lead": pd.Timedelta("30h"),
        "station": ["03772", "03772", "NA", "NA"],
        "member": [0, 1, 0, 1],
        "value": [1.0, 2.0, 3.0, None],
    }
)
VALUES = [[1, 3], [2, np.nan]]


@pytest.fixture
def parquet(tmp_path):
    def write(table=FRAME, name="table.pq", **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(table), tmp_path / name, **options)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (FRAME, {}),
        (FRAME, {"row_group_size": 1, "use_deprecated_int96_timestamps": True}),
        (FRAME, {"use_dictionary": False, "column_encoding": {"station": "DELTA_BYTE_ARRAY"}}),
        (FRAME.set_index(["run", "station"]), {}),
        (FRAME.iloc[[3, 0, 2, 1]], {}),
        (FRAME.astype({"station": "category", "member": "category", "value": "Float32"}), {}),
        (FRAME.assign(station=FRAME.station.map(str.encode), percentile=None, member=FRAME.member * 1.0), {}),
    ],
)
def test_parquet_is_known_by_its_content_and_read_however_it_was_written(parquet, frame, options):
    cube = ppframe.load(parquet(frame, **options))
    np.testing.assert_array_equal(filled(cube), VALUES)
    assert list(cube.coord("station").points) == ["03772", "NA"]
    assert cube.coord("time").points == pd.Timestamp("2024-01-14T06:00Z").timestamp()


def test_the_names_of_folders_are_columns(parquet, tmp_path):
    for station, rows in FRAME.groupby("station"):
        parquet(rows.drop(columns="station"), f"set/variable=wind_speed/station={station}/0.parquet")
    (tmp_path / "set/_SUCCESS").touch()
    (broken := tmp_path / "set/variable=rain/0.parquet").parent.mkdir()
    broken.write_bytes(b"PAR1")
    for source in ("set", "set/variable=wind_speed", "set/*/*/0.parquet"):
        cube = ppframe.load(tmp_path / source, quantity="wind_speed" if source == "set" else None)
        np.testing.assert_array_equal(filled(cube), VALUES)
        assert (cube.standard_name, list(cube.coord("station").points)) == ("wind_speed", ["03772", "NA"])
    with pytest.raises(InputError, match=r"set: variable=rain/0.parquet: the Parquet file is cut short"):
        ppframe.load(tmp_path / "set")


def test_a_bad_folder_is_named_with_its_fault(parquet, tmp_path):
    with pytest.raises(InputError, match="a folder with no Parquet files"):
        ppframe.load(tmp_path)
    parquet(name="a.parquet")
    parquet(FRAME[1:], name="b.parquet")
    with pytest.raises(InputError, match=r"row 2 of a.parquet and row 1 of b.parquet both have"):
        ppframe.load(tmp_path)
    parquet(FRAME.rename(columns={"value": "obs"}), name="b.parquet")
    with pytest.raises(InputError, match=r"b.parquet: its columns are not those of a.parquet"):
        ppframe.load(tmp_path)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[:0], "no rows"),
        (FRAME.assign(value=np.inf), "row 1, column value: inf is not a finite number"),
        (FRAME.assign(station=["A", "A", None, "B"]), "row 3 names no station"),
        (FRAME.assign(run=FRAME.run.where(FRAME.member == 0)), "row 2, column run: '' is not a time"),
        (FRAME.assign(value=[[1], [2], [3], [4]]), "'value' does not hold plain numbers"),
        (pd.DataFrame({"a": [1]}), "needs the column time"),
    ],
)
def test_a_bad_parquet_file_is_named_with_its_fault(parquet, frame, message):
    with pytest.raises(InputError, match=f"table.pq: .*{message}"):
        ppframe.load(parquet(frame))


def test_a_missing_pyarrow_is_named_with_its_extra(parquet, monkeypatch):
    path = parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"ppframe\[parquet\]"):
        ppframe.load(path)


def test_metadata_and_extension_types_are_not_acted_on(parquet, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    extension = {"ARROW:extension:name": "arrow.py_extension_type", "ARROW:extension:metadata": pickle.dumps(Trap())}
    lie = {"index_columns": ["value"], "columns": [{"name": "value", "numpy_type": "no.such.Type"}]}
    table = pa.table(FRAME).append_column(pa.field("trap", pa.int64(), metadata=extension), [[1, 2, 3, 4]])
    path = parquet(table.replace_schema_metadata({"pandas": json.dumps(lie)}))
    with pytest.raises(InputError, match="'trap' does not hold plain numbers"):
        ppframe.load(path)
    np.testing.assert_array_equal(filled(ppframe.load(path, columns={"ignore": "trap"})), VALUES)
    assert not (tmp_path / "ran").exists()
