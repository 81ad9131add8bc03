import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import ppframe
from helpers import cases, filled, normal, status_of

ecc = ppframe.create("ecc")


def test_quantiles_take_the_rank_order_of_the_template():
    result = ecc.reorder(normal(10, 2), cases([[5], [9], [1]], members=[0, 7, 12]))
    np.testing.assert_allclose(filled(result)[:, 0], stats.norm(10, 2).ppf([0.5, 0.75, 0.25]), rtol=1e-6)
    assert list(result.coord("realization").points) == [0, 7, 12]


@given(
    arrays(float, (7, 4), elements=st.floats(-9, 9, width=32)),
    arrays(float, (7, 4), elements=st.sampled_from([0, 0, 1, 2, 3.5])),
    st.integers(0, 99),
)
def test_members_keep_their_values_and_follow_the_template(members, template, seed):
    result = filled(ppframe.create("ecc", seed=seed).reorder(cases(members), cases(template)))
    np.testing.assert_array_equal(np.sort(result, axis=0), np.sort(members, axis=0))
    assert (result[:, None] <= result)[template[:, None] < template].all()


def test_ties_favour_no_member_and_follow_the_seed():
    forecast, dry = normal([5] * 4000, [1] * 4000), cases(np.zeros((8, 4000)))
    result = filled(ecc.reorder(forecast, dry))
    assert stats.chisquare(np.bincount(result.argmax(axis=0))).pvalue > 0.01
    np.testing.assert_array_equal(filled(ecc.reorder(forecast, dry)), result)
    assert (filled(ppframe.create("ecc", seed=1).reorder(forecast, dry)) != result).mean() > 0.8


def test_missing_members_of_the_template_stay_missing():
    result = ecc.reorder(normal([0, 0], [1, 1]), cases([[2, np.nan], [np.nan, np.nan], [1, np.nan]]))
    np.testing.assert_allclose(filled(result)[:, 0], stats.norm.ppf([2 / 3, np.nan, 1 / 3]), rtol=1e-6)
    assert list(status_of(result)) == [ppframe.Status.CALIBRATED, ppframe.Status.MISSING_INPUT]


def test_a_template_that_is_wholly_missing_is_flagged():
    result = ecc.reorder(normal(0, 1), cases([[np.nan], [np.nan]]))
    assert status_of(result) == ppframe.Status.MISSING_INPUT


def test_a_template_must_be_an_ensemble_of_the_same_run():
    with pytest.raises(ppframe.InputError, match="must be members or a joint distribution, not distribution"):
        ecc.reorder(cases([[1], [2]]), normal(0, 1))
    older = cases([[1], [2]])
    older.coord("forecast_reference_time").points = [-24]
    with pytest.raises(ppframe.InputError, match="does not have the run of 2024-01-01T00:00:00Z at lead 24 h"):
        ecc.reorder(normal(0, 1), older)


def test_a_method_gets_the_template_in_the_units_of_the_forecast():
    class Copy(ppframe.Reorderer):
        name = "copy"

        def arrange(self, forecast, template):
            return template.values

    result = Copy().reorder(normal(280, 2), cases([[5], [9]], units="degC"))
    np.testing.assert_allclose(filled(result)[:, 0], [278.15, 282.15], rtol=1e-6)
