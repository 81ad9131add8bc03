"""Each score of single cases beside its plain version: a field of scores if it has one, or else its figure."""

from functools import partial

import numpy as np

import plain_scores
import ppframe
from harness import against_numpy
from ppframe import samples

EVENT = {"threshold": 283.0}
OF_MEMBERS = {
    "mae": {},
    "bias": {},
    "rmse": {},
    "quantile-score": {"level": 0.9},
    "coverage": {"probability": 0.8},
    "width": {"probability": 0.8},
    "spread-error": {},
    "dawid-sebastiani": {},
    "twcrps": {"lower": 283.0},
    "qwcrps": {},
    "rank-histogram": {},
    "brier": EVENT,
    "reliability-diagram": EVENT,
    "roc": EVENT,
    "mean-divergence": {},
    "brier-divergence": EVENT,
    "quadratic-divergence": {"edges": np.arange(255, 305, 0.25).tolist()},
    "kl-divergence": {"edges": np.arange(271.0, 289, 2).tolist()},
}
OF_DISTRIBUTIONS = {"log-score": {}, "censored-likelihood": EVENT, "conditional-likelihood": EVENT, "pit-histogram": {}}
#: The figure that is compared, for the scores of many cases together.
FIGURES = {
    "rank-histogram": "frequency",
    "pit-histogram": "frequency",
    "reliability-diagram": "observed_frequency",
    **{name: name for name in ("rmse", "spread-error", "roc", "anomaly-correlation")},
    **{f"{kind}-divergence": f"{kind}-divergence" for kind in ("mean", "brier", "quadratic", "kl")},
}


def score(scorer, forecast, truth):
    if scorer.name in FIGURES:
        return ppframe.verify(scorer, forecast, truth).overall["forecast"][FIGURES[scorer.name]]
    return scorer.score(forecast, truth).data


def rows(scorers, size, forecast, truth):
    for name, options in scorers.items():
        ours = partial(score, ppframe.create(name, **options), forecast, truth)
        plain = partial(getattr(plain_scores, name.replace("-", "_")), forecast.data, truth.data[0], **options)
        # A few truths in a million tie with a member or a bin's edge, as float32, and may be counted on either side.
        # NumPy's mean of members near 280 K is off by up to 1e-4 K.
        slack = 2e-5 if name.endswith("histogram") else 0 if name in FIGURES else 1e-3
        relative = 5e-3 if name == "dawid-sebastiani" else 1e-5
        yield against_numpy(name, f"{name}, {size}", ours, plain, atol=slack, rtol=relative)


def scores_of_members():
    yield from rows(OF_MEMBERS, "970 × 1042 × 12", *samples.ensemble(runs=1, points=(970, 1042), members=12))


def scores_of_distributions():
    forecast, truth = samples.ensemble(runs=1, points=(970, 1042), members=12)
    emos = ppframe.create("emos", pooling="global")
    normal = emos.apply(forecast, emos.fit(*samples.ensemble(members=12)))
    yield from rows(OF_DISTRIBUTIONS, "970 × 1042 normal distributions", normal, truth)


def scores_against_climate():
    forecast, truth = samples.ensemble(runs=90, points=(100, 100), members=12)
    members, observed = np.moveaxis(forecast.data, 1, 0), truth.data
    apart = abs(np.arange(90) - np.arange(90)[:, None])
    nearby = (apart > 3) & (apart <= 15)

    def anomaly_correlation():
        climate = np.tensordot(nearby / nearby.sum(axis=1, keepdims=True), observed, 1)
        return np.corrcoef((plain_scores.mean(members) - climate).ravel(), (observed - climate).ravel())[0, 1]

    def brier():
        thresholds = [plain_scores.order_statistics(observed[days], 0.9 * (days.sum() - 1))[0] for days in nearby]
        return plain_scores.brier(members, observed, np.float32(thresholds))

    for name, plain in (("anomaly-correlation", anomaly_correlation), ("brier", brier)):
        case = f"{name} with the local climate, 100 × 100 × 12 × 90"
        yield against_numpy(name, case, partial(score, ppframe.create(name), forecast, truth), plain)


CASES = (scores_of_members, scores_of_distributions, scores_against_climate)
