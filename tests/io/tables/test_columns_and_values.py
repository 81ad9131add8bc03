"""Quantiles under other tools' headings, and values that contradict their headings."""

import numpy as np
import pandas as pd
import pytest

import ppframe
from helpers import filled
from ppframe import InputError
from ppframe.cubes.reading import read

RANDOM = np.random.default_rng(0)
MEMBERS = RANDOM.normal(10, 5, (40, 1)) + RANDOM.normal(size=(40, 5))
RISING = np.sort(MEMBERS)
CHANCES = np.sort(RANDOM.random((40, 3)))


def load(headings, values, melted=False, **columns):
    names = headings.split("|")
    table = pd.DataFrame(values[:, : len(names)], columns=names)
    table = table.assign(run=pd.date_range("2024-01-01", periods=len(values)), lead_hours=24)
    table = table.melt(["run", "lead_hours"], var_name="member") if melted else table
    return ppframe.load(table, columns=columns)


@pytest.mark.parametrize(
    ("headings", "levels"),
    [
        ("0.05|0.5|0.95", [5, 50, 95]),
        ("5|50|95", [5, 50, 95]),
        ("y_q0.1|y_q0.9", [10, 90]),
        ("q10_t2m|q90_t2m", [10, 90]),
        ("quantile(0.1)|quantile(0.9)", [10, 90]),
        ("10th|median|90th", [10, 50, 90]),
        ("q025|q500|q975", [2.5, 50, 97.5]),
        ("p2_5|p97_5", [2.5, 97.5]),
        ("ETS-lo-90|ETS|ETS-hi-90", [5, 50, 95]),
        ("Lo 95|Lo 80|Point Forecast|Hi 80|Hi 95", [2.5, 10, 50, 90, 97.5]),
        ("95%_lower|95%_upper", [2.5, 97.5]),
    ],
)
def test_percentiles_under_other_headings(headings, levels, caplog):
    forecast = load(headings, RISING)
    assert forecast.coord("percentile").points.tolist() == levels
    np.testing.assert_allclose(np.asarray(read(forecast).values)[..., 0], RISING[:, : len(levels)], rtol=1e-6)
    assert ("as their median" in caplog.text) == ("ETS" in headings or "Point" in headings)


@pytest.mark.parametrize(
    "headings",
    ["1|2|3", "1991|1992|1993", "hi_res|lo_res", "hi_10|hi_11|hi_12|lo_10|lo_11", "f1|f2|f3", "m1_24h|m2_24h"],
)
def test_members_that_only_look_like_something_else(headings, caplog):
    assert read(load(headings, MEMBERS)).form.size == len(headings.split("|"))
    assert not caplog.text


@pytest.mark.parametrize(
    ("headings", "values", "message"),
    [
        ("percentile_10|percentile_50|percentile_90", RISING[:, ::-1], "fall as their level rises"),
        ("percentile_10|percentile_50|percentile_90", MEMBERS, "fall as their level rises"),
        ("probability_above_1|probability_above_5", CHANCES, "rise with the threshold"),
        ("probability_below_1|probability_below_5", CHANCES[:, ::-1], "fall with the threshold"),
        ("M-hi-90|M-lo-90", RISING, "not one rising set"),
        ("A-lo-90|B-lo-90|A-hi-90|B-hi-90", RISING, "not one rising set"),
        ("P(>5mm)|P(>1mm)", CHANCES, "seem to be probabilities"),
        ("lwr|upr", RISING, "statistics, not members"),
    ],
)
def test_columns_that_cannot_be_what_they_seem_are_refused(headings, values, message):
    with pytest.raises(InputError, match=message):
        load(headings, values)


@pytest.mark.parametrize("melted", [False, True])
@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (RISING, "keep one order in every case"),
        (RISING[:, [2, 0, 4, 1, 3]], "keep one order in every case"),
        (np.column_stack([MEMBERS[:, :4], MEMBERS[:, :4].mean(axis=1).round(2)]), "'m5' .* the mean of the others"),
        (np.column_stack([MEMBERS[:, :4], MEMBERS[:, :4].max(axis=1)]), "'m5' .* the maximum of the others"),
    ],
)
def test_members_that_are_statistics_get_a_warning(values, warning, melted, caplog):
    confirmed = load("m1|m2|m3|m4|m5", values, melted, members="m*")
    assert not caplog.text
    np.testing.assert_array_equal(filled(load("m1|m2|m3|m4|m5", values, melted)), filled(confirmed))
    assert pd.Series(caplog.messages).str.contains(warning).all() and caplog.messages


def test_leads_beside_whole_times_may_be_lagged_members(caplog):
    assert read(load("lead_24|lead_48", MEMBERS)).form.size == 2
    assert "a column for each lead" in caplog.text


def test_two_percentiles_that_have_changed_places_get_a_warning(caplog):
    load("|".join(f"percentile_{level}" for level in (10, 30, 50, 70, 90)), RISING[:, [0, 2, 1, 3, 4]])
    assert "in 100% of the cases" in caplog.text


def test_members_that_were_made_from_percentiles_are_read_back_quietly(tmp_path, caplog):
    ppframe.save(ppframe.convert(load("q10|q50|q90", RISING), "members:5"), tmp_path / "members.csv")
    assert read(ppframe.load(tmp_path / "members.csv")).form.size == 5
    assert not caplog.text
