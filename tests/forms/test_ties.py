"""A value that is on a threshold stays on it in other units."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from cf_units import Unit

import ppframe
from helpers import filled
from ppframe.cubes.units import linear_conversion
from ppframe.numerics.rescaling import in_other_units

#: Units, other units, and the exact factor and offset between them.
EXACT = [
    ("degC", "K", Fraction(1), Fraction("273.15")),
    ("degC", "degF", Fraction(9, 5), Fraction(32)),
    ("degF", "K", Fraction(5, 9), Fraction("459.67") * 5 / 9),
    ("mm", "m", Fraction(1, 1000), 0),
    ("inch", "mm", Fraction("25.4"), 0),
    ("knot", "m s-1", Fraction(1852, 3600), 0),
    ("mm h-1", "m s-1", Fraction(1, 3_600_000), 0),
    ("%", "1", Fraction(1, 100), 0),
]


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize(("units", "other", "factor", "offset"), EXACT)
def test_round_numbers_convert_as_exact_fractions_do(units, other, factor, offset, kind):
    tenths = [Fraction(count, 10) for count in range(-500, 1000)]
    here = np.array([float(each) for each in tenths])
    there = np.array([float(each * factor + offset) for each in tenths])
    for values, right, conversion in ((here, there, (units, other)), (there, here, (other, units))):
        result = in_other_units(values.astype(kind), *linear_conversion(*map(Unit, conversion)))
        np.testing.assert_array_equal(np.float32(result), np.float32(right))


def test_no_value_moves_further_than_its_rounding_or_passes_its_neighbour():
    step = np.spacing(np.float32(273))
    kelvin = np.float32(273) + step * np.arange(20_000, dtype=np.float32)
    celsius = in_other_units(kelvin, 1, -273.15)
    assert np.abs(celsius - (kelvin.astype(float) - 273.15)).max() <= step / 2
    assert (np.diff(celsius) > 0).all()
    np.testing.assert_array_equal(in_other_units(np.array([np.nan, np.inf, 0]), 2, 1), [np.nan, np.inf, 1])


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize(("event", "happens"), [("above", 0), ("at-or-above", 1), ("below", 0), ("at-or-below", 1)])
def test_members_and_truths_on_a_threshold_keep_their_side(kind, event, happens):
    day = np.array(["2024-01-02"], "M8[ns]")
    coords = {"init": day, "step": np.array([0], "m8[ns]"), "number": [0, 1], "lat": [50.0], "lon": [0.0]}

    def members(value, units):
        return xr.DataArray(np.full((1, 1, 2, 1, 1), value, kind), coords, name="t2m", attrs={"units": units})

    place = {"time": day, "lat": [50.0], "lon": [0.0]}
    truth = xr.DataArray(np.full((1, 1, 1), 273.35, kind), place, name="t2m", attrs={"units": "K"})
    brier = ppframe.create("brier", threshold=0.2, event=event)
    assert filled(brier.score(members(0.2, "degC"), truth)).item() == 0
    certain = members(9 if event.endswith("above") else -9, "degC")
    assert filled(brier.score(certain, truth)).item() == 1 - happens
    for form in ("probabilities", "probabilities-below"):
        assert filled(ppframe.convert(members(273.35, "K"), f"{form}:0.2:degC")).item() == 0
