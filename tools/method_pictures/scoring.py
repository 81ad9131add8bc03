"""What the scores measure."""

import numpy as np
from common import BLUE, INK, TEMPERATURE, cdf, cubes, legend, mean_crps, panels, values
from scipy.special import ndtri

import ppframe


def crps():
    figure, axes = panels(3, sharey=True)
    x, spaced = np.linspace(2, 14, 401), ndtri((np.arange(200) + 0.5) / 200)
    kinds = {"Sharp and close": (8.4, 0.7), "Too wide": (8.4, 2.5), "Sharp and wrong": (10.5, 0.7)}
    for each, (title, (mean, spread)) in zip(axes, kinds.items(), strict=True):
        forecast, truth = cubes([mean + spread * spaced], [8.0])
        each.plot(x, below := cdf(forecast, x), color=BLUE, label="Forecast")
        each.plot(x, x >= 8, color=INK, drawstyle="steps-post", label="Truth")
        each.fill_between(x, below, x >= 8, color=BLUE, alpha=0.2, linewidth=0, label="The gap that is squared")
        each.set(title=f"{title}: {mean_crps(forecast, truth):.2f} °C", xlabel=TEMPERATURE)
    axes[0].set_ylabel("Probability of less")
    return legend(figure, axes[0])


def scores():
    random, shape = np.random.default_rng(0), (200, 20)
    mean = random.normal(8, 4, shape)
    observed, noise = random.normal(mean, 1), random.normal(0, 1, (200, 9, 20))
    kinds = {"Calibrated": (0, 1), "Too narrow": (0, 0.4), "Too wide": (0, 2.2), "Too cold": (-1, 1)}
    figure, axes = panels(4, sharey=True)
    for each, (title, (bias, spread)) in zip(axes, kinds.items(), strict=True):
        forecast, truth = cubes(mean[:, None] + bias + spread * noise, observed)
        ranks = values(ppframe.create("rank-histogram").score(forecast, truth)).astype(int).ravel()
        each.bar(range(1, 11), 100 * np.bincount(ranks, minlength=11)[1:] / ranks.size, color=BLUE)
        each.axhline(10, color=INK, linestyle=":")
        each.set(
            title=f"{title}\nCRPS {mean_crps(forecast, truth):.2f} °C", xlabel="Rank of the truth", xticks=(1, 4, 7, 10)
        )
    axes[0].set_ylabel("Cases (%)")
    return figure


PICTURES = (crps, scores)
