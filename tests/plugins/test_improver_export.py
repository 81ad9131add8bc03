"""Our models and forecasts in IMPROVER's format, and files in that format that are not sound."""

import functools

import iris
import numpy as np
import pytest

import ppframe
from helpers import filled, static, status_of
from ppframe import InputError, Status, samples

THRESHOLDS = (278, 281, 284)


@functools.cache
def history(**described):
    return samples.ensemble(members=4, **described)


def there_and_back(model, folder, like=None):
    ppframe.save(model, folder / "theirs.nc", format="improver", like=like)
    return ppframe.load_model(folder / "theirs.nc")


@pytest.mark.parametrize(
    ("options", "described"),
    [
        ({}, {"points": (2, 3)}),
        ({"predictor": "members"}, {}),
        ({"pooling": "global", "extra_predictors": ["height", "slope"]}, {}),
        ({"pooling": "local", "distribution": "truncated-normal", "loss": "log"}, {"quantity": "wind"}),
    ],
)
def test_emos_comes_back_the_same(tmp_path, options, described):
    forecast, truth = history(**described)
    extras = {name: static(truth, np.arange(5) ** k) for k, name in enumerate(options.get("extra_predictors", ()), 1)}
    emos, today = ppframe.create("emos", **options), forecast[-1, ::-1, ::-1]
    model = emos.fit(forecast, truth, extras=extras)
    ours, theirs = (emos.apply(today, each, extras=extras) for each in (model, there_and_back(model, tmp_path, today)))
    np.testing.assert_allclose(filled(theirs), filled(ours), rtol=1e-6)


def test_sites_are_written_in_the_order_of_the_forecast_as_improver_goes_by_position(tmp_path):
    forecast, truth = history()
    model = ppframe.create("emos").fit(forecast[..., 1:], truth)
    written = there_and_back(model, tmp_path, forecast[-1, :, ::-1]).coefficients["a"][0]
    np.testing.assert_allclose(
        written, [*model.coefficients["a"][0, ::-1], model.fits.coefficients["a"][0, -1]], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "points"),
    [({"pooling": "global", "min_count": 10}, 5), ({"min_count": 30}, (3, 4)), ({"min_count": 15, "max_sites": 1}, 5)],
)
def test_tables_come_back_the_same_with_no_bin_empty(tmp_path, options, points):
    forecast, truth = history(points=points)
    method = ppframe.create("reliability", thresholds=(270, *THRESHOLDS), **options)
    model = method.fit(forecast, truth)
    ours, theirs = (method.apply(forecast, each) for each in (model, there_and_back(model, tmp_path, forecast)))
    np.testing.assert_allclose(filled(theirs), filled(ours), atol=1e-6)
    for table in iris.load(tmp_path / "theirs.nc"):
        assert table.shape[1] > 1
        assert (table.data[2] > 0).all()
        assert (np.diff(table.data[1] / table.data[2], axis=0) > 0).all()


def test_tables_of_other_relations_count_those_events_and_keep_their_form(tmp_path):
    forecast, truth = history()
    truth = truth.copy(truth.data.round())
    below = ppframe.convert(forecast, f"probabilities-below:{','.join(map(str, THRESHOLDS))}")
    for relation, event, happened in (
        ("less_than", "below", np.less),
        ("less_than_or_equal_to", "at-or-below", np.less_equal),
    ):
        below.coord("air_temperature").attributes["spp__relative_to_threshold"] = relation
        method = ppframe.create("reliability", thresholds=THRESHOLDS, event=event, pooling="global", min_count=10)
        model = method.fit(below, truth)
        assert model.coefficients["events"].sum(axis=(1, 2)).tolist() == [
            happened(truth.data, t).sum() for t in THRESHOLDS
        ]
        result = method.apply(below, there_and_back(model, tmp_path, forecast))
        assert result.coord("air_temperature") == below.coord("air_temperature")
        assert (np.diff(filled(result), axis=1) >= 0).all()
        np.testing.assert_allclose(
            filled(result).mean(axis=(0, 2)), [happened(truth.data, t).mean() for t in THRESHOLDS], atol=0.02
        )
    with pytest.raises(InputError, match="tables of being at-or-below need such probabilities"):
        filled(method.apply(ppframe.convert(forecast, "probabilities:278,281,284"), model))


def test_the_user_picks_a_lead_and_a_run_hour(cli):
    forecast, truth = history(leads=(6, 12), run_hours=(0, 12))
    chain = ppframe.Pipeline([ppframe.create("emos"), ppframe.create("ecc")])
    ppframe.save(models := chain.fit(forecast, truth), "model.nc")
    ppframe.save(forecast[-1, 0], "today.nc")
    export = "export --model model.nc --format improver --output theirs.nc"
    for flags, message in [
        ("", "holds one lead, and the model has 6 h, 12 h; pick one"),
        ("--lead 6", "holds one run hour, and the model has 0 h, 12 h"),
        ("--lead 7", "nothing for the lead 7 h"),
        ("--step 2", "no model for step 2"),
    ]:
        assert message in cli(f"{export} {flags}")[2]
    expected = models[0].coefficients["b"][(models[0].leads == 6 * 3600) & (models[0].run_hours == 12 * 3600)]
    for flags in ("--lead 6 --run-hour 12 --step 1", "--forecast today.nc"):
        assert cli(f"{export} {flags}")[0] == 0
        theirs = ppframe.load_model("theirs.nc")
        assert (theirs.leads.tolist(), theirs.run_hours.tolist()) == ([6 * 3600], [12 * 3600])
        np.testing.assert_allclose(theirs.coefficients["b"], expected, rtol=1e-7)
    assert "unknown format 'improve'; did you mean 'improver'" in cli(export.replace("improver", "improve"))[2]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("emos", {"scale_link": "log", "harmonics": 1}, "cannot express scale_link = log, harmonics = 1"),
        ("emos", {"predictor": "members"}, "cannot apply predictor = members cell by cell on a grid"),
        ("emos", {"pooling": "global"}, "needs the x and y of the points"),
        ("emos", {"pooling": "local"}, "no fit for 1 of 6 points"),
        ("bias-correction", {}, "not for bias-correction"),
    ],
)
def test_what_improver_cannot_express_is_refused_by_name(tmp_path, method, options, message):
    forecast, truth = (cube.copy() for cube in history(points=(2, 3)))
    truth.data[:, 0, 0] = np.nan
    with pytest.raises(InputError, match=message):
        there_and_back(ppframe.create(method, **options).fit(forecast, truth), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_forecast_in_other_units_is_refused_as_improver_would_not_notice(tmp_path):
    forecast, truth = history()
    today = forecast[-1]
    today.convert_units("degC")
    with pytest.raises(InputError, match="the model is in K and the forecast in degC"):
        there_and_back(ppframe.create("emos").fit(forecast, truth), tmp_path, today)


def test_an_exported_forecast_has_improvers_types_and_none_of_our_additions(cli):
    forecast, truth = history()
    emos = ppframe.create("emos")
    calibrated = emos.apply(forecast[-1], emos.fit(forecast, truth))
    with pytest.raises(InputError, match="no files of distributions"):
        ppframe.save(calibrated, "theirs.nc", format="improver")
    ours = ppframe.convert(calibrated, "percentiles:10,90")
    ours.coord("forecast_period").convert_units("hours")
    ppframe.save(ours, "ours.nc")
    assert cli("export --forecast ours.nc --format improver --output theirs.nc")[0] == 0
    theirs = iris.load_cube("theirs.nc")
    np.testing.assert_array_equal(theirs.data, ours.data)
    assert not theirs.ancillary_variables()
    assert set(theirs.attributes) == {"Conventions", "title", "source", "institution"}
    assert theirs.attributes["title"] == "Post-Processed Synthetic data, not real weather Spot Values"
    lead = theirs.coord("forecast_period")
    assert (lead.points.tolist(), lead.units, lead.dtype) == ([86400], "seconds", np.int32)
    assert all(map(theirs.coords, ("spot_index", "wmo_id", "altitude", "station")))


@functools.cache
def fitted(method):
    options = {"thresholds": THRESHOLDS, "min_count": 10} if method == "reliability" else {}
    return ppframe.create(method, **options).fit(*history())


def altered(folder, method, change):
    ppframe.save(fitted(method), folder / "sound.nc", format="improver")
    cubes = iris.cube.CubeList(sorted(iris.load(folder / "sound.nc"), key=lambda cube: cube.var_name))
    change(cubes)
    with iris.FUTURE.context(save_split_attrs=True):
        iris.save(cubes, folder / "altered.nc")
    return ppframe.load_model(folder / "altered.nc")


def next_lead(cubes):
    cubes[-1].coord("forecast_period").points = [90000]


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("emos", list.pop, "alpha, beta, gamma, delta, once each"),
        ("emos", lambda cubes: cubes[0].attributes.update(distribution="t"), "one and the same distribution"),
        ("emos", lambda cubes: [cube.attributes.update(distribution="t") for cube in cubes], "its distribution is 't'"),
        ("emos", lambda cubes: cubes.append(cubes.pop()[:3]), "not on the same points"),
        ("emos", next_lead, "not for the same run and lead"),
        ("reliability", next_lead, "not all for one quantity, relation, run and lead"),
        ("reliability", lambda cubes: cubes.append(cubes[0].copy()), "just one table for each threshold and point"),
        ("reliability", lambda cubes: cubes[0].data.fill(-1), "sums that are negative"),
    ],
)
def test_a_file_that_is_not_sound_is_refused(tmp_path, method, change, message):
    with pytest.raises(InputError, match=message):
        altered(tmp_path, method, change)


@pytest.mark.parametrize(("method", "flag"), [("emos", Status.FIT_FAILED), ("reliability", Status.TOO_FEW_PAIRS)])
def test_a_masked_point_is_flagged(tmp_path, method, flag):
    def mask_a_site(cubes):
        cubes[0].data = np.ma.masked_array(cubes[0].data)
        cubes[0].data[..., 2] = np.ma.masked

    result = ppframe.create(method).apply(history()[0][-1], altered(tmp_path, method, mask_a_site))
    assert (status_of(result) == flag).tolist() == [False, False, True, False, False]
    assert np.isnan(filled(result)).any(axis=0).tolist() == [False, False, True, False, False]
