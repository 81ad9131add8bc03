"""Regressing the error at a lead on the errors before it, and finding how far back that is worth doing."""

import numpy as np
from scipy.special import stdtr

from ppframe import Pairs
from ppframe.numerics import kernel
from ppframe_plugins.raft import censored_regression, normal_scores

#: The significance levels of Schuhen et al. (2020), for lags of up to 11 steps, up to 19, and more.
SIGNIFICANCE_LEVELS = np.array([0.10, 0.05, 0.01])
STEPS_BETWEEN_LEVELS = np.array([11.5, 19.5])
#: Members and percentiles go by normal scores where at least this share of the cases has some on a limit.
OFTEN = 0.02
# The columns of the sums of errors before and after the adjustment.
_COUNT, _BEFORE, _AFTER = range(3)


def estimate(pairs: Pairs, *, pooled: bool, running: bool, period: float | None, fewest: int) -> dict[str, np.ndarray]:
    """The regression for each lag. `period` is the adjustment period in hours, and `fewest` the pairs that a lag needs.

    `line` is (lag, term, member, point). Its terms are the intercept, the weights of the latest and the running error,
    and the share of the mean's error variance that is left. It is NaN outside the adjustment period.

    Where `on_scores` is 1, `score_line` takes its place, and `line` only gives the members their order.
    """
    lags = pairs.lags
    errors = pairs.predictors.reshape(1 + len(lags), -1, *pairs.truth.shape)
    if period is None:  # the period ends at the first lag that is not significant
        step = np.median(np.diff(lags, prepend=0))
        levels = SIGNIFICANCE_LEVELS[np.searchsorted(STEPS_BETWEEN_LEVELS, lags / step)]
        in_period = np.full(len(lags), True)
    else:
        levels = np.ones(len(lags))
        in_period = lags <= 3600 * period
    if not normal_scores.may_need_scores(pairs.form, pairs.limits):
        line = _fit_errors(errors, levels, in_period, pooled, running, fewest)
        return {"line": line, "adjustment_period": _longest_lag_in_hours(line[:, 0], lags)}

    errors, scores = np.split(errors, [-normal_scores.ROWS], axis=1)
    line = _fit_errors(np.ascontiguousarray(errors), levels, in_period, pooled, running, fewest)
    cases = np.isfinite(pairs.truth).sum(axis=0)
    cases_on_limit = np.nansum(scores[0, -1], axis=0)
    on_scores = (cases_on_limit >= OFTEN * cases) | (pairs.form.kind == "distribution")
    score_line = np.full((len(lags), 4, len(on_scores)), np.nan)
    score_line[..., on_scores] = censored_regression.estimate(
        scores[..., on_scores], levels, in_period, running, fewest
    )
    intercepts = np.where(on_scores, score_line[:, :1], line[:, 0])
    return {
        "line": line,
        "score_line": score_line,
        "on_scores": on_scores.astype(float),
        "adjustment_period": _longest_lag_in_hours(intercepts, lags),
    }


def _longest_lag_in_hours(intercepts: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Of the lags that have a line, as (member, point)."""
    fitted_lags = np.where(np.isnan(intercepts), 0, lags[:, None, None])
    return fitted_lags.max(axis=0) / 3600


def _fit_errors(
    errors: np.ndarray, levels: np.ndarray, in_period: np.ndarray, pooled: bool, running: bool, fewest: int
) -> np.ndarray:
    """The coefficient `line`, by least squares. `levels` has the significance level for each lag."""
    sums = _moments(errors)
    runs = sums[:, 0]
    if pooled:  # the members of one run are not independent, so they count as one in the tests
        runs = runs.max(axis=1, keepdims=True)
        sums = sums.sum(axis=2, keepdims=True)
    line, p_value = _least_squares(sums, runs, running, fewest)

    is_fitted = ~np.isnan(line[:, 0])
    fails_test = is_fitted & (p_value > levels[:, None, None])
    before_first_failure = np.cumsum(fails_test, axis=0) == 0
    is_kept = before_first_failure & in_period[:, None, None]
    line = np.where(is_kept[:, None], line, np.nan)

    share_left = _share_left(errors, line, running)[:, None, None]
    share_left = np.broadcast_to(share_left, line[:, :1].shape)
    return np.concatenate([line, share_left], axis=1)


def _least_squares(sums: np.ndarray, runs: np.ndarray, running: bool, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """The regression of the error y on the latest error x and the running error r; and the p-value of x alone."""
    means = np.moveaxis(sums / sums[:, :1], 1, 0)
    one, x, r, y, xx, xr, rr, xy, ry, yy = means
    var_x = xx - x * x
    var_r = rr - r * r
    var_y = yy - y * y
    cov_xr = xr - x * r
    cov_xy = xy - x * y
    cov_ry = ry - r * y
    both_vary = (var_x > 1e-10 * x * x) & (var_y > 1e-10 * y * y)
    has_pairs = (runs >= fewest) & (one > 0)

    r_squared = np.minimum(cov_xy**2 / (var_x * var_y), 1 - 1e-12)
    t_statistic = np.sqrt((runs - 2) * r_squared / (1 - r_squared))
    p_value = 2 * stdtr(np.maximum(runs - 2, 1), -t_statistic)

    # The running error gets a weight only for what it adds to the latest, shrunk by the F statistic of that.
    partial_var = var_r - cov_xr**2 / var_x
    partial_cov = cov_ry - cov_xr * cov_xy / var_x
    unexplained = partial_var * var_y * (1 - r_squared) - partial_cov**2
    f_statistic = (runs - 3) * partial_cov**2 / np.maximum(unexplained, 1e-300)
    running_helps = running & (partial_var > 1e-6 * var_r) & (f_statistic > 1)
    on_running = np.where(running_helps, partial_cov / partial_var * (1 - 1 / f_statistic), 0.0)

    on_latest = (cov_xy - on_running * cov_xr) / var_x
    intercept = y - on_latest * x - on_running * r
    line = np.stack([intercept, on_latest, on_running], axis=1)
    is_usable = has_pairs & both_vary
    return np.where(is_usable[:, None], line, np.nan), p_value


@kernel
def _moments(errors: np.ndarray) -> np.ndarray:
    """From errors of (lag, member, pair, point), the lead's own first, to sums of (lag, product, member, point)."""
    lags = len(errors) - 1
    members, pairs, points = errors.shape[1:]
    sums = np.zeros((lags, 10, members, points))
    for member in range(members):
        for point in range(points):
            for pair in range(pairs):
                y = errors[0, member, pair, point]
                if np.isnan(y):
                    continue
                total = 0.0
                count = 0
                for lag in range(lags - 1, -1, -1):  # oldest first, for the running mean
                    x = errors[1 + lag, member, pair, point]
                    if np.isnan(x):
                        continue
                    total += x
                    count += 1
                    r = total / count
                    products = (1.0, x, r, y, x * x, x * r, r * r, x * y, r * y, y * y)
                    for k, product in enumerate(products):
                        sums[lag, k, member, point] += product
    return sums


@kernel
def _share_left(errors: np.ndarray, line: np.ndarray, running: bool) -> np.ndarray:
    """The squared error of the mean after the adjustment over that before it, as (lag, point), as if out of sample."""
    lags = len(errors) - 1
    members, pairs, points = errors.shape[1:]
    result = np.full((lags, points), np.nan)
    over_members = np.empty((lags, 3))  # one pair's errors
    over_pairs = np.empty((lags, 3))  # the squared errors of the mean
    for point in range(points):
        over_pairs[:] = 0.0
        for pair in range(pairs):
            over_members[:] = 0.0
            for member in range(members):
                error = errors[0, member, pair, point]
                if np.isnan(error):
                    continue
                own_line = min(member, line.shape[2] - 1)  # pooled members have only one
                total = 0.0
                count = 0
                for lag in range(lags - 1, -1, -1):
                    latest = errors[1 + lag, member, pair, point]
                    if np.isnan(latest):
                        continue
                    total += latest
                    count += 1
                    change = line[lag, 0, own_line, point]
                    change += line[lag, 1, own_line, point] * latest
                    change += line[lag, 2, own_line, point] * total / count
                    over_members[lag, _COUNT] += 1
                    over_members[lag, _BEFORE] += error
                    over_members[lag, _AFTER] += error if np.isnan(change) else error - change
            for lag in range(lags):
                present = over_members[lag, _COUNT]
                if present:
                    over_pairs[lag, _COUNT] += 1
                    over_pairs[lag, _BEFORE] += (over_members[lag, _BEFORE] / present) ** 2
                    over_pairs[lag, _AFTER] += (over_members[lag, _AFTER] / present) ** 2
        # Akaike's allowance for having fitted the coefficients to these very pairs.
        coefficients = 3 if running else 2
        for lag in range(lags):
            used = over_pairs[lag, _COUNT]
            if used > coefficients:
                in_sample = over_pairs[lag, _AFTER] / over_pairs[lag, _BEFORE]
                result[lag, point] = min(in_sample * (used + coefficients) / (used - coefficients), 1.0)
    return result
