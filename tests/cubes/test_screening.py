import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppframe
from helpers import cases, filled, mean_crps, normal
from ppframe import InputError, registry, samples
from ppframe.cubes.known_quantities import _BUILT_IN, known_as
from ppframe.cubes.reading import read
from ppframe.cubes.units import parse_units

RAIN = "lwe_thickness_of_precipitation_amount"


def kept(values, name, units):
    return np.asarray(read(cases(values, name, units), "truth").values).ravel()


@pytest.mark.parametrize(
    ("name", "units", "real", "codes"),
    [
        ("air_temperature", "degC", [-89.2, 3, 8, 12, 56.7], [999.9, -99.9, 99.9, 280]),
        ("t2m", "K", [184, 275, 280, 285, 330], [-9999, 0]),
        ("air_temperature", "degF", [-80, 30, 50, 99, 99.9], [-99, -99.9, 999]),
        ("air_temperature", "unknown", [-40, 5, 99, 280], [-999, 999.9]),
        (RAIN, "mm", [0, 1, 3, 99.9, 1825], [9999, 999.9, -99, -9]),
        ("rain", "inch", [0, 0.1, 1, 9.99], [99.99]),
        ("wind_speed", "m/s", [0, 3, 5, 9, 113], [99.9, 999, -1]),
        ("wind_from_direction", "degrees", [0, 99, 200, 360], [990, 999]),
        ("air_pressure_at_mean_sea_level", "hPa", [870, 999.9, 1010, 1083], [9999.9, 0]),
        ("visibility_in_air", "m", [50, 200, 9999, 70_000], [-999]),
        ("relative_humidity", "%", [20, 60, 99, 102], [999, -99]),
        ("surface_downwelling_shortwave_flux_in_air", "W m-2", [-4, 0, 300, 999.9], [-9999.9, 9999]),
        ("sea_surface_wave_significant_height", "m", [0.2, 1, 3, 19], [99]),
        ("unknown", "unknown", [1, 2, 3, 4, 99], [-9999, 9999, 1e20]),
        ("unknown", "unknown", [980, 999.9, 1010, 1020], [-999]),
    ],
)
def test_codes_are_left_out_and_records_are_not(name, units, real, codes, caplog):
    for code in codes:
        np.testing.assert_array_equal(kept([*real, code], name, units), [*real, np.nan])
    assert [said[:34] for said in caplog.messages] == ["left out 1 value of the truth that"] * len(codes)


def test_a_feed_that_is_mostly_codes_keeps_its_few_values():
    np.testing.assert_array_equal(kept([-999] * 9 + [4], "air_temperature", "degC"), [np.nan] * 9 + [4])


def test_a_wrong_label_is_named_and_costs_no_value(caplog):
    np.testing.assert_array_equal(kept([270, 280, 290, -9999], "air_temperature", "degC"), [270, 280, 290, np.nan])
    assert "its units may be kelvin" in caplog.text


def test_the_largest_rain_grows_with_its_period():
    for hours, expected in ((1, np.nan), (720, 3000)):
        truth = cases([0, 1, 2, 3, 4, 3000], RAIN, "mm")
        truth.coord("time").bounds = [24 - hours, 24]
        np.testing.assert_equal(read(truth, "truth").values.ravel()[-1], expected)


def test_the_mark_of_a_trace_is_no_rain(caplog):
    assert list(kept([-1, 0, 12, 30], RAIN, "0.1 mm")) == [0, 0, 12, 30]
    assert "took 1 value of the truth just below zero for a trace" in caplog.text


def test_a_code_in_a_mean_and_a_spread_costs_its_case():
    forecast = normal([5.0, 6, 7, 8], [1.0, 1, 1, 1], units="degC")
    forecast.data[0, 1], forecast.data[1, 2] = -999, 999
    scores = ppframe.create("crps").score(forecast, cases([5, 6, 7, 8], units="degC"))
    assert list(np.isnan(filled(scores))) == [False, True, True, False]


@given(st.integers(1, 40), st.integers(1, 5), st.sets(st.integers(0, 199), min_size=1, max_size=20))
def test_lazy_values_give_the_same_in_any_chunks(times, points, spoilt):
    _, truth = samples.ensemble()
    expected = truth.data.copy()
    truth.data.flat[list(spoilt)], expected.flat[list(spoilt)] = 999.9, np.nan
    lazy = truth.copy(da.from_array(truth.data, (times, points)))
    np.testing.assert_array_equal(read(lazy, "truth").values[:, 0], expected)


def test_one_warning_counts_all_chunks_and_clean_data_are_read_once(caplog):
    forecast, truth = samples.ensemble()
    truth.data[::10, 0], reads = -999, []

    def noted(block, block_id=None):
        reads.append(block_id)
        return block

    lazy = forecast.copy(forecast.lazy_data().rechunk({0: 5}).map_blocks(noted, meta=forecast.data))
    ppframe.create("bias-correction").fit(lazy, truth.copy(truth.lazy_data().rechunk({0: 5})))
    assert caplog.messages == ["left out 4 values of the truth that cannot be air_temperature in K: -999"]
    assert len(reads) == len(set(reads)) == 8


def test_workers_send_their_findings_to_the_client(address, caplog):
    from distributed import Client

    forecast, truth = samples.ensemble()
    clean = truth.copy()
    truth.data[::10, 0], clean.data[::10, 0] = -999, np.nan
    expected = mean_crps(forecast, clean)
    with Client(address):
        lazy = truth.copy(truth.lazy_data().rechunk({0: 5}))
        assert ppframe.verify("crps", forecast, lazy).value == pytest.approx(expected)
    assert "left out 4 values of the truth" in caplog.text


@pytest.mark.parametrize(
    ("name", "units", "limits"),
    [
        ("low_type_cloud_area_fraction", "1", (0, 1)),
        ("cloud_area_fraction_in_atmosphere_layer", "%", (0, 100)),
        ("cloud_area_fraction", "okta", (0, 8)),
        ("sea_ice_area_fraction", "1", (0, 1)),
        ("sea_surface_swell_wave_significant_height", "m", (0, np.inf)),
        ("sea_surface_wave_maximum_height", "m", (0, np.inf)),
        ("surface_downwelling_longwave_flux_in_air", "W m-2", (0, np.inf)),
        ("surface_direct_downwelling_shortwave_flux_in_air", "W m-2", (0, np.inf)),
        ("surface_net_downward_longwave_flux", "W m-2", (-np.inf, np.inf)),
        ("surface_snow_thickness", "m", (0, np.inf)),
        ("dew_point_depression", "degC", (0, np.inf)),
        ("lwe_precipitation_rate_in_vicinity", "mm h-1", (0, np.inf)),
        ("Total precipitation", "m", (0, np.inf)),
        ("precipitation_amount_anomaly", "kg m-2", (-np.inf, np.inf)),
    ],
)
def test_limits(name, units, limits):
    cube = cases([0.5], name, "unknown")
    cube.attributes["invalid_units"] = units
    assert read(cube, "truth").quantity.limits == limits


def test_the_table_is_consistent():
    aliases = [alias for entry in _BUILT_IN for alias in entry.aliases]
    assert len(aliases) == len(set(aliases))
    for entry in _BUILT_IN:
        assert known_as(entry.name) is entry
        assert all(map(parse_units, (entry.units, *entry.other_units)))
        assert entry.family in ppframe.distributions.family_names()


def test_a_plugin_can_add_a_quantity(monkeypatch):
    class Package:
        @ppframe.hookimpl
        def ppframe_quantities(self):
            return [ppframe.KnownQuantity(name="pollen", units="m-3", limits=(0, np.inf), believable=(0, 5000))]

    fresh = registry.Registry()
    fresh._manager.register(Package())
    monkeypatch.setattr("ppframe.cubes.known_quantities.installed", lambda: fresh)
    np.testing.assert_array_equal(kept([1, 2, 3, 4, 7000], "pollen", "m-3"), [1, 2, 3, 4, np.nan])


def test_a_pool_of_processes_is_refused_before_any_work():
    forecast, truth = samples.ensemble()
    with dask.config.set(scheduler="processes"), pytest.raises(InputError, match="'processes' cannot be used"):
        ppframe.create("crps").score(forecast.copy(forecast.lazy_data()), truth)
