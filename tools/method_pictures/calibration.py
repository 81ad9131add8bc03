"""Calibrators that go by the ensemble alone."""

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
    cdf,
    cubes,
    density,
    dots,
    legend,
    lines,
    panels,
    percentiles,
    rug,
    sample,
    trajectories,
    values,
)

import ppframe


def emos():
    figure, (left, right) = panels(2)
    leads, history, truth, today, observed = trajectories(seed=3, bias=-4)
    lines(left, leads, values(today), GREY, "Raw members")
    band(left, leads, percentiles(calibrated("emos", history, truth, today)), BLUE, "EMOS: median and 80% interval")
    dots(left, leads, observed)
    left.set(title="One run", xlabel="Lead (h)", ylabel=TEMPERATURE)

    forecast, truth = sample(runs=400, points=12, members=9)
    later = forecast[200:]
    members = ppframe.convert(calibrated("emos", forecast[:200], truth, later), "members:9")
    for each, colour, shift in ((later, GREY, -0.2), (members, BLUE, 0.2)):
        ranks = values(ppframe.create("rank-histogram").score(each, truth)).astype(int).ravel()
        right.bar(np.arange(1, 11) + shift, 100 * np.bincount(ranks)[1:] / ranks.size, 0.4, color=colour)
    right.set(title="200 new runs", xlabel="Rank of the truth among 9 members", ylabel="Cases (%)", xticks=range(1, 11))
    return legend(figure, left)


def bma():
    random, runs = np.random.default_rng(0), 600
    centre, gap, share = random.normal(8, 4, (runs, 1)), random.uniform(0, 7, (runs, 1)), random.random((runs, 1))
    gap[-2:, 0], share[-2:, 0], centre[-2:] = (0.5, 6), 0.5, 8
    draws = centre + gap * ((random.random((runs, 21)) < share) - 0.5)
    forecast, truth = cubes(draws[:, 1:] + random.normal(-1, 0.3, (runs, 20)), random.normal(draws[:, 0], 0.7))
    figure, axes = panels(2, sharey=True)
    x = np.linspace(0, 16, 161)
    for method, colour in (("emos", RED), ("bma", BLUE)):
        result = calibrated(method, forecast[:-2], truth, forecast[-2:])
        for run, each in enumerate(axes):
            each.plot(x, density(result[run], x), color=colour, label=method.upper())
    for each, members, title in zip(
        axes, values(forecast)[-2:], ("The members agree", "They form two clusters"), strict=True
    ):
        rug(each, members)
        each.set(title=title, xlabel=TEMPERATURE)
    axes[0].set_ylabel("Density (1/°C)")
    return legend(figure, axes[0])


def member_by_member():
    figure, (left, right) = panels(2, sharey=True)
    leads, history, truth, today, observed = trajectories(seed=3, bias=-4)
    result = calibrated("member-by-member", history, truth, today)
    for axes, members, title in ((left, values(today), "Raw"), (right, values(result), "Member by member")):
        lines(axes, leads, members, GREY, "Members")
        axes.plot(leads, members[:, 0], color=RED, linewidth=2, label="The first member")
        dots(axes, leads, observed)
        axes.set(title=title, xlabel="Lead (h)")
    left.set_ylabel(TEMPERATURE)
    return legend(figure, left)


def quantile_mapping():
    random = np.random.default_rng(0)
    wind = 7 * random.weibull(2, (2000, 1)) * random.lognormal(0, 0.1, (2000, 11))
    forecast, truth = cubes(2.8 * wind[:, 1:] ** 0.6, wind[:, 0], "wind")
    figure, (left, right) = panels(2)
    raw, edges = values(forecast[1000:]).ravel(), np.arange(21)
    right.hist(values(truth)[1000:], edges, density=True, color=INK, alpha=0.15, label="Truth")
    for method, colour in ((None, GREY), ("bias-correction", RED), ("quantile-mapping", BLUE)):
        result = values(calibrated(method, forecast[:1000], truth, forecast[1000:])).ravel() if method else raw
        left.plot(np.sort(raw), result[raw.argsort()], color=colour, label=method or "Raw")
        right.hist(result, edges, density=True, histtype="step", color=colour, linewidth=1.5)
    left.set(title="The correction", xlabel="Raw member (m/s)", ylabel="Corrected member (m/s)")
    right.set(
        title="The climate of 1,000 new runs", xlabel="Wind speed (m/s)", ylabel="Density (s/m)", xticks=edges[::5]
    )
    return legend(figure, left, right)


def reliability():
    forecast, truth = sample(runs=600, points=30, quantity="rain", seed=1)
    forecast.data = 2 * forecast.data
    later, thresholds = forecast[300:], [0.1, 0.25, 0.5, 1, 2, 4, 8]
    result = calibrated("reliability", forecast[:300], truth, later, thresholds=thresholds, pooling="global")
    figure, (left, right) = panels(2)
    left.plot([0, 1], [0, 1], ":", color=INK, label="Perfect reliability")
    happened = (values(truth)[300:] > 0.5).ravel()
    for each, colour, name in ((later, GREY, "Raw"), (result, BLUE, "Calibrated")):
        chance = values(ppframe.convert(each, "probabilities:0.5")).ravel()
        bins = [np.rint(5 * chance) == step for step in range(6)]
        curve = np.array([(chance[cases].mean(), happened[cases].mean()) for cases in bins if cases.sum() > 30])
        left.plot(*curve.T, "o-", color=colour, label=name)
        chances = values(ppframe.convert(each, "probabilities:" + ",".join(map(str, thresholds))))[:, :, 0]
        run = np.abs(values(later)[:, :, 0].mean(axis=1) - 1.5).argmin()
        right.plot(thresholds, chances[run], "o-", color=colour)
    left.set(title="Over 0.5 mm, in 300 new runs", xlabel="Forecast probability", ylabel="Observed frequency")
    right.set(title="One case", xlabel="Threshold (mm)", ylabel="Probability of more", xscale="log")
    right.set_xticks(thresholds, map(str, thresholds))
    right.minorticks_off()
    return legend(figure, left)


def isotonic():
    random = np.random.default_rng(0)
    mean = np.r_[random.uniform(0, 10, 1500), np.linspace(0.1, 9.9, 200)]
    rain = np.maximum(8 * np.tanh(mean / 5) ** 2 * random.gamma(4, 0.25, mean.size) - 0.5, 0)
    forecast, truth = cubes(mean[:, None] * [0.9, 1, 1.1], rain, "rain")
    result = calibrated("isotonic", forecast[:1500], truth, forecast[1500:])
    figure, (left, right) = panels(2)
    dots(left, mean[:1500], rain[:1500], "Training pairs", GREY, 2)
    band(left, mean[1500:], percentiles(result), BLUE, "Median and 80% interval")
    left.set(title="The fit", xlabel="Ensemble mean (mm)", ylabel="Truth (mm)", ylim=(-0.5, 16))
    x = np.linspace(0.01, 16, 200)
    for run, colour in ((39, GREEN), (79, RED), (161, INK)):
        right.plot(x, cdf(result[run], x), color=colour, label=f"Mean of {mean[1500 + run]:.0f} mm")
    right.set(title="Three forecasts", xlabel="Rain (mm)", ylabel="Probability of less")
    return legend(figure, left, right)


def distributions():
    figure, axes = panels(3)
    kinds = (
        ("temperature", TEMPERATURE, 8, (3, 15), ("normal", "logistic")),
        ("wind", "Wind speed (m/s)", 1.2, (0.02, 5), ("truncated-normal", "log-normal")),
        ("rain", "Rain (mm)", 0.3, (0.01, 3), ("censored-logistic", "censored-shifted-gamma")),
    )
    for each, (quantity, label, typical, ends, families) in zip(axes, kinds, strict=True):
        forecast, truth = sample(runs=600, points=1, quantity=quantity)
        run = 500 + np.abs(values(forecast)[500:].mean(axis=1) - typical).argmin()
        x, curve = np.linspace(*ends, 150), cdf if quantity == "rain" else density
        for family, colour in zip(families, (BLUE, RED), strict=True):
            result = calibrated("emos", forecast[:500], truth, forecast[run], distribution=family)
            each.plot(x, curve(result, x), color=colour, label=family)
        rug(each, values(forecast)[run], label=None)
        each.set(title=quantity.capitalize(), xlabel=label)
        each.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25))
    for each, label in zip(axes, ("Density (1/°C)", "Density (s/m)", "Probability of less"), strict=True):
        each.set_ylabel(label)
    return figure


def regimes():
    random, runs = np.random.default_rng(0), 402
    regime, mean = random.integers(0, 2, runs), random.normal(8, 4, runs)
    regime[-2:], mean[-2:] = (0, 1), 8
    observed = np.where(regime, random.normal(1.2 * mean - 4, 1.5), random.normal(mean + 1, 0.8))
    forecast, truth = cubes(mean[:, None] + random.normal(0, 0.3, (runs, 10)), observed)
    labels = truth.copy(np.float32(regime).reshape(truth.shape))
    labels.rename("regime")
    labels.units, time = "1", labels.coord("time")
    labels.replace_coord(time.copy(time.points - (time.points[1] - time.points[0])))  # at the start of each run
    method, extras = ppframe.create("emos", regime="initialisation"), {"regime": labels}
    result = method.apply(forecast[-2:], method.fit(forecast[:-2], truth, extras=extras), extras=extras)
    figure, (left, right) = panels(2)
    x = np.linspace(0, 15, 151)
    right.plot(
        x, density(calibrated("emos", forecast[:-2], truth, forecast[-1]), x), color=GREY, label="EMOS without regimes"
    )
    for label, colour in enumerate((BLUE, RED)):
        dots(left, mean[regime == label], observed[regime == label], None, colour, 3)
        right.plot(x, density(result[label], x), color=colour, label=f"Regime {label}")
    left.set(title="Training pairs", xlabel="Ensemble mean (°C)", ylabel="Truth (°C)")
    right.set(title="Forecasts for an ensemble mean of 8 °C", xlabel=TEMPERATURE, ylabel="Density (1/°C)")
    return legend(figure, right)


PICTURES = (emos, bma, member_by_member, quantile_mapping, reliability, isotonic, distributions, regimes)
