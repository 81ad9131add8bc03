"""Every table of the reference data, against pandas and the counts in its SOURCES.md."""

import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import filled
from ppframe import InputError

MET_OFFICE = "data/gridded/improver/estimate-emos-coefficients-from-table"
REPEATS_KEYS = "uwme_precipitation.csv.gz"


@pytest.mark.thorough
def test_every_text_table_loads_whole(reference):
    paths = [path for path in (reference / "data").rglob("*.csv*") if path.name != REPEATS_KEYS]
    paths = [path for path in paths if "predictors" not in path.name and {"stations", "improver"} & set(path.parts)]
    assert len(paths) >= 8
    for path in paths:
        frame = pd.read_csv(path, dtype={"station": str}, keep_default_na=False, na_values=[""])
        members = frame.iloc[:, frame.columns.get_loc("observation") + 1 :].to_numpy(np.float32).ravel()
        observed = frame.groupby(["time", "station"]).observation.first().to_numpy(np.float32)
        for cube, expected in ((ppframe.load(path), members), (ppframe.load_truth(path), observed)):
            found = filled(cube)
            assert list(cube.coord("station").points) == sorted(set(frame.station))
            np.testing.assert_array_equal(np.sort(found[~np.isnan(found)]), np.sort(expected[~np.isnan(expected)]))


def test_the_table_that_repeats_keys_is_refused(reference):
    with pytest.raises(InputError, match=r"both have the run .* and 85 more rows repeat others"):
        ppframe.load(reference / "data/stations" / REPEATS_KEYS)


@pytest.mark.parametrize(
    ("diagnostic", "name", "units", "repeats"),
    [
        ("temperature_at_screen_level", "air_temperature", "K", "22,229"),
        ("temperature_at_screen_level_max-daytime", "temperature_at_screen_level_daytime_max", "K", "779"),
        ("wind_speed_at_10m", "wind_speed", "m s-1", "4,549"),
    ],
)
def test_met_office_forecasts_load_once_a_repeat_is_chosen(reference, diagnostic, name, units, repeats):
    pytest.importorskip("pyarrow")
    folder = reference / MET_OFFICE / "forecast_table"
    file = folder / f"diagnostic={diagnostic}/part.0.parquet"
    with pytest.raises(InputError, match=f"{repeats} more rows repeat others; no column of labels .* keep=last"):
        ppframe.load(file)
    keys = ["forecast_reference_time", "time", "percentile", "wmo_id"]
    for source, keep in ((file, "first"), (folder, "last")):
        cube = ppframe.load(source, quantity=diagnostic, columns={"keep": keep})
        expected = pd.read_parquet(file).drop_duplicates(keys, keep=keep).sort_values(keys).forecast
        assert (cube.name(), cube.units, cube.shape[-2:]) == (name, units, (13, 5))
        np.testing.assert_array_equal(filled(cube).ravel(), expected)


@pytest.mark.parametrize(
    ("diagnostic", "name"), [("temperature_at_screen_level", "air_temperature"), ("wind_speed_at_10m", "wind_speed")]
)
def test_met_office_truths_load(reference, diagnostic, name):
    pytest.importorskip("pyarrow")
    folder = reference / MET_OFFICE / "truth_table"
    file = folder / f"diagnostic={diagnostic}/part.0.parquet"
    expected = pd.read_parquet(file).pivot_table("ob_value", "time", "wmo_id", dropna=False)
    for cube in (ppframe.load_truth(file), ppframe.load_truth(folder, quantity=name)):
        assert (cube.standard_name, list(cube.coord("station").points)) == (name, list(expected.columns))
        np.testing.assert_array_equal(filled(cube), expected)
    with pytest.raises(InputError, match="several quantities"):
        ppframe.load_truth(folder)
