"""Rank and PIT histograms. The shapes are those of Thorarinsdottir and Schuhen (2018), figures 6.1 and 6.2."""

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import ppframe
from helpers import cases, filled, normal, percentiles
from scored import RAIN, figures, vectors

N = 10_000


@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (0.5, 1), (0, 0.75), (0, 2)])
def test_the_pit_histogram_has_its_theoretical_shape(mean, deviation):
    truth = stats.norm.ppf((np.arange(N) + 0.5) / N)
    found = figures("pit-histogram", normal([mean] * N, [deviation] * N), cases(truth))
    expected = np.diff(stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 11), mean, deviation)))
    np.testing.assert_allclose(found["frequency"], expected, atol=2 / N)
    pit = stats.norm.cdf(truth, mean, deviation)
    assert (found["skewness"], found["dispersion"]) == pytest.approx((stats.skew(pit), 12 * pit.var()), abs=1e-5)


def test_a_gev_forecast_of_a_normal_truth_is_wrong_in_three_places():
    levels = np.arange(1, 100)
    quantiles = np.repeat(stats.genextreme.ppf(levels / 100, -0.5)[:, None], 2000, axis=1)
    truth = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    found = figures("pit-histogram", percentiles(quantiles, levels), cases(truth))["frequency"]
    expected = np.diff(stats.norm.cdf(stats.genextreme.ppf(np.arange(1, 11) / 10, -0.5)), prepend=0)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert found[0] > 0.2 and found[1] < 0.1 < found[5] and found[9] < 0.01


def test_the_rank_histogram_and_its_summaries_match_direct_counts():
    random = np.random.default_rng(0)
    members, truth = random.normal(0.1, 0.9, (7, 400)), random.normal(0, 1, 400)
    below = (members < truth).sum(axis=0)
    counts, test = np.bincount(below), stats.chisquare(np.bincount(below))
    np.testing.assert_array_equal(
        filled(ppframe.create("rank-histogram").score(cases(members), cases(truth))), below + 1
    )
    found = figures("rank-histogram", cases(members), cases(truth))
    np.testing.assert_allclose(found.pop("frequency"), counts / 400)
    expected = {
        "reliability_index": np.abs(counts / 400 - 1 / 8).sum(),
        "skewness": stats.skew(below),
        "dispersion": 12 * 7 / 9 * np.var(below / 7),
        "chi_squared": test.statistic,
        "p_chi_squared": test.pvalue,
    }
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["rank-histogram", "pit-histogram"])
@pytest.mark.parametrize("wetness", [-9, -0.5])
def test_dry_cases_and_missing_members_leave_a_calibrated_histogram_flat(name, wetness):
    random = np.random.default_rng(1)
    draws = np.maximum(random.normal(wetness, 1, (9, N)), 0).round(1)
    draws[3:][random.random((6, N)) < 0.3] = np.nan
    given = cases(draws[1:], **RAIN), cases(draws[0], **RAIN)
    found = figures(name, *given)
    assert found["p_chi_squared"] > 0.01
    assert found == figures(name, *given) != figures(name, *given, seed=1)


def test_the_point_mass_of_a_distribution_is_spread_evenly():
    truth = np.maximum(np.random.default_rng(2).normal(-0.5, 1, N), 0)
    assert figures("pit-histogram", normal([-0.5] * N, [1] * N, **RAIN), cases(truth, **RAIN))["p_chi_squared"] > 0.01


def plain_preranks(prerank, points):
    """Of (point, component), without ties."""
    ranks = stats.rankdata(points, axis=0)
    if prerank == "spanning-tree":
        others = (np.delete(points, point, axis=0) for point in range(len(points)))
        return np.array([minimum_spanning_tree(squareform(pdist(each))).sum() for each in others])
    if prerank == "multivariate":
        return (points[None] <= points[:, None]).all(axis=2).sum(axis=1)
    return (ranks if prerank == "average" else (len(points) - ranks) * (ranks - 1)).sum(axis=1)


PRERANKS = ("average", "band-depth", "multivariate", "spanning-tree")


@pytest.mark.parametrize("prerank", PRERANKS)
def test_a_joint_rank_follows_its_definition(prerank):
    points = np.random.default_rng(3).normal(size=(60, 7, 3))
    scorer = ppframe.create("joint-rank-histogram", prerank=prerank)
    for rank, each in zip(filled(scorer.score(*vectors(points[:, 1:], points[:, 0]))), points, strict=True):
        own, *others = plain_preranks(prerank, each)
        assert np.sum(others < own) < rank <= np.sum(others <= own) + 1


def thirds(prerank, forecast_law, truth_law):
    """The shares of low, middle and high ranks among 20 members in 10 dimensions, and the test of flatness."""
    random, apart = np.random.default_rng(4), np.abs(np.subtract.outer(range(10), range(10)))
    members, truth = (
        random.multivariate_normal(np.zeros(10), deviation**2 * np.exp(-apart / memory), size)
        for (deviation, memory), size in ((forecast_law, (N, 20)), (truth_law, N))
    )
    found = figures("joint-rank-histogram", *vectors(members, truth), prerank=prerank)
    return *np.reshape(found["frequency"], (3, 7)).sum(axis=1), found["p_chi_squared"]


@pytest.mark.parametrize(
    ("forecast_law", "truth_law", "shapes"),
    [
        ((1, 3), (1, 3), dict.fromkeys(PRERANKS, "flat")),
        # Too weak a correlation, then too strong a one.
        ((1, 1.5), (1, 3), {"average": "U", "band-depth": "U", "spanning-tree": "rising"}),
        ((1, 5), (1, 3), {"average": "hump", "band-depth": "hump", "spanning-tree": "falling"}),
        # Too much spread, then too little.
        ((1.25, 0.01), (1, 0.01), {"average": "hump", "band-depth": "rising", "spanning-tree": "rising"}),
        ((0.85, 0.01), (1, 0.01), {"average": "U", "band-depth": "falling", "spanning-tree": "falling"}),
        ((0.85, 0.01), (1, 0.01), {"multivariate": "flat"}),
    ],
)
def test_joint_histograms_have_the_published_shapes(forecast_law, truth_law, shapes):
    for prerank, expected in shapes.items():
        low, middle, high, p = thirds(prerank, forecast_law, truth_law)
        ends = "U" if middle < min(low, high) else "hump" if middle > max(low, high) else None
        assert ("flat" if p > 0.01 else ends or ("rising" if high > low else "falling")) == expected, prerank


@pytest.mark.parametrize("prerank", PRERANKS)
def test_ties_and_gaps_leave_a_joint_histogram_flat(prerank):
    random = np.random.default_rng(5)
    points = np.maximum(random.normal(-0.7, 1, (3000, 6, 3)), 0).round(1)
    points[::3, 4, 1] = points[::4, 0, 2] = np.nan
    found = figures("joint-rank-histogram", *vectors(points[:, 1:], points[:, 0]), prerank=prerank)
    assert found["p_chi_squared"] > 0.01
