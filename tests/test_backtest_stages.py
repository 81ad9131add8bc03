import numpy as np
import pytest

import ppframe
from helpers import Shift, filled
from ppframe import Pipeline, backtest, samples


def test_a_repeated_step_gets_its_own_stage_and_scores():
    forecast, truth = samples.ensemble()
    result = backtest(Pipeline([Shift(pooling="global"), Shift()]), forecast, truth, test_from="2024-01-21")
    assert [stage.name for stage in result.stages] == ["raw", "shift", "shift-2"]
    assert [ppframe.average(stage.scores)[0].value for stage in result.stages] == pytest.approx(
        [stage.score for stage in result.stages]
    )


def test_chains_are_ranked_by_any_score_on_common_cases():
    forecast, truth = samples.ensemble()
    chains = {"global": Pipeline([Shift(pooling="global")]), "local": Pipeline([Shift()])}
    result = backtest(chains, forecast, truth, test_from="2024-01-21", scorer="rmse", reference="global")
    alone = backtest(chains["local"], forecast, truth, test_from="2024-01-21").forecast
    assert ([stage.name for stage in result.stages], result.forecast) == (["raw", "local", "global"], alone)
    assert result.stages[1].score == pytest.approx(
        np.sqrt(np.mean((filled(alone).mean(axis=1) - filled(truth)[20:]) ** 2)), rel=1e-5
    )
    assert result.verification.overall["local"]["skill"] == 1 - result.stages[1].score / result.stages[2].score


@pytest.mark.parametrize(
    ("settings", "message"), [({"by": "leed"}, "did you mean 'lead'"), ({"weights": "area"}, "area")]
)
def test_a_bad_setting_is_refused_before_any_fit(settings, message):
    unfittable = Pipeline([Shift(min_pairs=999)])
    with pytest.raises(ppframe.InputError, match=message):
        backtest(unfittable, *samples.ensemble(), test_from="2024-01-21", **settings)
