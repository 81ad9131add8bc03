import pickle
import sys
from datetime import datetime

import cftime
import numpy as np
import pytest

import ppframe
from helpers import filled
from ppframe import InputError, derive

eccodes = pytest.importorskip("eccodes")

VALUES = 270 + np.arange(12.0)
REGULAR = {
    **{"Ni": 4, "Nj": 3, "iDirectionIncrementInDegrees": 2, "jDirectionIncrementInDegrees": 2},
    **{"latitudeOfFirstGridPointInDegrees": 54, "latitudeOfLastGridPointInDegrees": 50},
    **{"longitudeOfFirstGridPointInDegrees": 358, "longitudeOfLastGridPointInDegrees": 4},
}
PROJECTED = {
    **{"Nx": 4, "Ny": 3, "jScansPositively": 1},
    **{"latitudeOfFirstGridPointInDegrees": 50, "longitudeOfFirstGridPointInDegrees": 355},
}
SPACING = {"DxInMetres": 50_000, "DyInMetres": 40_000}
POLAR = {"gridType": "polar_stereographic", **PROJECTED, **SPACING, "orientationOfTheGridInDegrees": 20}
CONE = {"Latin1InDegrees": 45, "Latin2InDegrees": 55, "LoVInDegrees": 10}
SOUTH = {"projectionCentreFlag": 128, "latitudeOfFirstGridPointInDegrees": -55, "LaDInDegrees": -60}
POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
EQUAL_AREA = {
    **{"standardParallelInDegrees": 54.9, "centralLongitudeInDegrees": 357.5},
    **{"xDirectionGridLengthInMillimetres": 2_000_000, "yDirectionGridLengthInMillimetres": 2_000_000},
}
MERCATOR = {
    **{"gridType": "mercator", **PROJECTED, "LaDInDegrees": 20, "DiInMetres": 50_000, "DjInMetres": 50_000},
    **{"latitudeOfLastGridPointInDegrees": 51, "longitudeOfLastGridPointInDegrees": 357},
}


def message(values=VALUES, member=0, *, edition=2, grid=REGULAR, sample="regular_ll_sfc", **keys):
    handle = eccodes.codes_grib_new_from_samples(f"{sample}_grib{edition}")
    ensemble = {"productDefinitionTemplateNumber": 1} if edition == 2 else {}
    settings = {**ensemble, "dataDate": 20240101, "dataTime": 0, "paramId": 167, **grid, "number": member}
    for key, value in {**settings, "bitsPerValue": 24, "step": 24}.items():
        eccodes.codes_set(handle, key, value)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


@pytest.fixture
def written(tmp_path):
    def write(*messages, name="forecast"):
        (tmp_path / name).write_bytes(b"".join(messages))
        return tmp_path / name

    return write


def dates(coord, numbers):
    return [date.isoformat()[:13] for date in cftime.num2date(np.ravel(numbers), str(coord.units))]


@pytest.mark.parametrize("editions", [(1, 1), (2, 2), (1, 2)])
def test_control_and_perturbed_members_make_one_lazy_ensemble(written, editions):
    def members(numbers, edition):
        return [
            message(VALUES + number + step + day, number, edition=edition, step=step, dataDate=20240101 + day)
            for step in (12, 6)
            for number in numbers
            for day in (0, 1)
        ]

    control, perturbed = written(*members([0], editions[0]), name="cf"), written(*members([7, 2], editions[1]))
    cube = ppframe.load(perturbed, control)
    assert (cube.name(), cube.units, cube.has_lazy_data()) == ("air_temperature", "K", True)
    assert cube.coord("realization").points.tolist() == [0, 2, 7]
    assert cube.coord("longitude").points.tolist() == [-2, 0, 2, 4]
    assert dates(cube.coord("time"), cube.coord("time").points[1]) == ["2024-01-02T06", "2024-01-02T12"]
    expected = sum(np.ix_([0, 1], [6, 12], [0, 2, 7], VALUES)).reshape(2, 2, 3, 3, 4)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(cube)).data, expected, atol=1e-3)
    with pytest.raises(InputError, match=r"member 0 of the run of 2024-01-01.* is in both .*cf and .*again"):
        ppframe.load(control, written(control.read_bytes(), name="again"))


@pytest.mark.parametrize(
    ("edition", "sample", "grid"),
    [
        (2, "regular_ll_sfc", REGULAR),
        (1, "regular_gg_sfc", {}),
        (1, "rotated_ll_sfc", REGULAR | POLE),
        (2, "rotated_ll_sfc", REGULAR | POLE),
        (1, "polar_stereographic_sfc", POLAR),
        (2, "regular_ll_sfc", POLAR | {"LaDInDegrees": 70}),
        (2, "regular_ll_sfc", POLAR | SOUTH),
        (1, "polar_stereographic_sfc", {"gridType": "lambert", **PROJECTED, **SPACING, **CONE}),
        (2, "regular_ll_sfc", {"gridType": "lambert", **PROJECTED, **SPACING, **CONE, "LaDInDegrees": 45}),
        (2, "regular_ll_sfc", {"gridType": "lambert_azimuthal_equal_area", **PROJECTED, **EQUAL_AREA}),
        (2, "regular_ll_sfc", MERCATOR),
        (2, "reduced_gg_pl_32", {}),
    ],
)
def test_each_value_is_where_eccodes_says(written, edition, sample, grid):
    count = {"regular_gg_sfc": 8192, "reduced_gg_pl_32": 6114}.get(sample, 12)
    values = np.random.default_rng(0).normal(280, 5, count)
    content = message(values, edition=edition, sample=sample, grid=grid)
    handle = eccodes.codes_new_from_message(content)
    latitude, longitude = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    chosen = slice(None, None, count // 12)
    rows = [f"s{n},{y},{x}\n" for n, (y, x) in enumerate(zip(latitude[chosen], longitude[chosen], strict=True))]
    sites = written(b"station,latitude,longitude\n", "".join(rows).encode(), name="sites.csv")
    result = derive.interpolate(ppframe.load(written(content)), sites)
    order = [int(name[1:]) for name in result.coord("station").points]
    np.testing.assert_allclose(filled(result), values[chosen][order], atol=0.02)


@pytest.mark.parametrize("mode", [0, 128, 64, 32, 16, 128 + 64 + 32 + 16])
def test_scanning_modes_and_bitmaps(written, mode):
    field = np.where(VALUES == 271, np.nan, VALUES).reshape(3, 4)  # from the north-west
    rows, columns = slice(None, None, -1 if mode & 64 else 1), slice(None, None, -1 if mode & 128 else 1)
    lines = field[rows, columns].T if mode & 32 else field[rows, columns]
    stream = np.concatenate([line[::-1] if mode & 16 and n % 2 else line for n, line in enumerate(lines)])
    ends = [*[54, 50][rows], *[358, 4][columns]]
    grid = REGULAR | dict(zip(list(REGULAR)[4:], ends, strict=True)) | {"scanningMode": mode}
    cube = ppframe.load(written(message(stream, grid=grid)))[rows, columns]
    assert (cube.coord("latitude").points[0], cube.coord("longitude").points[0] % 360) == (54, 358)
    np.testing.assert_allclose(filled(cube), field, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "name", "method", "bounds"),
    [
        (
            {"edition": 1, "paramId": 228},
            "lwe_thickness_of_precipitation_amount",
            "sum",
            ["2024-01-01T00", "2024-01-02T00"],
        ),
        ({"paramId": 228228, "stepRange": "18-24"}, "precipitation_amount", "sum", ["2024-01-01T18", "2024-01-02T00"]),
        ({"stepType": "max", "stepRange": "6-18"}, "air_temperature", "maximum", ["2024-01-01T06", "2024-01-01T18"]),
        (
            {"edition": 1, "timeRangeIndicator": 3, "unitOfTimeRange": 3, "P1": 1, "P2": 2},
            "air_temperature",
            "mean",
            ["2024-02-01T00", "2024-03-01T00"],
        ),
        ({"edition": 1, "stream": "moda", "P1": 0}, "air_temperature", "mean", ["2024-01-01T00", "2024-02-01T00"]),
    ],
)
def test_statistics_have_their_periods(written, keys, name, method, bounds):
    cube = ppframe.load(written(message(**keys)))
    assert (cube.name(), cube.cell_methods[0].method) == (name, method)
    assert dates(cube.coord("time"), cube.coord("time").bounds) == bounds


def test_the_quantity_picks_a_parameter_a_level_and_a_period(written):
    levels = [message(VALUES + p, paramId=130, typeOfLevel="isobaricInhPa", level=p) for p in (500, 850)]
    rain = [message(VALUES + start, paramId=228228, stepRange=f"{start}-24") for start in (0, 18)]
    path = written(message(), *levels, *rain, message(VALUES + 1, stepType="max", stepRange="18-24"))
    picks = {"t@850": 850, "air_temperature@500hPa": 500, "2t@instant": 0, "air_temperature@maximum": 1}
    for quantity, added in (picks | {"tp@total": 0, "precipitation_amount@6h": 18}).items():
        np.testing.assert_allclose(ppframe.load(path, quantity=quantity).data.ravel(), VALUES + added, atol=1e-3)
    for quantity, said in [
        ("t", "air_temperature@500hPa, air_temperature@850hPa"),
        ("tp", "precipitation_amount@6h, precipitation_amount@total"),
        ("t@700", "not t@700"),
        ("wind_speed", "precipitation_amount, not wind_speed"),
    ]:
        with pytest.raises(InputError, match=said):
            ppframe.load(path, quantity=quantity)


def test_analyses_are_a_truth_and_an_ensemble_mean_is_no_member(written):
    analyses = written(*(message(VALUES + day, step=0, dataDate=20240102 + day) for day in (1, 0)), name="analyses")
    mean = message(VALUES + 9, productDefinitionTemplateNumber=2)
    forecast = written(message(VALUES + 2, 1), mean, message(VALUES + 2, 2))
    score = ppframe.create("crps").score(ppframe.load(forecast), ppframe.load_truth(analyses))
    np.testing.assert_allclose(score.data, 2, atol=1e-3)
    with pytest.raises(InputError, match="products of an ensemble"):
        ppframe.load(written(mean))
    with pytest.raises(InputError, match="a truth has one value"):
        ppframe.load_truth(written(message(member=1), message(member=2)))


def test_several_fields_in_one_message_after_a_bulletin_heading(written):
    several = eccodes.codes_grib_multi_new()
    for number in (1, 2):
        eccodes.codes_grib_multi_append(eccodes.codes_new_from_message(message(VALUES + number, number)), 4, several)
    with (path := written()).open("wb") as file:
        eccodes.codes_grib_multi_write(several, file)
    cube = ppframe.load(written(b"\x01\r\r\nHTXA50 ECMF 010000\r\r\n", path.read_bytes(), b"\r\r\n\x03"))
    np.testing.assert_allclose(cube.data.reshape(2, -1), [VALUES + 1, VALUES + 2], atol=1e-3)


@pytest.mark.parametrize("edition", [1, 2])
def test_a_file_that_is_cut_or_damaged_never_loads_as_fewer_members(written, edition, capfd):
    first, second = (message(member=number, edition=edition) for number in (1, 2))
    for content in [*(first + second[:cut] for cut in range(1, len(second))), b"XXXX" + first[4:] + second]:
        with pytest.raises(InputError, match="forecast: the GRIB file is cut short or damaged"):
            ppframe.load(written(content))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("section", "octet", "said"),
    [(b"\0\0\0\x25\x04", 8, "damaged"), (b"\0\0\0\x15\x01", 15, "impossible time"), (b"\0\0\0\x15\x05", 20, "64 bits")],
    ids=["template", "month", "width"],
)
def test_eccodes_complains_only_through_the_one_message(written, capfd, section, octet, said):
    content = bytearray(message())
    content[content.index(section) + octet - 1] = 127
    with pytest.raises(InputError, match=f"forecast: a GRIB message .*{said}"):
        ppframe.load(written(content))
    assert capfd.readouterr().err == ""


def test_a_file_cut_between_messages_is_warned_of(written, caplog):
    ppframe.load(written(message(member=1), message(member=2), message(member=1, step=48)))
    assert "lead 48 h has only 1 of its 2 members" in caplog.text


def test_enormous_grids_and_nearly_empty_arrays_are_refused(written):
    def declaring(side, **keys):
        handle = eccodes.codes_new_from_message(message(np.zeros(12), **keys))
        for key, value in {"Ni": side, "Nj": side, "numberOfDataPoints": side**2, "numberOfValues": side**2}.items():
            eccodes.codes_set(handle, key, value)
        return eccodes.codes_get_message(handle)

    with pytest.raises(InputError, match="3,600,000,000 points in a field; the limit is 100,000,000"):
        ppframe.load(written(declaring(60_000)))
    with pytest.raises(InputError, match="30 times by 30 members by 1000000 points"):
        ppframe.load(written(*(declaring(1000, member=number, step=number) for number in range(30))))


def test_what_cannot_be_read_is_named(written, cli, monkeypatch):
    from ppframe.io.grib import keys as grib_keys

    spectral = eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("sh_ml_grib2"))
    for content, said in [
        (spectral, "spherical harmonics"),
        (b"<html>404</html>", "a web page"),
        (b"?", "not a GRIB"),
        (b"", "empty"),
    ]:
        status, _, error = cli(f"convert --forecast {written(content, name='a.grib')} --to members --output b.nc")
        assert (status, error.count("\n"), said in error) == (2, 1, True)
    cube = ppframe.load(path := written(message()))
    written(message(), message(member=1))
    with pytest.raises(InputError, match="has been replaced"):
        filled(cube)
    monkeypatch.setitem(sys.modules, "eccodes", None)
    monkeypatch.setattr(grib_keys, "_library", grib_keys._library.__wrapped__)
    with pytest.raises(InputError, match=r"ppframe\[grib\]"):
        ppframe.load(path)


def test_lagged_seasonal_grib_is_one_ensemble_for_each_nominal_start(reference, written):
    path = reference / "data/gridded/grib/forecast_monthly_ukmo.grib"
    content = path.read_bytes()
    whole = ppframe.load(path)
    assert whole.shape == (6, 28, 6, 11)
    assert dates(whole.coord("time"), whole.coord("time").bounds[1]) == ["2016-02-01T00", "2016-03-01T00"]
    starts, ends = whole.coord("member_reference_time"), whole.coord("time").points
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            filed, month, number, started, end = (
                eccodes.codes_get(handle, key)
                for key in ("indexingDate", "forecastMonth", "number", "dataDate", "validityDate")
            )
            time = 3 * (filed == 20160201) + month - 1
            np.testing.assert_array_equal(
                whole.data[time, number].ravel(), np.float32(eccodes.codes_get_values(handle))
            )
            assert dates(starts, [starts.points[time, number], ends[time]]) == [
                datetime.strptime(str(date), "%Y%m%d").isoformat()[:13] for date in (started, end)
            ]
            eccodes.codes_release(handle)
    assert ppframe.load(written(content[48_000:], name="b"), written(content[:48_000], name="a")) == whole


@pytest.mark.parametrize(
    "keys",
    [
        {"productDefinitionTemplateNumber": 7},
        {"typeOfGeneratingProcess": 6},
        *({"edition": 1, "marsType": kind} for kind in ("ea", "ef", "4i")),
    ],
    ids=str,
)
def test_fields_of_errors_are_passed_over(written, keys):
    errors = message(np.full(12, 0.4), **keys)
    with pytest.raises(InputError, match="fields of errors"):
        ppframe.load(written(errors))
    both = ppframe.load(written(errors, message(edition=keys.get("edition", 2)), name="both"))
    np.testing.assert_allclose(filled(both).ravel(), VALUES, atol=1e-3)


def test_a_period_of_waves_is_no_temperature(written):
    cube = ppframe.load(written(message(VALUES / 30, edition=1, paramId=140217)))
    assert (cube.standard_name, cube.units, cube.cell_methods) == (None, "s", ())


@pytest.mark.parametrize(
    ("keys", "methods", "hours"),
    [
        ({"paramId": 122, "timeRangeIndicator": 2, "P1": 18, "P2": 24}, ["minimum"], 6),
        ({"paramId": 121, "timeRangeIndicator": 2, "P1": 18, "P2": 24}, ["maximum"], 6),
        ({"paramId": 228, "timeRangeIndicator": 2, "P1": 18, "P2": 24}, ["sum"], 6),
        ({"step": 0, "indicatorOfParameter": 201, "marsStream": "moda"}, ["maximum", "mean"], 744),
        ({"marsStream": "mnth", "dataTime": 600, "step": 0}, ["mean"], 744),
    ],
    ids=str,
)
def test_statistics_that_edition_1_has_no_code_for(written, keys, methods, hours):
    cube = ppframe.load_truth(written(message(edition=1, **keys)))
    assert [each.method for each in cube.cell_methods] == methods
    assert np.ptp(cube.coord("time").bounds) == 3600 * hours


def test_a_monthly_mean_of_daily_maxima(written):
    handle = eccodes.codes_new_from_message(message(productDefinitionTemplateNumber=8, numberOfTimeRanges=2))
    eccodes.codes_set(handle, "forecastTime", 0)
    for key, values in {"typeOfStatisticalProcessing": [0, 2], "lengthOfTimeRange": [744, 24]}.items():
        eccodes.codes_set_array(handle, key, values)
    for part, value in {"year": 2024, "month": 2, "day": 1, "hour": 0, "minute": 0, "second": 0}.items():
        eccodes.codes_set(handle, f"{part}OfEndOfOverallTimeInterval", value)
    cube = ppframe.load_truth(written(eccodes.codes_get_message(handle)))
    assert [each.method for each in cube.cell_methods] == ["maximum", "mean"]
    assert np.ptp(cube.coord("time").bounds) == 3600 * 744


def test_negative_and_positive_members_may_share_a_number(written):
    members = [(0, 1), (1, 2), (1, 3), (2, 2), (2, 3)]
    cube = ppframe.load(
        written(*(message(VALUES + k, n, typeOfEnsembleForecast=t) for k, (n, t) in enumerate(members)))
    )
    assert list(cube.coord("realization").points) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(filled(cube)[:, 0, 0], 270 + np.arange(5), atol=1e-3)


@pytest.mark.parametrize("length", [2**32 - 24, 2**31 + 24])
def test_a_period_of_negative_length_counts_back_from_its_stated_end(written, length):
    end = {"year": 2024, "month": 1, "day": 1, "hour": 0}
    analysis = message(
        VALUES - 270,
        productDefinitionTemplateNumber=8,
        paramId=228228,
        forecastTime=24,
        lengthOfTimeRange=length,
        **{f"{part}OfEndOfOverallTimeInterval": value for part, value in end.items()},
    )
    time = ppframe.load_truth(written(analysis)).coord("time")
    assert [str(each) for each in time.cell(0).bound] == ["2023-12-31 00:00:00", "2024-01-01 00:00:00"]
