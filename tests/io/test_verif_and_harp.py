"""What the files of verif and harp say of their quantity, their forms and their periods."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ppframe
from helpers import filled
from ppframe import InputError

START = 1704067200
DIMS = ("time", "leadtime", "location")
ABOUT = {"long_name": "Wind speed", "standard_name": "wind_speed", "units": "m/s"}
TEXT = """# variable: wind_speed
# units: m/s
unixtime leadtime location obs fcst q0.1 q0.9 p0 p5
1704067200 6 7 5 6 3 8 0.125 0.625
-999 6 7 1 1 1 1 1 1
1704067200 -999 7 1 1 1 1 1 1
1704067200 6 NA 1 1 1 1 1 1
"""


def verifs(attributes=ABOUT):
    """The same as TEXT."""
    ones = np.ones((2, 1, 1))
    coords = {"time": [START, -999], "leadtime": [6], "location": [7], "quantile": [0.1, 0.9], "threshold": [0.0, 5]}
    fields = {
        "obs": (DIMS, 5 * ones),
        "fcst": (DIMS, 6 * ones),
        "x": ((*DIMS, "quantile"), ones[..., None] * [3, 8]),
        "cdf": ((*DIMS, "threshold"), ones[..., None] * [0.125, 0.625]),
    }
    return xr.Dataset(fields, coords, attributes)


@pytest.mark.parametrize(
    ("asked", "name", "values"),
    [
        ("fcst", "wind_speed", [6]),
        ("q*", "wind_speed", [3, 8]),
        ("x", "wind_speed", [3, 8]),
        ("p*", "probability_of_wind_speed_below_threshold", [0.125, 0.625]),
        ("cdf", "probability_of_wind_speed_below_threshold", [0.125, 0.625]),
    ],
)
def test_each_form_is_the_same_in_text_netcdf_and_xarray(asked, name, values, tmp_path, caplog):
    (tmp_path / "v.txt").write_text(TEXT)
    verifs().to_netcdf(tmp_path / "v.nc")
    row = pd.DataFrame({"time": ["2024-01-01 06:00"], "station": [7], "observation": [18.0]})
    truth = ppframe.load_truth(row, quantity="wind_speed", units="km h-1")
    scores = []
    for source in (tmp_path / "v.txt", tmp_path / "v.nc", verifs()):
        forecast = ppframe.load(source, columns={"value": asked})
        assert (forecast.name(), filled(forecast).ravel().tolist()) == (name, values)
        scores.append(ppframe.verify("crps", forecast, truth).value)
    assert scores == pytest.approx([1 if asked == "fcst" else scores[0]] * 3)
    assert "left out 3 of verif's rows" in caplog.text and "left out 1 of verif's entries" in caplog.text


def test_a_variables_own_units_come_before_the_files():
    dataset = verifs({"long_name": "Temperature", "units": "$^oC$"})
    truth = ppframe.load_truth(dataset)
    assert (truth.name(), truth.units) == ("Temperature", "degC")
    dataset.obs.attrs = {"standard_name": "air_temperature", "units": "degF"}
    truth = ppframe.load_truth(dataset)
    assert (truth.name(), truth.units) == ("air_temperature", "degF")


def test_other_forms_are_named_and_an_absent_one_is_refused(caplog):
    ppframe.load(verifs())
    assert "--column value=x" in caplog.text
    with pytest.raises(InputError, match=r"no forecast e\*; it holds"):
        ppframe.load(verifs(), columns={"value": "e*"})


def write(file, table, rows):
    with closing(sqlite3.connect(file)) as database:
        pd.DataFrame(rows).to_sql(table, database, index=False)


def test_harps_rain_meets_the_observations_of_its_period(cli):
    leads = np.array([0, 6, 12, 18, 24])
    keys = {"SID": 1, "lat": 60.0, "lon": 10.0, "valid_dttm": START + 3600 * leads}
    forecast = keys | {"fcst_dttm": START, "units": "kg/m^2", "M_mbr000": leads / 3, "M_mbr001": leads / 3}
    write("fc.sqlite", "FC", forecast | {"parameter": "Pcp"})
    write("six.sqlite", "FC", forecast | {"parameter": "AccPcp6h"})
    write("obs.sqlite", "SYNOP", keys | {"AccPcp6h": 2.5, "AccPcp12h": 5.0, "T2m": 280.0})
    for hours, expected in ((6, 0.5), (12, 1.0)):
        flags = f"--forecast [ periods --forecast fc.sqlite --hours {hours} ] --truth obs.sqlite"
        _, printed, said = cli(f"crps --json {flags} --truth-quantity AccPcp{hours}h")
        assert json.loads(printed)["crps"] == pytest.approx(expected), said
    status, _, said = cli("crps --forecast six.sqlite --truth obs.sqlite --truth-quantity AccPcp12h")
    assert status and "over 6 h" in said and "over 12 h" in said
