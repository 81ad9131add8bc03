import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError, derive, samples

#: 10 February of 2024, 2025 and 2026.
FEBRUARIES = [40, 406, 771]


def test_a_lagged_ensemble_has_traceable_members_with_one_validity_time(cli):
    forecast, _ = samples.ensemble(runs=3, run_hours=(0, 12), leads=(12, 24, 36), members=2)
    ppframe.save(forecast, "runs.nc")
    assert cli("lagged --forecast runs.nc --hours 12 24 --output lagged.nc")[0] == 0
    result = ppframe.load("lagged.nc")
    assert list(result.coord("member_name").points) == [
        f"lag{lag}h_0{number}" for lag in (0, 12, 24) for number in (0, 1)
    ]
    np.testing.assert_array_equal(
        filled(result)[4, 0], np.concatenate([forecast.data[4 - back, back] for back in range(3)])
    )
    assert np.isnan(filled(result)[4, 1]).any(axis=1).tolist() == [False] * 4 + [True] * 2
    with pytest.raises(InputError, match="started 6 h before it"):
        derive.lagged(forecast, [6])


@pytest.mark.parametrize("years", ["earlier", "other"])
def test_anomalies_are_from_each_runs_own_climate(years):
    forecast, truth = samples.ensemble(runs=800, leads=(24, 48), points=2)
    forecast, others = forecast[FEBRUARIES], [0] if years == "earlier" else [0, 2]
    result = derive.anomalies(forecast, years=years)
    np.testing.assert_allclose(
        filled(result)[1], filled(forecast)[1] - filled(forecast)[others].mean(axis=(0, 2))[:, None], atol=1e-4
    )
    assert (result.name(), np.isnan(filled(result)[0]).all()) == ("air_temperature_anomaly", years == "earlier")
    expected = truth.data[406] - np.mean(
        [truth.data[FEBRUARIES[year] + day] for year in others for day in (-1, 0, 1)], axis=0
    )
    np.testing.assert_allclose(filled(derive.anomalies(truth, years=years, days=1))[406], expected, atol=1e-4)


def test_climatology_is_a_forecast_that_can_be_adjusted_and_joined():
    forecast, truth = samples.ensemble(runs=800, leads=(24, 48), points=2, members=3)
    climate = derive.climatology(truth, forecast[366:])
    np.testing.assert_array_equal(filled(climate)[771 - 366], truth.data[[[406, 40], [407, 41]]])
    raft = ppframe.create("raft")
    adjusted = raft.adjust(climate[-1], raft.fit(climate, truth), truth, now="2026-03-11")
    assert (filled(adjusted)[1] != filled(climate)[-1, 1]).all()
    joined = ppframe.load({"model": forecast[-1], "climate": adjusted})
    assert sorted(joined.coord("system").points) == ["climate"] * 2 + ["model"] * 3


def test_runs_that_each_have_a_member_0_become_one_ensemble_when_asked(cli):
    forecast, _ = samples.ensemble(runs=4, leads=(24, 48), members=2)
    ppframe.save(forecast[0, 1], "older.nc")
    ppframe.save(forecast[1, 0], "newer.nc")
    assert cli("lagged --forecast older.nc newer.nc --output one.nc")[0] == 0
    result = ppframe.load("one.nc")
    assert list(result.coord("member_name").points) == ["lag0h_00", "lag0h_01", "lag24h_00", "lag24h_01"]
    np.testing.assert_array_equal(filled(result), np.concatenate([forecast.data[1, 0], forecast.data[0, 1]]))
    with pytest.raises(InputError, match="for an archive of runs, give the hours"):
        derive.lagged(forecast)


def test_stacked_quantities_keep_the_record_of_an_update():
    forecast, truth = samples.ensemble(runs=60, leads=(6, 12))
    wind, _ = samples.ensemble(runs=60, leads=(6, 12), quantity="wind")
    raft = ppframe.create("raft")
    updated = raft.adjust(forecast[-1], raft.fit(forecast, truth), truth, now="2024-02-29T07:00")
    back, untouched = derive.split_quantities(derive.stack_quantities([updated, wind[-1]]))
    assert back.ancillary_variable("observation_used") == updated.ancillary_variable("observation_used")
    assert back.ancillary_variable("observation_used").data.count() > 0
    assert untouched.ancillary_variable("observation_used").data.count() == 0
