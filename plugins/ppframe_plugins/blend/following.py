"""Following a forecast's errors: corrections to its bias, spread, tails and weights, shared by all points and leads.

At each validity time, the corrected quantiles are compared with the truth. Were the forecast calibrated, the truth
would exceed the quantile at level p with probability 1 − p. What it does beyond that gives a *signal* for each
correction, which moves by signal / slope / memory. The memory is long, until recent signals are too large to be chance;
it is then cut to a few days, and grows again.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ppframe import Block, Context
from ppframe.numerics import kernel

#: The levels at which a forecast is compared with its truth.
LEVELS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])
DAY = 86_400.0

# The corrections. The first four are logarithms of factors, except the bias of a quantity without limits, which is a
# shift. After them comes the share of the weight that has been moved to each chain.
BIAS, SPREAD, LOWER_TAIL, UPPER_TAIL, SHARES = range(5)
# What is kept for each correction: its value, its memory in days, and running means of its signal.
VALUE, MEMORY, SLOPE, SQUARE, RECENT, RECENT_SQUARE = range(6)
# What is kept for each site: its key, its last truth, how often that came in a row, and the size of its errors.
KEY, LAST_TRUTH, REPEATS, MISFIT = range(4)
# The clock: the last validity time, the gap before it, the days seen, the usual number of cases, and the last upgrade.
TIME, GAP, DAYS, USUAL_CASES, UPGRADE = range(5)


class Settings(NamedTuple):
    """Times are in days."""

    #: The longest memory of the bias and the spread, and that of the tails, which have few cases to go by.
    memory: float = 200.0
    memory_of_tails: float = 400.0
    #: Recent signals are a running mean over this long.
    recent: float = 5.0
    #: From this many standard deviations they are no longer chance.
    alarm: float = 3.0
    #: A chain's recent advantage over the issued forecast is a running mean over this long.
    recent_scores: float = 20.0
    #: From this many standard deviations of that advantage, weight moves to the chain.
    better: float = 1.5


class Memory(NamedTuple):
    clock: np.ndarray
    #: As (correction, 6).
    filters: np.ndarray
    #: As (site, 4), in order of key.
    sites: np.ndarray

    @staticmethod
    def unpacked(values: np.ndarray, chains: int, settings: Settings) -> "Memory":
        """From what `packed` gave. Without values, nothing has been seen."""
        corrections = SHARES + chains
        if not len(values):
            filters = np.zeros((corrections, 6))
            filters[:, MEMORY] = settings.memory_of_tails
            return Memory(np.array([-np.inf, DAY, 0.0, 0.0, -np.inf]), filters, np.empty((0, 4)))
        clock, filters, sites = np.split(values.astype(np.float64), [5, 5 + 6 * corrections])
        return Memory(clock, filters.reshape(corrections, 6), sites.reshape(-1, 4))

    def packed(self) -> np.ndarray:
        return np.concatenate([self.clock, self.filters.ravel(), self.sites.ravel()])

    def with_sites(self, keys: np.ndarray) -> "Memory":
        new_keys = np.setdiff1d(keys, self.sites[:, KEY])
        new = np.tile([0.0, np.nan, 0.0, 1.0], (len(new_keys), 1))
        new[:, KEY] = new_keys
        sites = np.concatenate([self.sites, new])
        return self._replace(sites=sites[np.argsort(sites[:, KEY])])


def follow(
    packed: np.ndarray,
    quantiles: np.ndarray,
    truth: np.ndarray,
    context: Context,
    limits: tuple[float, float],
    upgrades: np.ndarray,
    settings: Settings = Settings(),  # noqa: B008
) -> tuple[np.ndarray, np.ndarray]:
    """The new memory, and the corrections after each validity time, as (time, correction).

    `quantiles` are (forecast, level, case): first the blend's, and then each chain's. The cases are in order of time.
    """
    memory = Memory.unpacked(packed, len(quantiles) - 1, settings).with_sites(context.point)
    site = np.searchsorted(memory.sites[:, KEY], context.point)
    times, starts = np.unique(context.valid, return_index=True)
    latest_upgrade = np.array([-np.inf, *np.sort(upgrades)])[np.searchsorted(np.sort(upgrades), times)]
    corrections = _follow(
        np.ascontiguousarray(quantiles.transpose(2, 0, 1), np.float64),
        np.ascontiguousarray(np.clip(truth, *limits), np.float64),
        site,
        np.append(starts, len(truth)),
        times.astype(np.float64),
        latest_upgrade,
        ndtri(LEVELS),
        (float(limits[0]), float(limits[1])),
        memory,
        settings,
    )
    return memory.packed(), corrections


def corrected(
    quantiles: np.ndarray, chains: list[Block], levels: np.ndarray, corrections: np.ndarray, limits: tuple
) -> np.ndarray:
    """Apply corrections (correction, case) to quantiles (level, case)."""
    mixed = quantiles.copy()
    for share, chain in zip(corrections[SHARES:], chains, strict=True):
        if share.any():
            mixed += share * np.nan_to_num(chain.quantiles(levels) - quantiles)
    by_case = np.ascontiguousarray(mixed.T)
    _correct_all(by_case, ndtri(levels), np.ascontiguousarray(corrections.T), (float(limits[0]), float(limits[1])))
    return by_case.T


@kernel
def _correct_all(quantiles: np.ndarray, scores: np.ndarray, corrections: np.ndarray, limits: tuple) -> None:
    for case in range(len(quantiles)):
        _correct(quantiles[case], scores, corrections[case], limits)


@kernel
def _correct(quantiles: np.ndarray, scores: np.ndarray, corrections: np.ndarray, limits: tuple) -> None:
    """Stretch and then shift one case's quantiles, in place. `scores` are their levels' normal scores."""
    lowest, highest = limits
    median = quantiles[len(quantiles) // 2]
    spread = math.exp(corrections[SPREAD])
    lower_tail = math.exp(corrections[LOWER_TAIL])
    upper_tail = math.exp(corrections[UPPER_TAIL])
    factor = math.exp(corrections[BIAS]) if math.isfinite(lowest) or math.isfinite(highest) else 1.0
    for level in range(len(quantiles)):
        value = quantiles[level]
        if lowest < value < highest:
            # The factor of a tail holds from the 3rd percentile outwards, and fades out by the 20th.
            in_tail = min(max(abs(scores[level]) - 0.84, 0.0) / 1.04, 1.0)
            tail = lower_tail if scores[level] < 0 else upper_tail
            stretched = median + spread * (1 + in_tail * (tail - 1)) * (value - median)
            # As in the fit, a stretch takes a quantile only part of the way to a limit.
            stretched = max(stretched, value - 0.75 * (value - lowest))
            stretched = min(stretched, value + 0.75 * (highest - value))
            value = _shift(stretched, corrections[BIAS], factor, lowest, highest)
        if level > 0 and value < quantiles[level - 1]:
            value = quantiles[level - 1]
        quantiles[level] = value


@kernel
def _shift(value: float, bias: float, factor: float, lowest: float, highest: float) -> float:
    """With one limit, the distance from it is scaled by the factor. With two, the odds between them are."""
    if math.isfinite(lowest) and math.isfinite(highest):
        above = factor * (value - lowest)
        return lowest + (highest - lowest) * above / (above + highest - value)
    if math.isfinite(lowest):
        return lowest + factor * (value - lowest)
    if math.isfinite(highest):
        return highest - (highest - value) / factor
    return value + bias


@kernel
def _slope_of_shift(value: float, lowest: float, highest: float) -> float:
    """How far `_shift` moves a value for a unit of bias."""
    if math.isfinite(lowest) and math.isfinite(highest):
        return (value - lowest) * (highest - value) / (highest - lowest)
    if math.isfinite(lowest):
        return value - lowest
    return highest - value if math.isfinite(highest) else 1.0


@kernel
def _follow(
    quantiles: np.ndarray,
    truth: np.ndarray,
    site: np.ndarray,
    starts: np.ndarray,
    times: np.ndarray,
    latest_upgrade: np.ndarray,
    scores: np.ndarray,
    limits: tuple,
    memory: Memory,
    settings: Settings,
) -> np.ndarray:
    """`quantiles` are (case, forecast, level), and the cases of each time begin at its entry in `starts`."""
    filters = memory.filters
    clock = memory.clock
    history = np.empty((len(times), len(filters)))
    for step in range(len(times)):
        cases = slice(starts[step], starts[step + 1])
        if latest_upgrade[step] > clock[UPGRADE]:
            clock[UPGRADE] = latest_upgrade[step]
            filters[BIAS, MEMORY] = 1.0
            filters[SPREAD, MEMORY] = 10.0
        issued = _as_issued(quantiles[cases], scores, filters[:, VALUE].copy(), limits)
        days = _days_stood_for(clock, times[step])
        is_sound = _screen_sites(memory.sites, site[cases], issued, truth[cases], days, limits)

        signals = np.zeros(len(filters))
        slopes = np.zeros(len(filters))
        count = 0
        for case in range(len(issued)):
            if is_sound[case]:
                count += 1
                _add_signals(issued[case], truth[starts[step] + case], scores, limits, signals, slopes)
                _add_advantages(issued[case], quantiles[starts[step] + case], truth[starts[step] + case], signals)
        if count:
            # A time at which few sites report counts for less.
            clock[USUAL_CASES] += (count - clock[USUAL_CASES]) * days / min(clock[DAYS] + days, 30.0)
            days *= min(count / clock[USUAL_CASES], 1.0)
            clock[DAYS] += days
            for which in range(SHARES):
                _move(filters[which], which, signals[which] / count, slopes[which] / count, days, clock[DAYS], settings)
            _move_weights(filters[SHARES:], signals[SHARES:] / count, days, clock[DAYS], settings)
        for which in range(len(filters)):
            history[step, which] = filters[which, VALUE]
    return history


@kernel
def _as_issued(quantiles: np.ndarray, scores: np.ndarray, corrections: np.ndarray, limits: tuple) -> np.ndarray:
    """The corrected quantiles, as (case, level)."""
    cases, forecasts, levels = quantiles.shape
    issued = np.empty((cases, levels))
    for case in range(cases):
        for level in range(levels):
            blend = quantiles[case, 0, level]
            issued[case, level] = blend
            for chain in range(1, forecasts):
                issued[case, level] += corrections[SHARES + chain - 1] * (quantiles[case, chain, level] - blend)
        _correct(issued[case], scores, corrections, limits)
    return issued


@kernel
def _days_stood_for(clock: np.ndarray, time: float) -> float:
    """How many days a validity time counts for. Errors last for hours, so 24 hourly times count as one day."""
    gap = min(time - clock[TIME], DAY)
    days = min(gap, 2 * clock[GAP]) / DAY
    clock[TIME] = time
    clock[GAP] = gap
    return days


@kernel
def _screen_sites(
    sites: np.ndarray, site: np.ndarray, issued: np.ndarray, truth: np.ndarray, days: float, limits: tuple
) -> np.ndarray:
    """Which cases are of a site whose sensor is neither stuck nor far worse than the others. It updates `sites`."""
    is_seen = np.zeros(len(sites), np.bool_)
    misfits = np.empty(len(truth))
    seen = 0
    for case in range(len(truth)):
        own = sites[site[case]]
        if is_seen[site[case]]:  # another run has had this truth
            continue
        is_seen[site[case]] = True
        is_repeat = truth[case] == own[LAST_TRUTH] and limits[0] < truth[case] < limits[1]
        own[REPEATS] = own[REPEATS] + days if is_repeat else 0.0
        own[LAST_TRUTH] = truth[case]
        deviation = (issued[case, -1] - issued[case, 0]) / 3.76  # as for a normal distribution
        if deviation > 0:
            error = (truth[case] - issued[case, len(LEVELS) // 2]) / deviation
            own[MISFIT] += (min(error**2, 25.0) - own[MISFIT]) * days / 7
        misfits[seen] = own[MISFIT]
        seen += 1

    # Two sites cannot show which of them is wrong.
    worst_sound = 4 * max(_lower_median(misfits[:seen]), 1.0) if seen > 2 else np.inf
    is_sound = np.empty(len(truth), np.bool_)
    for case in range(len(truth)):
        is_sound[case] = sites[site[case], REPEATS] < 1.5 and sites[site[case], MISFIT] < worst_sound
    return is_sound


@kernel
def _lower_median(values: np.ndarray) -> float:
    """Of misfits, by bisection: a sort would take longer to compile than all the rest."""
    low = 0.0
    high = 25.0
    for _ in range(12):
        middle = (low + high) / 2
        below = 0
        for value in values:
            below += value <= middle
        if 2 * below >= len(values):
            high = middle
        else:
            low = middle
    return high


@kernel
def _add_signals(
    issued: np.ndarray, truth: float, scores: np.ndarray, limits: tuple, signals: np.ndarray, slopes: np.ndarray
) -> None:
    """Add one case's signal for the bias, the spread and each tail, and how fast each falls as its correction grows."""
    lowest, highest = limits
    last = len(LEVELS) - 1
    for level in range(len(LEVELS)):
        below = max(level - 1, 0)
        above = min(level + 1, last)
        if not (lowest < issued[level] < highest and issued[above] > issued[below]):
            continue
        surplus = LEVELS[level] - 1 if truth <= issued[level] else LEVELS[level]
        normal_density = math.exp(-(scores[level] ** 2) / 2) / math.sqrt(2 * math.pi)
        if level in (0, last):
            which = LOWER_TAIL if level == 0 else UPPER_TAIL
        else:
            which = SPREAD
            density = (LEVELS[above] - LEVELS[below]) / (issued[above] - issued[below])
            signals[BIAS] += surplus
            slopes[BIAS] += density * _slope_of_shift(issued[level], lowest, highest)
        signals[which] += surplus * scores[level]
        slopes[which] += normal_density * scores[level] ** 2


@kernel
def _add_advantages(issued: np.ndarray, quantiles: np.ndarray, truth: float, signals: np.ndarray) -> None:
    """Add by how much each chain scored better than the issued forecast, in units of the range of both."""
    issued_score = _quantile_score(issued, truth)
    for chain in range(1, len(quantiles)):
        own = quantiles[chain]
        size = max(issued[-1], own[-1]) - min(issued[0], own[0])
        if size > 0:
            signals[SHARES + chain - 1] += (issued_score - _quantile_score(own, truth)) / size


@kernel
def _quantile_score(quantiles: np.ndarray, truth: float) -> float:
    total = 0.0
    for level in range(len(LEVELS)):
        error = truth - quantiles[level]
        total += max(LEVELS[level] * error, (LEVELS[level] - 1) * error)
    return total / len(LEVELS)


@kernel
def _move(
    own: np.ndarray, which: int, signal: float, slope: float, days: float, days_seen: float, settings: Settings
) -> None:
    """One step of the filter of the bias, the spread or a tail."""
    own[SLOPE] += (slope - own[SLOPE]) * days / min(days_seen, 30.0)
    own[RECENT] += (signal - own[RECENT]) * days / settings.recent
    is_tail = which >= LOWER_TAIL
    own[MEMORY] = min(own[MEMORY] + days, settings.memory_of_tails if is_tail else settings.memory)

    # What chance gives is measured, since errors that last for days make it more than independent ones would.
    by_chance = max(own[RECENT_SQUARE], own[SQUARE] / (2 * settings.recent - 1))
    is_ready = days_seen > 2 * settings.recent and by_chance > 0
    surprise = abs(own[RECENT]) / math.sqrt(by_chance) / settings.alarm if is_ready else 0.0
    if surprise > 1 and not is_tail:
        own[MEMORY] = min(own[MEMORY], max(8 / surprise**4, 2.0))
    if surprise <= 1:  # a change must not be taken for what is usual
        own[SQUARE] += (signal**2 - own[SQUARE]) * days / min(days_seen, settings.memory)
    usual = min(own[RECENT] ** 2, by_chance * settings.alarm**2) if is_ready else own[RECENT] ** 2
    own[RECENT_SQUARE] += (usual - own[RECENT_SQUARE]) * days / min(days_seen, settings.memory)

    if own[SLOPE] > 0:
        own[VALUE] += signal / max(own[SLOPE], slope) * days / own[MEMORY]
    if which != BIAS:
        own[VALUE] = min(max(own[VALUE], -math.log(2.0)), math.log(2.0 if is_tail else 8.0))


@kernel
def _move_weights(
    chains: np.ndarray, advantages: np.ndarray, days: float, days_seen: float, settings: Settings
) -> None:
    """Move weight to a chain for as long as it beats the issued forecast. Otherwise the fitted weights return."""
    for chain in range(len(chains)):
        own = chains[chain]
        own[RECENT] += (advantages[chain] - own[RECENT]) * days / settings.recent_scores
        own[SQUARE] += (advantages[chain] ** 2 - own[SQUARE]) * days / min(days_seen, settings.recent_scores)
        by_chance = math.sqrt(own[SQUARE] / settings.recent_scores)
        surplus = own[RECENT] / by_chance - settings.better if by_chance > 0 else 0.0
        if surplus > 0:
            moved = min(surplus, 1.0) * days / settings.recent
            for other in range(len(chains)):
                chains[other, VALUE] *= 1 - moved
            own[VALUE] += moved
        elif own[RECENT] < 0:
            own[VALUE] *= 1 - days / settings.recent_scores
