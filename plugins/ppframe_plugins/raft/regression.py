"""Regressing the error at a lead on the errors before it, and finding how far back that is worth doing."""

import numpy as np
from scipy.special import stdtr

from ppframe import Pairs
from ppframe.numerics import kernel
from ppframe_plugins.raft import censored_regression, normal_scores

#: The significance levels of Schuhen et al. (2020), for lags of up to 11 steps, up to 19, and more.
STEPS, LEVELS = np.array([11.5, 19.5]), np.array([0.10, 0.05, 0.01])
#: Members and percentiles go by normal scores where at least this share of the cases has some on a limit.
OFTEN = 0.02


def estimate(pairs: Pairs, *, pooled: bool, running: bool, period: float | None, fewest: int) -> dict[str, np.ndarray]:
    """`line` is (lag, term, member, point): the intercept, the weights of the latest and the running error, and the
    share of the mean's error variance that is left. It is NaN outside the adjustment period, which is in hours.

    Where `on_scores` is 1, `score_line` takes its place, and `line` only gives the members their order.
    """
    errors = pairs.predictors.reshape(1 + len(pairs.lags), -1, *pairs.truth.shape)
    levels = LEVELS[np.searchsorted(STEPS, pairs.lags / np.median(np.diff(pairs.lags, prepend=0)))]
    within = np.full(len(levels), True) if period is None else pairs.lags <= 3600 * period
    levels = levels if period is None else np.ones(len(levels))
    if not normal_scores.may_need_scores(pairs.form, pairs.limits):
        line = _least_squares(errors, levels, within, pooled, running, fewest)
        return {"line": line, "adjustment_period": _hours(line[:, 0], pairs.lags)}

    errors, scores = np.split(errors, [-normal_scores.ROWS], axis=1)
    line = _least_squares(np.ascontiguousarray(errors), levels, within, pooled, running, fewest)
    on_limit = np.nansum(scores[0, -1], axis=0)
    on_scores = (on_limit >= OFTEN * np.isfinite(pairs.truth).sum(axis=0)) | (pairs.form.kind == "distribution")
    score_line = np.full((len(levels), 4, len(on_scores)), np.nan)
    score_line[..., on_scores] = censored_regression.estimate(scores[..., on_scores], levels, within, running, fewest)
    hours = _hours(np.where(on_scores, score_line[:, :1], line[:, 0]), pairs.lags)
    return {"line": line, "score_line": score_line, "on_scores": on_scores.astype(float), "adjustment_period": hours}


def _hours(intercepts: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return (~np.isnan(intercepts) * lags[:, None, None]).max(axis=0) / 3600


def _least_squares(
    errors: np.ndarray, levels: np.ndarray, within: np.ndarray, pooled: bool, running: bool, fewest: int
) -> np.ndarray:
    moments = _moments(errors)
    runs = moments[:, 0].max(axis=1, keepdims=True) if pooled else moments[:, 0]
    line, p_value = _lines(moments.sum(axis=2, keepdims=True) if pooled else moments, runs, running, fewest)

    tested = ~np.isnan(line[:, 0])
    significant = np.cumsum(tested & (p_value > levels[:, None, None]), axis=0) == 0
    line = np.where((significant & within[:, None, None])[:, None], line, np.nan)
    left = np.broadcast_to(_share_left(errors, line, running)[:, None, None], (len(line), 1, *line.shape[2:]))
    return np.concatenate([line, left], axis=1)


def _lines(moments: np.ndarray, runs: np.ndarray, running: bool, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, and the two-sided p-value of the slope on the latest error alone."""
    n, x, r, y, xx, xr, rr, xy, ry, yy = np.moveaxis(moments / moments[:, :1], 1, 0)
    xx, xr, rr, xy, ry, yy = xx - x * x, xr - x * r, rr - r * r, xy - x * y, ry - r * y, yy - y * y
    usable = (runs >= fewest) & (xx > 1e-10 * x * x) & (yy > 1e-10 * y * y) & (n > 0)
    explained = np.minimum(xy**2 / (xx * yy), 1 - 1e-12)
    p_value = 2 * stdtr(np.maximum(runs - 2, 1), -np.sqrt((runs - 2) * explained / (1 - explained)))

    # The running error gets a weight only for what it adds, shrunk by how surely it does.
    rest, link = rr - xr**2 / xx, ry - xr * xy / xx
    strength = (runs - 3) * link**2 / np.maximum(rest * yy * (1 - explained) - link**2, 1e-300)
    on_running = np.where(running & (rest > 1e-6 * rr) & (strength > 1), link / rest * (1 - 1 / strength), 0.0)
    on_latest = (xy - on_running * xr) / xx
    line = np.stack([y - on_latest * x - on_running * r, on_latest, on_running], axis=1)
    return np.where(usable[:, None], line, np.nan), p_value


@kernel
def _moments(errors: np.ndarray) -> np.ndarray:
    """From errors of (lag, member, pair, point), the lead's own first, to sums of (lag, product, member, point)."""
    lags, (size, pairs, points) = len(errors) - 1, errors.shape[1:]
    sums = np.zeros((lags, 10, size, points))
    for member in range(size):
        for point in range(points):
            for pair in range(pairs):
                y, total, count = errors[0, member, pair, point], 0.0, 0
                for lag in range(lags - 1 if y == y else -1, -1, -1):
                    x = errors[1 + lag, member, pair, point]
                    if x == x:
                        total, count = total + x, count + 1
                        r = total / count
                        for k, product in enumerate((1.0, x, r, y, x * x, x * r, r * r, x * y, r * y, y * y)):
                            sums[lag, k, member, point] += product
    return sums


@kernel
def _share_left(errors: np.ndarray, line: np.ndarray, running: bool) -> np.ndarray:
    """The squared error of the mean after the adjustment over that before it, as (lag, point), as if out of sample."""
    lags, (size, pairs, points) = len(errors) - 1, errors.shape[1:]
    result, sums, case = np.full((lags, points), np.nan), np.empty((lags, 3)), np.empty((lags, 3))
    for point in range(points):
        sums[:] = 0.0
        for pair in range(pairs):
            case[:] = 0.0
            for member in range(size):
                y, total, count, own = errors[0, member, pair, point], 0.0, 0, min(member, line.shape[2] - 1)
                for lag in range(lags - 1 if y == y else -1, -1, -1):
                    x = errors[1 + lag, member, pair, point]
                    if x == x:
                        total, count = total + x, count + 1
                        change = (
                            line[lag, 0, own, point]
                            + line[lag, 1, own, point] * x
                            + line[lag, 2, own, point] * total / count
                        )
                        case[lag, 0] += 1
                        case[lag, 1] += y
                        case[lag, 2] += y - change if change == change else y
            for lag in range(lags):
                if case[lag, 0]:
                    sums[lag, 0] += 1
                    sums[lag, 1] += (case[lag, 1] / case[lag, 0]) ** 2
                    sums[lag, 2] += (case[lag, 2] / case[lag, 0]) ** 2
        for lag in range(lags):
            # Akaike's allowance for having fitted the coefficients to these very pairs.
            fitted, count = 2 + running, sums[lag, 0]
            if count > fitted:
                result[lag, point] = min(sums[lag, 2] / sums[lag, 1] * (count + fitted) / (count - fitted), 1.0)
    return result
