"""Local reliability tables, trained on a year and applied to one day."""

import numpy as np

import improver_peer
import ppframe
from harness import against_numpy, measured, once, require, require_close, scaled_up
from ppframe import samples

THRESHOLDS = (275.0, 277.0, 279.0, 281.0, 283.0)
SIZE = "100 × 100 × 5 thresholds × 365"
#: Without neighbours, a year cannot fill bins of the usual 200 cases.
MIN_COUNT_ALONE = 10


def year_of_probabilities():
    members, truth = samples.ensemble(runs=365, points=(100, 100), members=12)
    history = ppframe.convert(members, f"probabilities:{','.join(map(str, THRESHOLDS))}")
    return history, truth, history[-1]


def tabulate(chance, happened):
    """The cases, the sum of probabilities and the events, as (sum, bin, y, x)."""
    points = chance[0].size
    bins = np.digitize(chance, np.float32([1e-6, 1 / 3, 2 / 3, 1 - 1e-6]))
    cell = (bins.reshape(-1, points) * points + np.arange(points)).ravel()
    sums = [np.bincount(cell, weights, 5 * points) for weights in (None, chance.ravel(), happened.ravel())]
    return np.reshape(sums, (3, 5, *chance.shape[1:]))


def borrow(sums, min_count=200, max_radius=50):
    """Each bin's sums over the smallest square that holds enough cases. Here one always does, so none is merged."""
    area = np.pad(sums.cumsum(axis=2).cumsum(axis=3), ((0, 0), (0, 0), (1, 0), (1, 0)))
    for radius in range(1, max_radius + 1):
        own, y, x = np.nonzero(sums[0] < min_count)
        if not own.size:
            break
        top, bottom = np.clip([y - radius, y + radius + 1], 0, sums.shape[2])
        left, right = np.clip([x - radius, x + radius + 1], 0, sums.shape[3])
        inside = area[:, own, bottom, right] - area[:, own, top, right] - area[:, own, bottom, left]
        sums[:, own, y, x] = inside + area[:, own, top, left]
    return sums


def read_off(chance, sums):
    nodes = sums[1:] / sums[0]
    segment = (nodes[0, 1:-1] < chance).sum(axis=0)[None, None]
    (x0, y0), (x1, y1) = (np.take_along_axis(nodes, segment + end, axis=1)[:, 0] for end in (0, 1))
    return np.clip(y0 + (chance - x0) * (y1 - y0) / (x1 - x0), 0, 1)


def reliability():
    history, truth, today = year_of_probabilities()
    method = ppframe.create("reliability", thresholds=THRESHOLDS)

    def plain():
        tables = (borrow(tabulate(history.data[:, row], truth.data > value)) for row, value in enumerate(THRESHOLDS))
        return np.sort(list(map(read_off, today.data, tables)), axis=0)[::-1]

    case = f"Reliability with neighbourhoods, train and apply, {SIZE}"
    yield against_numpy(
        method.name, case, lambda: method.apply(today, method.fit(history, truth)).data, plain, atol=1e-6
    )
    if improver_peer.available():
        yield against_improver(history, truth, today)


def against_improver(history, truth, today):
    """Both take each point by itself, from the same probabilities. Thresholding the truth for IMPROVER is not timed."""
    method = ppframe.create("reliability", thresholds=THRESHOLDS, max_radius=0, min_count=MIN_COUNT_ALONE)
    case = f"Local reliability, train and apply, {SIZE}"
    ours = measured(case, lambda: method.apply(today, method.fit(history, truth)).data)
    events = history.copy(np.float32(truth.data[:, None] > np.float32(THRESHOLDS)[:, None, None]))
    tables, tabulating = once(improver_peer.tabulating_reliability(history, events))
    sums, (happened, total, count) = method.fit(history, truth).coefficients, np.moveaxis(np.asarray(tables.data), 1, 0)
    for name, their_sums in (("events", happened), ("sum_of_probabilities", total), ("count", count)):
        require_close(sums[name], their_sums, f"the tables' {name}")

    def applying(points):
        corners = (cube[..., : points // 2, :2] for cube in (today, tables))
        return improver_peer.applying_reliability(*corners, MIN_COUNT_ALONE)

    theirs, seconds = scaled_up(applying, 4, 32, 10_000)
    same = np.abs(ours.result[:, :16, :2] - theirs.data) < 1e-6
    # IMPROVER flattens a frequency that falls from one bin to the next, and ppframe keeps the fall.
    rising = (np.diff(happened[..., :16, :2] / count[..., :16, :2], axis=1) >= 0).all(axis=(0, 1))
    require(rising.any() and same[:, rising].all(), "the probabilities, at points where no frequency falls")
    require(same.mean() > 0.85, f"only {same.mean():.0%} of the probabilities are the same")
    note = (
        "Its tables are built in full; merging bins and applying are timed on 32 points and scaled up, less set-up. "
        f"The tables are the same, as are {same.mean():.0%} of the results: it flattens a frequency that falls"
    )
    return ours.beside("IMPROVER, point by point", tabulating + seconds, note=note)


CASES = (reliability,)
