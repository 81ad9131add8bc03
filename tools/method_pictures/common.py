"""The data and the strokes that the pictures share. Arrays are (run, lead, member, site), without the axes of one."""

import numpy as np

import ppframe
from ppframe.verification.plots import style

GREY, INK = style.GREY, style.INK
BLUE, RED, GREEN, PINK = style.colours("1234", None).values()
TEMPERATURE = "Temperature (°C)"


def panels(count, **sharing):
    return style.panels(count, 3.2, **sharing)


def legend(figure, *axes):
    entries = {name: mark for each in axes for mark, name in zip(*each.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    return figure


def sample(**options):
    """`samples.ensemble`, with temperatures in °C."""
    pair = ppframe.samples.ensemble(**options)
    for cube in pair:
        if cube.units == "K":
            cube.convert_units("degC")
    return pair


def cubes(members, truth, quantity="temperature"):
    """A forecast at one lead and its truth, from (run, member[, site]) and (run[, site])."""
    runs, size, sites = np.atleast_3d(members).shape
    frames = sample(runs=runs, members=size, points=sites, quantity=quantity)
    return [
        frame.copy(np.float32(data).reshape(frame.shape)) for frame, data in zip(frames, (members, truth), strict=True)
    ]


def values(cube):
    return np.ma.filled(cube.data, np.nan).squeeze()


def calibrated(method, history, truth, forecast, **options):
    calibrator = ppframe.create(method, **options)
    return calibrator.apply(forecast, calibrator.fit(history, truth))


def percentiles(forecast, levels=(10, 50, 90)):
    return values(ppframe.convert(forecast, "percentiles:" + ",".join(map(str, levels))))


def cdf(forecast, thresholds):
    return values(ppframe.convert(forecast, "probabilities-below:" + ",".join(f"{each:.4f}" for each in thresholds)))


def density(forecast, thresholds):
    return np.gradient(cdf(forecast, thresholds), thresholds)


def mean_crps(forecast, truth):
    return np.nanmean(values(ppframe.create("crps").score(forecast, truth)))


def band(axes, x, quantiles, colour, label):
    """The median, and the interval between the outer two of three quantiles, given as (x, 3)."""
    axes.fill_between(x, quantiles[:, 0], quantiles[:, 2], color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, quantiles[:, 1], color=colour, label=label)


def lines(axes, x, members, colour, label=None):
    axes.plot(x, members, color=colour, linewidth=0.9)[0].set_label(label)


def dots(axes, x, y, label="Truth", colour=INK, size=4):
    axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, label=label)


def rug(axes, members, colour=GREY, label="Raw members"):
    axes.plot(members, 0 * members, "|", color=colour, markersize=16, markeredgewidth=1.5, label=label)


def trajectories(seed, bias=0.0, **options):
    """The leads; 150 runs and their truth at one site; and the next run, with what was then observed."""
    leads = np.arange(1, 25)
    forecast, truth = sample(runs=151, leads=leads.tolist(), points=1, seed=seed, **options)
    forecast.data = forecast.data + np.float32(bias)
    return leads, forecast[:-1], truth, forecast[-1:], values(truth)[-len(leads) :]
