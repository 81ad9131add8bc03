"""Learning a `Response` from past forecasts and the truth of the predictand."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.pairing import at_points, has_times, input_label, truth_for
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.sense import why_unpaired
from ppframe.cubes.times import DAY, Times, duration_text
from ppframe.cubes.units import UNREAD
from ppframe.errors import InputError, counted, error_context, listing
from ppframe.execution.blocks import take
from ppframe.execution.findings import without_warnings
from ppframe.forms.base import Limits
from ppframe.models.response import Night, Response
from ppframe.numerics.seasons import blocks_of_time
from ppframe.numerics.sun import position_from_daylight, sun_height
from ppframe.training.response_curves import FOLDS, fit_curves, knots_for

log = logging.getLogger("ppframe")

#: The extras that give each site its own limits.
SITE_LIMITS = ("lower_limit", "upper_limit")
#: With more points, all share one curve, which is fitted to this many of them.
_MOST_SITES = 2000
_FEWEST_PAIRS = 20
#: Sites without limits of their own are brought to one size if the largest is this many times the smallest.
_UNLIKE_SIZES = 2.0
#: A value below this share of the usual peak counts as dark.
_TRACE = 1e-3
#: There is a night if at least this share of the pairs lie in it.
_SHORTEST_NIGHT = 0.15
#: Night ends this far, as the sine of the sun's elevation, below the lowest sun that gave any light.
_TWILIGHT = 0.02
#: A position is found from about this many times.
_TIMES_FOR_A_POSITION = 3000
#: A truth is flat if it keeps one value for this long, over at least so many times.
_FLAT_SECONDS = 2 * DAY
_FLAT_TIMES = 6


class Predictand(NamedTuple):
    """What a user has said of the truth's quantity."""

    name: str
    #: What the truth was called as it came.
    truth_name: str
    #: Those of the extras `SITE_LIMITS` that were given.
    site_limits: Mapping[str, Cases]


class _Sample(NamedTuple):
    """The pairs that a response is learnt from. The arrays are (time, site), with NaN wherever a pair is lacking."""

    forecast: np.ndarray
    truth: np.ndarray
    times: Times
    #: The rows of `Points.context` for these sites, which are in the order of their keys.
    context: np.ndarray
    #: Where each site is among the forecast's points.
    points: np.ndarray
    names: tuple[str, ...]


class _Scale(NamedTuple):
    """The common limits, and what turns a value within them into each site's own."""

    limits: Limits
    offset: np.ndarray
    factor: np.ndarray


def fit_response(
    raw: Cases, truth: Cases, predictand: Predictand, limits: Limits | None, issued: int | None
) -> Response:
    """The truth has the predictand's name. Only what had been verified when the first run is `issued` is used."""
    sample = _sample_of(raw, truth, issued)
    has_own_curves = len(raw.points) <= _MOST_SITES
    quantity = _bare(truth.quantity).limited_to(limits)
    scale = _common_scale(sample, quantity.limits, raw, predictand.site_limits, has_own_curves)
    common = (sample.truth - scale.offset) / scale.factor
    _check_within_limits(common, scale.limits, sample)
    if np.isfinite(scale.limits).any():
        quantity = quantity.limited_to(scale.limits)

    when, site = np.nonzero(np.isfinite(common))
    runs, run_of_pair = np.unique(sample.times.run[when], return_inverse=True)
    fold = blocks_of_time(runs, FOLDS)[run_of_pair]
    forecast = sample.forecast[when, site]
    knots = knots_for(forecast)
    within_limits = np.clip(common[when, site], *scale.limits)
    curves = fit_curves(forecast, within_limits, site, fold, knots, len(sample.points))
    _warn_of_flat_runs(sample, common, curves, knots)

    night, position = (
        _find_night(sample, common) if quantity.limits[0] == 0 and not scale.offset.any() else (None, None)
    )
    if position is None:
        position = np.full((len(sample.points), 2), np.nan)
    own = slice(None) if has_own_curves else slice(0)
    # Nothing says how large an unknown site is, if the known ones differ.
    sites_differ = (scale.factor != 1).any() or scale.offset.any()
    return Response(
        source=replace(_bare(raw.quantity), var_name=raw.quantity.var_name),
        quantity=quantity,
        truth_name=predictand.truth_name,
        site_keys=sample.context[0, own],
        site_names=sample.names[own],
        knots=knots,
        curves=np.vstack([curves[:-1][own], curves[-1]]),
        offset=np.r_[scale.offset[own], 0.0],
        factor=np.r_[scale.factor[own], np.nan if sites_differ else 1.0],
        position=np.vstack([position[own], [np.nan, np.nan]]),
        night=night,
    )


def _bare(quantity: Quantity) -> Quantity:
    """What a model keeps of a quantity."""
    attributes = {UNREAD: quantity.unread_units} if quantity.unread_units else {}
    return Quantity(quantity.name, quantity.units, cell_methods=quantity.cell_methods, attributes=attributes)


def _sample_of(raw: Cases, truth: Cases, issued: int | None) -> _Sample:
    with without_warnings():  # the chain's own fit gives them
        paired = truth_for(replace(raw, quantity=truth.quantity), truth)
    mean = map_cases(lambda block: {"mean": block.mean()}, raw)["mean"]
    times = np.flatnonzero(raw.times.verified_by(issued))
    times = times[np.lexsort((raw.times.run[times], raw.times.valid[times]))]
    points = raw.points.some(_MOST_SITES)
    points = points[np.argsort(raw.points.context[0, points])]

    def sampled(values: np.ndarray) -> np.ndarray:
        if not times.size:
            return np.empty((0, len(points)))
        return np.asarray(take(take(values, times, 0), points, 2), np.float64)[:, 0]

    forecast = sampled(mean)
    observed = sampled(paired.values)
    is_pair = np.isfinite(forecast) & np.isfinite(observed)
    if is_pair.sum() < _FEWEST_PAIRS:
        cause = f": {why_unpaired(raw, truth)}" if is_pair.sum() < is_pair.size / 2 else ""
        raise InputError(
            f"the response of {truth.quantity.name} needs {_FEWEST_PAIRS} pairs to be learnt from, "
            f"and has {is_pair.sum()}{cause}"
        )
    if np.ptp(forecast[is_pair]) == 0:
        raise InputError(f"the forecast never varies, so it does not show how {truth.quantity.name} responds to it")

    has_pairs = is_pair.any(axis=0)
    points = points[has_pairs]
    sites = raw.points.sites()
    is_named = sites is not None and len(sites.labels) == len(raw.points)
    names = sites.labels[points] if sites is not None and is_named else [f"point {each + 1}" for each in points]
    return _Sample(
        forecast=np.where(is_pair, forecast, np.nan)[:, has_pairs],
        truth=np.where(is_pair, observed, np.nan)[:, has_pairs],
        times=raw.times.take(times),
        context=raw.points.context[:, points],
        points=points,
        names=tuple(map(str, names)),
    )


# Limits and sizes


def _common_scale(sample: _Sample, limits: Limits, raw: Cases, extras: Mapping[str, Cases], by_site: bool) -> _Scale:
    truth = sample.truth[np.isfinite(sample.truth)]
    lowest, highest = limits
    is_amount = truth.min() >= 0
    has_capacity = SITE_LIMITS[1] in extras
    if lowest == -np.inf and is_amount and (has_capacity or np.mean(truth == 0) >= 0.05):
        lowest = 0.0
    count = len(sample.points)
    if any(name in extras for name in SITE_LIMITS):
        if not by_site:
            raise InputError(f"limits can differ between {_MOST_SITES} sites at most, and there are {len(raw.points)}")
        lower = _limit_of_each_site(SITE_LIMITS[0], lowest, sample, raw, extras)
        upper = _limit_of_each_site(SITE_LIMITS[1], highest, sample, raw, extras)
        return _scale_between(lower, upper, sample.names)

    factor = np.ones(count)
    if by_site and is_amount and lowest in (0, -np.inf) and highest == np.inf:
        size = np.nanquantile(sample.truth, 0.95, axis=0)
        size = np.where(size > 0, size, np.nanmax(sample.truth, axis=0))
        size = np.where(size > 0, size, size.max())
        if size.max() > _UNLIKE_SIZES * size.min():
            factor = size / size.max()
    return _Scale((lowest, highest), np.zeros(count), factor)


def _limit_of_each_site(
    name: str, usual: float, sample: _Sample, raw: Cases, extras: Mapping[str, Cases]
) -> np.ndarray:
    """A site that the extra lacks has the `usual` limit."""
    if name not in extras:
        return np.full(len(sample.points), usual)
    extra = extras[name]
    with error_context(input_label(name)):
        values = np.asarray(at_points(raw, extra, extra.values), np.float64)
        values = np.broadcast_to(values, (*values.shape[:2], len(raw.points)))[:, :, sample.points]
        limit = np.fmax.reduce(values, axis=(0, 1))
        if (np.fmin.reduce(values, axis=(0, 1)) < limit).any():
            varies_with = "time" if has_times(extra) else "member"
            raise InputError(f"it changes with {varies_with}; give the truth as a share of it, with the limits 0,1")
        if np.isinf(usual) and np.isnan(limit).any():
            raise InputError(f"it lacks {listing(np.array(sample.names)[np.isnan(limit)].tolist())}")
    return np.where(np.isnan(limit), usual, limit)


def _scale_between(lower: np.ndarray, upper: np.ndarray, names: tuple[str, ...]) -> _Scale:
    """The scale that takes the widest limits to each site's own."""
    if (lower >= upper).any():
        site = int(np.argmax(lower >= upper))
        raise InputError(f"at {names[site]} the lower limit, {lower[site]:g}, is not below the upper, {upper[site]:g}")
    lowest = float(lower.min())
    highest = float(upper.max())
    if np.isinf(lowest):
        return _Scale((lowest, highest), upper - highest, np.ones(len(upper)))
    factor = (upper - lower) / (highest - lowest) if np.isfinite(highest) else np.ones(len(upper))
    return _Scale((lowest, highest), lower - factor * lowest, factor)


def _check_within_limits(common: np.ndarray, limits: Limits, sample: _Sample) -> None:
    """A meter strays a little beyond a limit. Much more shows other units, or another site's limits."""
    lowest, highest = limits
    span = highest - lowest if np.isfinite(limits).all() else np.nanmax(common) - np.nanmin(common)
    is_beyond = (common < lowest - span / 10) | (common > highest + span / 10)
    share = is_beyond.sum(axis=0) / np.isfinite(common).sum(axis=0)
    site = int(share.argmax())
    if share[site] > 0.05:
        truth = sample.truth[:, site]
        raise InputError(
            f"at {sample.names[site]}, {share[site]:.0%} of the truth lies well beyond the limits: it is from "
            f"{np.nanmin(truth):g} to {np.nanmax(truth):g}; the limits are the predictand's, in the truth's units"
        )


# Night


def _find_night(sample: _Sample, common: np.ndarray) -> tuple[Night | None, np.ndarray | None]:
    """The night, if the truth is 0 whenever the sun is down; and the positions (site, 2) that were not stated."""
    trace = _TRACE * np.nanquantile(common, 0.99)
    is_lit = common > trace
    is_dark = common <= trace
    pairs = np.isfinite(common).sum()
    if not is_lit.any() or is_dark.sum() < _SHORTEST_NIGHT * pairs:
        return None, None

    times = sample.times
    stated = sample.context[1:3]
    is_unstated = np.isnan(stated).any(axis=0)
    found = np.full(stated.shape, np.nan)
    if is_unstated.any():
        # The golden ratio keeps the chosen times from falling in step with the hours.
        chosen = np.unique((np.arange(_TIMES_FOR_A_POSITION) * 0.6180339887 % 1 * len(times)).astype(int))
        part = np.ix_(chosen, is_unstated)
        found[:, is_unstated] = position_from_daylight(
            times.valid[chosen], times.year[chosen], is_lit[part], is_dark[part]
        )
    height = sun_height(times.valid[:, None], times.year[:, None], *np.where(is_unstated, found, stated))

    # A few stray readings at night must not do away with it.
    sun_below = float(np.quantile(height[is_lit], 0.002)) - _TWILIGHT
    is_night = (height < sun_below) & np.isfinite(common)
    if is_night.sum() < _SHORTEST_NIGHT * pairs:
        return None, None

    # A forecast of sunshine vouches for the night, in seasons that the training lacks too.
    highest_at_night = np.quantile(sample.forecast[is_night], 0.999)
    peak = np.nanmax(sample.forecast)
    is_sunshine = abs(highest_at_night) < 0.05 * peak
    if is_sunshine:
        return Night(sun_below, float(highest_at_night + _TRACE * peak)), found.T
    shows_latitude = not is_unstated.any() or np.ptp(times.year) >= 0.5
    return (Night(sun_below, np.inf), found.T) if shows_latitude else (None, None)


# Flat runs


def _warn_of_flat_runs(sample: _Sample, common: np.ndarray, curves: np.ndarray, knots: np.ndarray) -> None:
    """Point out where the truth keeps one value for long, though the curve expects something well apart from it."""
    valid, first = np.unique(sample.times.valid[::-1], return_index=True)
    latest_run = len(common) - 1 - first
    expected = np.interp(sample.forecast[latest_run], knots, curves[-1]).T
    observed = common[latest_run].T
    site, when = np.nonzero(np.isfinite(observed))
    values = observed[site, when]

    is_start = np.r_[True, (values[1:] != values[:-1]) | (site[1:] != site[:-1])]
    starts = np.flatnonzero(is_start)
    lengths = np.diff(np.r_[starts, len(values)])
    seconds = valid[when[starts + lengths - 1]] - valid[when[starts]]
    squared_miss = np.add.reduceat((expected[site, when] - values) ** 2, starts) / lengths
    is_flat = (seconds >= _FLAT_SECONDS) & (lengths >= _FLAT_TIMES) & (squared_miss > values.var() / 4)
    if not is_flat.any():
        return
    longest = int(np.argmax(np.where(is_flat, seconds, 0)))
    start = starts[longest]
    log.warning(
        "the truth stays flat, whatever the forecast, in %s; the longest is at %s, where it is %g for %s from %s; "
        "mark an outage or a curtailment with the extra outage, or it is learnt from",
        counted(int(is_flat.sum()), "spell"),
        sample.names[site[start]],
        sample.truth[latest_run[when[start]], site[start]],
        duration_text(seconds[longest]),
        sample.times.text(valid[when[start]]),
    )
