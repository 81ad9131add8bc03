import dataclasses
import functools

import dask
import numpy as np
import pytest
from scipy import ndimage

import ppframe
from helpers import filled, static, status_of
from ppframe import InputError, Status, samples

THRESHOLDS = (0.1, 0.5, 2.0)


def reliability(**options):
    return ppframe.create("reliability", **{"thresholds": THRESHOLDS, **options})


def plain_diagram(probability, event, min_count):
    """Of one threshold at one point, from the cases in each growing neighbourhood; none of its bins may be thin."""
    nodes = []
    for own in range(5):
        for p, happened in zip(probability, event, strict=True):
            chosen = np.where(p == 0, 0, np.where(p == 1, 4, 1 + np.floor(3 * p + 1e-9))) == own
            if chosen.sum() >= min_count:
                nodes.append((p[chosen].mean(), happened[chosen].mean()))
                break
    assert len(nodes) == 5
    return np.transpose(nodes)


@pytest.mark.parametrize("points", [(6, 7), 30])
def test_it_equals_a_plain_version(points):
    forecast, truth = samples.ensemble(runs=200, points=points, quantity="rain", members=9)
    if points == 30:
        for cube in (forecast, truth):
            cube.coord("latitude").points, cube.coord("longitude").points = np.zeros(30), np.arange(30) ** 1.3 / 9
    result = filled(reliability().apply(forecast, reliability(min_count=25).fit(forecast, truth)))
    shares = np.stack([(forecast.data > np.float32(t)).mean(axis=1) for t in THRESHOLDS])
    events = np.stack([truth.data > np.float32(t) for t in THRESHOLDS])
    for at in [(0, 0), (3, 4), (5, 2)] if points != 30 else [(0,), (17,)]:
        if points == 30:
            place = forecast.coord("longitude").points
            areas = [(np.argsort(np.abs(place - place[at]))[:size],) for size in range(1, 31)]
        else:
            areas = [tuple(slice(max(i - radius, 0), i + radius + 1) for i in at) for radius in range(7)]
        expected = []
        for share, event in zip(shares, events, strict=True):
            nodes = plain_diagram([share[:, *area] for area in areas], [event[:, *area] for area in areas], 25)
            expected.append(np.interp(share[:, *at], *nodes))
        np.testing.assert_allclose(result[:, :, *at], -np.sort(-np.transpose(expected)), atol=1e-6)


def test_thin_bins_are_merged_and_too_few_cases_are_flagged():
    forecast, truth = samples.ensemble(runs=100, points=3, quantity="rain")
    truth.data[30:, 2] = np.nan
    result = reliability().apply(forecast, reliability(min_count=40, max_sites=1).fit(forecast, truth))
    calibrated = filled(result)[..., :2]
    assert ((calibrated >= 0) & (calibrated <= 1)).all()
    assert (np.diff(calibrated, axis=1) <= 0).all()
    np.testing.assert_allclose(calibrated[:, 0].mean(axis=0), (truth.data[:, :2] > 0.1).mean(axis=0), atol=0.04)
    assert (status_of(result)[:, 2] == Status.TOO_FEW_PAIRS).all()


def test_tables_add_up(cli):
    forecast, truth = samples.ensemble(runs=60, leads=(6, 12), points=(4, 4), quantity="rain")
    with dask.config.set({"ppframe.block-size": 500}):  # the history is then read in many batches
        expected = reliability().fit(forecast[1:], truth)
    np.testing.assert_allclose(expected.coefficients["count"].sum(axis=1), 59)
    ppframe.save(reliability().fit(forecast[:59], truth), "model.nc")
    ppframe.save(reliability().fit(forecast[0], truth), "oldest.nc")
    ppframe.save(forecast[59, ..., ::-1], "new.nc")
    ppframe.save(truth, "truth.nc")
    newest = "[ reliability fit --forecast new.nc --truth truth.nc --thresholds 0.1,0.5,2 ]"
    assert cli(f"reliability update --model model.nc --add {newest} --drop oldest.nc --output model.nc")[0] == 0
    updated = ppframe.load_model("model.nc")
    assert updated.training_period == expected.training_period
    for name, values in expected.coefficients.items():
        np.testing.assert_allclose(updated.coefficients[name], values, atol=1e-9)
    for flags, message in ((f"--add {newest}", "is already in the model"), ("--drop oldest.nc", "is not in the model")):
        assert message in cli(f"reliability update --model model.nc {flags} --output other.nc")[2]
    with pytest.raises(InputError, match="differ in thresholds"):
        updated + reliability(thresholds=[1, 2]).fit(forecast[0], truth)


@pytest.mark.parametrize(
    ("quantity", "units", "count", "ends"),
    [
        ("temperature", "K", 73, (238.15, 318.15)),
        ("temperature", "degC", 73, (-35, 45)),
        ("rain", "m", 12, (2.5e-5, 0.0512)),
    ],
)
def test_default_thresholds_suit_the_quantity_and_its_units(quantity, units, count, ends):
    forecast, truth = samples.ensemble(quantity=quantity)
    forecast.convert_units(units)
    thresholds = ppframe.create("reliability").fit(forecast, truth).options["thresholds"]
    assert (len(thresholds), thresholds[0], thresholds[-1]) == pytest.approx((count, *ends))


def test_other_quantities_get_thresholds_from_their_climate_and_closed_tails():
    forecast, truth = samples.ensemble(runs=100, points=20)
    for cube in (forecast, truth):
        cube.rename("an_index")
    chain = ppframe.Pipeline([ppframe.create("reliability"), ppframe.create("ecc", members=500)])
    models = chain.fit(forecast, truth)
    thresholds, (lowest, highest) = models[0].options["thresholds"], models[0].options["limits"]
    assert np.median(thresholds) == pytest.approx(np.median(truth.data))
    members = filled(chain.apply(forecast[:5].copy(forecast.data[:5] + 30), models))
    assert lowest < thresholds[-1] < members.max() == pytest.approx(highest)
    assert (status_of(chain.apply(forecast[:5].copy(forecast.data[:5] + 30), models)) == Status.EXTRAPOLATED).all()


@functools.cache
def rain_fields(biased):
    """Correlated rain, 250 days for training and 250 after. The bias runs from dry to wet across the grid."""
    forecast, truth = samples.ensemble(runs=500, points=(24, 24), members=12, quantity="rain")
    random = np.random.default_rng(0)

    def smooth(*shape):
        field = ndimage.gaussian_filter(random.standard_normal((*shape, 24, 24)), 2, mode="wrap", axes=(-2, -1))
        return field / field.std()

    signal, bias = 0.8 * smooth(500), biased * np.linspace(-0.7, 0.9, 24)
    truth.data = np.float32(2 * np.maximum(signal + 0.6 * smooth(500), 0) ** 2)
    forecast.data = np.float32(
        2 * np.maximum(signal[:, None] + bias + (0.35 if biased else 0.6) * smooth(500, 12), 0) ** 2
    )
    return forecast[:250], forecast[250:], truth


def brier_terms(probability, event):
    """Reliability and resolution, within strips of the grid, so that biases of opposite sign do not cancel."""
    terms = []
    for p, happened in zip(np.split(probability, 4, axis=-1), np.split(event, 4, axis=-1), strict=True):
        own = np.rint(12 * p).astype(int).ravel()
        count = np.bincount(own)
        forecast, observed = (np.bincount(own, each.ravel()) / np.maximum(count, 1) for each in (p, happened))
        terms.append([count @ (forecast - observed) ** 2, count @ (observed - happened.mean()) ** 2])
    return np.sum(terms, axis=0) / event.size


def test_flowerdews_findings_hold():
    history, today, truth = rain_fields(True)
    event, local = truth.data[250:] > 0.4, ppframe.create("reliability")
    calibrated, whole = (
        local.apply(today, method.fit(history, truth))
        for method in (local, ppframe.create("reliability", pooling="global"))
    )
    raw, ours, one_table = (today.data > 0.4).mean(axis=1), filled(calibrated)[:, 4], filled(whole)[:, 4]
    (raw_reliability, raw_resolution), (new_reliability, new_resolution) = (
        brier_terms(raw, event),
        brier_terms(ours, event),
    )
    assert new_reliability < 0.1 * raw_reliability
    assert new_resolution > raw_resolution
    assert np.mean((ours - event) ** 2) < 0.95 * np.mean((one_table - event) ** 2)

    def score_of_averages(template):
        members = ndimage.uniform_filter(filled(ppframe.create("ecc").reorder(calibrated, template)), 3, axes=(-2, -1))
        observed = truth[250:].copy(ndimage.uniform_filter(truth.data[250:], 3, axes=(-2, -1)))
        return ppframe.create("crps").score(today.copy(members), observed).data.mean()

    assert score_of_averages(today) < 0.93 * score_of_averages(today.copy(np.zeros(today.shape)))


def test_a_reliable_ensemble_is_left_nearly_unchanged():
    """Twelve members give noisy probabilities, so even these are drawn a little towards the climate."""
    history, today, truth = rain_fields(False)
    method = ppframe.create("reliability")
    calibrated = filled(method.apply(today, method.fit(history, truth)))[:, 4]
    assert np.abs(calibrated - (today.data > 0.4).mean(axis=1)).mean() < 0.04


def test_neighbourhoods_meet_where_longitudes_wrap():
    forecast, truth = samples.ensemble(runs=60, points=(3, 9))
    method = ppframe.create("reliability", thresholds=[280], min_count=50, max_radius=2)
    wrapped = []
    for cube in (forecast, truth):  # from 0 to 2, then from 354 to 359
        wrapped.append(cube.copy(np.roll(cube.data, 3, axis=-1)))
        wrapped[-1].coord("longitude").points = np.roll(cube.coord("longitude").points, 3) % 360
    expected = method.apply(forecast, method.fit(forecast, truth))
    np.testing.assert_allclose(
        filled(method.apply(wrapped[0], method.fit(*wrapped))), np.roll(filled(expected), 3, axis=-1)
    )


def test_tables_that_pool_run_hours_are_not_added_to_those_of_one_run_hour():
    forecast, truth = samples.ensemble(run_hours=(0, 12))
    method, forecast = reliability(pool_run_hours=True), ppframe.convert(forecast, "probabilities:278,282")
    with pytest.raises(InputError, match="both models need every run hour"):
        method.fit(forecast[:60], truth) + method.fit(forecast[60::2], truth)


class Totals(ppframe.Calibrator):
    """Removes the mean error, which it keeps as sums."""

    name = "totals"
    adds_up = True

    def predictors(self, forecast):
        return forecast.mean()[None]

    def estimate(self, pairs):
        errors = pairs.predictors[0] - pairs.truth
        return {"total": np.nansum(errors, axis=0), "count": np.isfinite(errors).sum(axis=0) * 1.0}

    def predict(self, forecast, coefficients):
        return forecast.values - coefficients["total"] / coefficients["count"]


@pytest.mark.parametrize("pooling", ["local", "global", "groups"])
def test_single_days_serve_once_they_add_up_to_min_runs(pooling):
    forecast, truth = samples.ensemble(runs=5, points=(8, 8), quantity="rain")
    extras = {"groups": static(truth, np.arange(64).reshape(8, 8) % 2)} if pooling == "groups" else {}
    method = reliability(pooling=pooling, min_count=10, min_runs=4)
    days = [method.fit(forecast[day], truth, extras=extras) for day in range(4)]
    enough = days[0] + days[1] + days[2] + days[3]
    for short in (days[0] + days[1] + days[2], enough - days[0], method.fit(forecast[:3], truth, extras=extras)):
        with pytest.raises(InputError, match=r"has 3 runs .* min_runs is 4"):
            method.apply(forecast[4], short, extras=extras)
        passed = method.apply(forecast[4], short, extras=extras, on_missing="passthrough")
        assert (status_of(passed) == Status.UNCALIBRATED_TOO_FEW_PAIRS).all()
    lenient = reliability(pooling=pooling, min_count=10, min_runs=1).fit(forecast[:4], truth, extras=extras)
    result, expected = (method.apply(forecast[4], model, extras=extras) for model in (enough, lenient))
    assert (status_of(result) < Status.NOT_REORDERED).all()
    np.testing.assert_allclose(filled(result), filled(expected), atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_runs_are_counted_for_each_lead(pooling):
    forecast, truth = samples.ensemble(runs=6, leads=(6, 12), points=(8, 8), quantity="rain")
    history = forecast.copy()
    history.data[2:, 1] = np.nan
    method = reliability(pooling=pooling, min_count=10)
    status = status_of(method.apply(forecast[0], method.fit(history, truth)))
    assert (status[0] < Status.NOT_REORDERED).all()
    assert (status[1] == Status.TOO_FEW_PAIRS).all()


def test_run_hours_count_together_only_if_they_are_pooled():
    forecast, truth = samples.ensemble(runs=2, run_hours=(0, 12), points=(8, 8), quantity="rain")
    pooled, apart = (reliability(min_count=10, pool_run_hours=each).fit(forecast, truth) for each in (True, False))
    assert np.isfinite(filled(reliability().apply(forecast, pooled))).all()
    with pytest.raises(InputError, match="has 2 runs"):
        reliability().apply(forecast, apart)


@pytest.mark.parametrize("points", [(1, 9), 9])
def test_points_with_few_runs_need_a_neighbour_that_has_enough(points):
    """Only the first point has more than two runs. Its frequency is 1, and that of the others 0."""
    forecast, truth = samples.ensemble(runs=10, points=points)
    if points == 9:
        for cube in (forecast, truth):
            cube.coord("latitude").points, cube.coord("longitude").points = np.zeros(9), np.arange(9) ** 1.3 / 9
    forecast.data[:], truth.data[:], truth.data[..., 0], truth.data[2:, ..., 1:] = 270, 270, 290, np.nan
    reach = {"max_sites": 2} if points == 9 else {"max_radius": 1}
    method = reliability(thresholds=[280], min_count=2, **reach)
    result = method.apply(forecast[0], method.fit(forecast, truth))
    assert status_of(result).ravel().tolist() == [Status.CALIBRATED, Status.POOLED_FIT, *[Status.TOO_FEW_PAIRS] * 7]
    np.testing.assert_allclose(filled(result).ravel()[:2], [1, 10 / 12 if points == 9 else 10 / 14], rtol=1e-6)


def test_min_runs_holds_for_any_method_whose_fits_add_up():
    forecast, truth = samples.ensemble(runs=4, points=3)
    truth.data[:2, 1] = np.nan
    days = [Totals().fit(forecast[day], truth) for day in range(4)]
    with pytest.raises(InputError, match="has 2 runs"):
        Totals().apply(forecast[0], days[0] + days[1])
    result = Totals().apply(forecast[0], days[0] + days[1] + days[2] + days[3])
    assert status_of(result).tolist() == [Status.CALIBRATED, Status.TOO_FEW_PAIRS, Status.CALIBRATED]
    expected = forecast.data[0] - (forecast.data.mean(axis=1) - truth.data).mean(axis=0)
    np.testing.assert_allclose(filled(result)[:, ::2], expected[:, ::2], atol=1e-3)


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_backtest_forecasts_only_the_runs_that_follow_min_runs(pooling):
    forecast, truth = samples.ensemble(runs=10, points=(8, 8), quantity="rain")
    options = {"pooling": pooling, "min_count": 10, "min_runs": 5}
    method = reliability(training={"size": 7}, **options)
    result = ppframe.backtest(ppframe.Pipeline([method]), forecast, truth, test_from="2024-01-03").forecast
    assert (status_of(result)[:3] == Status.TOO_FEW_PAIRS).all()
    first = method.apply(forecast[5], method.fit(forecast[:5], truth))
    np.testing.assert_allclose(filled(result)[3], filled(first), atol=1e-6, equal_nan=False)
    with pytest.raises(InputError, match="min_runs is 5"):
        ppframe.backtest(ppframe.Pipeline([reliability(**options)]), forecast, truth, test_from="2024-01-03")


def test_a_regime_with_too_few_runs_gets_the_tables_of_all_regimes():
    forecast, truth = samples.ensemble(runs=12, leads=(0,), points=(8, 8), quantity="rain")
    labels = truth[:, 0, 0].copy(np.r_[2.0, 2.0, np.ones(10)])
    labels.remove_coord("latitude")
    labels.remove_coord("longitude")
    method, plain = (reliability(pooling="global", min_count=10, regime=each) for each in ("initialisation", None))
    extras = {"regime": labels}
    result = method.apply(forecast[:2], method.fit(forecast, truth, extras=extras), extras=extras)
    assert status_of(result).min() == Status.POOLED_FIT
    np.testing.assert_allclose(filled(result), filled(plain.apply(forecast[:2], plain.fit(forecast, truth))))


@pytest.mark.parametrize(
    ("points", "options", "size"),
    [
        (30, {"max_radius": 0}, 1),
        (30, {"max_radius": 1}, 9),
        (30, {"max_radius": 1, "max_sites": 4}, 4),
        (30, {"max_radius": 2, "max_sites": 28}, 25),
        ((9, 9), {"max_sites": 1}, 1),
        ((9, 9), {"max_sites": 24}, 9),
        ((9, 9), {"max_sites": 25}, 25),
        ((9, 9), {"max_sites": 25, "max_radius": 1}, 9),
        ((9, 9), {}, 81),
    ],
)
def test_both_bounds_on_a_neighbourhood_hold_for_sites_and_grids(points, options, size):
    """Each point has ten cases, all in one bin, so the middle one has a fit just if min_count is in reach."""
    forecast, truth = samples.ensemble(runs=10, points=points, quantity="rain")
    forecast.data[:] = 0
    flags = []
    for min_count in (10 * size, 10 * size + 1):
        model = reliability(min_count=min_count, **options).fit(forecast, truth)
        status = status_of(reliability().apply(forecast[0], model, on_missing="passthrough")).ravel()
        flags.append(status[len(status) // 2])
    assert flags == [Status.CALIBRATED, Status.UNCALIBRATED_TOO_FEW_PAIRS]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_pairs": 5000}, "max_pairs of reliability has no effect"),
        ({"pooling": "global", "max_pairs": 5000}, "max_pairs of reliability has no effect"),
        ({"pooling": "global", "max_radius": 3}, "max_radius of reliability has no effect"),
        ({"pooling": "global", "max_sites": 3}, "max_sites of reliability has no effect"),
        ({"pooling": "groups", "max_radius": 3}, "with pooling = groups no table has neighbours"),
    ],
)
def test_options_without_effect_are_warned_of_and_a_stored_model_may_have_them(options, message, caplog):
    forecast, truth = samples.ensemble(quantity="rain")
    extras = {"groups": static(truth, np.zeros(5))} if options.get("pooling") == "groups" else {}
    reliability(**options).fit(forecast, truth, extras=extras)
    assert message in caplog.text
    method = reliability(pooling=options.get("pooling", "local"), min_count=10)
    model = method.fit(forecast, truth, extras=extras)
    stored = dataclasses.replace(model, options={**model.options, **options})
    np.testing.assert_array_equal(*(filled(method.apply(forecast, each, extras=extras)) for each in (stored, model)))


def renamed(name, units, mean, deviation, runs=300):
    """A forecast and its truth at one site."""
    cubes = samples.ensemble(runs=runs, points=1)
    centre, spread = cubes[1].data.mean(), cubes[1].data.std()
    for cube in cubes:
        cube.data = np.float32(mean + deviation * (cube.data - centre) / spread)
        cube.rename(name)
        cube.units = units
    return cubes


@pytest.mark.parametrize(
    ("name", "units", "thresholds", "expected"),
    [
        ("lwe_thickness_of_precipitation_amount", "m", None, (0, 0.1024)),
        ("air_temperature", "degC", None, (-40, 50)),
        ("dew_point_temperature", "K", None, (233.15, 323.15)),
        ("dew_point_depression", "K", None, (0, 50)),
        ("wind_speed", "km h-1", None, (0, 180)),
        ("air_pressure_at_mean_sea_level", "Pa", None, (94_000, 107_000)),
        ("air_pressure_at_mean_sea_level", "hPa", (990, 1000), (940, 1070)),
        ("air_pressure_at_mean_sea_level", "hPa", (930, 940, 1060, 1070), (910, 1090)),
    ],
)
def test_closing_values_are_those_of_table_1_unless_the_thresholds_reach_them(name, units, thresholds, expected):
    model = reliability(thresholds=thresholds).fit(*renamed(name, units, 20, 1, runs=5))
    assert model.options["limits"] == pytest.approx(expected)


@pytest.mark.parametrize(("record", "threshold", "closing"), [(945, 960, 940), (1065, 1050, 1070)])
@pytest.mark.parametrize("bias", [-6, 0, 6])
def test_a_record_stays_beyond_the_outermost_threshold(record, threshold, closing, bias):
    forecast, truth = renamed("air_pressure_at_mean_sea_level", "hPa", 1005, 6)
    forecast.data += bias
    method, today = reliability(thresholds=None, min_count=10), forecast[0].copy(np.full(forecast[0].shape, record))
    result = method.apply(today, method.fit(forecast, truth), to="percentiles:10,50,90")
    values = filled(result).ravel()
    assert min(threshold, closing) <= values[0] < record < values[-1] <= max(threshold, closing)
    assert status_of(result) == Status.EXTRAPOLATED


@pytest.mark.parametrize("form", ["members", "percentiles:10,30,50,70,90", "distribution"])
@pytest.mark.parametrize(
    ("name", "units", "thresholds", "usual", "extreme"),
    [
        ("air_pressure_at_mean_sea_level", "hPa", None, 1000, 880),
        ("air_temperature", "degC", None, 35, 70),
        ("wind_speed", "m s-1", None, 30, 80),
        ("precipitation_amount", "kg m-2", None, 20, 200),
        ("an_index", "1", None, 20, -20),
        # Two steps beyond these thresholds are 0 and 100, at which other quantities end.
        ("an_index", "1", (20, 30, 70, 80), 50, -90),
        ("an_index", "1", (20, 30, 70, 80), 50, 190),
    ],
)
def test_a_forecast_that_passes_a_closing_value_is_flagged(name, units, thresholds, usual, extreme, form):
    forecast, truth = renamed(name, units, usual, 2)
    today = forecast[:3].copy(np.broadcast_to(usual + np.linspace(-1, 1, 10)[:, None], (3, 10, 1)).copy())
    today.data[1, :3] = extreme
    today.data[2] += extreme - usual
    method = reliability(thresholds=thresholds, min_count=10)
    result = method.apply(ppframe.convert(today, form), method.fit(ppframe.convert(forecast, form), truth))
    assert status_of(result).ravel().tolist() == [Status.CALIBRATED, Status.EXTRAPOLATED, Status.EXTRAPOLATED]


def isotonic(values, weights):
    """By the max-min formula, which shares nothing with pooling adjacent violators."""
    size = len(values)
    return [
        max(min(np.average(values[i:j], weights=weights[i:j]) for j in range(k + 1, size + 1)) for i in range(k + 1))
        for k in range(size)
    ]


def test_a_monotone_curve_is_the_isotonic_regression_of_the_bins():
    forecast, truth = samples.ensemble(runs=300, points=40, members=9)
    random = np.random.default_rng(0)
    above = random.integers(0, 10, (300, 40))
    event = random.random(above.shape) < 0.4 + 0.02 * above  # so little skill that the plain curves often fall
    forecast.data = np.float32(np.where(np.arange(9)[:, None] < above[:, None], 290, 270))
    truth.data = np.float32(np.where(event, 290, 270))
    plain, monotone = (
        filled(method.apply(forecast, method.fit(forecast, truth))).reshape(above.shape)
        for method in (reliability(thresholds=[280], min_count=5, **more) for more in ({}, {"monotone": True}))
    )
    order = np.argsort(above, axis=0)
    assert (np.diff(np.take_along_axis(plain, order, 0), axis=0) < -0.01).any()
    assert (np.diff(np.take_along_axis(monotone, order, 0), axis=0) >= 0).all()
    for share, happened, result in zip(above.T / 9, event.T, monotone.T, strict=True):
        means, frequencies = plain_diagram([share], [happened], 5)
        counts = np.histogram(share, [0, 0.1, 0.3, 0.6, 0.9, 1])[0]
        np.testing.assert_allclose(result, np.interp(share, means, isotonic(frequencies, counts)), atol=1e-6)
