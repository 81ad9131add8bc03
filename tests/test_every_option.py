"""No option may be accepted and then ignored: it changes the result, or is refused, or is warned of."""

import functools

import numpy as np
import pytest
from iris.coords import AuxCoord

import interface
import ppframe
from helpers import QUICK, filled, static, status_of
from ppframe import InputError, Pipeline, samples
from ppframe.cli.option_flags import leaves

#: A value other than the default, for each option that is neither a switch nor a choice.
VALUES = {
    **{"padding": 1, "pool_leads": 1, "min_pairs": 9000, "max_pairs": 1000, "min_runs": 900, "limits": (0.5, 9.0)},
    **{"size": 25, "days": 10, "members": 7, "seed": 5, "dates": 9, "autocorrelation": 0.5, "harmonics": 1},
    **{"extra_predictors": ["extra"], "extra_scale_predictors": ["extra"], "max_factor": 1.01, "seasons": 12},
    **{"percentiles": [10, 90], "thresholds": [1, 2], "min_count": 20, "max_radius": 0, "max_sites": 1},
    **{"look_back": 1, "delay": 2, "adjustment_period": 1, "threshold": 1, "quantile": 0.6, "bins": 3, "level": 0.3},
    **{"chains": ["emos", "isotonic"], "folds": 3, "weight": 0.3, "stale_after": 0},
    **{"raw_share": 0.55, "coherence": 0.8},
    **{
        "rounds": 0,
        "leaves": 2,
        "learning_rate": 0.5,
        "trees": 3,
        "leaf_size": 20,
        "networks": 3,
        "width": 4,
        "epochs": 9,
    },
    **{
        "without": ["recent"],
        "lead_step": 2,
        "leads_around": 2,
        "other_sites": ["synthetic-1", "synthetic-01"],  # among 8 sites, and among 30
        "to_standard": (3.7, 0),
        "use_predictors": ["wind"],
        "also": ["isotonic"],
    },
    **{"tolerance": 0.1, "probability": 0.5, "edges": [0, 1, 3], "lower": 1, "upper": 2, "order": 1, "over": ["lead"]},
}
#: Where the last choice is the one that a fit settles on, or is refused.
OTHERWISE = {
    **{(name, "transform"): "none" for name in QUICK},
    **{(name, "robust_domain"): False for name in QUICK},
    **{(name, "distribution"): "censored-normal" for name in QUICK},
    ("auto", "effort"): "normal",
    ("emos", "distribution"): "logistic",
    ("raft", "predictor"): "latest",
    ("decaying-average", "mode"): "additive",
}
#: Fewer for the slow methods. A blend fits each lead apart, and needs more pairs than the least `max_pairs`.
POINTS = dict.fromkeys(QUICK, 8) | {"blend": 16}
#: What an option needs beside it.
BESIDE = {
    "monotone": {"min_count": 2, "max_sites": 1},
    "pool_members": {"mode": "members"},
}
#: Where the usual value changes nothing on these data.
OTHERWISE |= {("follow", "min_pairs"): 900_000, ("decaying-average", "size"): 3}
# These choose among cases that are alike in the data here, or need data of their own. Their methods' tests have those.
NOT_TRIED = {"regime", "select", "each_point", "screen_truth"}


@functools.cache
def data(quantity, points):
    leads = (1, 2, 3) if points < 30 else (1, 2, 3, 13, 25)
    forecast, truth = samples.ensemble(runs=70, leads=leads, points=points, quantity=quantity, run_hours=(0, 12))
    names = [f"{'AB'[number % 2]}_{number}" for number in range(10)]
    forecast.add_aux_coord(AuxCoord(names, long_name="member_name"), forecast.coord_dims("realization"))
    return forecast, truth


@functools.cache
def outcome(method):
    # Identical members of rain make a likelihood infinite.
    forecast, truth = data(
        "temperature" if method.name.endswith(("likelihood", "raft")) else "rain", POINTS.get(method.name, 30)
    )
    extras = dict.fromkeys(method.all_extras, static(truth, np.arange(truth.shape[-1]) % 3))
    if isinstance(method, ppframe.Scorer):
        forecast = forecast if "members" in method.takes else ppframe.convert(forecast, "distribution")
        return np.hstack(list(ppframe.verify(method, forecast, truth).overall["forecast"].values()))
    before = [ppframe.create("superensemble")] * isinstance(method, ppframe.Reorderer)
    chain = Pipeline([*before, method])
    models = chain.fit(forecast[:-6], truth, extras=extras)
    result = chain.apply(forecast[-4:], models, truth=truth, now="2024-03-10T02:00", extras=extras)
    return np.r_[filled(result).ravel(), status_of(result).ravel()]


def changes():
    for name, plugin in interface.built_in_methods().items():
        for (*group, key), option in leaves(plugin):
            others = [word for word in option.choices if word != option.default]
            # The options that the core serves, for any method, are tried on the quick ones.
            if name in QUICK and (
                group or key in ("padding", "limits", "min_pairs", "min_runs", "pool_leads", "pooling")
            ):
                continue
            if key not in NOT_TRIED or (name, key) == ("schaake", "select"):
                value = others[-1] if others else not option.default if option.type is bool else VALUES[key]
                value = OTHERWISE.get((name, key), "at-or-above" if key == "event" and "likel" not in name else value)
                change, marks = (
                    {group[0]: {key: value}} if group else {key: value},
                    [pytest.mark.thorough] * (name in ("auto", "blend", "forest", "network")),
                )
                yield pytest.param(name, change, id=f"{name} {key}", marks=marks)


@pytest.mark.parametrize(("name", "change"), list(changes()))
def test_an_option_is_not_ignored(name, change, caplog):
    beside = BESIDE.get(*change, {}) | QUICK.get(name, {})
    plain = outcome(ppframe.create(name, **beside))
    caplog.clear()
    try:
        changed = outcome(ppframe.create(name, **beside | change))
    except InputError:
        return
    is_warned_of = any(key in caplog.text for key in change)
    assert is_warned_of or plain.shape != changed.shape or not np.allclose(plain, changed, 0, 1e-6, equal_nan=True)


def test_an_option_that_the_model_overrides_is_warned_of(caplog):
    forecast, truth = samples.ensemble()
    ppframe.create("bias-correction", mode="multiplicative").apply(
        forecast, ppframe.create("bias-correction").fit(forecast, truth)
    )
    assert "mode = 'multiplicative' has no effect, as the model was fitted with 'additive'" in caplog.text
