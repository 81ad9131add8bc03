"""Calibrators that learn from time, from predictors or from other calibrators."""

import numpy as np
from common import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    TEMPERATURE,
    band,
    calibrated,
    cubes,
    dots,
    legend,
    mean_crps,
    panels,
    percentiles,
    sample,
    values,
)

import ppframe


def decaying_average():
    random, days = np.random.default_rng(0), np.arange(150)
    observed, bias = random.normal(8, 4, days.size), 1.5 * np.sin(days / 25) - 2 * (days >= 100)
    forecast, truth = cubes((observed + random.normal(bias, 0.7))[:, None] + [-0.5, 0, 0.5], observed)
    method, raw = ppframe.create("decaying-average", weight=0.1), values(forecast).mean(axis=1)
    model, corrected = method.fit(forecast[:10], truth), []
    for day in days[10:]:
        corrected.append(values(method.apply(forecast[day], model)).mean())
        model = method.update(model, forecast[day], truth)
    figure, (left, right) = panels(2, sharey=True, sharex=True)
    dots(left, days, raw - observed, "Error of the raw mean", GREY)
    left.plot(days, bias, ":", color=INK, label="True bias")
    left.plot(days[10:], raw[10:] - corrected, color=RED, label="Running bias")
    dots(right, days[10:], corrected - observed[10:], "Error of the corrected mean", BLUE)
    right.axhline(0, color=INK, linewidth=0.8)
    left.set(title="Before", xlabel="Run (day)", ylabel="Forecast − truth (°C)")
    right.set(title="After", xlabel="Run (day)")
    return legend(figure, left, right)


def samos():
    random, days = np.random.default_rng(0), np.arange(1096)
    winter, anomaly = np.cos(2 * np.pi * days / 365.25)[:, None], random.normal(0, 1, (days.size, 2))
    observed = [14, -2] - [4, 10] * winter + ([1.5, 3] + 0.7 * winter) * random.normal(0.9 * anomaly, 0.44)
    mean = [11, 4] - [6, 6] * winter + 2 * anomaly
    forecast, truth = cubes(mean[:, None] + random.normal(0, 0.5, (days.size, 10, 2)), observed)
    result = percentiles(calibrated("samos", forecast[:731], truth, forecast[731:]))
    figure, axes = panels(2, sharey=True)
    for site, (each, title) in enumerate(zip(axes, ("A coast", "A mountain"), strict=True)):
        shown = np.arange(0, 365, 7)
        each.plot(shown, mean[731 + shown, site], color=GREY, label="Raw mean")
        band(each, shown, result[shown, :, site], BLUE, "SAMOS: median and 80% interval")
        dots(each, shown, observed[731 + shown, site], size=3)
        each.set(title=title, xlabel="Day of a new year")
    axes[0].set_ylabel(TEMPERATURE)
    return legend(figure, axes[0])


def learned():
    random, shape = np.random.default_rng(0), (400, 8)
    cloud, mean = random.random(shape), random.normal(8, 4, shape)
    clear = 1 / (1 + np.exp(15 * (cloud - 0.35)))
    error = random.normal(-3 * clear, 0.5 + clear)
    forecast, truth = cubes(mean[:, None] + np.linspace(-1, 1, 5)[:, None], mean + error)
    field = forecast.copy(np.float32(np.repeat(cloud[:, None], 5, axis=1)).reshape(forecast.shape))
    field.rename("cloud_area_fraction")
    field.units = "1"
    predictors, order = {"cloud": field}, cloud[350:].ravel().argsort()
    figure, axes = panels(3, sharey=True)
    for each, name in zip(axes, ("boosting", "forest", "network"), strict=True):
        method = ppframe.create(name, without=["recent", "surroundings"])
        result = method.apply(
            forecast[350:], method.fit(forecast[:350], truth, predictors=predictors), predictors=predictors
        )
        departures = (percentiles(result) - mean[350:, None]).swapaxes(1, 2).reshape(-1, 3)
        dots(each, cloud[350:].ravel(), error[350:].ravel(), "Truth of new cases", GREY, 2.5)
        band(each, cloud[350:].ravel()[order], departures[order], BLUE, "Median and 80% interval")
        each.set(title=name, xlabel="Predictor: cloud fraction")
    axes[0].set_ylabel("Departure from raw mean (°C)")
    return legend(figure, axes[0])


def blend():
    random, runs = np.random.default_rng(0), 500
    observed = random.normal(8, 2, runs)
    bias = 1 + 0.9 * np.sin(np.arange(runs) / 30)
    forecast, truth = cubes(random.normal(observed + bias, 1)[:, None] + random.normal(0, 0.5, (runs, 10)), observed)
    history, today, chains = forecast[:-1], forecast[-1], ["decaying-average", "emos"]
    figure, axes = panels(2, sharey=True)
    parts = [calibrated(chain, history, truth, today) for chain in chains]
    levels = np.arange(1, 100)
    for each, combine in zip(axes, ("quantiles", "pool"), strict=True):
        method = ppframe.create("blend", chains=chains, combine=combine)
        model = method.fit(history, truth)
        for part, chain, weight, colour in zip(
            parts, chains, np.ravel(model.coefficients["weight"]), (GREEN, RED), strict=True
        ):
            each.plot(percentiles(part, levels), levels / 100, color=colour, label=f"{chain}: {weight:.2f}")
        each.plot(values(method.apply(today, model)), levels / 100, color=BLUE, linewidth=2.5, label="blend")
        each.set(title=f"combine = {combine}", xlabel=TEMPERATURE)
        each.legend(loc="upper left")
    axes[0].set_ylabel("Probability of less")
    return figure


def auto():
    figure, axes = panels(2, sharey=True)
    for each, is_drifting in zip(axes, (False, True), strict=True):
        forecast, truth = sample(runs=180, points=12)
        drift = 2 * is_drifting * np.sin(np.arange(180)[:, None, None] / 10 + np.arange(12))
        forecast.data = forecast.data + np.float32(drift * np.ones((1, 10, 1))).reshape(forecast.shape)
        scores = {"Raw": mean_crps(forecast[120:], truth)}
        for name in ("emos", "boosting", "auto"):
            method = ppframe.create(name)
            model = method.fit(forecast[:120], truth)
            daily = []
            for start in range(120, 180):
                daily.append(mean_crps(method.apply(forecast[start], model), truth))
                model = model if name == "emos" else method.update(model, forecast[start], truth)
            scores[name] = np.mean(daily)
        each.bar_label(each.barh(list(scores), scores.values(), color=(GREY, RED, GREEN, BLUE)), fmt="%.2f", padding=3)
        each.set(
            title="Biases that drift" if is_drifting else "Steady biases",
            xlabel="Mean CRPS of 60 new runs (°C)",
            xlim=(0, 2),
        )
        each.grid(axis="y", visible=False)
    axes[0].invert_yaxis()
    return figure


PICTURES = (decaying_average, samos, learned, blend, auto)
