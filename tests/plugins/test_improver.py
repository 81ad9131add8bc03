"""IMPROVER's own files, and its known-good outputs."""

import iris
import numpy as np
import pytest
from iris.coords import DimCoord

import ppframe
from helpers import filled
from ppframe import InputError

emos, ecc, reliability = map(ppframe.create, ("emos", "ecc", "reliability"))
# A few units in the last place of a float32; a probability inherits the rounding of a temperature.
VALUES, PROBABILITIES = {"rtol": 5e-7, "atol": 3e-6}, {"rtol": 0, "atol": 3e-5}
EMOS, SITES, TABLES = "apply-emos-coefficients", "apply-emos-coefficients/sites", "apply-reliability-calibration"


@pytest.fixture(scope="module")
def file(reference):
    """A name with a folder is of IMPROVER's acceptance data, and any other of the samples."""
    return lambda name: (
        reference / ("data/gridded/improver" if "/" in name else "reference/improver/samples") / f"{name}.nc"
    )


@pytest.fixture(scope="module")
def load(file):
    return lambda name: ppframe.load(file(name))


@pytest.fixture(scope="module")
def model(file):
    return lambda name: ppframe.load_model(file(name))


def form_of(cube):
    kind, coord = ("percentiles", "percentile") if cube.coords("percentile") else ("probabilities", "air_temperature")
    return f"{kind}:{','.join(map(str, cube.coord(coord).points))}"


def assert_same_apart_from_ties(ours, theirs, raw):
    ours, theirs, raw = map(filled, (ours, theirs, raw))
    untied = (raw[:, None] == raw).sum(axis=1) == 1
    assert untied.mean() > 0.98
    np.testing.assert_allclose(ours[untied], theirs[untied], **VALUES)
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), **VALUES)


@pytest.mark.parametrize(
    ("raw", "coefficients", "known_good"),
    [
        ("current_forecast", "emos_coefficients_global", "calibrated_realizations"),
        ("current_forecast", "emos_coefficients_point_by_point", "calibrated_realizations_point_by_point"),
        (
            "current_forecast",
            "emos_coefficients_realizations_predictor",
            "calibrated_realizations_realizations_predictor",
        ),
        ("wind_current_forecast", "wind_emos_coefficients_truncnorm", "wind_calibrated_realizations"),
        ("spot_current_forecast", "spot_emos_coefficients_point_by_point", "spot_calibrated_realizations"),
        (f"{EMOS}/normal/input", f"{EMOS}/normal/normal_coefficients", f"{EMOS}/normal/kgo"),
        (
            f"{EMOS}/truncated_normal/input",
            f"{EMOS}/truncated_normal/truncated_normal_coefficients",
            f"{EMOS}/truncated_normal/kgo",
        ),
        (f"{SITES}/realization_input", f"{SITES}/point_by_point/coefficients", f"{SITES}/point_by_point/kgo"),
    ],
)
def test_its_coefficients_give_its_members(load, model, raw, coefficients, known_good):
    raw, theirs = load(raw), load(known_good)
    ours = ecc.reorder(emos.apply(raw, model(coefficients)), raw)
    assert_same_apart_from_ties(ours, theirs, raw)
    assert (ours.coords(), ours.attributes["title"]) == (theirs.coords(), theirs.attributes["title"])


@pytest.mark.parametrize(
    ("raw", "stand_ins", "coefficients", "known_good"),
    [
        ("current_forecast", 12, "emos_coefficients_global", "calibrated_probabilities"),
        ("current_percentiles", 12, "emos_coefficients_global", "calibrated_percentiles"),
        *(
            (
                f"{SITES}/percentile_input",
                19,
                f"{SITES}/additional_predictor/coefficients",
                f"{SITES}/additional_predictor/{form}_kgo",
            )
            for form in ("percentile", "probability")
        ),
    ],
)
def test_its_coefficients_give_its_percentiles_and_probabilities(
    cli, file, load, raw, stand_ins, coefficients, known_good
):
    theirs, extra = load(known_good), ["--extra", f"altitude={file(f'{SITES}/additional_predictor/altitude')}"]
    members = ["[", "convert", "--forecast", file(raw), "--to", f"members:{stand_ins}", "]"]
    words = ["--forecast", *members, "--model", file(coefficients), *extra * ("/" in raw), "--to", form_of(theirs)]
    assert cli(["emos", "apply", *words, "--output", "ours.nc"])[0] == 0
    tolerance = VALUES if theirs.coords("percentile") else PROBABILITIES
    np.testing.assert_allclose(filled(ppframe.load("ours.nc")), filled(theirs), **tolerance)


def test_a_period_gives_its_result_once_the_tails_are_its_own(load, model):
    raw, theirs = load(f"{SITES}/percentile_period_input"), load(f"{SITES}/percentile_period/kgo")
    closed = raw[(0, *range(5), 4), :]
    closed.remove_coord("percentile")
    closed.add_dim_coord(DimCoord(np.r_[0, raw.coord("percentile").points, 100], long_name="percentile", units="%"), 0)
    # The case's data pass IMPROVER's upper limit, which it then moves out to their extreme.
    closed.data[0], closed.data[-1] = 173.15, max(333.15, raw.data.max())
    calibrated = emos.apply(ppframe.convert(closed, "members:18"), model(f"{SITES}/percentile_period/coefficients"))
    ours = ppframe.convert(calibrated, form_of(theirs))
    np.testing.assert_allclose(filled(ours), filled(theirs), **VALUES)
    assert (ours.cell_methods, ours.coord("time")) == (theirs.cell_methods, theirs.coord("time"))


def test_the_sea_is_kept_raw_as_the_manual_says(file, load, model):
    raw, land = load("current_forecast"), iris.load_cube(file("land_sea_mask"))
    members = ecc.reorder(emos.apply(raw, model("emos_coefficients_global")), raw)
    kept = members.copy(np.ma.where(land.data == 1, members.data, raw.data))
    np.testing.assert_allclose(filled(kept), filled(load("calibrated_realizations_land_only")), **VALUES)


def test_sites_members_and_units_are_matched_and_not_assumed(load, model):
    raw = load(f"{SITES}/realization_input")
    weights = model("estimate-emos-coefficients/normal/sites/point_by_point/realizations_kgo")
    shuffled = raw[::-1, ::-2]
    shuffled.data = shuffled.data.astype(np.float64)
    shuffled.convert_units("degC")
    expected = filled(emos.apply(raw, weights))[:, ::-2] - [[273.15], [0]]
    np.testing.assert_allclose(filled(emos.apply(shuffled, weights)), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("raw", "table", "known_good"),
    [
        ("current_probabilities", "reliability_table_manipulated", "reliability_calibrated_probabilities"),
        ("current_forecast", "reliability_table_manipulated", "reliability_calibrated_probabilities"),
        (f"{TABLES}/basic/forecast", f"{TABLES}/basic/collapsed_table", f"{TABLES}/basic/kgo"),
        (f"{TABLES}/basic/forecast", f"{TABLES}/basic/cubelist_table", f"{TABLES}/basic/kgo"),
        tuple(f"{TABLES}/point_by_point/{name}_point_by_point" for name in ("forecast", "cubelist_table", "kgo")),
    ],
)
def test_its_tables_give_its_probabilities(load, model, raw, table, known_good):
    ours, theirs = reliability.apply(load(raw), model(table)), load(known_good)
    np.testing.assert_allclose(filled(ours), filled(theirs), rtol=0, atol=2e-7)
    assert ours.coord(var_name="threshold") == theirs.coord(var_name="threshold")


def test_tables_for_single_points_are_put_back_in_their_places(model):
    whole, cut = (
        model(f"manipulate-reliability-table/point_by_point/{name}_point_by_point").coefficients["count"].sum(axis=1)
        for name in ("reliability_table", "kgo")
    )
    assert whole.shape == (4, 1, 3, 3)
    np.testing.assert_allclose(cut, whole, rtol=1e-6)


def test_a_table_of_one_bin_changes_nothing(model, caplog):
    tables = model("manipulate-reliability-table/basic/kgo_precip").coefficients
    lone = (tables["count"] > 0).sum(axis=1)[:, 0] == 1
    assert "5 of 12 tables have a single bin" in caplog.text
    np.testing.assert_array_equal(tables["events"][lone], tables["sum_of_probabilities"][lone])


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_we_count_as_it_does(file, pooling):
    folder = "construct-reliability-tables/basic"
    forecast = ppframe.load(file(f"{folder}/forecast_*"))
    events = iris.load_raw(file(f"{folder}/truth_*")).merge_cube()
    events.transpose([events.coord_dims(name)[0] for name in ("air_temperature", "time", "latitude", "longitude")])
    truth = events[0].copy(5.0 * events.data.sum(axis=0) - 2.5)  # between the thresholds 0 and 5, or beyond them
    truth.remove_coord("air_temperature")
    truth.rename("air_temperature")
    truth.units = forecast.coord("air_temperature").units
    ours = ppframe.create("reliability", thresholds=(0, 5), pooling=pooling).fit(forecast, truth).coefficients
    theirs = iris.load_cube(file(f"{folder}/kgo_single_value_bins")).data
    theirs = theirs if pooling == "local" else theirs.sum(axis=(-2, -1))
    for row, name in enumerate(("events", "sum_of_probabilities", "count")):
        np.testing.assert_array_equal(ours[name][:, :, 0], theirs[:, row])


@pytest.mark.parametrize(
    ("source", "known_good"),
    [
        ("percentiles_rebadging/multiple_percentiles_wind_cube", "kgo"),
        ("percentiles_extremes/few_percentiles_wind_cube", "with_ecc_bounds_kgo"),
        ("percentiles_extremes/few_percentiles_wind_cube", "without_ecc_bounds_kgo"),
        ("percentiles_reordering/multiple_percentiles_precip_cube", "tie_break_with_realization_kgo"),
        ("ecc_bounds_warning/multiple_percentiles_wind_cube_out_of_bounds", "kgo"),
        ("skip_ecc_bounds_probabilities/input", "with_ecc_bounds_kgo"),
        ("probabilities_12_realizations/input", "kgo"),
    ],
)
def test_members_are_its_own_apart_from_the_tails(load, source, known_good):
    given = load(f"generate-realizations/{source}")
    theirs = np.sort(filled(load(f"generate-realizations/{source.partition('/')[0]}/{known_good}")), axis=0)
    ours, levels = filled(ppframe.convert(given, f"members:{len(theirs)}")), np.arange(1, len(theirs) + 1)
    if given.coords("percentile"):
        known = given.coord("percentile").points / 100
    else:
        known = 1 - filled(given) if "above" in given.name() else filled(given)
    levels = levels[:, None, None] / (len(theirs) + 1)
    inside = np.broadcast_to((levels >= known.min(axis=0)) & (levels <= known.max(axis=0)), ours.shape)
    inside = inside & (filled(given) != 300).all(axis=0)  # a wind of 300 m/s is left out
    assert inside.mean() > 0.2
    np.testing.assert_allclose(ours[inside], theirs[inside], rtol=5e-7, atol=5e-7 * theirs[inside].max())


@pytest.mark.parametrize(
    "names",
    [
        ("calibrated_percentiles", "current_forecast", "ecc_realizations_from_percentiles"),
        tuple(f"generate-realizations/probabilities_reordering/{name}" for name in ("input", "raw_ens", "kgo")),
    ],
)
def test_reordering_is_its_own_apart_from_ties(load, names):
    calibrated, raw, theirs = map(load, names)
    assert_same_apart_from_ties(ecc.reorder(calibrated, raw), theirs, raw)


def test_quantile_mapping_at_every_rank_is_its_step_method_where_it_rains(load):
    forecast, other, theirs = (load(f"quantile-mapping/{name}") for name in ("forecast", "reference", "basic/kgo_step"))
    levels = np.linspace(0, 100, forecast.data.size)
    mapping = ppframe.create("quantile-mapping", pooling="global", min_runs=1, percentiles=levels)
    ours, wet = mapping.apply(forecast, mapping.fit(forecast, other)), filled(forecast) > 0
    np.testing.assert_allclose(filled(ours)[wet], filled(theirs)[wet], **VALUES)


@pytest.mark.parametrize(
    "name", ["emos_coefficients_global", "wind_emos_coefficients_truncnorm", "spot_emos_coefficients_point_by_point"]
)
def test_its_coefficients_are_written_back_as_they_were(file, load, model, tmp_path, name):
    like = load(name.partition("emos")[0] + "current_forecast")
    ppframe.save(model(name), tmp_path / "ours.nc")
    ppframe.save(ppframe.load_model(tmp_path / "ours.nc"), tmp_path / "back.nc", format="improver", like=like)
    written = iris.load(tmp_path / "back.nc")
    for theirs in iris.load(file(name)):
        ours = written.extract_cube(theirs.name())
        np.testing.assert_allclose(np.abs(ours.data), np.abs(theirs.data), rtol=1e-7)
        assert (ours.dtype, ours.units) == (theirs.dtype, theirs.units)
        for key in theirs.attributes.keys() - {"source", "institution"}:
            np.testing.assert_array_equal(ours.attributes[key], theirs.attributes[key])
        for coord in theirs.coords():
            own = ours.coord(coord.name())
            assert (own.dtype, ours.coord_dims(own)) == (coord.dtype, theirs.coord_dims(coord))
            np.testing.assert_equal((own.points, own.bounds), (coord.points, coord.bounds))


def test_a_model_for_something_else_is_refused(load, model):
    with pytest.raises(InputError, match="forecast is of wind_speed, but the model is of air_temperature"):
        emos.apply(load("wind_current_forecast"), model("emos_coefficients_global"))
    with pytest.raises(InputError, match="made by reliability, so emos cannot use it"):
        emos.apply(load("current_forecast"), model("reliability_table"))
    with pytest.raises(InputError, match="the extra 'altitude' is needed"):
        emos.apply(load(f"{SITES}/percentile_input"), model(f"{SITES}/additional_predictor/coefficients"))
