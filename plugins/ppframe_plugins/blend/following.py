"""Following a forecast's errors: corrections to its bias, spread, tails and weights, shared by all points and leads.

At each validity time, the corrected quantiles are compared with the truth. Were the forecast calibrated, the truth
would exceed the quantile at level p with probability 1 − p. What it does beyond that gives a *signal* for each
correction, which moves by signal / slope / memory: a step of Newton's method, damped. The memory is long while recent
signals could be chance. It shortens for as long as they cannot, and then grows again by a day each day.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ppframe import Block, Context
from ppframe.numerics import kernel

#: The levels at which a forecast is compared with its truth.
LEVELS = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98])
NORMAL_SCORES = ndtri(LEVELS)
DAY = 86_400.0

# The corrections. The first four are logarithms of factors, except the bias of a quantity without limits, which is a
# shift. After them comes the share of the weight that has been moved to each chain.
BIAS, SPREAD, LOWER_TAIL, UPPER_TAIL, SHARES = range(5)
#: The longest memory of each, in days. The tails have few cases to go by.
LONGEST_MEMORY = np.array([100.0, 100.0, 150.0, 150.0])
#: How fast a surprise shortens it. That of the tails never changes.
ALERTNESS = np.array([0.03, 0.005, 0.0, 0.0])
#: The recent signal is a running mean over so many days, and is a surprise from so many standard deviations.
RECENT_DAYS = 5.0
SURPRISING = 2.4
#: The same for a chain's advantage over the issued forecast.
RECENT_DAYS_OF_SCORES = 20.0
BETTER = 1.5
#: What is usual is a running mean over so many days.
USUAL_DAYS = 90.0
#: A sensor is stuck once its truth has not changed for so many days.
STUCK_DAYS = 1.5
#: On a limit, it is stuck once the forecasts gave so long a spell there only this chance.
STUCK_CHANCE = 0.001

# What a validity time gives for each correction, as a mean over its cases: the signal, how fast that falls as the
# correction grows, and what its variance would be if all were independent.
SIGNAL, SLOPE, VARIANCE = range(3)
# What is kept for each correction: its value, its memory, running means of those three, and the ratio of the recent
# signal's usual square to that variance.
VALUE, MEMORY, USUAL_SLOPE, RECENT_SIGNAL, RECENT_VARIANCE, INFLATION = range(6)
# What is kept for each site: its key, its last truth, for how many days that has not changed, and its mean squared
# error in standard deviations.
KEY, LAST_TRUTH, DAYS_UNCHANGED, MISFIT = range(4)
# The clock: the last validity time, the gap before it, the days seen, the usual number of cases and width of a
# forecast, and the last upgrade.
TIME, GAP, DAYS_SEEN, USUAL_CASES, USUAL_WIDTH, UPGRADE = range(6)


class Memory(NamedTuple):
    clock: np.ndarray
    #: As (correction, 6).
    filters: np.ndarray
    #: As (site, 4), in order of key.
    sites: np.ndarray

    @staticmethod
    def unpacked(values: np.ndarray, chains: int, sites: int) -> "Memory":
        """From what `packed` gave. Without values, nothing has been seen."""
        corrections = SHARES + chains
        if not len(values):
            filters = np.zeros((corrections, 6))
            # The more sites there are, the less a day's signal is noise, and the sooner it may overrule the fit.
            filters[:SHARES, MEMORY] = LONGEST_MEMORY / min(math.sqrt(sites), 5)
            return Memory(np.array([-np.inf, DAY, 0.0, 0.0, 0.0, -np.inf]), filters, np.empty((0, 4)))
        clock, filters, of_sites = np.split(values.astype(np.float64), [6, 6 + 6 * corrections])
        return Memory(clock, filters.reshape(corrections, 6), of_sites.reshape(-1, 4))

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
) -> tuple[np.ndarray, np.ndarray]:
    """The new memory, and the corrections after each validity time, as (time, correction).

    `quantiles` are (forecast, level, case): first the fitted forecast's, and then each chain's.
    """
    keys = np.unique(context.point)
    memory = Memory.unpacked(packed, len(quantiles) - 1, len(keys)).with_sites(keys)
    times, starts = np.unique(context.valid, return_index=True)
    upgrades = np.sort(upgrades)
    latest_upgrade = np.array([-np.inf, *upgrades])[np.searchsorted(upgrades, times)]
    corrections = _follow(
        np.ascontiguousarray(quantiles.transpose(2, 0, 1), np.float64),
        np.ascontiguousarray(np.clip(truth, *limits), np.float64),
        np.searchsorted(memory.sites[:, KEY], context.point),
        np.append(starts, len(truth)),
        times.astype(np.float64),
        latest_upgrade,
        (float(limits[0]), float(limits[1])),
        memory,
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
            # The factor of a tail sets in beyond the inner levels, and is whole at the outer one.
            in_tail = max(abs(scores[level]) - NORMAL_SCORES[-2], 0.0) / (NORMAL_SCORES[-1] - NORMAL_SCORES[-2])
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
    limits: tuple,
    memory: Memory,
) -> np.ndarray:
    """`quantiles` are (case, forecast, level), and the cases of each time begin at its entry in `starts`."""
    clock, filters, sites = memory
    history = np.empty((len(times), len(filters)))
    corrections = np.empty(len(filters))
    for step in range(len(times)):
        if latest_upgrade[step] > clock[UPGRADE]:  # what was learnt before may no longer hold
            clock[UPGRADE] = latest_upgrade[step]
            filters[BIAS, MEMORY] = 1.0
            filters[SPREAD, MEMORY] = 15.0
        for which in range(len(filters)):
            corrections[which] = filters[which, VALUE]
        if clock[DAYS_SEEN] > 0 and times[step] - clock[TIME] > USUAL_DAYS * DAY:
            _fade(memory)

        cases = slice(starts[step], starts[step + 1])
        issued = _as_issued(quantiles[cases], corrections, limits)
        days = _days_stood_for(clock, times[step])
        is_sound = _screen_sites(sites, site[cases], issued, truth[cases], days, limits)
        _learn(memory, issued, quantiles[cases], truth[cases], is_sound, days, limits)

        for which in range(len(filters)):
            history[step, which] = filters[which, VALUE]
    return history


@kernel
def _as_issued(quantiles: np.ndarray, corrections: np.ndarray, limits: tuple) -> np.ndarray:
    """The corrected quantiles, as (case, level)."""
    cases, forecasts, levels = quantiles.shape
    issued = np.empty((cases, levels))
    for case in range(cases):
        for level in range(levels):
            fitted = quantiles[case, 0, level]
            issued[case, level] = fitted
            for chain in range(1, forecasts):
                issued[case, level] += corrections[SHARES + chain - 1] * (quantiles[case, chain, level] - fitted)
        _correct(issued[case], NORMAL_SCORES, corrections, limits)
    return issued


@kernel
def _fade(memory: Memory) -> None:
    """After a season without truth, as between winters, what was learnt counts for little and is soon overruled."""
    clock, filters, _ = memory
    clock[DAYS_SEEN] = min(clock[DAYS_SEEN], 3 * RECENT_DAYS)
    for which in range(SHARES):
        filters[which, VALUE] /= 2
        filters[which, MEMORY] = min(filters[which, MEMORY], LONGEST_MEMORY[which] / 5)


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
        if is_seen[site[case]]:  # a later run has had this truth
            continue
        is_seen[site[case]] = True
        own = sites[site[case]]
        if truth[case] == own[LAST_TRUTH]:
            own[DAYS_UNCHANGED] += days * _weight_of_repeat(issued[case], truth[case], limits)
        else:
            own[DAYS_UNCHANGED] = 0.0
        own[LAST_TRUTH] = truth[case]
        deviation = (issued[case, -1] - issued[case, 0]) / (2 * NORMAL_SCORES[-1])
        if deviation > 0:
            error = (truth[case] - issued[case, len(LEVELS) // 2]) / deviation
            own[MISFIT] += (min(error**2, 25.0) - own[MISFIT]) * days / RECENT_DAYS
        misfits[seen] = own[MISFIT]
        seen += 1

    # A sound site's errors are at most twice those of the median site. Two sites cannot show which of them is wrong.
    worst_sound = 4 * max(_median_misfit(misfits[:seen]), 1.0) if seen > 2 else np.inf
    is_sound = np.empty(len(truth), np.bool_)
    for case in range(len(truth)):
        own = sites[site[case]]
        is_sound[case] = own[DAYS_UNCHANGED] < STUCK_DAYS and own[MISFIT] < worst_sound
    return is_sound


@kernel
def _weight_of_repeat(issued: np.ndarray, truth: float, limits: tuple) -> float:
    """How far an unchanged truth counts towards being stuck. A dry day counts only as far as rain was forecast."""
    if limits[0] < truth < limits[1]:
        return 1.0
    # The chance of the limit is at most the level of the nearest quantile that is off it.
    chance = 1.0
    for level in range(len(LEVELS)):
        if issued[level] > truth:
            chance = min(chance, LEVELS[level])
        elif issued[level] < truth:
            chance = min(chance, 1 - LEVELS[level])
    return STUCK_DAYS * math.log(chance) / math.log(STUCK_CHANCE)


@kernel
def _median_misfit(misfits: np.ndarray) -> float:
    """By bisection, since a sort would take longer to compile than all the rest."""
    low = 0.0
    high = 25.0
    for _ in range(12):
        middle = (low + high) / 2
        below = 0
        for misfit in misfits:
            if misfit <= middle:
                below += 1
        if 2 * below >= len(misfits):
            high = middle
        else:
            low = middle
    return high


@kernel
def _learn(
    memory: Memory,
    issued: np.ndarray,
    quantiles: np.ndarray,
    truth: np.ndarray,
    is_sound: np.ndarray,
    days: float,
    limits: tuple,
) -> None:
    """Move every correction by the sound cases of one validity time."""
    clock, filters, _ = memory
    count = 0
    total_width = 0.0
    for case in range(len(truth)):
        if is_sound[case]:
            count += 1
            total_width += issued[case, -1] - issued[case, 0]
    if not count:
        return
    share = days / min(clock[DAYS_SEEN] + days, USUAL_DAYS)
    clock[USUAL_WIDTH] += (total_width / count - clock[USUAL_WIDTH]) * share
    clock[USUAL_CASES] += (count - clock[USUAL_CASES]) * share
    days *= min(count / clock[USUAL_CASES], 1.0)  # a time at which few sites report counts for less
    clock[DAYS_SEEN] += days

    means = np.zeros((len(filters), 3))
    for case in range(len(truth)):
        if is_sound[case]:
            _add_signals(means, 1 / count, issued[case], truth[case], clock[USUAL_WIDTH], limits)
            _add_advantages(means, 1 / count, issued[case], quantiles[case], truth[case], clock[USUAL_WIDTH])

    bias_is_in_doubt = False
    for which in range(SHARES):
        surprise = _surprise(filters[which], means[which], days, clock[DAYS_SEEN])
        # A new bias makes the errors large too, and must not be answered with a wider forecast.
        _move(filters[which], which, means[which], 0.0 if bias_is_in_doubt else surprise, days, clock[DAYS_SEEN])
        if which == BIAS:
            bias_is_in_doubt = surprise > 0.7
    _move_weights(filters[SHARES:], means[SHARES:], days, clock[DAYS_SEEN])


@kernel
def _add_signals(
    means: np.ndarray, share: float, issued: np.ndarray, truth: float, usual_width: float, limits: tuple
) -> None:
    """Add one case's part of the signal, the slope and the variance of the bias, the spread and each tail."""
    lowest, highest = limits
    last = len(LEVELS) - 1
    width = issued[last] - issued[0]
    if not width > 0:
        return
    weight = width / (width + usual_width)  # drizzle must not decide what is done to a storm
    for level in range(len(LEVELS)):
        below = max(level - 1, 0)
        above = min(level + 1, last)
        # A quantile on a limit, or among equal ones, is not exceeded as often as its level says.
        if not (lowest < issued[level] < highest and issued[above] > issued[below]):
            continue
        p = LEVELS[level]
        surplus = p if truth > issued[level] else p - 1
        density = (LEVELS[above] - LEVELS[below]) / (issued[above] - issued[below])
        means[BIAS, SIGNAL] += share * weight * surplus
        means[BIAS, SLOPE] += share * weight * density * _slope_of_shift(issued[level], lowest, highest)
        means[BIAS, VARIANCE] += share * weight**2 * p * (1 - p)

        which = LOWER_TAIL if level == 0 else UPPER_TAIL if level == last else SPREAD
        z = NORMAL_SCORES[level]
        normal_density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        means[which, SIGNAL] += share * weight * surplus * z
        means[which, SLOPE] += share * weight * normal_density * z**2
        means[which, VARIANCE] += share * (weight * z) ** 2 * p * (1 - p)


@kernel
def _add_advantages(
    means: np.ndarray, share: float, issued: np.ndarray, quantiles: np.ndarray, truth: float, usual_width: float
) -> None:
    """Add by how much each chain scored better than the issued forecast, against the size of the forecasts."""
    issued_score = _quantile_score(issued, truth)
    for chain in range(1, len(quantiles)):
        own = quantiles[chain]
        size = max(issued[-1], own[-1]) - min(issued[0], own[0]) + usual_width
        if size > 0:
            means[SHARES + chain - 1, SIGNAL] += share * (issued_score - _quantile_score(own, truth)) / size


@kernel
def _quantile_score(quantiles: np.ndarray, truth: float) -> float:
    total = 0.0
    for level in range(len(LEVELS)):
        error = truth - quantiles[level]
        total += max(LEVELS[level] * error, (LEVELS[level] - 1) * error)
    return total / len(LEVELS)


@kernel
def _surprise(own: np.ndarray, means: np.ndarray, days: float, days_seen: float) -> float:
    """The size of the recent signal; from 1 it is no longer chance. It updates the running means that say so."""
    own[RECENT_SIGNAL] += (means[SIGNAL] - own[RECENT_SIGNAL]) * days / RECENT_DAYS
    own[RECENT_VARIANCE] += (means[VARIANCE] - own[RECENT_VARIANCE]) * 2 * days / RECENT_DAYS
    if not means[VARIANCE] > 0:  # as on a dry day
        return 0.0
    # What chance gives is measured, since errors last for days and are shared by neighbours.
    square = own[RECENT_SIGNAL] ** 2 / own[RECENT_VARIANCE]
    surprise = 0.0
    if days_seen > 3 * RECENT_DAYS and own[INFLATION] > 0:
        surprise = math.sqrt(square / own[INFLATION]) / SURPRISING
        square = min(square, own[INFLATION] * SURPRISING**2)  # a change must not become what is usual
    own[INFLATION] += (square - own[INFLATION]) * days / min(days_seen, 365.0)
    return surprise


@kernel
def _move(own: np.ndarray, which: int, means: np.ndarray, surprise: float, days: float, days_seen: float) -> None:
    """One step of the bias, the spread or a tail."""
    gain = 1 / min(own[MEMORY] + days, LONGEST_MEMORY[which])
    gain += days * ALERTNESS[which] * max(surprise**2 - 1, 0.0)
    own[MEMORY] = max(1 / gain, 2.0)
    own[USUAL_SLOPE] += (means[SLOPE] - own[USUAL_SLOPE]) * days / min(days_seen, USUAL_DAYS)
    if own[USUAL_SLOPE] > 0:
        own[VALUE] += means[SIGNAL] / max(own[USUAL_SLOPE], means[SLOPE]) * days / own[MEMORY]
    if which != BIAS:
        widest = 8.0 if which == SPREAD else 2.0
        own[VALUE] = min(max(own[VALUE], math.log(0.5)), math.log(widest))


@kernel
def _move_weights(chains: np.ndarray, means: np.ndarray, days: float, days_seen: float) -> None:
    """Move weight to a chain for as long as it beats the issued forecast. Otherwise the fitted weights return."""
    for chain in range(len(chains)):
        own = chains[chain]
        advantage = means[chain, SIGNAL]
        own[RECENT_SIGNAL] += (advantage - own[RECENT_SIGNAL]) * days / RECENT_DAYS_OF_SCORES
        own[RECENT_VARIANCE] += (advantage**2 - own[RECENT_VARIANCE]) * days / min(days_seen, RECENT_DAYS_OF_SCORES)
        by_chance = math.sqrt(own[RECENT_VARIANCE] / RECENT_DAYS_OF_SCORES)
        # However bad a chain has been, that must not hide for long that it has become the best.
        own[RECENT_SIGNAL] = max(own[RECENT_SIGNAL], -by_chance)
        if own[RECENT_SIGNAL] > BETTER * by_chance > 0:
            moved = min(own[RECENT_SIGNAL] / by_chance - BETTER, 1.0) * days / RECENT_DAYS
            for other in range(len(chains)):
                chains[other, VALUE] *= 1 - moved
            own[VALUE] += moved
        elif own[RECENT_SIGNAL] < 0:
            own[VALUE] *= 1 - days / RECENT_DAYS_OF_SCORES
