"""Repeat the Lorenz-96 experiment of Allen, Ferro and Kwasniok (2019), and print it beside their tables.

Usage: python benchmarks/lorenz96.py [--json]
"""

import json
import logging
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import ppframe
from ppframe import samples

DAYS = (3, 5, 7, 10)
METHODS = [f"{method}{regime}" for method in ("emos", "bma") for regime in ("", "-initialisation", "-validation")]
#: The first percentile of the energy.
LOW_ENERGY = 29.1

# The paper's figures, in the order of METHODS; Tables 4 and 5 have the raw ensemble first.
TABLE_3 = [
    ["0.301 0.884 4.476 2.713"],
    ["0.411 0.855 6.028 2.202", "-0.004 0.966 1.510 6.639"],
    ["0.437 0.857 6.071 2.232", "-0.140 0.976 1.212 4.414"],
    ["0.450 0.861 8.260"],
    ["0.569 0.831 9.499", "0.091 0.961 4.065"],
    ["0.603 0.829 9.583", "-0.106 0.985 2.831"],
]
TABLE_4 = [
    (2.072, 2.241, 1.429),
    (1.779, 1.921, 1.238),
    (1.768, 1.916, 1.202),
    (1.766, 1.914, 1.202),
    (1.796, 1.926, 1.301),
    (1.782, 1.927, 1.227),
    (1.779, 1.922, 1.232),
]
TABLE_5 = [
    (4.59, 7.14, 12.25),
    (4.08, 6.52, 11.44),
    (3.46, 5.79, 11.34),
    (3.30, 4.95, 10.94),
    (4.09, 6.52, 11.42),
    (3.49, 5.61, 11.34),
    (3.31, 4.91, 10.92),
]


def simulate(days):
    """The training set is the paper's. Its test runs are 50 time units apart, and these 0.6, to save time."""
    leads = [24 * day for day in days]
    plans = ({"runs": 20_000, "hours_apart": 18, "seed": 0}, {"runs": 50_000, "hours_apart": 72, "seed": 1})
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda plan: samples.lorenz96(leads=leads, **plan), plans))


def at_day(forecast, day):
    lead = forecast.coord("forecast_period")
    return forecast if len(lead.points) == 1 else forecast[:, list(lead.points).index(86_400 * day)]


def calibrated(name, quantity, day, training, test):
    """The model, and the forecasts of the test runs."""
    method, _, regime = name.partition("-")
    options = {"correction": "likelihood"} if method == "bma" else {}
    plugin = ppframe.create(method, pooling="global", pool_run_hours=True, regime=regime or None, **options)

    def extras(data):
        labels = {"initialisation": data.regime.truth, "validation": at_day(data.regime.forecast, day)}
        return {"regime": labels[regime]} if regime else None

    history, truth = getattr(training, quantity)
    model = plugin.fit(at_day(history, day), truth, extras=extras(training))
    return model, plugin.apply(at_day(getattr(test, quantity).forecast, day), model, extras=extras(test))


def experiment(quantity, day, training, test):
    results = {name: calibrated(name, quantity, day, training, test) for name in METHODS}
    raw = at_day(getattr(test, quantity).forecast, day)
    return {name: model for name, (model, _) in results.items()}, {"raw": raw} | {
        name: f for name, (_, f) in results.items()
    }


def crps(forecasts, truth):
    return {name: ppframe.create("crps").score(forecast, truth).data for name, forecast in forecasts.items()}


def coefficients(name, model):
    """For each regime, in the order of Table 3."""
    method, _, regime = name.partition("-")
    found, suffix = model.coefficients, "_regime" * (name == "emos-validation")
    rows = np.array([np.reshape(found[key + suffix], (-1, len(model.leads))) for key in "abcd"])
    if method == "bma":
        rows = np.stack([rows[0], rows[1], rows[2] ** 2])
    if regime == "initialisation":
        return rows[:, 0, :: len(model.leads) // 3].T[1:]
    return rows[:, : 2 if regime else 1, 0].T


def main(as_json):
    logging.disable(logging.WARNING)
    training, test = simulate([7] if as_json else DAYS)
    models, forecasts = experiment("x1", 7, training, test)
    scores = {
        "X1": crps(forecasts, test.x1.truth),
        "E": crps(experiment("energy", 7, training, test)[1], test.energy.truth),
    }
    means = {
        key: {name: float(each.mean(dtype=float)) for name, each in found.items()} for key, found in scores.items()
    }
    if as_json:
        print(json.dumps(means))
        return

    print("Table 3: coefficients for X1 at 7 days; ours, then the paper's")
    for name, theirs in zip(METHODS, TABLE_3, strict=True):
        for regime, ours, paper in zip(
            "AB" if len(theirs) > 1 else " ", coefficients(name, models[name]), theirs, strict=True
        ):
            print(f"  {name:<21}{regime}  {' '.join(f'{value:6.3f}' for value in ours):<30}{paper}")

    print("\nTable 4: CRPS for X1 at 7 days; in all, and by the regime at the start; ours (the paper's)")
    starts = np.isin(test.regime.truth.coord("time").points, forecasts["raw"].coord("forecast_reference_time").points)
    regime = test.regime.truth.data[starts]
    for (name, score), paper in zip(scores["X1"].items(), TABLE_4, strict=True):
        ours = (score.mean(), score[regime == 0].mean(), score[regime == 1].mean())
        print(f"  {name:<21}" + "   ".join(f"{own:.3f} ({their:.3f})" for own, their in zip(ours, paper, strict=True)))

    print("\nCRPS for the energy at 7 days, and the gain over the plain method (the paper's is near 7% at validation)")
    for name, mean in means["E"].items():
        print(f"  {name:<21}{mean:.3f}   {1 - mean / means['E'][name.partition('-')[0]]:.1%}")

    print(f"\nTable 5: 1000 × the Brier score of an energy below {LOW_ENERGY}, at 3, 5 and 10 days; ours (the paper's)")
    brier = []
    for day in (3, 5, 10):
        forecasts, truth = experiment("energy", day, training, test)[1], test.energy.truth
        low = truth.data[np.isin(truth.coord("time").points, forecasts["raw"].coord("time").points)] < LOW_ENERGY
        chances = (
            ppframe.convert(each, f"probabilities-below:{LOW_ENERGY}").data.ravel() for each in forecasts.values()
        )
        brier.append([1000 * np.mean((chance - low) ** 2) for chance in chances])
    for name, ours, paper in zip(["raw", *METHODS], np.transpose(brier), TABLE_5, strict=True):
        print(
            f"  {name:<21}" + "   ".join(f"{own:5.2f} ({their:5.2f})" for own, their in zip(ours, paper, strict=True))
        )


if __name__ == "__main__":
    main("--json" in sys.argv[1:])
