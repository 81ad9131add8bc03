import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import ppframe
from helpers import cases, filled, normal, percentiles, probabilities, status_of
from ppframe import InputError, Status, convert

RAIN = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
ensembles = arrays(np.float32, st.tuples(st.integers(2, 12), st.just(3)), elements=st.floats(-50, 50, width=32))


@given(ensembles)
def test_percentiles_of_members_are_numpys(members):
    result = convert(cases(members), "percentiles:0,10,50,97.5,100")
    expected = np.percentile(members.astype(float), [0, 10, 50, 97.5, 100], axis=0)
    np.testing.assert_allclose(filled(result), expected, atol=1e-5)


@given(ensembles)
def test_probabilities_of_members_are_shares(members):
    forecast = cases(members)
    above, below = (filled(convert(forecast, f"{kind}:0,5")) for kind in ("probabilities", "probabilities-below"))
    np.testing.assert_allclose(above, [(members > 0).mean(0), (members > 5).mean(0)], atol=1e-7)
    np.testing.assert_allclose(below, [(members < 0).mean(0), (members < 5).mean(0)], atol=1e-7)


def test_missing_members_leave_the_rest():
    forecast = cases([[1, np.nan], [np.nan, np.nan], [3, np.nan]])
    np.testing.assert_array_equal(filled(convert(forecast, "percentiles:50")), [[2, np.nan]])
    np.testing.assert_array_equal(filled(convert(forecast, "probabilities:2")), [[0.5, np.nan]])
    np.testing.assert_allclose(filled(convert(forecast, "distribution")), [[2, np.nan], [2**0.5, np.nan]])


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_member_on_the_threshold_is_not_above_it(kind):
    forecast = cases([[273.15], [274]])
    assert filled(convert(forecast.copy(forecast.data.astype(kind)), "probabilities:273.15")) == 0.5


def test_a_distribution_gives_exact_quantiles_and_probabilities():
    forecast, law = normal(280, 2), stats.norm(280, 2)
    np.testing.assert_allclose(filled(convert(forecast, "members:9"))[:, 0], law.ppf(np.arange(1, 10) / 10), rtol=1e-7)
    thresholds = [270, 280.5, 300]
    np.testing.assert_allclose(filled(convert(forecast, "probabilities:270,280.5,300"))[:, 0], law.sf(thresholds), 1e-5)


def test_thresholds_may_be_in_other_units():
    result = convert(normal(273.15, 2), "probabilities:0:degC")
    assert result.coord(var_name="threshold").points == np.float32(273.15)
    assert filled(result) == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(InputError, match="in Pa, but the forecast is in K"):
        convert(normal(273.15, 2), "probabilities:0:Pa")


def test_probability_beyond_a_limit_lies_on_it():
    forecast = normal(1, 2, **RAIN)
    assert filled(convert(forecast, "members:99")).min() == 0
    np.testing.assert_allclose(filled(convert(forecast, "probabilities:-1,0"))[:, 0], [1, stats.norm.sf(-0.5)], 1e-6)
    assert filled(convert(forecast, "probabilities-below:0")) == 0


def test_identical_members_make_a_point_mass():
    forecast = convert(cases([[0.0, 2.0]] * 3, **RAIN), "distribution")
    np.testing.assert_array_equal(filled(convert(forecast, "probabilities:0,2")), [[0, 1], [0, 0]])
    np.testing.assert_allclose(filled(convert(forecast, "members")), [[0, 2]] * 3, atol=1e-30)


@pytest.mark.parametrize("described", [{}, {"name": "an_index_nobody_has_heard_of", "units": "1"}])
def test_tails_stay_near_the_known_range(described):
    members = filled(convert(percentiles([[278], [280], [282]], [10, 50, 90], **described), "members:36"))[:, 0]
    # The outer stretch holds 0.4 in 2 K, so a tail of 0.1 has the scale 0.5 K.
    assert members[0] == pytest.approx(278 + 0.5 * np.log(10 / 37), abs=1e-4)
    assert members[-1] == pytest.approx(282 - 0.5 * np.log(10 / 37), abs=1e-4)
    assert (np.diff(members) > 0).all()


def test_a_flat_end_does_not_make_a_long_tail():
    forecast = probabilities([[0.9], [0.9], [0.5], [0.1], [0.1]], [270, 271, 272, 273, 274])
    assert np.abs(filled(convert(forecast, "members:199")) - 272).max() < 4


def test_thresholds_that_miss_the_distribution_are_flagged():
    result = convert(probabilities([[1, 0.9], [0.9, 0.1]], [270, 275]), "members:5")
    assert list(status_of(result)) == [Status.EXTRAPOLATED, Status.CALIBRATED]
    dry = convert(probabilities([[0.1], [0.0]], [0.1, 20], **RAIN), "members:5")
    assert status_of(dry) == Status.CALIBRATED
    assert not filled(dry).any()


@given(arrays(float, (5, 4), elements=st.floats(0, 1)))
def test_probabilities_in_any_order_give_rising_finite_members(shares):
    members = filled(convert(probabilities(shares, [0, 0.1, 0.11, 5, 20], **RAIN), "members:20"))
    assert np.isfinite(members).all()
    assert (members >= 0).all()
    assert (np.diff(members, axis=0) >= 0).all()


@given(ensembles)
def test_percentiles_give_probabilities_that_fall(members):
    forecast = convert(cases(members), "percentiles:10,30,50,90")
    shares = filled(convert(forecast, "probabilities:-60,-1,0,0.0001,1,60"))
    assert ((shares >= 0) & (shares <= 1)).all()
    assert (np.diff(shares, axis=0) <= 0).all()


FORMS = [
    "members:199",
    "percentiles:" + ",".join(map(str, range(2, 100, 2))),
    "probabilities:" + ",".join(map(str, np.arange(272, 288, 0.25))),
    "probabilities-below:" + ",".join(map(str, np.arange(272, 288, 0.25))),
    "distribution",
]


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(FORMS, 2)), ids=lambda form: form[:14])
def test_every_conversion_keeps_the_distribution(first, second):
    result = convert(convert(convert(normal(280, 2), first), second), "percentiles:20,50,80")
    np.testing.assert_allclose(filled(result)[:, 0], stats.norm(280, 2).ppf([0.2, 0.5, 0.8]), atol=0.06)


@pytest.mark.parametrize("form", ["percentiles:10,90", "probabilities:280,281", "distribution"])
def test_other_forms_remember_the_members(form):
    forecast = cases([[279], [280], [283]], members=[0, 7, 12])
    assert list(convert(convert(forecast, form), "members").coord("realization").points) == [0, 7, 12]


def test_metadata_follow_improver(reference):
    folder = reference / "reference/improver/samples"
    forecast = ppframe.load(folder / "current_forecast.nc")
    for name, kind in (("current_percentiles.nc", "percentiles"), ("current_probabilities.nc", "probabilities")):
        theirs = ppframe.load(folder / name)
        coord = theirs.coord(dimensions=0)
        ours = convert(forecast, f"{kind}:{','.join(map(str, coord.points))}")
        assert (ours.name(), ours.units, ours.dtype) == (theirs.name(), theirs.units, np.float32)
        own = ours.coord(dimensions=0)
        assert (own.name(), own.units, own.attributes, own.dtype) == (coord.name(), coord.units, coord.attributes, "f4")
        np.testing.assert_allclose(ours.data, theirs.data, atol=1e-4)


@pytest.mark.parametrize(
    ("forecast", "to", "message"),
    [
        (cases([[1], [2]]), "percentile:5", "did you mean 'percentiles'"),
        (cases([[1], [2]]), "percentiles", "say which ones"),
        (cases([[1], [2]]), "percentiles:150", "from 0 to 100"),
        (cases([[1], [2]]), "members:0", "whole number"),
        (cases([[1], [2]]), "probabilities:1,1", "repeated"),
        (cases([[1], [2]]), "distribution:cauchy", "unknown distribution"),
        (normal(0, 1), "percentiles:100", "no finite 0th or 100th"),
        (percentiles([[1], [2]], [10, 90]), "members", "ask for members:N"),
        (percentiles([[1]], [50]), "members:3", "at least two"),
        (probabilities([[80], [20]], [1, 2]), "members:3", "between 0 and 1, but one is 80"),
    ],
)
def test_an_impossible_conversion_is_refused(forecast, to, message):
    with pytest.raises(InputError, match=message):
        convert(forecast, to)


def test_a_distribution_whose_units_iris_converted_is_refused():
    forecast = normal(280, 2)
    forecast.convert_units("degC")
    with pytest.raises(InputError, match="corrupts a distribution"):
        convert(forecast, "members")


def test_probabilities_above_turn_into_those_below_the_same_thresholds():
    below = convert(probabilities([[0.9], [0.3]], [270, 280]), "probabilities-below")
    assert below.name() == "probability_of_air_temperature_below_threshold"
    np.testing.assert_allclose(filled(below)[:, 0], [0.1, 0.7], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "units", "thresholds", "warns"),
    [
        ("air_temperature", "K", "0,5", True),
        ("dew_point_temperature", "degC", "273.15", True),
        ("air_temperature", "K", "0,5:degC", False),
        ("air_temperature", "degF", "-40,120", False),
        ("tendency_of_air_temperature", "K", "0", False),
    ],
)
def test_thresholds_on_the_other_scale_of_temperature_draw_a_warning(caplog, name, units, thresholds, warns):
    ppframe.convert(cases([[1.0], [2.0]], name, units), f"probabilities:{thresholds}")
    assert ("far from any weather" in caplog.text) == warns
