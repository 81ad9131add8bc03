"""What a method may ask of the core, each tried with a small plugin against plain NumPy."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import ppframe
from helpers import Shift, filled, static
from ppframe import InputError, Needs, samples
from ppframe.io.netcdf.ragged import packed, unpacked
from ppframe.numerics.seasons import blocks_of_time
from ppframe.testing import check_plugin

FORECAST, TRUTH = samples.ensemble(runs=30, leads=(6, 30), points=4, run_hours=(0, 12))


def stored(model, folder):
    ppframe.save(model, folder / "model.nc")
    with netCDF4.Dataset(folder / "model.nc") as file:
        version = file.ppframe_model_version
    return ppframe.load_model(folder / "model.nc"), version


def spied(needs, **given):
    seen = []

    class Spy(Shift):
        def estimate(self, pairs):
            seen.append(pairs)
            return super().estimate(pairs)

    Spy.needs = needs
    Spy(pooling="global", pool_leads="all").fit(FORECAST, TRUTH, **given)
    (pairs,) = seen
    return pairs


def test_each_pair_knows_when_and_where_it_is():
    pairs = spied(Needs(context=True))
    context = pairs.context
    site = [list(TRUTH.coord("latitude").points).index(np.float32(each)) for each in context.latitude[:, 0]]
    time = np.searchsorted(TRUTH.coord("time").points, context.valid[:, 0])
    np.testing.assert_array_equal(pairs.truth[:, 0], TRUTH.data[time, site])
    np.testing.assert_array_equal(context.valid - context.run, context.lead)
    assert len(pairs.truth) == 60 * 2 * 4 and len(set(zip(site, context.point[:, 0], strict=True))) == 4


def test_folds_are_blocks_of_whole_runs():
    pairs = spied(Needs(context=True))
    runs = [set(pairs.context.run[pairs.folds(5) == fold]) for fold in range(5)]
    assert [len(each) for each in runs] == [12] * 5
    assert all(max(runs[fold]) < min(runs[fold + 1]) for fold in range(4))


class ByPredictor(Shift):
    """Adds the predictors."""

    needs = Needs(predictors=True)

    def predict(self, forecast, coefficients):
        return forecast.values + np.nansum(list(forecast.predictors.values()), axis=0)


def test_an_ensemble_gives_its_mean_and_spread_as_predictors():
    other = samples.ensemble(runs=30, leads=(6, 30), points=4, run_hours=(0, 12), quantity="wind")[0]
    predictors = {"wind": other[..., ::-1], "height": static(TRUTH, [1, 2, 3, 4])}
    assert spied(ByPredictor.needs, predictors=predictors).predictor_names == ("height", "wind", "wind spread")
    model = ByPredictor().fit(FORECAST, TRUTH, predictors=predictors)
    added = other.data.mean(axis=2) + other.data.std(axis=2, ddof=1) + [1, 2, 3, 4]
    result = ByPredictor().apply(FORECAST, model, predictors=predictors)
    np.testing.assert_allclose(filled(result), FORECAST.data + added[:, :, None], atol=1e-4)
    with pytest.raises(InputError, match="predictors that were not given: height"):
        ByPredictor().apply(FORECAST, model, predictors={"wind": other})
    with pytest.raises(InputError, match="shift cannot use them"):
        Shift().fit(FORECAST, TRUTH, predictors=predictors)


def test_an_extra_that_is_a_distribution_is_regressed_on_by_its_mean():
    other = samples.ensemble(runs=30, leads=(6, 30), points=4, run_hours=(0, 12), seed=1)[0]
    emos = ppframe.create("emos", pooling="global", extra_predictors=["other"])
    results = [
        filled(emos.apply(FORECAST, emos.fit(FORECAST, TRUTH, extras={"other": each}), extras={"other": each}))
        for each in (other, ppframe.convert(other, "distribution"))
    ]
    np.testing.assert_allclose(*results, atol=1e-3)


def test_one_fit_for_all_leads_is_stored_once(tmp_path):
    method = ppframe.create("bias-correction", pool_leads="all")
    model, version = stored(method.fit(FORECAST, TRUTH), tmp_path)
    truth = TRUTH.data[np.searchsorted(TRUTH.coord("time").points, FORECAST.coord("time").points)]
    bias = (FORECAST.data.mean(axis=2) - truth).mean(axis=(0, 1))
    assert (version, model.fits.status.shape) == (2, (1, 5))
    np.testing.assert_allclose(filled(method.apply(FORECAST, model)), FORECAST.data - bias, atol=1e-3)


def test_equal_training_sets_are_fitted_once_and_still_written_as_version_1(tmp_path):
    method = ppframe.create("bias-correction", pool_leads=1, pool_run_hours=True)
    fitted = method.fit(FORECAST, TRUTH)
    model, version = stored(fitted, tmp_path)
    assert (version, len(fitted.fits.status), len(model.fits.status)) == (1, 1, 4)
    np.testing.assert_array_equal(filled(method.apply(FORECAST, model)), filled(method.apply(FORECAST, fitted)))


class Listing(Shift):
    """Keeps each point's positive errors, and a word."""

    def estimate(self, pairs):
        errors = (pairs.predictors[0] - pairs.truth).T
        return {"errors": [own[own > -50].astype(np.float32) for own in errors], "word": ["Tromsø" for _ in errors]}

    def predict(self, forecast, coefficients):
        values = np.full(forecast.values.shape, np.nan)
        for cases, own in coefficients.by_fit():
            assert own["word"] == "Tromsø"
            values[:, cases] = forecast.values[:, cases] - own["errors"].mean(dtype=float)
        return values


@pytest.mark.thorough
@pytest.mark.parametrize("plugin", [Listing, ByPredictor])
def test_check_plugin_covers_them(plugin):
    check_plugin(plugin)


class Forgetful(Shift):
    """Its state depends on how many cases came with the latest."""

    needs = Needs(state=1)

    def advance(self, state, observed):
        return np.nan_to_num(state) + 1

    def predict(self, forecast, coefficients):
        return forecast.values + len(np.unique(forecast.run))


def test_check_plugin_finds_a_live_forecast_that_differs_from_the_backtest():
    with pytest.raises(AssertionError, match="what the backtest gave"):
        check_plugin(Forgetful)


@given(st.sampled_from(["?", "i1", "u8", "f2", "f4", "f8", "U3"]), st.data())
def test_arrays_of_any_shape_and_type_are_packed_whole(dtype, data):
    shapes = hnp.array_shapes(min_dims=0, min_side=0, max_side=3)
    fits = np.empty((2, 2), object)
    for place in np.ndindex(2, 2):
        fits[place] = data.draw(st.none() | hnp.arrays(dtype, shapes))
    for before, after in zip(fits.flat, unpacked(*packed(fits)).flat, strict=True):
        assert (before is None and after is None) or (before.shape, before.dtype) == (after.shape, after.dtype)
        np.testing.assert_array_equal(before, after)


def test_the_folds_of_one_year_take_turns_so_that_each_fit_sees_every_season():
    for days, blocks in ((100, 4), (365, 12), (1000, 4)):
        folds = blocks_of_time(86_400 * np.arange(days), 4)
        assert np.count_nonzero(np.diff(folds)) + 1 == blocks and np.ptp(np.bincount(folds)) <= 3
