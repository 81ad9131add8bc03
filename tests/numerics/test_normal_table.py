import numpy as np
from scipy import special, stats

from ppframe.numerics.special import signed_share_and_slope


def test_the_table_is_as_good_as_the_functions():
    z = np.r_[np.linspace(-10, 10, 20_011), np.arange(-290, 290) / 32, -np.inf, np.inf, np.nan]
    expected = np.c_[special.erf(z / np.sqrt(2)), 2 * stats.norm.pdf(z)]
    np.testing.assert_allclose([signed_share_and_slope(each) for each in z], expected, rtol=0, atol=1e-14)
