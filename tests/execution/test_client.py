"""No field comes to a cluster's client, but for the block that it is writing; and the results stay the same."""

import contextlib
import io
import os
import pickle
import signal

import dask
import iris
import numpy as np
import pytest
from iris.fileformats.netcdf import NetCDFDataProxy

import ppframe
from helpers import filled, static, status_of, thorough
from ppframe import derive, samples

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")

GRID, NOW = (60, 70), "2024-01-07T07:00"
FIELD = 60 * 70
#: Even the smallest model is larger than a cluster's block, which is four times this.
SMALL_BLOCKS = {"ppframe.block-size": FIELD}
ANALOGUES = {"select": "regime-analogues", "size": 4}
CHAINS = {
    "shrunk": [("emos", {"max_pairs": 2000}), ("raft", {"min_pairs": 5}), ("schaake", {"select": "analogues"})],
    "neighbourhoods": [("reliability", {"thresholds": [280], "min_count": 30})],
    "groups": [("bias-correction", {"pooling": "groups"})],
    "regimes": [("bias-correction", {"regime": "initialisation", "min_pairs": 3})],
    "state": [("decaying-average", {"max_pairs": 2000})],
    "analogues": [("bias-correction", {"training": ANALOGUES, "min_pairs": 3})],
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    forecast, truth = samples.ensemble(runs=7, leads=(0, 6, 12), points=GRID, members=2)
    truth.data[:, 3, 4] = np.nan
    regime = truth[:, 0, 0].copy(np.arange(len(truth.data)) // 3 % 3 // 2 * 1.0)
    for coord in regime.coords(dimensions=()):
        regime.remove_coord(coord)
    cubes = {"history": forecast[:-1, 1:], "today": forecast[-1, 1:], "pressure": forecast, "truth": truth}
    cubes |= {"groups": static(truth, random.integers(3, size=GRID)), "regime": regime}
    for name, cube in cubes.items():
        ppframe.save(cube, folder / f"{name}.nc")
    loaders = {"groups": iris.load_cube, "truth": ppframe.load_truth, "regime": ppframe.load_truth}
    return lambda name: loaders.get(name, ppframe.load)(folder / f"{name}.nc")


class Sizes(pickle.Pickler):
    def __init__(self, found):
        super().__init__(io.BytesIO())
        self.found = found

    def persistent_id(self, thing):
        return self.found.append(thing.size) or "array" if isinstance(thing, np.ndarray) else None


@pytest.fixture
def on_cluster(address, monkeypatch):
    """Checks all that this process gathers or reads meanwhile. It fetches single blocks to write them."""

    def watch(patch, owner, name, found):
        original = getattr(owner, name)

        def watched(*arguments, **keywords):
            Sizes(found).dump(result := original(*arguments, **keywords))
            return result

        patch.setattr(owner, name, watched)

    @contextlib.contextmanager
    def watching():
        gathered, single = [], []
        with monkeypatch.context() as patch, dask.config.set(SMALL_BLOCKS), distributed.Client(address):
            watch(patch, distributed.Client, "gather", gathered)
            watch(patch, NetCDFDataProxy, "__getitem__", gathered)
            watch(patch, distributed.Future, "result", single)
            yield
        assert sum(gathered) < FIELD
        assert 0 < max(gathered + single) <= 4 * FIELD

    return watching


@pytest.mark.parametrize("name", [each if each in ("groups", "state") else thorough(each) for each in CHAINS])
def test_a_chain_is_fitted_stored_and_applied(name, files, on_cluster, tmp_path):
    chain = ppframe.Pipeline([ppframe.create(method, **options) for method, options in CHAINS[name]])

    def issue(path):
        extras, today = {name: files(name) for name in chain.steps[0].all_extras}, files("today")
        target = today if name == "analogues" else None
        ppframe.save(chain.fit(files("history"), files("truth"), extras=extras, target=target), tmp_path / "model.nc")
        model = ppframe.load_model(tmp_path / "model.nc")
        ppframe.save(chain.apply(today, model, truth=files("truth"), now=NOW, extras=extras), path)
        return model

    expected = issue(tmp_path / "here.nc")
    with on_cluster():
        issue(tmp_path / "there.nc")
    here, there = (ppframe.load(tmp_path / f"{place}.nc") for place in ("here", "there"))
    np.testing.assert_equal((filled(there), status_of(there)), (filled(here), status_of(here)))
    # With an empty cache each process compiles for itself, and two builds of a kernel may round differently.
    stored = ppframe.load_model(tmp_path / "model.nc")[0].fits.arrays
    assert stored.keys() == expected[0].fits.arrays.keys()
    for key, array in expected[0].fits.arrays.items():
        np.testing.assert_allclose(stored[key], array, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        thorough("isotonic", {"min_pairs": 5, "pool_leads": "all"}),
        thorough("samos", {"min_pairs": 5, "harmonics": 0}),
        thorough("boosting", {"rounds": 5, "folds": 2}),
        thorough("auto", {"folds": 2, "max_pairs": 2000}),
        ("blend", {"chains": [[], {"method": "decaying-average", "min_runs": 2}], "folds": 2}),
    ],
)
def test_what_a_method_may_ask_for_works_on_a_cluster(name, options, files, address, tmp_path):
    def issue():
        method, (history, truth, today) = ppframe.create(name, **options), map(files, ("history", "truth", "today"))
        ppframe.save(method.fit(history[..., :9, :], truth[..., :9, :]), tmp_path / "model.nc")
        return filled(method.apply(today[..., :9, :], ppframe.load_model(tmp_path / "model.nc")))

    expected = issue()
    # Those three have tens of values for each case, and so many blocks as it is.
    with (
        dask.config.set({"ppframe.block-size": 8000 if name in ("boosting", "blend", "auto") else 2000}),
        distributed.Client(address),
    ):
        np.testing.assert_allclose(issue(), expected, atol=1e-4)


@pytest.mark.thorough
def test_a_rolling_backtest_is_scored_by_labels(files, on_cluster):
    def scores():
        chain = ppframe.Pipeline([ppframe.create("bias-correction", training={"size": 3}, min_pairs=3)])
        result = ppframe.backtest(chain, files("history")[:, 0], files("truth"), test_from="2024-01-05")
        by_label = ppframe.average(result.stages[-1].scores, by=files("groups"))
        return [stage.score for stage in result.stages] + [each.value for each in by_label]

    expected = scores()
    with dask.config.set({**SMALL_BLOCKS, "ppframe.held-in-memory": 0}):
        assert scores() == pytest.approx(expected, rel=1e-12)
    with on_cluster():
        assert scores() == pytest.approx(expected, rel=1e-12)


@pytest.mark.thorough
def test_models_are_added_and_picked_from(files, on_cluster, tmp_path):
    method = ppframe.create("reliability", thresholds=[280])
    expected = method.fit(files("history")[1:3], files("truth")).select(lead=12)
    with on_cluster():
        first, second, third = (method.fit(files("history")[day], files("truth")) for day in range(3))
        ppframe.save((first + second + third - first).select(lead=12), tmp_path / "model.nc")
    for name, array in ppframe.load_model(tmp_path / "model.nc").fits.arrays.items():
        np.testing.assert_allclose(array, expected.fits.arrays[name], atol=1e-9)


def test_regimes_are_found(files, on_cluster):
    def labels():
        return filled(derive.regimes(files("truth"), files("today"), count=3))

    expected = labels()
    with on_cluster():
        np.testing.assert_equal(labels(), expected)


def test_anomalies_are_taken(on_cluster, tmp_path):
    _, truth = samples.ensemble(runs=368, points=GRID, members=2)
    ppframe.save(truth[[0, 1, 366, 367]], tmp_path / "truth.nc")
    with on_cluster():
        ppframe.save(derive.anomalies(ppframe.load_truth(tmp_path / "truth.nc")), tmp_path / "anomalies.nc")
    found = filled(ppframe.load_truth(tmp_path / "anomalies.nc"))
    np.testing.assert_allclose(found[2:], truth.data[366:] - truth.data[:2], atol=1e-4)


def test_a_point_without_a_fit_is_named(files, on_cluster):
    method = ppframe.create("bias-correction")
    with on_cluster(), pytest.raises(ppframe.InputError, match=f"no fit for 2 of {2 * FIELD} cases.*too.few.pairs"):
        method.apply(files("today"), method.fit(files("history"), files("truth")), on_missing="error")


@pytest.mark.thorough
def test_a_small_model_outlasts_its_cluster_and_a_large_one_says_that_it_is_gone(files, address, tmp_path):
    method, today = ppframe.create("bias-correction"), files("today")
    expected = filled(method.apply(today, here := method.fit(files("history"), files("truth"))))
    with distributed.Client(address):
        small = method.fit(files("history"), files("truth"))
        with dask.config.set(SMALL_BLOCKS):
            large = method.fit(files("history"), files("truth"))
            np.testing.assert_equal(large.coefficients, here.coefficients)
            np.testing.assert_equal(filled(method.apply(today.copy(today.data), large)), expected)
    np.testing.assert_equal(filled(method.apply(today, small)), expected)
    for use in (
        lambda: method.apply(today, large),
        lambda: ppframe.save(large, tmp_path / "m.nc"),
        lambda: large.status,
    ):
        with pytest.raises(ppframe.InputError, match="save it while its Client is open"):
            use()
    assert not (tmp_path / "m.nc").exists()


@pytest.mark.thorough
def test_a_model_on_the_workers_outlives_one_of_them_and_finds_points_in_another_order(files, address):
    method, today = ppframe.create("bias-correction"), files("today")[..., ::-1, :]
    expected = filled(method.apply(today, method.fit(files("history"), files("truth"))))
    with distributed.Client(address) as client, dask.config.set(SMALL_BLOCKS):
        model = method.fit(files("history"), files("truth"))
        distributed.wait(list(model.fits.arrays.values()))
        fullest, _ = max(client.has_what().items(), key=lambda held: len(held[1]))
        os.kill(client.run(os.getpid)[fullest], signal.SIGKILL)
        np.testing.assert_equal(filled(method.apply(today, model)), expected)
