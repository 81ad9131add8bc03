import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppframe
from helpers import cases
from ppframe import InputError, samples

DIRECTION = {"name": "wind_from_direction", "units": "degrees"}
ANGLES = st.floats(0, 360, width=32)


def value(scorer, members, truth, **described):
    described = DIRECTION | described
    return ppframe.verify(scorer, cases(np.c_[members], **described), cases([truth], **described)).value


def test_either_side_of_north():
    assert [value(name, [350, 10, 30], 355) for name in ("bias", "mae", "rmse")] == pytest.approx([15, 15, 15])
    assert value("bias", [350, 352], 1) == pytest.approx(-10)
    assert value("crps", np.radians([350, 10]), 0, units="radians") == pytest.approx(np.radians(5))


@given(st.lists(ANGLES, min_size=1, max_size=6), ANGLES)
def test_the_crps_is_half_the_integral_of_the_brier_score_over_half_circles(members, truth):
    starts = np.arange(0.005, 360, 0.01)[:, None]
    brier = (((members - starts) % 360 < 180).mean(axis=1) - ((truth - starts[:, 0]) % 360 < 180)) ** 2
    assert value("crps", members, truth) == pytest.approx(180 * brier.mean(), abs=0.02)


def test_other_methods_point_to_the_components():
    forecast, truth = samples.ensemble(quantity="wind")
    for cube in (forecast, truth):
        cube.rename("wind_from_direction")
        cube.units = "degrees"
    for action in (
        lambda: ppframe.create("emos").fit(forecast, truth),
        lambda: ppframe.create("ecc").reorder(forecast, forecast),
        lambda: ppframe.verify("coverage", forecast, truth),
        lambda: ppframe.convert(forecast, "percentiles:50"),
    ):
        with pytest.raises(InputError, match="northward components"):
            action()
