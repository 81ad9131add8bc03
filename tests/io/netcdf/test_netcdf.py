import iris
import netCDF4
import numpy as np
import pytest
from cf_units import Unit

import ppframe
from helpers import filled, status_of
from ppframe import InputError, samples

emos = ppframe.create("emos", pooling="local")


@pytest.fixture
def saved(tmp_path):
    def save(*cubes):
        paths = [tmp_path / f"part{number}.nc" for number in range(len(cubes))]
        for cube, path in zip(cubes, paths, strict=True):
            ppframe.save(cube, path)
        return paths

    return save


@pytest.mark.parametrize("points", [4, (3, 2)])
@pytest.mark.parametrize(
    "form", ["distribution", "members", "percentiles:10,50", "probabilities:280", "probabilities-below:1,2"]
)
def test_every_form_loads_back_whole(saved, form, points):
    forecast, truth = samples.ensemble(leads=(6, 12), points=points)
    truth.data[:, 1] = np.nan
    result = ppframe.convert(emos.apply(forecast, emos.fit(forecast, truth)), form)
    loaded = ppframe.load(saved(result))
    assert (loaded.name(), loaded.units) == (result.name(), result.units)
    assert sorted(coord.name() for coord in loaded.coords()) == sorted(coord.name() for coord in result.coords())
    for coord in result.coords():
        np.testing.assert_array_equal(loaded.coord(coord.name()).points, coord.points)
    for name, value in result.attributes.items():
        np.testing.assert_array_equal(loaded.attributes[name], value)
    np.testing.assert_array_equal(filled(loaded), filled(result))
    np.testing.assert_array_equal(status_of(loaded), status_of(result))


def test_identifiers_come_back_unchanged(saved):
    forecast, _ = samples.ensemble(points=4)
    forecast.coord("station").points = stations = ["03772", "123456", "NA", "Tromsø"]
    assert list(ppframe.load(saved(forecast)).coord("station").points) == stations
    assert list(ppframe.load(saved(forecast[..., 3])).coord("station").points) == ["Tromsø"]
    assert list(forecast.coord("station").points) == stations


def test_daily_files_make_one_lazy_cube_whatever_their_quirks(saved, tmp_path):
    forecast, _ = samples.ensemble(runs=5, points=(3, 4))
    days = [forecast[0], forecast[1:2], forecast[2], forecast[3, ::-1, ::-1], forecast[4]]
    days[0].attributes["history"] = "made on Monday"
    for coord in map(days[2].coord, ("time", "forecast_reference_time")):
        coord.convert_units("hours since 2000-01-01")
        coord.units = Unit("hours since 2000-01-01", "proleptic_gregorian")
    days[4].convert_units("degC")
    paths = saved(*days)
    loaded = ppframe.load(tmp_path / "part*.nc")
    assert loaded.has_lazy_data()
    assert loaded == ppframe.load(paths[::-1])
    assert loaded.coord("time") == forecast.coord("time")
    np.testing.assert_allclose(filled(loaded), filled(forecast), atol=1e-4)


def test_a_file_for_each_run_and_lead_makes_runs_by_leads(saved):
    forecast, _ = samples.ensemble(runs=3, leads=(6, 12))
    fields = [forecast[run, lead] for lead in range(2) for run in range(3)]
    np.testing.assert_array_equal(filled(ppframe.load(saved(*fields))), filled(forecast))
    ragged = ppframe.load(saved(*fields[1:]))
    np.testing.assert_array_equal(filled(ragged), filled(forecast).reshape(6, 10, 5)[1:])


def test_files_may_split_the_members_and_the_sites(saved):
    forecast, _ = samples.ensemble(runs=2)
    loaded = ppframe.load(saved(forecast[:, 0], forecast[:, 1:, :2], forecast[0, 1:, 2:], forecast[1, 1:, 2:4]))
    expected = filled(forecast)
    expected[1, 1:, 4] = np.nan
    np.testing.assert_array_equal(filled(loaded), expected)


def test_files_that_do_not_go_together_are_named(saved):
    forecast, truth = samples.ensemble(runs=3, points=(2, 2))
    for cubes, message in [
        ((forecast[:2], forecast[1]), r"run of 2024-01-02T00:00:00Z at lead 24 h is in both .*part0.nc and .*part1.nc"),
        ((forecast[0], samples.ensemble(runs=3, points=(2, 3))[0][1]), "part1.nc does not go with .* different grids"),
        ((forecast[0], samples.ensemble(runs=3, points=(2, 2), quantity="wind")[0][1]), "of wind_speed"),
        (
            (forecast[0], ppframe.convert(forecast[1], "distribution")),
            "has distribution:normal, but the other has members",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            ppframe.load(saved(*cubes))
    with pytest.raises(InputError, match="the time 2024-01-03T00:00:00Z is in both"):
        ppframe.load_truth(saved(truth[:2], truth[1:]))


def test_the_quantity_picks_one_field_of_several(tmp_path):
    with iris.FUTURE.context(save_split_attrs=True):
        iris.save([samples.ensemble()[0], samples.ensemble(quantity="wind")[0]], tmp_path / "both.nc")
    assert ppframe.load(tmp_path / "both.nc", quantity="wind_speed").units == "m s-1"
    with pytest.raises(InputError, match="several fields"):
        ppframe.load(tmp_path / "both.nc")
    with pytest.raises(InputError, match="not air_pressure"):
        ppframe.load(tmp_path / "both.nc", quantity="air_pressure")


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, file_format):
    forecast, _ = samples.ensemble(points=(9, 9))
    for coord in map(forecast.coord, ("time", "forecast_reference_time")):
        coord.points = coord.points.astype(float)
    with iris.FUTURE.context(save_split_attrs=True):
        iris.save(forecast, path := tmp_path / "cut.nc", netcdf_format=file_format)
    path.write_bytes(path.read_bytes()[:-20_000])
    with pytest.raises(InputError, match=r"cut\.nc: the NetCDF file is cut short"):
        ppframe.load(path)


def test_a_model_records_what_it_is(saved):
    (path,) = saved(emos.fit(*samples.ensemble(points=(2, 3))))
    with netCDF4.Dataset(path) as file:
        said = file["pooled_fit_status"]
        assert (file.ppframe_model_version, said.method, said.quantity, said.quantity_units) == (
            1,
            "emos",
            "air_temperature",
            "K",
        )
        assert said.training_period == "2024-01-02T00:00:00Z/2024-02-10T00:00:00Z"
        assert '"pooling": "local"' in said.options
        assert file["b"].shape == (1, 2, 3)


def test_coefficients_with_axes_of_their_own_load_back(saved):
    forecast, truth = samples.ensemble(leads=(6, 12), points=3, members=3)
    forecast.remove_coord("spot_index")
    model = ppframe.create("emos", predictor="members", harmonics=1).fit(forecast, truth)
    loaded = ppframe.load_model(*saved(model))
    np.testing.assert_equal(loaded.coefficients, model.coefficients)
    assert emos.apply(forecast, loaded) == emos.apply(forecast, model)


def test_the_models_of_a_chain_share_a_file(saved):
    forecast, truth = samples.ensemble(leads=(6, 12))
    chain = ppframe.Pipeline([emos, ppframe.create("ecc"), ppframe.create("emos", pooling="global")])
    models = chain.fit(forecast, truth)
    assert chain.apply(forecast, ppframe.load_model(*saved(models))) == chain.apply(forecast, models)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.setncattr("ppframe_model_version", 4), "version 4, and this ppframe reads versions up to 3"),
        (lambda file: file["pooled_fit_status"].setncattr("options", "{"), "the model is damaged"),
        (lambda file: file.delncattr("ppframe_model_version"), "not a ppframe model"),
    ],
)
def test_a_model_that_cannot_be_trusted_is_refused(saved, damage, message):
    (path,) = saved(emos.fit(*samples.ensemble()))
    with netCDF4.Dataset(path, "a") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        ppframe.load_model(path)


@pytest.mark.parametrize(
    ("folder", "expected"), [("normal", 0.3795), ("truncated_normal", 0.5308), ("normal/sites", 0.3905)]
)
def test_met_office_files_give_their_known_raw_scores(reference, folder, expected):
    folder = reference / "data/gridded/improver/estimate-emos-coefficients" / folder
    scores = ppframe.create("crps").score(
        ppframe.load(folder / "history/*.nc"), ppframe.load_truth(folder / "truth/*.nc")
    )
    assert round(ppframe.average(scores)[0].value, 4) == expected


@pytest.mark.parametrize("attribute", [("valid_range", np.float32([180, 340])), ("least_significant_digit", 0)])
def test_how_the_input_was_stored_does_not_spoil_the_result(saved, attribute):
    (path,) = saved(samples.ensemble()[0])
    with netCDF4.Dataset(path, "a") as file:
        file["air_temperature"].setncattr(*attribute)
    result = ppframe.convert(ppframe.load(path), "probabilities:280")
    expected = filled(result)
    np.testing.assert_array_equal(filled(ppframe.load(saved(result))), expected)


def test_coordinates_are_known_by_the_names_that_xarray_gives_them(saved):
    forecast, _ = samples.ensemble(leads=(6, 12))
    expected = filled(ppframe.convert(forecast, "percentiles:10,90"))
    names = {
        "realization": "number",
        "forecast_period": "step",
        "time": "valid_time",
        "forecast_reference_time": "time",
    }
    for standard, usual in names.items():
        coord = forecast.coord(standard)
        coord.standard_name, coord.var_name = None, usual
    for given in (forecast, ppframe.load(saved(forecast))):
        np.testing.assert_array_equal(filled(ppframe.convert(given, "percentiles:10,90")), expected)
    forecast.coord("number").rename("M")
    with pytest.raises(InputError, match="dimension 'M' is not one of place or time"):
        ppframe.convert(forecast, "percentiles:10,90")


def test_a_file_that_states_nothing_does_not_let_the_others_disagree():
    forecast, _ = samples.ensemble(runs=3)
    silent, kelvin, celsius = forecast[0], forecast[1], forecast[2]
    silent.rename("unknown")
    silent.units = "unknown"
    celsius.convert_units("degC")
    np.testing.assert_allclose(filled(ppframe.load(silent, kelvin, celsius)), filled(forecast), atol=1e-4)
    celsius.rename("dew_point_temperature")
    with pytest.raises(InputError, match="of dew_point_temperature"):
        ppframe.load(silent, kelvin, celsius)


def test_a_lazy_cube_of_a_file_that_was_replaced_is_refused(saved):
    old = ppframe.load(saved(samples.ensemble(points=50)[0]))
    saved(samples.ensemble(points=50, seed=1)[0])
    with pytest.raises(InputError, match="has been replaced since it was loaded"):
        filled(old)
