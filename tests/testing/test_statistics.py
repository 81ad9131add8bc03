import numpy as np
import pytest

import ppframe
from ppframe.testing import check_plugin
from ppframe.verification import JointScorer, Statistic


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("crps", {"decompose": True}),
        ("brier", {"threshold": 0, "decompose": True}),
        ("variogram-score", {"over": "point"}),
        ("joint-rank-histogram", {"over": "quantity", "prerank": "band-depth"}),
    ],
)
def test_other_options_pass_on_rain(name, options):
    check_plugin(ppframe.create(name, **options), quantity="rain")


class CentresOnItsBlock(Statistic):
    """Faulty."""

    name = "centres"

    def terms(self, forecast, truth):
        return np.abs(truth - np.nanmean(truth))[None]


class TrustsTheFirstMember(JointScorer):
    """Faulty."""

    name = "first"
    over = "lead"

    def compare(self, vectors):
        return np.abs(vectors.members[..., 0] - vectors.truth).sum(axis=1)


@pytest.mark.parametrize(
    ("plugin", "advice"), [(CentresOnItsBlock, "cut into blocks"), (TrustsTheFirstMember, "another order")]
)
def test_a_faulty_statistic_is_told_what_to_mend(plugin, advice):
    with pytest.raises(AssertionError, match=advice):
        check_plugin(plugin)
