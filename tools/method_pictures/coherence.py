"""Methods that join leads or systems."""

import numpy as np
from common import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PINK,
    RED,
    TEMPERATURE,
    band,
    calibrated,
    cubes,
    density,
    dots,
    legend,
    lines,
    panels,
    percentiles,
    rug,
    trajectories,
    values,
)

import ppframe


def reordering():
    leads, history, truth, today, _ = trajectories(seed=0, members=7)
    marginals = calibrated("emos", history, truth, today)
    shown = {
        "Raw members": (today, GREY),
        "Calibrated quantiles": (ppframe.convert(marginals, "members:7"), BLUE),
        "After ECC": (ppframe.create("ecc").reorder(marginals, today), BLUE),
    }
    figure, axes = panels(3, sharey=True)
    for each, (title, (forecast, colour)) in zip(axes, shown.items(), strict=True):
        members = values(forecast)[:12]
        lines(each, leads[:12], members, colour)
        each.plot(leads[:12], members[:, 0], color=RED, linewidth=2, label="The first member")
        each.set(title=title, xlabel="Lead (h)", xticks=leads[1:12:2])
    axes[0].set_ylabel(TEMPERATURE)
    return legend(figure, axes[0])


def raft():
    leads, history, truth, today, observed = trajectories(seed=0)
    emos, method = ppframe.create("emos"), ppframe.create("raft")
    fitted = emos.fit(history, truth)
    past, issued = emos.apply(history, fitted), emos.apply(today, fitted)
    model = method.fit(past, truth)
    both = emos.apply(ppframe.load([history[-1:], today]), fitted)
    run = today.coord("forecast_reference_time")
    start = run.units.num2date(run.points[0])
    figure, axes = panels(2, sharey=True)
    for each, hour in zip(axes, (2, 16), strict=True):
        adjusted = method.adjust(both, model, truth, now=f"{start.strftime('%Y-%m-%d')}T{hour:02}:00")[-1]
        band(each, leads, percentiles(issued), GREY, "As issued")
        band(each, leads[hour:], percentiles(adjusted)[hour:], BLUE, "Adjusted")
        dots(each, leads[:hour], observed[:hour], "Observed so far")
        each.plot(leads[hour:], observed[hour:], "o", color=INK, fillstyle="none", markersize=4, label="Still to come")
        each.axvline(hour, color=INK, linestyle=":", linewidth=1)
        each.set(title=f"{hour} hours after the start", xlabel="Lead (h)")
    axes[0].set_ylabel(TEMPERATURE)
    return legend(figure, axes[0])


def multimodel():
    random, runs = np.random.default_rng(0), 61
    observed = random.normal(8, 4, runs)
    consensus, systems = random.normal(observed - 2, 0.8), {}
    for name, size in (("A", 20), ("B", 8), ("C", 5)):
        members = random.normal(consensus, 0.9)[:, None] + random.normal(0, 0.4, (runs, size))
        systems[name], truth = cubes(members, observed)
    forecast, x = ppframe.load(systems), observed[-1] + np.linspace(-6, 4, 150)
    figure, (axes,) = panels(1)
    for (name, system), colour in zip(systems.items(), (GREEN, RED, PINK), strict=True):
        rug(axes, values(system)[-1], colour, f"System {name}")
    for method, colour in (("superensemble", GREY), ("bayesian-multimodel", BLUE)):
        axes.plot(x, density(calibrated(method, forecast[:-1], truth, forecast[-1]), x), color=colour, label=method)
    axes.axvline(observed[-1], color=INK, linestyle=":", label="Truth")
    axes.set(title="Three systems that share a cold bias", xlabel=TEMPERATURE, ylabel="Density (1/°C)")
    return legend(figure, axes)


PICTURES = (reordering, raft, multimodel)
